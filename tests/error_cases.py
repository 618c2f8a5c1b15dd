"""Power control with channel errors, worked out in plain NumPy. Every value here is the MSE of a real design."""

import csv

import numpy as np
from support import ROOT

import aircomp


def reference_cases():
    """{case: (H, problem, the lowest MSE that 400 descents found)}"""
    with np.load(ROOT / "tests/data/errors.npz") as arrays, open(ROOT / "tests/data/errors.csv") as table:
        return {
            (name := row["name"]): (
                arrays[name],
                aircomp.PowerControl(snr_db=float(row["snr_db"]), error_variance=arrays[f"{name}.error_variance"]),
                float(row["mse"]),
            )
            for row in csv.DictReader(table)
        }


def levels(H, problem):
    """The weights, amplitude limits and variances of the devices, and the noise power."""
    each = np.ones(H.shape[1])
    weights = each if problem.weights is None else np.array(problem.weights)
    limits = each * 10 ** ((np.array(problem.power_dbm) - 30) / 20)
    return weights, limits, each * problem.error_variance, 10 ** ((problem.noise_dbm - 30) / 10)


def expected_mse(H, problem, beamformers, scalars):
    """The definition, along the last axis."""
    weights, _, variances, noise = levels(H, problem)
    misses = np.abs(beamformers.conj() @ H * scalars - weights) ** 2
    return misses.sum(-1) + np.linalg.norm(beamformers, axis=-1) ** 2 * (noise + np.abs(scalars) ** 2 @ variances)


def best_scalars(H, problem, beamformers):
    weights, limits, variances, _ = levels(H, problem)
    gains = beamformers.conj() @ H
    powers = np.abs(gains) ** 2 + variances * np.linalg.norm(beamformers, axis=-1, keepdims=True) ** 2
    return np.minimum(weights * np.abs(gains) / (powers + 1e-300), limits) * np.exp(-1j * np.angle(gains))


def along(H, problem, directions):
    """The MSE of each row at its best scale, and its scalars. The devices at full power give the next scale."""
    weights, limits, variances, noise = levels(H, problem)
    units = directions / (np.linalg.norm(directions, axis=-1, keepdims=True) + 1e-300)
    reaches = np.abs(units.conj() @ H) * limits
    powers, scale = reaches**2 + variances * limits**2, np.zeros((len(units), 1))
    while True:
        is_full = weights * reaches > scale * powers
        grown = (is_full * weights * reaches).sum(-1, keepdims=True) / (
            noise + (is_full * powers).sum(-1, keepdims=True)
        )
        if (grown <= scale).all():
            scalars = best_scalars(H, problem, scale * units)
            return expected_mse(H, problem, scale * units, scalars), scalars
        scale = np.maximum(scale, grown * (1 + 1e-14))


def on_a_grid(H, problem):
    """For two antennas: 8,000 directions, and ever finer grids around the best of them."""
    tilts, turns, steps = np.linspace(0, np.pi / 2, 64), np.linspace(0, 2 * np.pi, 128), np.linspace(-2, 2, 13)
    for _ in range(7):
        tilt, turn = (axis.ravel() for axis in np.meshgrid(tilts, turns))
        values = along(H, problem, np.column_stack([np.cos(tilt), np.sin(tilt) * np.exp(1j * turn)]))[0]
        best = values.argmin()
        tilts, turns = tilt[best] + steps * (tilts[1] - tilts[0]), turn[best] + steps * (turns[1] - turns[0])
    return values[best]


def of_descents(H, problem, starts=40, steps=25):
    """The MMSE receiver and the best scalars in turn, from the best of many random directions."""
    (weights, _, variances, noise), generator = levels(H, problem), np.random.default_rng(0)
    H = np.linalg.qr(H).R
    values, scalars = along(H, problem, generator.standard_normal((10 * starts, 2 * len(H))).view(complex))
    lowest, scalars = values.min(), scalars[values.argsort()[:starts]]
    for _ in range(steps):
        heard = H * scalars[:, None]
        covariance = heard @ heard.conj().swapaxes(1, 2)
        ridge = noise + np.abs(scalars) ** 2 @ variances + 1e-15 * np.trace(covariance, 0, 1, 2).real
        receivers = np.linalg.solve(covariance + ridge[:, None, None] * np.eye(len(H)), (heard @ weights)[..., None])
        values, scalars = along(H, problem, receivers[..., 0])
        lowest = min(lowest, values.min())
    return lowest
