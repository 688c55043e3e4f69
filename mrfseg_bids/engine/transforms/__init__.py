"""Maps between spaces: rigid alignment, the warp, its inverse and its Jacobian."""
