"""Find the scans of a dataset; name and write the derivatives; record their provenance."""
