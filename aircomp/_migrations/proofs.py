"""Proofs of formats 1 to 4, which are tables with the claim in their last row."""

import numpy as np


def claimed_bound(table: np.ndarray) -> float | None:
    """None if a crash has left zeros at its end."""
    version, _antennas, _devices, _anchor, bound, *signature = table[-1]
    return float(bound) if version and any(signature) else None
