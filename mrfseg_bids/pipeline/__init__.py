"""A job, its result, and the steps of a scan in order."""
