"""A channel model of your own. It names the values that it needs, and returns H (antennas, devices).

aircomp sweep --antennas 4,8 --devices 6 --channel-model examples/my_channels.py:correlated --out results/correlated
"""

import numpy as np


def correlated(antennas: int, devices: int, rng: np.random.Generator) -> np.ndarray:
    """Rayleigh fading with a correlation of 0.7 between neighbouring antennas."""
    correlation = 0.7 ** np.abs(np.subtract.outer(np.arange(antennas), np.arange(antennas)))
    white = rng.standard_normal((antennas, devices)) + 1j * rng.standard_normal((antennas, devices))
    return np.linalg.cholesky(correlation) @ white / np.sqrt(2)
