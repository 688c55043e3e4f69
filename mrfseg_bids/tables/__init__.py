"""The group's TSV files, and the scans, measures and series that they and the reports read."""
