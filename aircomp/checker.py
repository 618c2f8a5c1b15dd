"""Check a proof that no design has an objective below a claimed bound. docs/proofs.md has the format and the argument.

This file needs NumPy and nothing else, so it can be read, copied and run alone:

    python checker.py H.npy proof.npy [--problem best-subset --served 5] [--weights 1,2,3] [--power-dbm 30] [--snr-db 0]
"""

import argparse
import decimal
import math
import numbers
import os
import sys
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

__all__ = ["ProofError", "check_proof"]

_CIRCLE, _EPSILON = 2 * np.pi, 2.0**-52
_ANGLE_ROUNDING = 4e-15
_FREE, _DROPPED = (0.0, _CIRCLE), (0.0, -1.0)  # the arcs of a device that may be served or not, and of one that is not
_SELECTIONS = "best-subset", "most-devices", "learning-bound"
_OTHER_SHAPE = "it is for channels of another shape, or another problem"

# aircomp's own limits. Within them, no norm, radius or softness underflows when it is squared.
_MAGNITUDES, _WEIGHTS, _DBM, _TARGETS = (1e-60, 1e60), (1e-30, 1e30), (-300, 300), (1e-60, 1e60)
# aircomp accepts a design that passes its target by 4.04e-10 of it. The rest is for rounding.
_TARGET_ALLOWANCE = 4.05e-10
# No device is served by so short an m. A shorter reach is raised to it, so that its square does not underflow.
_LEAST_REACH = 1e-100


class ProofError(ValueError):
    """The file does not prove its claim for these channels."""


class _Levels(NamedTuple):
    weights: np.ndarray
    power_dbm: np.ndarray  # of each device
    noise_dbm: float


def _name(problem: Any) -> str:
    return getattr(problem, "name", problem or "uniform-forcing")


def _checked(name: str, values: Any, limits: tuple[float, float], *shapes: tuple[int, ...]) -> np.ndarray:
    array = np.asarray(values)
    _require(array.shape in shapes, "give one weight and power per device" if shapes[0] else f"give one {name}")
    is_within = array.dtype.kind in "iuf" and ((limits[0] <= array) & (array <= limits[1])).all()
    _require(is_within, f"a {name} must be a real number from {limits[0]:g} to {limits[1]:g}")
    return array.astype(float)


def _levels(problem: Any, devices: int) -> _Levels:
    weights, noise, snr = (getattr(problem, name, None) for name in ("weights", "noise_dbm", "snr_db"))
    weights = _checked("weight", np.ones(devices) if weights is None else weights, _WEIGHTS, (devices,))
    power = _checked("power", getattr(problem, "power_dbm", 30), _DBM, (devices,), ()) + np.zeros(devices)
    implied = -100.0
    if snr is not None:
        implied = power.max() - _checked("snr_db", snr, (power.max() - _DBM[1], power.max() - _DBM[0]), ())
    noise = float(implied if noise is None else _checked("noise power", noise, _DBM, ()))
    _require(snr is None or abs(noise - implied) < 1e-9, "noise_dbm and snr_db contradict each other")
    return _Levels(weights, power, noise)


def _amplitude(level_db: float, reference_db: float) -> float:
    """To the last place. In doubles, the exponent's rounding would be multiplied by up to 70."""
    with decimal.localcontext(decimal.Context(prec=25)):
        return float(10 ** ((decimal.Decimal(level_db) - decimal.Decimal(reference_db)) / 20))


