"""Formats that are known by name: tables by their headers in `tables`, and the others by a reader each."""
