"""Recorded data as the controller sees it: how files are named on the command line, put on slots and billed."""