def constraint_matrix(H: ArrayLike, problem: Any) -> np.ndarray:
    """C such that device k is served if |mᴴcₖ| ≥ 1. Without selection, the objective is ‖m‖² and all must be."""
    channels, name = np.asarray(H), _name(problem)
    _require(name in ("uniform-forcing", "power-control", *_SELECTIONS), f"there is no rule for the problem {name!r}")
    is_matrix = channels.dtype.kind in "iufc" and channels.ndim == 2 and channels.size
    _require(is_matrix and np.isfinite(channels).all(), "H must be a finite matrix")
    has_channel, (weights, power, noise) = channels.any(axis=0), _levels(problem, channels.shape[1])
    _require(has_channel.all() or name != "uniform-forcing", "H has an all-zero column")

    def in_range(matrix: np.ndarray) -> np.ndarray:
        peaks = np.abs(matrix).max(axis=0)[has_channel]
        _require(
            ((peaks >= _MAGNITUDES[0] * (1 - 1e-13)) & (peaks <= _MAGNITUDES[1] * (1 + 1e-13))).all(),
            f"a device's largest entry must be from {_MAGNITUDES[0]:g} to {_MAGNITUDES[1]:g}, also once it is scaled",
        )
        return matrix

    channels, reference = in_range(channels).astype(complex), noise if name == "power-control" else power.max()
    distinct, which = np.unique(power, return_inverse=True)
    amplitudes = np.array([_amplitude(level, reference) for level in distinct.tolist()])[which]
    if name != "power-control":
        return in_range(channels * (amplitudes / weights))
    return np.vstack([in_range(in_range(channels * amplitudes) / weights), np.diag(1 / weights)])


class Selection:
    """For a set of devices, the ‖m‖² below which it would beat a claim. It is rounded up."""

    def __init__(self, problem: Any, devices: int) -> None:
        self._name, (weights, power, noise_dbm) = _name(problem), _levels(problem, devices)
        noise, self._sizes = _amplitude(noise_dbm, power.max()) ** 2, np.ones(devices)
        served, target = getattr(problem, "served", None), getattr(problem, "mse_target", None)
        if self._name == "best-subset":
            _require(isinstance(served, numbers.Real), "give the problem's served")
            self._parameter = self.fewest = float(_checked("count to serve", served, (1, devices), ()))
            _require(self.fewest.is_integer(), "served must be a whole number")
        elif self._name == "most-devices":
            _require(target is not None, "give the problem's mse_target")
            self._parameter, self.fewest = float(_checked("target", target, _TARGETS, ())) / noise, 0
        else:
            self._parameter, self.fewest, self._sizes = noise, 1, weights
        self.signature = np.append(np.log(self._sizes), [_SELECTIONS.index(self._name), np.log(self._parameter)])

    def _size(self, chosen: np.ndarray) -> np.ndarray:
        """To the last place, however many are chosen."""
        if self._name != "learning-bound":
            return chosen.sum(axis=-1, keepdims=True)
        rows = (chosen * self._sizes).reshape(-1, len(self._sizes)).tolist()
        return np.reshape([math.fsum(row) for row in rows], (*chosen.shape[:-1], 1))

    def limit(self, claim: float, dropped: np.ndarray, further: Any = 0.0) -> np.ndarray:
        """For all the devices but those `dropped`, and less a `further` size. No smaller set has a higher limit."""
        served, left_out = self._size(~dropped) * (1 + 4 * _EPSILON) - further, self._size(dropped) + further
        if self._name == "best-subset":
            return np.where(served >= self._parameter, claim, 0)
        if self._name == "most-devices":
            return np.where(left_out < claim, self._parameter * (1 + _TARGET_ALLOWANCE), 0)
        # The term that is taken off errs by under 5ε of itself, and the factors below by under 5ε together.
        room = claim * (1 + 16 * _EPSILON) - 4 * (left_out / math.fsum(self._sizes)) ** 2
        return np.where(served >= self._sizes.min(), np.maximum(room, 0) * served**2 / self._parameter, 0)

    def served(self, claim: float, arcs: np.ndarray) -> np.ndarray:
        """Those that are neither free nor dropped, and the free ones without which the claim cannot be beaten."""
        dropped, free = arcs[..., 1] < arcs[..., 0], (arcs == _FREE).all(axis=-1)
        return ~dropped & (~free | (self.limit(claim, dropped, self._sizes) == 0))


