"""Supervised training: from scans with labels to a model."""
