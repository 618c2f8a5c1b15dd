"""Check a proof that no design has an objective below a claimed bound. docs/proofs.md has the format and the argument.

This file needs NumPy and nothing else, so it can be read, copied and run alone:

    python checker.py H.npy proof.npy [--problem power-control] [--weights 1,2,3] [--power-dbm 30] [--noise-dbm=-100]
"""

import argparse
import os
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

__all__ = ["ProofError", "check_proof"]

_CIRCLE = 2 * np.pi
_ANGLE_ROUNDING = 4e-15


class ProofError(ValueError):
    """The file does not prove its claim for these channels."""


def constraint_matrix(H: ArrayLike, problem: Any) -> np.ndarray:
    """C such that the problem's optimum is min ‖m‖² subject to |mᴴcₖ| ≥ 1."""
    channels, name = np.asarray(H, complex), getattr(problem, "name", problem or "uniform-forcing")
    _require(channels.ndim == 2 and channels.size and np.isfinite(channels).all(), "H must be a finite matrix")
    devices, weights = channels.shape[1], getattr(problem, "weights", None)
    weights = np.ones(devices) if weights is None else np.asarray(weights, float)
    power = np.asarray(getattr(problem, "power_dbm", 30), float)
    _require(weights.shape == (devices,) and power.shape in ((), (devices,)), "give one weight and power per device")
    _require((weights > 0).all(), "the weights must be positive")
    if name == "uniform-forcing":
        return channels * (10 ** ((power - power.max()) / 20) / weights)
    _require(name == "power-control", f"there is no rule for the problem {name!r}")
    stacked = np.vstack([channels * 10 ** ((power - getattr(problem, "noise_dbm", -100)) / 20), np.eye(devices)])
    return stacked / weights


def check_proof(H: ArrayLike, path: str | os.PathLike[str], problem: Any = None) -> float:
    """Return the lower bound on `problem`'s objective that the file proves for H (antennas, devices).

    `problem` is a name, or has `name`, `weights`, `power_dbm` and `noise_dbm`. A bad proof raises `ProofError`.
    """
    channels = constraint_matrix(H, problem)
    norms = np.linalg.norm(channels, axis=0)
    _require(norms.min() > 0 and norms.max() < np.inf, "H has an all-zero column, or a parameter is out of range")
    antennas, devices = channels.shape
    blocks = _read(path, 5 + 3 * devices)
    version, proof_antennas, proof_devices, anchor, claim, *signed = next(blocks)
    _require(version in (1, 2), f"its format version is {version:g}, or it is cut short")
    _require(
        (proof_antennas, proof_devices) == channels.shape, "it is for channels of another shape, or another problem"
    )
    _require(
        np.allclose(signed, signature(channels), rtol=0, atol=1e-10),
        "it is for other channels, weights, powers or noise",
    )
    _require(anchor in range(devices) and 0 <= claim < np.inf, "its anchor or its claim is out of range")

    # Format 2 takes a stacked matrix apart. The identity below the antennas lets xₖ fall short of rₖ by any tₖ, at a
    # cost of tₖ²/sₖ. A device with no channel always pays in full, so it leaves both the claim and the constraints.
    top, bottom = np.vsplit(channels / norms, [len(np.asarray(H)) if version == 2 else antennas])
    softness, blocked = np.linalg.norm(bottom, axis=0) ** 2, ~top.any(axis=0)
    rest = max(claim - (norms[blocked] ** -2.0).sum(), 0)

    # Suppose that some m with ‖m‖² + Σtₖ²/sₖ < reach² has |xₖ| ≥ rₖ − tₖ, where xₖ = uₖᴴm. Every leaf must refute that.
    units, scale = np.linalg.qr(top).R.T, min(norms[~blocked], default=1.0)  # the uₖ, in a basis of their span
    radii, reach = ~blocked * scale / norms, np.sqrt(rest) * scale
    allowance = 1e-14 + 4 * np.finfo(float).eps * (antennas + devices)
    _require(reach < 1e50, "its claim is out of range")
    tree = _Tree(devices, int(anchor))
    for rows in blocks:
        _require((np.abs(rows) < 1e150).all(), "it holds a NaN, or an infinite or huge number")
        weights, angles, powers = np.hsplit(rows[:, 5:], 3)
        _require((weights >= 0).all() and (powers >= 0).all(), "it holds a negative multiplier")
        _require(max(np.abs(rows[:, 2:4]).max(), np.abs(angles).max()) <= 2 * _CIRCLE, "an angle is out of range")
        arcs, parents = tree.add(rows)
        refuted = (
            _refutes(units, radii, softness, reach, allowance, arcs, rows[:, 5:]) if reach else np.ones(len(rows), bool)
        )
        for row, parent, is_refuted in zip(rows[:, :5].tolist(), parents, refuted.tolist(), strict=True):
            tree.settle(row, parent, is_refuted)
    tree.finish()
    return float(claim)


