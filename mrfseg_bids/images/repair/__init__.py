"""Defects: how each shows, and what is done. A repair that yields acts only as it is iterated."""
