"""Compiled numerical routines, and how they are compiled and cached."""
