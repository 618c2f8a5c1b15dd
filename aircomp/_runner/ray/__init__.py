"""The pool on Ray. No other package imports Ray."""
