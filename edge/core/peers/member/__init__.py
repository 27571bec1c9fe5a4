"""A home as a member of its community."""