def check_proof(H: ArrayLike, path: str | os.PathLike[str], problem: Any = None) -> float:
    """Check a proof that `solve` or a sweep wrote, and return the lower bound that it proves.

    Args:
        H: The channels, complex (antennas, devices).
        path: The proof's file.
        problem: The problem that was solved; by default uniform forcing. A name will do, or any object that has `name`
            and the problem's parameters as attributes.

    Raises:
        ProofError: If the proof is wrong, damaged, or for other channels or parameters. Also if those are past
            aircomp's limits, or if the check would overflow.
    """
    try:
        with np.errstate(all="raise", under="ignore"):  # each test has a margin for underflow
            return _check(H, path, problem)
    except FloatingPointError as error:
        raise ProofError(f"its numbers are out of range: {error}") from error


def _check(H: ArrayLike, path: str | os.PathLike[str], problem: Any) -> float:
    channels = constraint_matrix(H, problem)
    antennas, devices = channels.shape
    selection = Selection(problem, devices) if _name(problem) in _SELECTIONS else None
    _require(not selection or channels.any(axis=0).sum() >= selection.fewest, "too few devices have a channel")
    norms = np.linalg.norm(channels, axis=0) + ~channels.any(axis=0)
    expected = np.append(signature(channels), selection.signature if selection else [])
    blocks = _read(path, 5 + len(expected))
    version, proof_antennas, proof_devices, anchor, claim, *signed = next(blocks)
    _require(version in ((3, 4) if selection else (1, 2, 4)), f"its format version is {version:g}, or it is cut short")
    _require((proof_antennas, proof_devices) == channels.shape, _OTHER_SHAPE)
    _require(
        np.allclose(signed, expected, rtol=0, atol=1e-10),
        "it is for other channels, weights, powers or noise" + (", or another count or target" if selection else ""),
    )
    _require(anchor in range(-bool(selection), devices) and 0 <= claim < np.inf, "its anchor or claim is out of range")

    # Format 2 takes a stacked matrix apart. The identity below the antennas lets xₖ fall short of rₖ by any tₖ, at a
    # cost of tₖ²/κₖ. A device with no channel always pays in full, so it leaves both the claim and the constraints.
    top, bottom = np.vsplit(channels / norms, [len(np.asarray(H)) if version == 2 else antennas])
    softness, blocked = np.linalg.norm(bottom, axis=0) ** 2, ~top.any(axis=0)
    paid = math.fsum(_levels(problem, devices).weights[blocked] ** 2) * (1 - 2 * _EPSILON)  # rounded down

    # Every leaf must refute that some m with ‖m‖² + Σtₖ²/κₖ < reach² has |xₖ| ≥ rₖ − tₖ, where xₖ = ĉₖᴴm.
    units = np.linalg.qr(top).R.T  # the ĉₖ, in a basis of their span
    scale = 1.0 if selection else min(norms[~blocked], default=1.0)
    radii, allowance = ~blocked * scale / norms, 1e-14 + 4 * _EPSILON * (antennas + (~blocked).sum())
    root = np.where(np.c_[blocked] & bool(selection), _DROPPED, _FREE)
    _require(not selection or anchor < 0 or selection.served(claim, root)[int(anchor)], "its anchor may be dropped")
    tree = _Tree(root, int(anchor))
    for rows in blocks:
        _require((np.abs(rows) < 1e150).all(), "it holds a NaN, or an infinite or huge number")
        weights, angles, powers, drops, covers = np.hsplit(rows[:, 5:], devices * np.arange(1, 5))
        _require((weights >= 0).all() and (powers >= 0).all(), "it holds a negative multiplier")
        _require(np.abs(np.hstack([rows[:, 2:4], angles, covers])).max() <= 2 * _CIRCLE, "an angle is out of range")
        arcs, parents = tree.add(rows[:, :5], drops, covers)
        served = selection.served(claim, arcs) if selection else np.ones(weights.shape)
        slopes, q = _slopes(arcs, weights, angles), (weights * np.exp(1j * angles)) @ units
        bounds = _Bounds(units, served * radii, softness, allowance, weights, slopes, q)
        if selection:
            reach, justified = _reduce(selection, claim, radii, bounds, arcs, rows[:, 4].astype(int), drops, covers)
        else:
            reach, justified = _reach(np.full(len(rows), claim - paid), scale), np.ones(len(rows), bool)
        _require(reach.max() < 1e140, "its claim is out of range")
        refuted = _refutes(bounds, powers, reach)
        if version == 4:
            distances = served * _distances(q @ units.conj().T, radii, arcs[..., 0], arcs[..., 1], True)
            refuted |= distances.max(axis=1) > _disc(bounds, reach)
        verdicts = zip(refuted.tolist(), justified.tolist(), strict=True)
        for row, parent, verdict in zip(rows[:, :5].tolist(), parents, verdicts, strict=True):
            tree.settle(row, parent, *verdict)
    tree.finish()
    return float(claim)


