"""Weights and powers of your own. Like a channel model, each names the values that it needs.

aircomp sweep --problem power-control --channel-model rayleigh --antennas 4 --snr-db=-10:5:20 \\
    --weights examples/my_devices.py:data_sizes --power-dbm examples/my_devices.py:batteries --out results/unequal
"""

import numpy as np


def data_sizes(devices: int, rng: np.random.Generator) -> np.ndarray:
    """Federated averaging: each device counts with its share of the samples."""
    samples = rng.integers(100, 1000, devices)
    return samples / samples.sum()


def large_and_small_data(devices: int, rng: np.random.Generator) -> np.ndarray:
    """Half of the devices have 1,000 to 2,000 samples, and the others 100 to 200, as in Liu, Yuan and Zhang's code."""
    is_large = rng.permutation(devices) % 2 == 0
    return np.where(is_large, rng.integers(1000, 2001, devices), rng.integers(100, 201, devices))


def batteries(devices: int, rng: np.random.Generator) -> np.ndarray:
    """Power limits in dBm."""
    return rng.uniform(20, 30, devices)
