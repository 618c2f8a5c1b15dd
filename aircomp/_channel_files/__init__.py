"""Reading the channels that users bring."""
