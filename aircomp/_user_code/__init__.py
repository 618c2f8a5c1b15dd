"""Functions that users write: found, fingerprinted, sent to workers and called there."""
