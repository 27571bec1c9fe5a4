"""One tick, a file for each stage."""
