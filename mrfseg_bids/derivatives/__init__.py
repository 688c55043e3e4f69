"""The names of the outputs and the provenance: writing them, and reading them back."""
