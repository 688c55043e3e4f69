"""Compiled kernels on disk: where they are, when they hold, and how a first run shares the work."""
