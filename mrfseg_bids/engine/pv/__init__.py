"""The default method: self-trained, with partial volume."""
