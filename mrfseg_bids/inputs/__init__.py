"""What to segment: BIDS names, filters, sidecars and pairing. No voxel is read here."""
