"""The controller against the plant, over a recording."""
