"""Searches for the choices that a convex problem cannot express."""