def signature(channels: np.ndarray) -> np.ndarray:
    """Three numbers a device that tell one H from another. The argument does not rest on them."""
    norms = np.linalg.norm(channels, axis=0)
    sums = np.linspace(1, 2, len(channels)) @ channels / norms
    return np.concatenate([np.log(norms), sums.real, sums.imag])


def _refutes(
    units: np.ndarray,
    radii: np.ndarray,
    softness: np.ndarray,
    reach: float,
    allowance: float,
    arcs: np.ndarray,
    multipliers: np.ndarray,
) -> np.ndarray:
    """Weak duality for each node. With v = Σλₖ·exp(jθₖ)·uₖ, we have Re(vᴴm) = Σλₖ·Re(exp(−jθₖ)xₖ)."""
    weights, angles, powers = np.hsplit(multipliers, 3)
    middle, half_width = arcs.mean(axis=2), (arcs[..., 1] - arcs[..., 0]) / 2
    # Each term is least at the arc's far end. So Re(vᴴm) ≥ Σslopeₖ·(rₖ − tₖ) + `negative`, also for any lesser slope.
    cosine = np.cos(np.minimum(np.abs(np.angle(np.exp(1j * (angles - middle)))) + half_width, np.pi))
    slopes = np.clip(weights * cosine, 0, radii / np.maximum(softness, 1e-300))
    negative = reach * np.minimum(weights * cosine, 0).sum(axis=1)
    v = (weights * np.exp(1j * angles)) @ units
    length = np.sqrt((np.abs(v) ** 2).sum(axis=1) + slopes**2 @ softness)
    refuted = slopes @ radii + negative > reach * (length + allowance * weights.sum(axis=1)) + 1e-100

    # Also Σμₖ|xₖ|² ≥ Σμₖ(rₖ − tₖ)², so this form in (m/reach, 1) would be negative, even at the tₖ that make it least.
    # A positive definite one cannot be.
    norms = np.linalg.norm(units, axis=1)
    for node in np.flatnonzero(powers.any(axis=1) & ~refuted):
        power, slope, divisor = powers[node], slopes[node], 1 + softness * powers[node]
        least = ((power * radii**2 + slope * (2 * radii - softness * slope)) / divisor).sum() + 2 * negative[node]
        sizes = power @ (norms**2 + softness / divisor) + 2 * weights[node] @ (norms + softness / divisor) / reach
        margin = allowance * (1 + sizes)
        quadratic = (1 + margin) * np.eye(units.shape[1]) - (units.T * power) @ units.conj()
        linear = -v[node, None] / reach
        form = np.block([[quadratic, linear.T], [linear.conj(), least / reach**2 - 1 - 3 * margin]])
        refuted[node] = np.isfinite(form).all() and np.linalg.eigvalsh(form)[0] > 0
    return refuted


class _Branch:
    def __init__(self, arcs: np.ndarray, device: int) -> None:
        self.arcs, self.device, self.refuted = arcs, device, False
        self.children: list[tuple[float, float]] = []

    def is_covered(self) -> bool:
        """Whether the children's arcs leave no gap in this node's arc. A full circle may be entered anywhere."""
        first, last = self.arcs[self.device].tolist()
        ordered = sorted(self.children)
        if last - first >= _CIRCLE:
            first, last = ordered[0][0], ordered[0][0] + _CIRCLE - _ANGLE_ROUNDING
        for start, end in ordered:
            if start > first:
                return False
            first = max(first, end)
            if end >= last:
                return True
        return False


