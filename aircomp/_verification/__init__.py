"""Checking a result folder against its channels."""
