"""Measures and findings, as data."""
