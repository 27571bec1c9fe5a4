"""Restoring a feeder after a fault, with generators and flexible homes."""
