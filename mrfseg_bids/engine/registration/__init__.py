"""Rigid registration of two images of one head, whatever their contrasts, and interpolation."""
