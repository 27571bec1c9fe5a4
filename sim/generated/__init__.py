"""Seeded sites and recordings, for the demo, tests and benchmarks."""
