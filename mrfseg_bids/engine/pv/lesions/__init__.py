"""Masses, which are kept out of the fit, and the lesions that a user has outlined."""
