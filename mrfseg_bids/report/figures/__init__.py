"""Pictures of slices, and the geometry of plots."""
