"""Phantoms whose truth is known: a realistic head, and the simulator of the paper."""
