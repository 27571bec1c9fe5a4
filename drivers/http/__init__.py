"""Devices that answer HTTP requests with JSON, each described by a profile."""
