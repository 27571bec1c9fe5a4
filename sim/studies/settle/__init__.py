"""Splitting a community's cost so that no group would rather leave."""
