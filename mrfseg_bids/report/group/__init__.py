"""The group's page, and its mean maps in standard space."""
