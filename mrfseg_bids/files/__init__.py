"""Atomic writes, locks, text decoding and tables."""
