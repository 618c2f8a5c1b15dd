"""The compiled code for channel errors."""