def signature(channels: np.ndarray) -> np.ndarray:
    """Three numbers a device that tell one H from another. The argument does not rest on them."""
    norms = np.linalg.norm(channels, axis=0) + ~channels.any(axis=0)
    sums = np.linspace(1, 2, len(channels)) @ channels / norms
    return np.concatenate([np.log(norms), sums.real, sums.imag])


class _Bounds(NamedTuple):
    """What the multipliers of some nodes say. With q = Σλₖ·exp(jθₖ)·ĉₖ, we have Re(qᴴm) ≥ Σslopeₖ·|xₖ|."""

    units: np.ndarray
    radii: np.ndarray  # (nodes, devices): 0 unless the device must be served
    softness: np.ndarray
    allowance: float  # for rounding
    weights: np.ndarray  # the λₖ
    slopes: np.ndarray
    q: np.ndarray


def _reach(limit: np.ndarray, scale: float = 1.0) -> np.ndarray:
    """From a limit on ‖m‖². It is 0 only if there is no such m."""
    return np.where(limit > 0, np.maximum(np.sqrt(np.maximum(limit, 0)) * scale, _LEAST_REACH), 0)


def _slopes(arcs: np.ndarray, weights: np.ndarray, angles: np.ndarray) -> np.ndarray:
    """Re(exp(−jθₖ)xₖ) is least at the arc's far end. A dropped device may have any phase."""
    middle, half_width = arcs.mean(axis=2), (arcs[..., 1] - arcs[..., 0]) / 2
    turn = np.abs(np.angle(np.exp(1j * (angles - middle)))) + np.where(half_width < 0, np.pi, half_width)
    return weights * np.cos(np.minimum(turn, np.pi))


def _refutes(bounds: _Bounds, powers: np.ndarray, reach: np.ndarray) -> np.ndarray:
    """Weak duality for each node."""
    units, radii, softness, allowance, weights, slopes, q = bounds
    # Re(qᴴm) ≥ Σslopeₖ·(rₖ − tₖ) + `negative`, also for any lesser slope.
    negative = reach * np.minimum(slopes, 0).sum(axis=1)
    slopes = np.clip(slopes, 0, np.divide(radii, softness, out=np.full_like(radii, np.inf), where=softness > 1e-150))
    length = np.sqrt((np.abs(q) ** 2).sum(axis=1) + slopes**2 @ softness) + allowance * weights.sum(axis=1) + 1e-150
    refuted = (reach == 0) | ((slopes * radii).sum(axis=1) + negative > reach * length + 1e-300)

    # Also Σμₖ|xₖ|² ≥ Σμₖ(rₖ − tₖ)², so this form in (m/reach, 1) would be negative, even at the tₖ that make it least.
    # A positive definite one cannot be.
    norms = np.linalg.norm(units, axis=1)
    for node in np.flatnonzero(powers.any(axis=1) & ~refuted):
        power, slope, radius, divisor = powers[node], slopes[node], radii[node], 1 + softness * powers[node]
        least = ((power * radius**2 + slope * (2 * radius - softness * slope)) / divisor).sum() + 2 * negative[node]
        sizes = power @ (norms**2 + softness / divisor) + 2 * weights[node] @ (norms + softness / divisor) / reach[node]
        margin = allowance * (1 + sizes)
        quadratic = (1 + margin) * np.eye(units.shape[1]) - (units.T * power) @ units.conj()
        linear = -q[node, None] / reach[node]
        form = np.block([[quadratic, linear.T], [linear.conj(), least / reach[node] ** 2 - 1 - 3 * margin]])
        refuted[node] = np.linalg.eigvalsh(form)[0] > 0
    return refuted


