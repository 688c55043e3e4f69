"""Volumes by region, with FreeSurfer's codes."""
