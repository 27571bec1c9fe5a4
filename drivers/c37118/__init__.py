"""Phasor measurement units, by IEEE C37.118.2."""
