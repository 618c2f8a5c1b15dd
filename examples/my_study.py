"""A study with parameters of its own: the channels' correlation, and a method's step size.

aircomp sweep --channel-model examples/my_study.py:fading --methods bnb,examples/my_study.py:design \\
    --antennas 4 --devices 8 --snr-db 10 --param correlation=0,0.5,0.9 --param step=0.003,0.03,0.3 --out results/study
"""

from typing import Any

import numpy as np


def fading(rng: np.random.Generator, antennas: int, devices: int, correlation: float) -> np.ndarray:
    """Rayleigh fading, correlated by `correlation` between neighbouring antennas."""
    covariance = correlation ** np.abs(np.subtract.outer(np.arange(antennas), np.arange(antennas)))
    white = rng.standard_normal((antennas, devices)) + 1j * rng.standard_normal((antennas, devices))
    return np.linalg.cholesky(covariance) @ white / np.sqrt(2)


def design(H: np.ndarray, step: float) -> dict[str, Any]:
    """Subgradient ascent on the weakest gain, from the strongest direction. It keeps the best point."""
    m = best = np.linalg.svd(H)[0][:, 0]
    history = [np.abs(H.conj().T @ m).min() ** -2]
    for _ in range(99):
        gains = H.conj().T @ m
        weakest = np.abs(gains).argmin()
        m = m + step * H[:, weakest] * np.exp(1j * np.angle(gains[weakest]))
        m /= np.linalg.norm(m)
        objective = np.abs(H.conj().T @ m).min() ** -2  # ‖m‖², once the weakest gain is scaled to 1
        best = m if objective < history[-1] else best
        history.append(min(objective, history[-1]))
    return {"beamformer": best, "history": history, "metrics": {"best_step": np.argmin(history)}}
