"""Federated learning over the air: python examples/federated_learning.py results/learning

Twenty devices train a softmax classifier on the handwritten digits that scikit-learn ships (E. Alpaydin, UCI).
"""

import sys
from collections.abc import Callable
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from sklearn.datasets import load_digits

import aircomp

DEVICES, ROUNDS, RUNS, STEP = 20, 100, 5, 1.0
SCENARIO = aircomp.Scenario(antennas=4, devices=DEVICES, rician_factor=0, fixed_positions=True)

digits = load_digits()
features = np.column_stack([digits.data / 16, np.ones(len(digits.data))])
test, train = np.split(np.random.default_rng(0).permutation(len(features)), [500])
# Sorted by label, so that each device sees only one or two digits.
shards = np.array_split(train[np.argsort(digits.target[train], kind="stable")], DEVICES)
shares = np.array([len(shard) for shard in shards]) / len(train)
PROBLEM = aircomp.UniformForcing(weights=shares, power_dbm=0, noise_dbm=-75)


def gradient(model: np.ndarray, shard: np.ndarray) -> np.ndarray:
    scores = features[shard] @ model
    chances = np.exp(scores - scores.max(axis=1, keepdims=True))
    misses = chances / chances.sum(axis=1, keepdims=True) - np.eye(10)[digits.target[shard]]
    return (features[shard].T @ misses).ravel() / len(shard)


def strongest_direction(H: np.ndarray) -> np.ndarray:
    return np.linalg.svd(H)[0][:, 0]


def accuracies(method: str | Callable | None, seed: int) -> list[float]:
    """On the test set, after each round. Without a method, the link is noiseless."""
    model, rng, found = np.zeros((features.shape[1], 10)), np.random.default_rng(seed), []
    for number in range(ROUNDS):
        updates = np.array([gradient(model, shard) for shard in shards])
        if method:
            H = SCENARIO.channels(seed, realization=number)
            design = aircomp.transceiver(H, aircomp.solve(H, method, problem=PROBLEM))
            mean = aircomp.aggregate(H, design, updates, rng=rng)
        else:
            mean = shares @ updates
        model -= STEP * mean.reshape(model.shape)
        found.append(np.mean((features[test] @ model).argmax(axis=1) == digits.target[test]))
    return found


figure = Figure(figsize=(5, 3.4), layout="constrained")
axes = figure.subplots()
for label, method, colour, dashes in (
    ("Noiseless link", None, "0.55", ":"),
    ("Optimal beamformer", "bnb", "black", "-"),
    ("SDR", "sdr", "#d55e00", "--"),
    ("Strongest direction", strongest_direction, "#0072b2", "-."),
):
    percent = 100 * np.mean([accuracies(method, seed) for seed in range(RUNS)], axis=0)
    axes.plot(np.arange(ROUNDS) + 1, percent, label=label, color=colour, linestyle=dashes)
    print(f"{label}: {percent[-1]:.1f} % after {ROUNDS} rounds")
axes.set(xlabel="Round", ylabel="Test accuracy (%)", ylim=(0, 100))
axes.legend(frameon=False)
folder = Path(sys.argv[1] if len(sys.argv) > 1 else "results/learning")
folder.mkdir(parents=True, exist_ok=True)
figure.savefig(folder / "accuracy.png", dpi=130)
