"""Reads what earlier releases stored, so that the rest of the package knows only today's format."""
