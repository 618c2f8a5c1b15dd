"""A package, so that its Ray can end with it."""
