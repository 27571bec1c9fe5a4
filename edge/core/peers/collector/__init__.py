"""The side of whoever collects."""
