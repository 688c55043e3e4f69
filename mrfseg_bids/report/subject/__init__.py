"""The page of one subject or scan, and its paragraph of methods."""