class _Tree:
    """Keeps only the nodes whose children do not yet cover them, so memory does not grow with the proof."""

    def __init__(self, devices: int, anchor: int) -> None:
        # m and exp(jθ)·m are equally good, so one device's phase may be held at 0.
        self._root = np.tile([0.0, _CIRCLE], (devices, 1))
        self._root[anchor] = 0
        self._has_root = False
        self._uncovered: dict[float, _Branch] = {}
        self._added: list[_Branch] = []

    def add(self, rows: np.ndarray) -> tuple[np.ndarray, list[_Branch | None]]:
        """Each node's arcs, (nodes, devices, 2), and its parent."""
        arcs, parents, self._added = np.empty((len(rows), *self._root.shape)), list[_Branch | None](), []
        for own, (number, parent_number, first, last, split) in zip(arcs, rows[:, :5].tolist(), strict=True):
            parent = self._uncovered.get(parent_number)
            if parent is None:
                _require(parent_number == -1 and not self._has_root, f"node {number:.0f} has no parent that lacks it")
                own[:], self._has_root = self._root, True
            else:
                _require(first <= last, f"the arc of node {number:.0f} runs backwards")
                own[:] = parent.arcs
                own[parent.device] = first, last
                parent.children.append((first, last))
                if parent.is_covered():
                    del self._uncovered[parent_number]
            parents.append(parent)
            if split != -1:
                _require(split in range(len(own)) and number not in self._uncovered, f"node {number:.0f} is malformed")
                self._uncovered[number] = _Branch(own.copy(), int(split))
                self._added.append(self._uncovered[number])
        self._added.reverse()
        return arcs, parents

    def settle(self, row: list[float], parent: _Branch | None, refuted: bool) -> None:
        """What refutes a node refutes all below it."""
        refuted = refuted or (parent is not None and parent.refuted)
        if row[4] == -1:
            _require(refuted, f"the multipliers of leaf {row[0]:.0f} do not prove the claimed bound")
        else:
            self._added.pop().refuted = refuted

    def finish(self) -> None:
        _require(self._has_root, "it has no root")
        for number, branch in self._uncovered.items():
            raise ProofError(f"the children of node {number:.0f} do not cover every phase of device {branch.device}")


def _read(path: str | os.PathLike[str], width: int) -> Iterator[np.ndarray]:
    """The last row, which holds the claim, and then the other rows in blocks."""
    try:
        table = np.load(path, mmap_mode="r", allow_pickle=False)
    except (OSError, ValueError, EOFError) as error:
        raise ProofError(f"the proof cannot be read: {error}") from error
    _require(
        getattr(table, "dtype", None) == "<f8" and table.ndim == 2 and table.size > 0, "it is not a table of doubles"
    )
    _require(table.shape[1] == width and table.flags.c_contiguous, "it is for channels of another shape")
    yield np.array(table[-1])
    count, step = len(table) - 1, 2**17 // width + 1
    for start in range(0, count, step):
        size = min(step, count - start) * width
        yield np.fromfile(path, "<f8", size, offset=table.offset + 8 * width * start).reshape(-1, width)


def _require(condition: object, fault: str) -> None:
    if not condition:
        raise ProofError(fault)


def _numbers(text: str) -> np.ndarray:
    return np.load(text, allow_pickle=False) if text.endswith(".npy") else np.array(text.split(","), float)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description="Check a proof. Numbers come with commas, or in a .npy file.")
    parser.add_argument("channels")
    parser.add_argument("proof")
    parser.add_argument("--problem", dest="name", default="uniform-forcing")
    parser.add_argument("--weights", type=_numbers)
    parser.add_argument("--power-dbm", type=lambda text: _numbers(text).squeeze(), default=30.0)
    parser.add_argument("--noise-dbm", type=float, default=-100.0)
    parser.add_argument("--snr-db", type=float, help="in place of the noise")
    given = parser.parse_args()
    if given.snr_db is not None:
        given.noise_dbm = np.max(given.power_dbm) - given.snr_db
    try:
        print("proved: objective ≥", check_proof(np.load(given.channels, allow_pickle=False), given.proof, given))
    except ProofError as error:
        parser.exit(1, f"not proved: {error}\n")
