"""Two heuristics of your own. Each takes H (antennas, devices) and returns a beamformer at any scale.

aircomp sweep --devices 4,8,12 --methods bnb,examples/my_method.py:design --out results/mine
"""

import numpy as np


def design(H: np.ndarray) -> np.ndarray:
    """Start from the strongest direction, and keep leaning towards whichever device is weakest."""
    m = np.linalg.svd(H)[0][:, 0]
    for step in range(1, 200):
        gains = H.conj().T @ m
        weakest = np.argmin(np.abs(gains))
        pull = H[:, weakest] * np.exp(1j * np.angle(gains[weakest]))
        m = m / np.linalg.norm(m) + pull / np.linalg.norm(pull) / (step + 4)
    return m


def random_search(H: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """A parameter called `rng` gets a generator seeded for this realization."""
    candidates = H @ np.exp(2j * np.pi * rng.random((H.shape[1], 200)))
    quality = np.abs(H.conj().T @ candidates).min(axis=0) / np.linalg.norm(candidates, axis=0)
    return candidates[:, np.argmax(quality)]