def _disc(bounds: _Bounds, reach: np.ndarray) -> np.ndarray:
    """‖m − q‖² < reach² − 2·Re(qᴴm) + ‖q‖², so each xₖ lies within this of ĉₖᴴq."""
    least, length = (np.maximum(bounds.slopes, 0) * bounds.radii).sum(axis=1), np.linalg.norm(bounds.q, axis=1)
    least += reach * np.minimum(bounds.slopes, 0).sum(axis=1)
    margin = 2 * bounds.allowance * (bounds.weights.sum(axis=1) + reach)
    return np.sqrt(np.maximum(reach**2 - 2 * least + length**2 + 2 * margin * (reach + length), 0)) + margin


def _distances(gains: np.ndarray, radii: np.ndarray, first: np.ndarray, last: np.ndarray, within: bool) -> np.ndarray:
    """From each gain to the nearest point that is not inside its circle, at the arc's phases or at all the others."""
    past = np.abs(np.angle(gains * np.exp(-0.5j * (first + last)))) - (last - first) / 2
    turn, sizes = np.maximum(past if within else -past, 0), np.abs(gains)
    return np.abs(np.maximum(radii, sizes * np.cos(turn)) * np.exp(1j * turn) - sizes)


def _reduce(
    selection: Selection,
    claim: float,
    radii: np.ndarray,
    bounds: _Bounds,
    arcs: np.ndarray,
    splits: np.ndarray,
    drops: np.ndarray,
    covers: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Each node's reach once it has dropped all that it can, and whether its own reductions are among those."""
    widths, gains = arcs[..., 1] - arcs[..., 0], bounds.q @ bounds.units.conj().T
    free, dropped, count = (arcs == _FREE).all(axis=2), widths < 0, -1
    while count < (count := dropped.sum()):  # drops lower the reach, which shrinks the discs
        reach = _reach(selection.limit(claim, dropped)[:, 0])
        disc = _disc(bounds, reach)
        dropped |= free & (np.abs(gains) + disc[:, None] < radii)

    # The children may leave out the phases at which the split device's disc does not reach its circle. An empty
    # cover leaves none out.
    first, last = covers.T
    distance = _distances(gains[np.arange(len(arcs)), splits], radii[splits], first, last, False)
    is_anchor = ((widths < 0) | (widths >= _CIRCLE)).all(axis=1)  # m may still be turned by any phase

    # A flag drops a device. On the split one it promises a child that does, which only a served device may go without.
    is_split = np.arange(len(radii)) == splits[:, None]
    needed = selection.served(claim, np.where(((drops != 0) & ~is_split)[..., None], _DROPPED, arcs))
    are_right = np.where(is_split, (drops != 0) | needed, (drops == 0) | dropped).all(axis=1)
    return reach, are_right & ((last < first) | is_anchor | (distance > disc))


class _Branch:
    def __init__(self, arcs: np.ndarray, device: int, cover: list[float], lacks_drop: bool) -> None:
        self.arcs, self.device, self.cover, self.lacks_drop, self.refuted = arcs, device, cover, lacks_drop, False
        self.children: list[tuple[float, float]] = []

    def is_covered(self) -> bool:
        """Whether the children's arcs leave no gap in `cover`. A full circle may be entered anywhere."""
        (first, last), ordered = self.cover, sorted(self.children)
        if self.lacks_drop or not ordered:
            return False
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

    def __init__(self, root: np.ndarray, anchor: int) -> None:
        self._root = root
        if anchor >= 0:  # m and exp(jθ)·m are equally good, so one served device's phase may be held at 0
            root[anchor] = 0
        self._has_root = False
        self._uncovered: dict[float, _Branch] = {}
        self._added: list[_Branch] = []

    def add(self, rows: np.ndarray, drops: np.ndarray, covers: np.ndarray) -> tuple[np.ndarray, list[_Branch | None]]:
        """Each node's arcs, (nodes, devices, 2), and its parent."""
        arcs, parents, self._added = np.empty((len(rows), *self._root.shape)), list[_Branch | None](), []
        for index, (number, parent_number, first, last, split) in enumerate(rows.tolist()):
            own, parent = arcs[index], self._uncovered.get(parent_number)
            if parent is None:
                _require(parent_number == -1 and not self._has_root, f"node {number:.0f} has no parent that lacks it")
                own[:], self._has_root = self._root, True
            else:
                is_drop = drops.size and (first, last) == _DROPPED
                _require(first <= last or is_drop, f"the arc of node {number:.0f} runs backwards")
                own[:] = parent.arcs
                own[parent.device] = first, last
                parent.children += [] if is_drop else [(first, last)]
                parent.lacks_drop &= not is_drop
                if parent.is_covered():
                    del self._uncovered[parent_number]
            parents.append(parent)
            if split != -1:
                _require(split in range(len(own)) and number not in self._uncovered, f"node {number:.0f} is malformed")
                device, reduced = int(split), own.copy()
                flagged, is_narrowed = np.flatnonzero(drops[index]), drops.size and covers[index, 0] <= covers[index, 1]
                cover = covers[index] if is_narrowed else own[device]
                reduced[flagged[flagged != device]] = _DROPPED
                self._uncovered[number] = _Branch(reduced, device, cover.tolist(), device in flagged)
                self._added.append(self._uncovered[number])
        self._added.reverse()
        return arcs, parents

    def settle(self, row: list[float], parent: _Branch | None, refuted: bool, justified: bool) -> None:
        """What refutes a node refutes all below it."""
        refuted = refuted or (parent is not None and parent.refuted)
        if row[4] == -1:
            _require(refuted, f"the multipliers of leaf {row[0]:.0f} do not prove the claimed bound")
        else:
            _require(refuted or justified, f"node {row[0]:.0f} leaves out devices or phases without cause")
            self._added.pop().refuted = refuted

    def finish(self) -> None:
        _require(self._has_root, "it has no root")
        for number, branch in self._uncovered.items():
            _require(not branch.lacks_drop, f"node {number:.0f} has no child that drops device {branch.device}")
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
    _require(table.shape[1] == width and table.flags.c_contiguous, _OTHER_SHAPE)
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
    parser.add_argument("--served", type=int)
    parser.add_argument("--mse-target", type=float)
    parser.add_argument("--weights", type=_numbers)
    parser.add_argument("--power-dbm", type=lambda text: _numbers(text).squeeze(), default=30.0)
    noise = parser.add_mutually_exclusive_group()
    noise.add_argument("--noise-dbm", type=float, help="by default -100")
    noise.add_argument("--snr-db", type=float, help="in place of the noise")
    sign = "≥" if "utf" in sys.stdout.encoding.lower() else ">="  # a pipe on Windows cannot take the first
    try:
        given = parser.parse_args()
        _require(given.served is None or given.name == "best-subset", "--served is for best-subset")
        _require(given.mse_target is None or given.name == "most-devices", "--mse-target is for most-devices")
        print("proved: objective", sign, check_proof(np.load(given.channels, allow_pickle=False), given.proof, given))
    except (OSError, ValueError, EOFError) as error:
        parser.exit(1, f"not proved: {error}\n")
