"""Check a proof that no design has an objective below a claimed bound. docs/proofs.md has the format and the argument.

This file needs NumPy and nothing else, so it can be read, copied and run alone:

    python checker.py H.npy proof.npy [--problem best-subset --served 5] [--weights 1,2,3] [--power-dbm 30] [--snr-db 0]

With a RIS, give a .npz file with the arrays direct, to_receiver and from_devices, and perhaps --phase-bits.
With channel errors, give --error-variance.
"""

import argparse
import decimal
import math
import numbers
import os
import sys
import zipfile
from collections.abc import Callable, Iterator, Mapping
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

__all__ = ["ProofError", "check_proof"]

FORMAT, RIS_FORMAT, ERROR_FORMAT = 5, 6, 7
ARCS, BOXES, RELAXATION, BASIS, CLAIM = range(5)  # what a block holds. A claim rests on one of the first three
NODE = np.dtype([("parent", "<i8"), ("first", "<f8"), ("last", "<f8"), ("split", "<i2"), ("entries", "<u2")])
ENTRY = np.dtype([("kind", "u1"), ("device", "<u2"), ("value", "<c16")])
LINEAR, QUADRATIC, DROP, COVER, UNREACHED, SCALE, FORM = range(7)  # the kinds of entries
LEAST_SOFTNESS = 1e-6  # in the rule for a box's multipliers. The argument holds for any
MOST_RATIOS = 24  # that a node confines, with channel errors

_CIRCLE, _EPSILON = 2 * np.pi, 2.0**-52
_ANGLE_ROUNDING = 4e-15
_FREE, _DROPPED = (0.0, _CIRCLE), (0.0, -1.0)  # the arcs of a device that may be served or not, and of one that is not
_SELECTIONS = "best-subset", "most-devices", "learning-bound"
_LINKS = "direct", "to_receiver", "from_devices"
_OTHER_SHAPE = "it is for channels of another shape, or another problem"
_MALFORMED = "it holds a malformed block"
_NOT_FINITE = "it holds a NaN, or an infinite or huge number"

# aircomp's own limits. Within them, no norm, radius or softness underflows when it is squared.
_MAGNITUDES, _WEIGHTS, _DBM, _TARGETS = (1e-60, 1e60), (1e-30, 1e30), (-300, 300), (1e-60, 1e60)
# aircomp accepts a design that passes its target by 4.04e-10 of it. The rest is for rounding.
_TARGET_ALLOWANCE = 4.05e-10
# No device is served by so short an m. A shorter reach is raised to it, so that its square does not underflow.
_LEAST_REACH = 1e-100
# A square that underflows is under 1e-307, so it hides less than this in a root, and less than its square in a sum.
_LEAST_ROOT = 1e-150
_MOST_BOX_RANK = 16
_PIECE = 2**18  # nodes times devices that are checked at once


class ProofError(ValueError):
    """The file does not prove its claim for these channels."""


class _Levels(NamedTuple):
    weights: np.ndarray
    power_dbm: np.ndarray  # of each device
    noise_dbm: float


def _variances(problem: Any, devices: int) -> np.ndarray:
    given = np.asarray(getattr(problem, "error_variance", 0))
    _require(given.shape in ((), (devices,)), "give one error_variance, or one per device")
    return _checked("channel error's variance", given, (0, 1e120), given.shape) + np.zeros(devices)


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

    channels, reference = in_range(channels.astype(complex)), noise if name == "power-control" else power.max()
    distinct, which = np.unique(power, return_inverse=True)
    amplitudes = np.array([_amplitude(level, reference) for level in distinct.tolist()])[which]
    if name != "power-control":
        return in_range(channels * (amplitudes / weights))
    return np.vstack([in_range(in_range(channels * amplitudes) / weights), np.diag(1 / weights)])


def size_cells(sizes: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Ranges that hold the size of every set: their two ends, and the least that such a set leaves out."""
    if sizes.min() == sizes.max():
        multiples = sizes[0] * np.arange(len(sizes) + 1)
        return multiples, multiples, multiples[::-1]
    total, error = math.fsum(sizes), 4 * _EPSILON
    edges = np.geomspace(sizes.min() * (1 - error), total * (1 + error), 8192)
    least, most = np.r_[0, edges[:-1]], np.r_[0, edges[1:]]
    return least, most, np.maximum(total * (1 - error) - most, 0)


class Selection:
    """For a set of devices, the ‖m‖² below which it would beat a claim. It is rounded up."""

    def __init__(self, problem: Any, has_channel: Any) -> None:
        devices = len(has_channel)
        self._name, (weights, power, noise_dbm) = _name(problem), _levels(problem, devices)
        noise, sizes, fewest = _amplitude(noise_dbm, power.max()) ** 2, np.ones(devices), 1.0
        served, target = getattr(problem, "served", None), getattr(problem, "mse_target", None)
        if self._name == "best-subset":
            _require(isinstance(served, numbers.Real), "give the problem's served")
            self._parameter = fewest = float(_checked("count to serve", served, (1, devices), ()))
            _require(fewest.is_integer(), "served must be a whole number")
        elif self._name == "most-devices":
            _require(target is not None, "give the problem's mse_target")
            self._parameter, fewest = float(_checked("target", target, _TARGETS, ())) / noise, 0
        else:
            self._parameter, sizes = noise, weights
        _require(has_channel.sum() >= fewest, "too few devices have a channel")
        self.signature = np.append(np.log(sizes), [_SELECTIONS.index(self._name), np.log(self._parameter)])
        self.sizes, self._absent = sizes * has_channel, math.fsum(sizes[~has_channel])
        self._total, self._smallest = math.fsum(sizes), sizes.min()
        self._error = (has_channel.sum() + 2) * _EPSILON  # twice that of a sum of `sizes`. Counts are exact

    def limit(self, claim: float, served: Any, left_out: Any, further: Any = 0.0) -> np.ndarray:
        """For these sums of `sizes`, less a `further` size. No smaller set has a higher limit."""
        served, left_out = served * (1 + self._error) - further, left_out + self._absent + further
        if self._name == "best-subset":
            return np.where(served >= self._parameter, claim, 0)
        if self._name == "most-devices":
            return np.where(left_out < claim, self._parameter * (1 + _TARGET_ALLOWANCE), 0)
        # Besides the sums, the term that is taken off errs by under 5ε of itself, and the factors below by under 5ε.
        room = claim * (1 + 16 * _EPSILON) - 4 * (left_out * (1 - self._error) / self._total) ** 2
        return np.where(served >= self._smallest, np.maximum(room, 0) * served**2 / self._parameter, 0)

    def limit_without(self, claim: float, dropped: np.ndarray, further: Any = 0.0) -> np.ndarray:
        """With a last axis of length 1."""
        return self.limit(claim, ~dropped @ self.sizes[:, None], dropped @ self.sizes[:, None], further)

    def served(self, claim: float, dropped: np.ndarray, free: np.ndarray) -> np.ndarray:
        """Those that are neither free nor dropped, and the free ones without which the claim cannot be beaten."""
        return ~dropped & (~free | (self.limit_without(claim, dropped, self.sizes) == 0))


def check_proof(H: Any, path: str | os.PathLike[str], problem: Any = None) -> float:
    """Check a proof that `solve` or a sweep wrote, and return the lower bound that it proves.

    Args:
        H: The channels, complex (antennas, devices). Or `RisChannels`, or any object with its three arrays.
        path: The proof's file.
        problem: The problem that was solved; by default uniform forcing. A name will do, or any object that has `name`
            and the problem's parameters as attributes.

    Raises:
        ProofError: If the proof is wrong, damaged, or for other channels or parameters. Also if those are past
            aircomp's limits, or if the check would overflow.
    """
    try:
        with np.errstate(all="raise", under="ignore"):  # a test that rests on a tiny number fails
            if np.size(getattr(H, "to_receiver", ())):
                return _check_with_ris(Surface(H, problem), path)
            channels = constraint_matrix(H := getattr(H, "direct", H), problem)
            if _variances(problem, channels.shape[1]).any() and _name(problem) == "power-control":
                return _check_with_errors(Estimate(H, problem), path)
            return _check(H, channels, path, problem)
    except FloatingPointError as error:
        raise ProofError(f"its numbers are out of range: {error}") from error


class _Claim(NamedTuple):
    """No m with ‖m‖² + Σtₖ²/κₖ < τ² has |xₖ| ≥ rₖ − tₖ for each device that it serves, where xₖ = ĉₖᴴm."""

    units: np.ndarray  # (devices, rank): the ĉₖ, in a basis of their span
    radii: np.ndarray
    softness: np.ndarray  # the κₖ. Where one is 0, so is tₖ
    allowance: float  # for rounding: it bounds the error in any xₖ over ‖m‖, and the relative error of any sum here
    bound: float
    selection: Selection | None
    reach: float  # τ, unless the selection decides it


def _check(H: ArrayLike, channels: np.ndarray, path: str | os.PathLike[str], problem: Any) -> float:
    antennas, devices = channels.shape
    selection = Selection(problem, channels.any(axis=0)) if _name(problem) in _SELECTIONS else None
    expected = np.append(signature(channels), selection.signature if selection else [])
    proof = _read(path, devices, 4 + len(expected), (3, 4, FORMAT) if selection else (1, 2, 4, FORMAT))
    anchor, bound = _claimed(proof, channels, expected, ", or another count or target" if selection else "")
    _require(anchor in range(-bool(selection), devices) and 0 <= bound < np.inf, "its anchor or claim is out of range")

    # A soft proof takes a stacked matrix apart. The identity below the antennas lets xₖ fall short of rₖ by any tₖ, at
    # a cost of tₖ²/κₖ. A device with no channel always pays in full, so it leaves both the claim and the constraints.
    norms = np.linalg.norm(channels, axis=0) + ~channels.any(axis=0)
    top, bottom = np.vsplit(channels / norms, [len(np.asarray(H)) if proof.is_soft else antennas])
    softness, blocked = np.linalg.norm(bottom, axis=0) ** 2, np.count_nonzero(top, axis=0) == 0
    paid = math.fsum(_levels(problem, devices).weights[blocked] ** 2) * (1 - 2 * _EPSILON)  # rounded down
    units, error = _in_basis(top, proof.basis)
    scale = 1.0 if selection else min(norms[~blocked], default=1.0)
    allowance = 1e-14 + 4 * _EPSILON * (antennas + (~blocked).sum()) + error
    reach = 0.0 if selection else float(_reach(np.array(bound - paid), scale))
    claim = _Claim(units, ~blocked * scale / norms, softness, allowance, bound, selection, reach)

    if proof.argument == RELAXATION and selection:
        _check_selection_bound(claim, selection, proof.pieces)
    elif proof.argument == BOXES:
        _require(units.shape[1] <= _MOST_BOX_RANK, "its boxes have too many dimensions")
        _check_tree(_charts(units.shape[1]), proof.pieces, lambda nodes: _judge_boxes(claim, nodes))
    else:
        root = np.where(np.c_[blocked] & bool(selection), _DROPPED, _FREE)
        if anchor >= 0:  # m and exp(jθ)·m are equally good, so one served device's phase may be held at 0
            is_served = not selection or selection.served(bound, blocked, ~blocked)[int(anchor)]
            _require(is_served, "its anchor may be dropped")
            root[int(anchor)] = 0
        _check_tree(root[None], proof.pieces, lambda nodes: _judge_arcs(claim, nodes))
    return float(bound)


def _claimed(proof: "_Proof", channels: np.ndarray, expected: np.ndarray, or_else: str) -> tuple[float, float]:
    """The anchor and the bound."""
    antennas, devices, anchor, bound, *signed = proof.claim
    _require((antennas, devices) == channels.shape, _OTHER_SHAPE)
    is_same = np.allclose(signed, expected, rtol=0, atol=1e-10)
    _require(is_same, f"it is for other channels, weights, powers or noise{or_else}")
    return anchor, bound


def signature(channels: np.ndarray) -> np.ndarray:
    """Three numbers a device that tell one H from another. The argument does not rest on them."""
    norms = np.linalg.norm(channels, axis=0) + ~channels.any(axis=0)
    sums = np.linspace(1, 2, len(channels)) @ channels / norms
    return np.concatenate([np.log(norms), sums.real, sums.imag])


def _in_basis(top: np.ndarray, basis: np.ndarray | None) -> tuple[np.ndarray, float]:
    """The columns' coordinates, and how far a gain or a norm can then be off. The proof's basis need not be trusted."""
    if basis is None:
        return np.linalg.qr(top).R.T, 0.0
    _require(len(basis) <= basis.shape[1] == len(top), _OTHER_SHAPE)
    units = top.T @ basis.conj().T
    units[np.abs(units) < 3e-15 * np.linalg.norm(top, axis=0)[:, None]] = 0  # so that orthogonal blocks show
    residual, skew = top.T - units @ basis, basis @ basis.conj().T - np.eye(len(basis))
    error = np.linalg.norm(residual, axis=1).max() + np.linalg.norm(skew, 2)
    _require(error < 1e-9, "its basis is not an orthonormal one for these channels")
    return units, error


def _reach(limit: np.ndarray, scale: float = 1.0) -> np.ndarray:
    """From a limit on ‖m‖². It is 0 only if there is no such m."""
    reach = np.where(limit > 0, np.maximum(np.sqrt(np.maximum(limit, 0)) * scale, _LEAST_REACH), 0)
    _require(reach.max() < 1e140, "its claim is out of range")
    return reach


# The tree. A node gives each coordinate an interval, and its children cover one of them.


class _Entries(NamedTuple):
    """Those of one kind, in some nodes."""

    node: np.ndarray
    device: np.ndarray
    value: np.ndarray
    shape: tuple[int, int]  # nodes and devices

    def sums(self, terms: np.ndarray) -> np.ndarray:
        return np.bincount(self.node, terms, self.shape[0])

    def table(self, values: Any) -> np.ndarray:
        table = np.zeros(self.shape, np.result_type(values))
        table[self.node, self.device] = values
        return table


class _Piece(NamedTuple):
    numbers: np.ndarray
    nodes: np.ndarray  # of NODE
    entries: list[_Entries]  # by kind


class _Nodes(NamedTuple):
    """A piece, with what its nodes inherit. Coordinate c of node i has the interval ends[source[i, c]]."""

    split: np.ndarray  # −1 for a leaf
    entries: list[_Entries]
    ends: np.ndarray
    source: np.ndarray


class _Branch(NamedTuple):
    """A node whose children do not cover it yet. Only these are kept, and a search leaves few at a time."""

    intervals: np.ndarray  # as its children inherit them
    split: int
    cover: np.ndarray
    lacks_drop: bool
    is_refuted: bool
    children: np.ndarray  # their intervals so far


Judge = Callable[[_Nodes], tuple[np.ndarray, np.ndarray]]  # which are refuted, and which leave nothing out unjustly


def _check_tree(roots: np.ndarray, pieces: Iterator[_Piece], judge: Judge) -> None:
    """Root i is the one child of a node with the number −1 − i, which splits nothing."""
    waiting = {-1 - i: _Branch(root, -1, np.zeros(2), False, False, np.empty((0, 2))) for i, root in enumerate(roots)}
    for piece in pieces:
        _check_piece(piece, waiting, judge)
    for number, branch in sorted(waiting.items()):
        _require(number >= 0, "it has no root")
        _require(not branch.lacks_drop, f"node {number} has no child that drops device {branch.split}")
        raise ProofError(f"the children of node {number} do not cover every value of coordinate {branch.split}")


def _check_piece(piece: _Piece, waiting: dict[int, _Branch], judge: Judge) -> None:
    """The arrays have a row for each parent from an earlier piece, and then one for each node of this one."""
    parent, earlier_numbers = _find_parents(piece)
    for number in earlier_numbers:
        _require(number in waiting, f"node {number} has a child, but does not lack one")
    earlier = [waiting.pop(number) for number in earlier_numbers]
    start, width = len(earlier), len(earlier[0].intervals)
    own, count = slice(start, None), start + len(parent)
    numbers = np.r_[earlier_numbers, piece.numbers]
    split = np.r_[[branch.split for branch in earlier], piece.nodes["split"]]
    interval = np.column_stack([piece.nodes["first"], piece.nodes["last"]]) * (numbers[parent, None] >= 0)
    is_drop, drops, covers = (interval == _DROPPED).all(axis=1), piece.entries[DROP], piece.entries[COVER]
    is_sound = (split[own] >= -1) & (split[own] < width) & (piece.numbers >= 0)
    _blame(~is_sound | ((split[parent] < 0) & (numbers[parent] >= 0)), piece.numbers, "node {} is malformed")
    _blame((interval[:, 0] > interval[:, 1]) & ~is_drop, piece.numbers, "the arc of node {} runs backwards")

    # A node has its parent's intervals but for the split one. It hands them down less the other devices that it drops,
    # and with the entries of any new forms, each of which stands in the place of an interval.
    forms = piece.entries[FORM]
    ends = np.vstack([*(one.intervals for one in earlier), interval, forms.value.view(float).reshape(-1, 2), _DROPPED])
    inherited = np.empty((count, width), np.int32)
    inherited[:start] = np.arange(start * width).reshape(start, width)
    handed, is_others = inherited, drops.device != split[own][drops.node]
    if is_others.any() or len(forms.node):
        first_form = start * width + len(interval)
        replaced = drops.table(is_others * (len(ends) - 1)) + forms.table(first_form + np.arange(len(forms.node)))
        handed = inherited.copy()
    for rows in (generations := _generations(parent - start)):
        source = handed[parent[rows]]
        has_split = np.flatnonzero(split[parent[rows]] >= 0)
        source[has_split, split[parent[rows[has_split]]]] = start * width + rows[has_split]
        inherited[start + rows] = source
        if handed is not inherited:
            handed[start + rows] = np.where(replaced[rows, :width], replaced[rows, :width], source)

    # What refutes a node refutes all below it.
    refuted, justified = judge(_Nodes(split[own], piece.entries, ends, inherited[own]))
    refuted = np.r_[[branch.is_refuted for branch in earlier], refuted]
    for rows in generations:
        refuted[start + rows] |= refuted[parent[rows]]
    is_leaf, is_open = split[own] == -1, ~refuted[own]
    _blame(is_open & ~is_leaf & ~justified, piece.numbers, "node {} leaves out devices or phases without cause")
    _blame(is_open & is_leaf, piece.numbers, "the multipliers of leaf {} do not prove the claimed bound")

    cover = np.vstack([[branch.cover for branch in earlier], ends[inherited[np.arange(start, count), split[own]]]])
    cover[start + covers.node] = np.column_stack([covers.value.real, covers.value.imag])
    lacks_drop = np.r_[[branch.lacks_drop for branch in earlier], drops.sums(~is_others) > 0]
    lacks_drop[parent[is_drop]] = False
    owners = np.r_[np.repeat(np.arange(start), [len(branch.children) for branch in earlier]), parent[~is_drop]]
    children = np.vstack([*(branch.children for branch in earlier), interval[~is_drop]])
    order = np.lexsort([children[:, 1], children[:, 0], owners])
    owners, children = owners[order], children[order]
    for row in np.flatnonzero(
        np.r_[np.ones(start, bool), ~is_leaf] & (lacks_drop | ~_covered(cover, owners, children))
    ):
        so_far = children[slice(*owners.searchsorted([row, row + 1]))].copy()
        _require(numbers[row] not in waiting, f"node {numbers[row]} is malformed")
        branch = _Branch(ends[handed[row]], split[row], cover[row].copy(), lacks_drop[row], refuted[row], so_far)
        waiting[int(numbers[row])] = branch


def _find_parents(piece: _Piece) -> tuple[np.ndarray, list[int]]:
    """The row of each node's parent, and the numbers of the parents that do not come before it in this piece."""
    wanted, order = np.array(piece.nodes["parent"]), np.argsort(piece.numbers, kind="stable")
    row = order[np.minimum(piece.numbers[order].searchsorted(wanted), len(order) - 1)]
    is_earlier = (piece.numbers[row] != wanted) | (row >= np.arange(len(row)))
    earlier, which = np.unique(wanted[is_earlier], return_inverse=True)
    row += len(earlier)
    row[is_earlier] = which
    return row, earlier.tolist()


def _generations(parent: np.ndarray) -> list[np.ndarray]:
    """The nodes whose parents are negative, then their children, and so on."""
    depth, ancestor = np.r_[parent >= 0, 0], np.r_[np.maximum(parent, -1), -1]
    while (ancestor >= 0).any():  # each round looks twice as far up
        depth, ancestor = depth + depth[ancestor], ancestor[ancestor]
    return np.split(np.argsort(depth[:-1].astype(np.uint32), kind="stable"), np.bincount(depth[:-1]).cumsum()[:-1])


def _covered(cover: np.ndarray, owners: np.ndarray, children: np.ndarray) -> np.ndarray:
    """Whether each node's children, which are sorted, leave no gap in its cover. A circle may be entered anywhere."""
    is_first, is_last = np.diff(owners, prepend=-1) > 0, np.diff(owners, append=len(cover)) > 0
    first, last = np.full(len(cover), np.inf), np.full(len(cover), -np.inf)
    first[owners[is_first]], last[owners[is_last]] = children[is_first, 0], children[is_last, 1]
    is_round = (cover[:, 1] - cover[:, 0] >= _CIRCLE) & (last >= first + _CIRCLE - _ANGLE_ROUNDING)
    covered = is_round | ((first <= cover[:, 0]) & (last >= cover[:, 1]))
    covered[owners[1:][~is_first[1:] & (children[1:, 0] > children[:-1, 1])]] = False
    return covered


def _blame(is_faulty: np.ndarray, numbers: np.ndarray, fault: str) -> None:
    for number in numbers[is_faulty]:
        _require(False, fault.format(number))


# Arcs. The coordinates are the phases of the xₖ.


class _Cuts(NamedTuple):
    """What the nodes' multipliers λₖ·exp(jθₖ) say. With q = Σλₖ·exp(jθₖ)·ĉₖ, we have Re(qᴴm) ≥ Σslopeₖ·|xₖ|."""

    q: np.ndarray
    length: np.ndarray  # ‖q‖
    weight: np.ndarray  # Σλₖ
    offset: np.ndarray  # Σslopeₖ·rₖ, over the served devices whose slopes are positive
    negative: np.ndarray  # the sum of the other slopes. Each |xₖ| is at most τ
    slopes: np.ndarray  # of each entry: positive, and no steeper than helps


def _judge_arcs(claim: _Claim, nodes: _Nodes) -> tuple[np.ndarray, np.ndarray]:
    selection, linear, count = claim.selection, nodes.entries[LINEAR], len(nodes.split)
    widths, served = nodes.ends[:, 1] - nodes.ends[:, 0], np.ones(linear.shape, bool)
    if selection:
        dropped, free = (widths < 0)[nodes.source], (nodes.ends == _FREE).all(axis=1)[nodes.source]
        served = selection.served(claim.bound, dropped, free)
    else:
        _require(
            (widths[:-1] >= 0).all() and not len(nodes.entries[DROP].node),
            "it drops a device, or an arc runs backwards",
        )
    cuts = _cuts(claim, nodes, served)
    reach, justified = np.full(count, claim.reach), np.ones(count, bool)
    if selection:
        reach, justified = _drop(claim, selection, nodes, cuts, dropped, free)

    # The linear test: Σslopeₖ·(rₖ − tₖ) ≤ Re(qᴴm) + `negative` terms, and Cauchy–Schwarz bounds that with the tₖ.
    length = np.sqrt(cuts.length**2 + linear.sums(cuts.slopes**2 * claim.softness[linear.device]))
    length += claim.allowance * cuts.weight + _LEAST_ROOT
    refuted = (reach == 0) | (cuts.offset + reach * cuts.negative > reach * length + _LEAST_ROOT**2)

    # The disc test: a served device's disc holds no point that is in its arc and outside its circle.
    disc, named = _disc(claim, cuts, reach), nodes.entries[UNREACHED]
    arcs = nodes.ends[nodes.source[named.node, named.device]]
    is_far = _distances(claim, cuts, named, arcs[:, 0], arcs[:, 1], True) > disc[named.node]
    refuted[named.node[is_far & served[named.node, named.device]]] = True

    quadratic = nodes.entries[QUADRATIC]
    if len(rows := np.unique(quadratic.node[~refuted[quadratic.node]])):
        tables = quadratic.table(quadratic.value.real), linear.table(cuts.slopes), linear.table(np.abs(linear.value))
        for row in rows:
            own = (table[row] for table in tables)
            refuted[row] = _is_positive_definite(claim, served[row], *own, cuts.q[row], cuts.negative[row], reach[row])

    # The children may leave out the phases at which the split device's disc does not reach its circle. And while no
    # device of its block has an arc, the block's gains may be turned together, so that any one phase will do.
    covers = nodes.entries[COVER]
    first, last = covers.value.real, covers.value.imag
    justified[covers.node[first > last]] = False
    is_near = _distances(claim, cuts, covers, first, last, False) <= disc[covers.node]
    has_arc = ((widths >= 0) & (widths < _CIRCLE))[nodes.source[covers.node[is_near]]]
    justified[covers.node[is_near][(_blocks(claim.units, covers.device[is_near]) & has_arc).any(axis=1)]] = False
    return refuted, justified


def _cuts(claim: _Claim, nodes: _Nodes, served: np.ndarray) -> _Cuts:
    """Re(exp(−jθₖ)xₖ) is least at the arc's far end, or opposite θₖ if that is in it. An empty arc is any phase."""
    linear, (first, last) = nodes.entries[LINEAR], nodes.ends.T
    half, arc = np.where(last < first, np.pi, np.minimum((last - first) / 2, np.pi)), nodes.source[linear[:2]]
    turned, cosine = linear.value * np.exp(-0.5j * (first + last))[arc], np.cos(half)[arc]
    weights = np.abs(linear.value)
    slopes = turned.real * cosine - np.abs(turned.imag) * np.sin(half)[arc]
    slopes = np.where(turned.real > -weights * cosine, slopes, -weights)
    negative, radii = linear.sums(np.minimum(slopes, 0)), claim.radii[linear.device] * served[linear[:2]]
    slopes = np.maximum(slopes, 0)
    if claim.softness.any():  # any lesser slope holds too, and one above rₖ/κₖ only costs
        slopes = np.minimum(slopes, radii / np.maximum(claim.softness, _LEAST_ROOT)[linear.device])
    q = linear.table(linear.value) @ claim.units
    return _Cuts(q, np.linalg.norm(q, axis=1), linear.sums(weights), linear.sums(slopes * radii), negative, slopes)


def _is_positive_definite(claim: _Claim, served: np.ndarray, *multipliers: Any) -> bool:
    """The semidefinite test. Also Σμₖ|xₖ|² ≥ Σμₖ(rₖ − tₖ)², so this form in (m/τ, 1) would be negative for any tₖ."""
    (units, radii, softness, allowance, *_), (powers, slopes, weights, q, negative, reach) = claim, multipliers
    radii, norms, divisor = radii * served, np.linalg.norm(units, axis=1), 1 + softness * powers
    least = ((powers * radii**2 + slopes * (2 * radii - softness * slopes)) / divisor).sum() + 2 * reach * negative
    # With ‖ĉ‖² + κ = 1, |x|² errs by twice the allowance. The form loses at least twice `margin` wherever ‖m‖ ≤ τ.
    sizes = powers @ (norms**2 + softness / divisor) + 2 * weights @ (norms + softness / divisor) / reach
    margin = allowance * (1 + sizes)
    quadratic, linear = (1 + margin) * np.eye(len(q)) - (units.T * powers) @ units.conj(), -q[None] / reach
    form = np.block([[quadratic, linear.T], [linear.conj(), least / reach**2 - 1 - 3 * margin]])
    return np.linalg.eigvalsh(form)[0] > 0


def _disc(claim: _Claim, cuts: _Cuts, reach: np.ndarray) -> np.ndarray:
    """‖m − q‖² < τ² − 2·Re(qᴴm) + ‖q‖², so each xₖ lies within this of ĉₖᴴq. Soft constraints have no discs."""
    # The centre errs by allowance·Σλ and xₖ by allowance·τ. Each term of the square errs by as much times τ or ‖q‖.
    least, margin = cuts.offset + reach * cuts.negative, 2 * claim.allowance * (cuts.weight + reach)
    squared = reach**2 - 2 * least + cuts.length**2 + 2 * margin * (reach + cuts.length)
    return np.sqrt(np.maximum(squared, 0)) + (np.inf if claim.softness.any() else margin)


def _distances(claim: _Claim, cuts: _Cuts, at: _Entries, first: Any, last: Any, within: bool) -> np.ndarray:
    """From each ĉₖᴴq to the nearest point that is not inside its circle, at the arc's phases or at all the others."""
    gains = np.einsum("ij,ij->i", cuts.q[at.node], claim.units.conj()[at.device])
    past = np.abs(np.angle(gains * np.exp(-0.5j * (first + last)))) - (last - first) / 2
    turn, sizes = np.maximum(past if within else -past, 0), np.abs(gains)
    return np.abs(np.maximum(claim.radii[at.device], sizes * np.cos(turn)) * np.exp(1j * turn) - sizes)


def _blocks(units: np.ndarray, devices: np.ndarray) -> np.ndarray:
    """For each of these, the devices that it is joined to through shared axes."""
    uses, count = (units != 0) * 1.0, -1
    members = np.arange(len(units)) == devices[:, None]
    while count < (count := members.sum()):
        members |= members @ uses @ uses.T > 0
    return members


def _drop(
    claim: _Claim, selection: Selection, nodes: _Nodes, cuts: _Cuts, dropped: np.ndarray, free: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each node's reach once it has dropped all that it can, and whether its own drops are among those."""
    depths, droppable, count = claim.radii - np.abs(cuts.q @ claim.units.conj().T), dropped.copy(), -1
    while count < (count := droppable.sum()):  # drops lower the reach, which shrinks the discs
        reach = _reach(selection.limit_without(claim.bound, droppable)[:, 0])
        droppable |= free & (depths > _disc(claim, cuts, reach)[:, None])

    # On the split device an entry promises a child that drops it, which only a served device may go without.
    flags, is_split = nodes.entries[DROP].table(True), np.arange(len(claim.radii)) == nodes.split[:, None]
    needed = selection.served(claim.bound, dropped | (flags & ~is_split), free)
    return reach, np.where(is_split, flags | needed, ~flags | droppable).all(axis=1)


# Boxes. The coordinates are the real and imaginary parts of a direction d, whose largest entry is 1.


def _charts(rank: int) -> np.ndarray:
    """m = 0 has no direction, but it is the limit of points that have. So it cannot beat the claim alone."""
    roots = np.tile([-1.0, 1.0], (rank, rank, 2, 1))
    roots[range(rank), range(rank)] = (1, 1), (0, 0)
    return roots.reshape(rank, 2 * rank, 2)


def _judge_boxes(claim: _Claim, nodes: _Nodes) -> tuple[np.ndarray, np.ndarray]:
    ends, leaves = nodes.ends[:-1], np.flatnonzero(nodes.split == -1)
    is_exact = (np.abs(ends) <= 1).all() and (ends * 2**50 % 1 == 0).all()  # so centres and widths do not round
    _require(is_exact and (ends[:, 0] <= ends[:, 1]).all(), "it holds a malformed box")
    first, last = ends[nodes.source[leaves], 0], ends[nodes.source[leaves], 1]
    centre, half = (first + last) / 2, (last - first) / 2
    # Where an entry is larger than 1, the direction is in another chart.
    closed = (np.abs(np.maximum(np.abs(centre) - half, 0).view(complex)) > 1 + 4 * _EPSILON).any(axis=1)
    centre = centre.view(complex)
    norms = np.linalg.norm(centre, axis=1, keepdims=True)
    _require((norms >= 0.5).all(), "it holds a malformed box")
    gains = (centre / norms) @ claim.units.conj().T
    squares = gains.real**2 + gains.imag**2

    # The multipliers are given, or follow from a scale. The argument holds for any νₖ ≥ 0 and gₖ > 0.
    scales, linear = np.zeros(len(nodes.split), complex), nodes.entries[LINEAR]
    scales[nodes.entries[SCALE].node] = nodes.entries[SCALE].value
    rows = np.flatnonzero(scales[leaves])
    scale, inflation = scales[leaves[rows], None].real, np.abs(scales[leaves[rows], None].imag)
    spreads = np.abs(half[rows].view(complex) / norms[rows]) ** 2 @ np.abs(claim.units.T) ** 2
    levels = np.sqrt(squares[rows] + inflation * spreads + _LEAST_REACH**2)
    multipliers = np.maximum(claim.radii - scale * levels, 0) / (claim.softness + LEAST_SOFTNESS)
    if len(linear.node):
        is_given = (linear.sums(np.abs(linear.value)) > 0)[leaves[rows]]
        multipliers[is_given] = linear.table(np.abs(linear.value))[leaves[rows[is_given]]]

    reach, suffices = np.full(len(rows), claim.reach), np.ones(len(rows), bool)
    if claim.selection:
        sines = np.linalg.norm(half, axis=1, keepdims=True) / norms
        is_hopeless, reach, suffices = _count(claim, claim.selection, squares, sines, rows, multipliers > 0)
        closed |= is_hopeless
    closed[rows] |= suffices & _passes_quadratic_test(claim, centre[rows], half[rows], multipliers, levels, reach)
    refuted = np.zeros(len(nodes.split), bool)
    refuted[leaves] = closed
    return refuted, np.ones(len(nodes.split), bool)


def _count(
    claim: _Claim, selection: Selection, squares: np.ndarray, sines: np.ndarray, rows: np.ndarray, tight: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The counting test. For some `rows` also the highest τ, and whether each better point serves all `tight` devices.

    The box lies in a cone around its centre, and a gain is largest on the edge that is nearest to its ĉₖ. A wider cone
    allows for the error in the gains. So each device needs some least ‖m‖², and a set does best with the least needs.
    """
    error, sizes = claim.allowance, selection.sizes
    # An error in ĉₖ turns it by under 2·error, and lengthens its square by under 3·error. The 4 covers the rest.
    sines = np.minimum(sines + 2 * error, 1)
    cosines = np.sqrt((1 - sines) * (1 + sines))
    edges = np.sqrt(squares) * cosines + np.sqrt(np.maximum(1 + 3 * error - squares, 0)) * sines
    needs = (claim.radii / np.where(squares > cosines**2, 1, edges)) ** 2 * (1 - 4 * error)
    order = np.argsort(needs, axis=1)
    needs, ordered = (
        np.pad(np.take_along_axis(needs, order, 1), ((0, 0), (1, 0))),
        np.pad(sizes[order], ((0, 0), (1, 1))),
    )
    served, left_out = ordered.cumsum(axis=1)[:, :-1], ordered[:, ::-1].cumsum(axis=1)[:, -2::-1]
    highest = selection.limit(claim.bound, served, left_out)
    may_beat = needs < highest

    # Every better set is part of the longest prefix that may beat the claim. Without a tight device it has less size.
    longest = len(sizes) - may_beat[rows, ::-1].argmax(axis=1)
    is_within = np.argsort(order[rows], axis=1) < longest[:, None]
    loss = np.where(tight, sizes * is_within, sizes.max()).min(axis=1)
    without = selection.limit(claim.bound, served[rows, longest], left_out[rows, longest], loss)
    suffices = (needs[rows] >= np.minimum(highest[rows], without[:, None])).all(axis=1)
    return may_beat.sum(axis=1) == 0, _reach(np.r_[highest[rows, longest], 0])[:-1], suffices


def _passes_quadratic_test(
    claim: _Claim, centre: np.ndarray, half: np.ndarray, multipliers: np.ndarray, levels: np.ndarray, reach: np.ndarray
) -> np.ndarray:
    """Σν(r − t) ≤ Σν|x| needs Σν|x| > `room`·‖m‖, by Cauchy–Schwarz. And (Σν|x|)² ≤ (Σνg)·mᴴMm for M = Σ(ν/g)ĉĉᴴ."""
    units, error, rank = claim.units, claim.allowance, centre.shape[1]
    # The first factor covers the cancellation, and the last term the error in each xₖ.
    room = (multipliers @ claim.radii / np.maximum(reach, _LEAST_REACH)) ** 2 * (1 - error)
    room = np.sqrt(np.maximum(room - multipliers**2 @ claim.softness, 0)) - error * multipliers.sum(axis=1)
    products = (units[:, :, None] * units.conj()[:, None]).reshape(len(units), -1)
    matrix = ((multipliers / levels) @ np.ascontiguousarray(products).view(float)).view(complex).reshape(-1, rank, rank)
    diagonal = np.einsum("ijj->ij", matrix).real
    # In the chart, 1 ≤ ‖d‖² ≤ 2·rank. Rounding moves the form below by under error·(ceiling + tr M)·‖d‖²/2.
    ceiling = np.maximum(room - _LEAST_ROOT, 0) ** 2 / ((multipliers * levels).sum(axis=1) + _LEAST_ROOT**2)
    ceiling = (ceiling - rank * error * (ceiling + diagonal.sum(axis=1)))[:, None]

    # So dᴴ(ceiling·I − M)d > 0 closes the box. Diagonal dominance parts that into one parabola for each coordinate.
    gradient, moves = ceiling * centre - np.einsum("ijk,ik->ij", matrix, centre), half.view(complex) != 0
    others = np.einsum("ijk,ik->ij", np.abs(matrix) * (1 - np.eye(rank)), moves)
    slope, curvature = np.abs(gradient.view(float)), np.repeat(ceiling - diagonal - others, 2, axis=1)
    place = np.divide(slope, curvature, out=half.copy(), where=curvature * half > slope)
    return (centre.conj() * gradient).real.sum(axis=1) + (place * (curvature * place - 2 * slope)).sum(
        axis=1
    ) > _LEAST_ROOT**2


def _check_selection_bound(claim: _Claim, selection: Selection, pieces: Iterator[_Piece]) -> None:
    """If Σμₖĉₖĉₖᴴ ⪯ I, then ‖m‖² ≥ Σμₖrₖ² over those served. That is least for those worth least for their size."""
    kept, error = selection.sizes > 0, claim.allowance
    units, radii, sizes = claim.units[kept], claim.radii[kept], selection.sizes[kept]
    least, most, left_out = size_cells(sizes if kept.any() else np.zeros(1))
    norms = np.zeros(len(least))
    for piece in pieces:
        for powers in piece.entries[QUADRATIC].table(piece.entries[QUADRATIC].value.real)[:, kept]:
            # The gains' error adds under 3·error·Σμ to the largest eigenvalue, and its own rounding under error·Σμ.
            level = np.linalg.eigvalsh((units.T * powers) @ units.conj())[-1] + 4 * error * powers.sum() + _LEAST_ROOT
            worth = powers * radii**2 / level
            order = np.argsort(worth / sizes)
            curve = np.r_[0, sizes[order].cumsum()], np.r_[0, worth[order].cumsum()]
            # Both sums err by under `error` of themselves. The curve may be steep, so it is read a little early.
            norms = np.maximum(norms, np.interp(least * (1 - error), *curve) * (1 - 2 * error))
    holds = norms >= _reach(selection.limit(claim.bound, most, left_out)) ** 2
    _require(holds.all(), "the multipliers of its relaxation do not prove the claimed bound")


# A RIS. The coordinates are the phases of the xₖ, and then those of uₗ/vₗ, where vₗ = ĝₗᴴm and uₗ = θ̄ₗvₗ.


class Surface:
    """At any phases, a device's gain is that of w = (m, u) on its column of [D; R], for G's columns of norm 1."""

    def __init__(self, H: Any, problem: Any) -> None:
        direct, receive, reflected = links = [np.asarray(getattr(H, name, None)) for name in _LINKS]
        is_matrix = all(one.dtype.kind in "iufc" and one.ndim == 2 and np.isfinite(one).all() for one in links)
        _require(is_matrix, "the three arrays must be finite matrices")
        chains = direct.shape == (len(receive), reflected.shape[1]) and receive.shape[1] == len(reflected)
        _require(chains, f"the shapes do not chain: {', '.join(str(one.shape) for one in links)}")
        receive, bits = receive.astype(complex), getattr(problem, "phase_bits", None)
        peaks = np.abs(receive).max(axis=0) + ~receive.any(axis=0)
        _checked("column's largest entry in G", peaks, _MAGNITUDES, peaks.shape)
        is_grid = isinstance(bits, numbers.Real) and bits in range(1, 17)
        _require(bits is None or is_grid, "phase_bits must be a whole number from 1 to 16")
        gains, self.levels = np.linalg.norm(receive, axis=0), 2 ** int(bits) if bits else 0
        self.receive, self.may_turn = receive / (gains + (gains == 0)), False
        self.columns = constraint_matrix(stacked := np.vstack([direct, gains[:, None] * reflected]), problem)
        self.blocked = np.count_nonzero(stacked, axis=0) == 0
        _require(not _variances(problem, len(self.blocked)).any(), "there is no rule for channel errors with a RIS")
        self.selection = Selection(problem, ~self.blocked) if _name(problem) in _SELECTIONS else None
        parameters = self.selection.signature if self.selection else ()
        self.signature = np.r_[signature(self.columns), signature(receive), bits or 0, parameters]

        # Under power control a device with no channel pays in full, so it leaves both the claim and the constraints.
        paid = math.fsum(_levels(problem, direct.shape[1]).weights[self.blocked] ** 2)
        self.paid = paid * (1 - 2 * _EPSILON)  # rounded down
        norms = np.linalg.norm(self.columns, axis=0) + ~self.columns.any(axis=0)
        self.units, self.radii = self.columns / norms, ~self.blocked / norms
        self.paths = self.units[len(direct) : len(stacked)]
        self.allowance = 1e-14 + 4 * _EPSILON * (len(stacked) + 2 * (~self.blocked).sum())

    @cached_property
    def greatest(self) -> np.ndarray:
        """It takes an SVD for each device, which a solver that wants only the signature is spared."""
        direct, _, soft = np.vsplit(self.units, np.cumsum(self.receive.shape))
        return greatest_gains(direct, self.receive, np.abs(self.paths), np.linalg.norm(soft, axis=0) ** 2)


def greatest_gains(direct: np.ndarray, receive: np.ndarray, paths: np.ndarray, softness: np.ndarray) -> np.ndarray:
    """Bounds on each |xₖ| where the objective is 1, for `paths` that are the moduli of R.

    A gain is at most Σaᵢ|eᵢᴴm| over its paths, where ‖eᵢ‖ = 1. So its square is at most Σaᵢ·mᴴ(Σaᵢeᵢeᵢᴴ)m.
    """
    lengths = np.linalg.norm(direct, axis=0)
    totals = highest = lengths + paths.sum(axis=0)
    if len(lengths) * receive.size * min(receive.shape) < 1e9:  # else the trace stands for the largest eigenvalue
        roots = direct / np.sqrt(np.maximum(lengths, _LEAST_ROOT))
        weighted = (np.column_stack([root, receive * np.sqrt(own)]) for root, own in zip(roots.T, paths.T, strict=True))
        highest = np.array([np.linalg.norm(one, 2) ** 2 for one in weighted])
    return np.sqrt(totals * highest + softness) * (1 + 1e-10) + _LEAST_ROOT


def _check_with_ris(surface: Surface, path: str | os.PathLike[str]) -> float:
    root = np.tile(_FREE, (sum(surface.paths.shape), 1))
    proof = _read(path, len(root), 4 + len(surface.signature), (RIS_FORMAT,))
    shrinkage, bound = _claimed(proof, surface.columns, surface.signature, ", or other parameters of the problem")
    _require(0 <= bound < np.inf and 0 <= shrinkage <= 1e-2 and proof.argument != BOXES, "its claim is out of range")
    # Turning all phases together moves a gain by at most twice the direct link's part. Lower radii may allow for that.
    limit = (
        surface.selection.limit_without(bound, surface.blocked) if surface.selection else np.array(bound - surface.paid)
    )
    moves = 2.0001 * np.linalg.norm(surface.units[: len(surface.receive)], axis=0) * _reach(limit)
    surface.may_turn, surface.radii = (moves <= shrinkage * surface.radii).all(), surface.radii * (1 - shrinkage)
    if surface.selection:
        root[np.flatnonzero(surface.blocked)] = _DROPPED
    _check_tree(root[None], proof.pieces, lambda nodes: _judge_with_ris(surface, bound, nodes))
    return float(bound)


def _judge_with_ris(surface: Surface, bound: float, nodes: _Nodes) -> tuple[np.ndarray, np.ndarray]:
    (first, last), devices = np.moveaxis(nodes.ends[nodes.source], 2, 0), len(surface.radii)
    is_device, dropped, free = np.arange(first.shape[1]) < devices, last < first, (first == 0) & (last == _CIRCLE)
    may_drop = is_device & bool(surface.selection)
    _require(not (dropped & ~may_drop).any(), "it drops a device or an element, or an arc runs backwards")
    moduli, cuts = (nodes.entries[kind].table(nodes.entries[kind].value) for kind in (QUADRATIC, LINEAR))
    moduli, radii = moduli.real, surface.radii * ~dropped[:, :devices]
    reach = np.full((len(first), 1), _reach(np.array(bound - surface.paid)))
    needed = reach[:, 0] ** 2
    if surface.selection:
        worths = np.maximum(moduli[:, :devices], 0) * radii**2
        reach, needed = _needed(surface, surface.selection, bound, worths, dropped[:, :devices], free[:, :devices])
    refuted, rows = needed == 0, np.flatnonzero((needed > 0) & moduli.any(axis=1))
    for some in np.array_split(rows, len(rows) * (len(surface.units) + devices) ** 2 // 2**21 + 1):
        arcs = first[some], np.where(dropped, first + _CIRCLE, last)[some]
        refuted[some] = _reaches(surface, *arcs, radii[some], moduli[some], cuts[some], reach[some], needed[some])

    # A device that may go unserved needs a child that drops it. And one phase will do while all gains can be turned
    # together, as by turning m. So it will for an element while nothing has an arc, if all phases may be turned.
    is_split, flags = np.arange(len(is_device)) == nodes.split[:, None], nodes.entries[DROP].table(True)
    justified = np.where(is_split & may_drop, ~flags & (free | dropped), flags).sum(axis=1) == 0
    covers, has_arc = nodes.entries[COVER], ~dropped & (last - first < _CIRCLE)
    is_held = (has_arc[covers.node] & (is_device | ~is_device[covers.device, None])).any(axis=1)
    is_held |= ~is_device[covers.device] & (not surface.may_turn)
    justified[covers.node[is_held | (covers.value.real > 0) | (covers.value.imag < 0)]] = False
    return refuted, justified


def _needed(
    surface: Surface, selection: Selection, bound: float, worths: np.ndarray, dropped: np.ndarray, free: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The reach, and the ‖m‖² that must be shown for all that are not dropped, so that no set of them beats the claim.

    Without a free device the bound is lower by its worth. For the size that it drops, a set loses at most as much as
    the shortest prefix that is no smaller, in the order of worth over size.
    """
    is_too_weak = surface.radii > surface.greatest * _reach(selection.limit_without(bound, dropped))
    dropped = dropped | (free & (worths == 0) & is_too_weak)
    free, kept = free & ~dropped & ~surface.blocked, selection.sizes[~surface.blocked]
    order = np.argsort(np.where(free, -worths / (selection.sizes + surface.blocked), 1), axis=1, kind="stable")
    lost, sizes = (
        np.pad(np.take_along_axis(one * free, order, 1), ((0, 0), (1, 0))).cumsum(1)
        for one in (worths, selection.sizes)
    )
    if len(np.unique(kept)) > 1:
        smallest = np.where(free, selection.sizes, np.inf).min(axis=1, keepdims=True)
        sizes[:, 1:] = np.minimum(np.maximum(sizes[:, :-1], smallest), sizes[:, 1:])
    reaches = _reach(selection.limit_without(bound, dropped, sizes))
    return reaches[:, :1], np.where(reaches > 0, reaches**2 + lost, 0).max(axis=1)


def _reaches(surface: Surface, first: np.ndarray, last: np.ndarray, *multipliers: np.ndarray) -> np.ndarray:
    """Whether the objective, less the constraints' multiples and the value `needed`, is a positive form in (w, 1)."""
    (radii, moduli, cuts, reach, needed), (antennas, elements) = multipliers, surface.receive.shape
    devices, paths = len(surface.radii), slice(antennas, antennas + elements)

    # Re(cut·exp(−jφ)) is least at an end of the arc, or at the allowed phase that is nearest to the cut's opposite.
    step = _CIRCLE / (surface.levels or 1)
    on_grid = (np.arange(devices + elements) >= devices) & bool(surface.levels)
    first = np.where(on_grid, np.ceil(first / step - 1e-9) * step, first)
    last = np.where(on_grid, np.floor(last / step + 1e-9) * step, last)
    opposite = (np.angle(-cuts) - first) % _CIRCLE
    opposite = first + np.where(on_grid, np.round(opposite / step) * step, opposite)
    slopes = np.min([(cuts * np.exp(-1j * phase)).real for phase in (first, last, np.minimum(opposite, last))], axis=0)

    # An element with one phase left becomes a part of the direct link.
    is_fixed = (first == last)[:, devices:] | ~surface.paths.any(axis=1)
    columns = np.tile(surface.units, (len(first), 1, 1))
    columns[:, :antennas] += (surface.receive * (is_fixed * np.exp(-1j * first[:, devices:]))[:, None]) @ surface.paths
    columns[:, paths] *= ~is_fixed[..., None]
    powers, pulls, gains = (one[:, :devices] for one in (moduli, cuts, slopes))
    deltas, turns, shares = (one[:, devices:] * ~is_fixed for one in (moduli, cuts, slopes))
    # A μ may be negative while slope·|x| + μ|x|² is no lower at the greatest gain than at r, since it is concave.
    powers = np.maximum(powers, -np.maximum(gains, 0) / (radii + surface.greatest * reach))

    # The last coordinate is scaled so that the constant term is 1.
    constant = (powers * radii**2 + np.maximum(gains, 0) * radii).sum(axis=1)
    is_short, constant = constant < needed, np.maximum(constant, needed)
    scale, side = np.sqrt(constant)[:, None], np.arange(len(surface.units))
    form = np.zeros((len(first), len(side) + 1, len(side) + 1), complex)  # only its lower triangle is read
    form[:, side, side], form[:, side[paths], side[paths]] = 1, deltas + is_fixed
    form[:, -1, -1] = 1 - needed / constant
    form[:, :-1, :-1] -= (columns * powers[:, None]) @ columns.conj().swapaxes(1, 2)
    form[:, :antennas, :antennas] -= (surface.receive * (deltas - shares)[:, None]) @ surface.receive.conj().T
    form[:, paths, :antennas] -= turns[..., None] / 2 * surface.receive.conj().T
    form[:, -1, :-1] = -(columns @ (pulls / (2 * scale))[..., None])[..., 0].conj()

    lengths = 1 + is_fixed @ np.abs(surface.paths)
    terms = (np.abs(powers) * lengths**2 + np.abs(pulls) * (lengths + radii / scale) / scale).sum(axis=1)
    margin = surface.allowance * (2 + terms + 2 * (np.abs(deltas) + np.abs(turns)).sum(axis=1))
    margin += (np.maximum(-gains, 0) * lengths / scale).sum(axis=1)  # since |xₖ| is at most its length times ‖w‖
    return ~is_short & (np.linalg.eigvalsh(form)[:, 0] > margin)


# Channel errors. The coordinates are the share and phase of each ratio qᴴu/pᴴu, and then the entries of each p and q.


class Estimate:
    """For any λ ≥ 0 with Σλ ≤ 1, the MSE along a unit u is at least Σφₖ²cₖ/(|dₖᴴu|² + cₖ), where cₖ = εₖ + nₖλₖ."""

    def __init__(self, H: Any, problem: Any) -> None:
        self.columns = constraint_matrix(H, problem)
        channels, scaled = np.asarray(H).astype(complex), self.columns[: len(np.asarray(H))]
        self.blocked, variances = ~channels.any(axis=0), _variances(problem, channels.shape[1])
        self.weights, lengths = (
            _levels(problem, len(variances)).weights,
            np.linalg.norm(channels, axis=0) + self.blocked,
        )
        self.directions, self.errors = channels / lengths, variances / lengths**2
        self.noises = (self.weights * np.linalg.norm(scaled, axis=0) + self.blocked) ** -2
        self.signature = np.r_[signature(self.columns), np.log(variances + _LEAST_ROOT**2)]


def _check_with_errors(estimate: Estimate, path: str | os.PathLike[str]) -> float:
    antennas, devices = estimate.directions.shape
    width = 2 * MOST_RATIOS * (1 + min(antennas, devices))
    proof = _read(path, max(devices, width), 4 + len(estimate.signature), (ERROR_FORMAT,))
    bound = _claimed(proof, estimate.columns, estimate.signature, ", or other channel errors")[1]
    _require(0 <= bound < np.inf and proof.argument != BOXES, "its claim is out of range")
    units, error = _in_basis(estimate.directions, proof.basis)
    _require(units.shape[1] <= min(antennas, devices), _OTHER_SHAPE)
    allowance = 1e-14 + 4 * _EPSILON * (antennas + (~estimate.blocked).sum() + MOST_RATIOS) + error
    root = np.zeros((1, width, 2))
    root[0, : 2 * MOST_RATIOS, 1] = (1, _CIRCLE) * MOST_RATIOS
    _check_tree(root, proof.pieces, lambda nodes: _judge_with_errors(estimate, units, allowance, bound, nodes))
    return float(bound)


def _judge_with_errors(
    estimate: Estimate, units: np.ndarray, allowance: float, bound: float, nodes: _Nodes
) -> tuple[np.ndarray, np.ndarray]:
    """φ²c/(y + c) ≥ 2φv − v² − μy if v² ≤ μc. And Σμy is at most the largest eigenvalue of Σμddᴴ plus any cuts."""
    (devices, rank), count = units.shape, len(nodes.split)
    own, cuts, forms = (nodes.entries[kind] for kind in (QUADRATIC, LINEAR, FORM))
    is_known = (
        (own.device < devices).all() and (cuts.device < MOST_RATIOS).all() and (nodes.split < 2 * MOST_RATIOS).all()
    )
    _require(is_known and not any(len(nodes.entries[kind].node) for kind in (DROP, COVER)), _MALFORMED)
    _require((own.value.imag >= 0).all() and (cuts.value.real >= 0).all(), "it holds a negative multiplier")

    multipliers = own.table(own.value)[:, :devices]
    shares = multipliers.imag / np.maximum(multipliers.imag.sum(axis=1, keepdims=True), 1)
    shortfalls = np.sqrt(multipliers.real) * np.sqrt(estimate.errors + estimate.noises * shares)
    shortfalls = np.where(estimate.blocked, estimate.weights, np.minimum(shortfalls, estimate.weights))
    gained = (shortfalls * (2 * estimate.weights - shortfalls)).sum(axis=1)

    ratios = cuts.device[:, None]
    places = np.column_stack([2 * ratios + np.arange(2), 2 * (MOST_RATIOS + ratios * rank) + np.arange(2 * rank)])
    inherited = nodes.ends[nodes.source[cuts.node[:, None], places]]
    planes = np.ascontiguousarray(inherited[:, 2:]).view(complex).reshape(-1, 2, rank)
    discs = _discs(*inherited[:, 0].T, *inherited[:, 1].T) * cuts.value.real[:, None, None]
    lengths = np.linalg.norm(planes, axis=2) + _LEAST_ROOT
    entries = np.abs(discs) + _LEAST_ROOT**2  # one that has underflowed is off by more than its share
    sizes = multipliers.real.sum(axis=1) + cuts.sums(np.einsum("ci,cij,cj->c", lengths, entries, lengths))

    highest, starts = np.zeros(count), np.searchsorted(cuts.node, np.arange(count + 1))
    for row in np.unique(np.r_[own.node, cuts.node]):
        some = slice(starts[row], starts[row + 1])
        vectors, weighted = planes[some].reshape(-1, rank), (discs[some] @ planes[some].conj()).reshape(-1, rank)
        form = (units.T * multipliers[row].real) @ units.conj() + vectors.T @ weighted
        highest[row] = np.linalg.eigvalsh(form)[-1]
    # The part of u outside the channels' span only shortens it, so 0 is an eigenvalue too.
    proved = gained * (1 - allowance) - np.maximum(highest, 0) - 4 * allowance * sizes - _LEAST_ROOT**2

    # A node may choose a ratio's p and q while that ratio is not confined.
    ratios = (forms.device[:, None] - 2 * MOST_RATIOS) // (2 * rank)
    _require(((ratios >= 0) & (ratios < MOST_RATIOS)).all(), _MALFORMED)
    is_whole = nodes.ends[nodes.source[forms.node[:, None], 2 * ratios + np.arange(2)]] == [(0, 1), _FREE]
    return np.maximum(proved, 0) >= bound, forms.sums(~is_whole.all(axis=(1, 2))) == 0


def _discs(low: np.ndarray, high: np.ndarray, first: np.ndarray, last: np.ndarray) -> np.ndarray:
    """For each cell of shares and phases, a 2×2 form in (pᴴu, qᴴu) that is nowhere negative in it."""
    # This also keeps a share's interval from passing for a circle.
    _require(((low >= 0) & (low <= high) & (high <= 1) & (first <= last)).all(), "it holds a malformed cell")
    low = np.where(low < _LEAST_ROOT, 0, low)  # a wider cell, in which no product of two shares underflows
    is_round, cosine = last - first > np.pi, np.cos((last - first) / 2 + _ANGLE_ROUNDING)
    is_round |= cosine <= 0
    edge = np.where(low == 0, high, low)
    own = np.where(is_round, np.where(low == 0, edge, -edge), -cosine * np.sqrt(low * high))
    other = np.where(is_round, np.where(low == 0, edge - 1, 1 - edge), -cosine * np.sqrt((1 - low) * (1 - high)))
    across = ~is_round * (np.sqrt(low * (1 - high)) + np.sqrt(high * (1 - low))) / 2 * np.exp(0.5j * (first + last))
    return np.moveaxis(np.array([[own, across.conj()], [across, other]]), 2, 0)


# The file.


class _Proof(NamedTuple):
    claim: np.ndarray  # the matrix's shape, the anchor, the bound and the signature
    argument: int
    is_soft: bool
    basis: np.ndarray | None
    pieces: Iterator[_Piece]


def _read(path: str | os.PathLike[str], devices: int, length: int, versions: tuple[int, ...]) -> _Proof:
    """`length` is the claim's. The file is mapped only for its header, so that what has been read takes no memory."""
    try:
        mapped = np.load(path, mmap_mode="r", allow_pickle=False)
    except Exception as error:  # NumPy has many errors for a damaged header
        raise ProofError(f"the proof cannot be read: {error}") from error

    def read(dtype: Any, count: int, place: int) -> np.ndarray:
        _require(count >= 0 and place + count * np.dtype(dtype).itemsize <= mapped.nbytes, "it is cut short")
        return np.fromfile(path, dtype, count, offset=mapped.offset + place)

    form = getattr(mapped, "dtype", None), getattr(mapped, "ndim", None)
    _require(form in (("u1", 1), ("<f8", 2)) and mapped.size > 0, "it is neither bytes nor a table of doubles")
    if mapped.ndim == 2:
        _require(mapped.shape[1] == 1 + length and mapped.flags.c_contiguous, _OTHER_SHAPE)
        version, claim = mapped[-1, 0], np.array(mapped[-1, 1:])
        _require(version in versions[:-1], f"its format version is {version:g}, or it is cut short")
        return _Proof(claim, ARCS, version == 2, None, _table_pieces(read, len(mapped), 1 + length, devices, version))

    version, blocks, place = read("<f8", 1, max(mapped.size - 8, 0)).item(), [], 0
    _require(version in (FORMAT, RIS_FORMAT, ERROR_FORMAT), f"its format version is {version:g}, or it is cut short")
    _require(version == versions[-1], _subject_fault(version, versions[-1]))
    while place < mapped.size:
        kind, first_number, count, size = read("<i8", 4, place).tolist()
        _require(min(count, size) >= 0 and abs(first_number) < 2**60, _MALFORMED)
        blocks.append((kind, first_number, count, size, place := place + 32))
        place += size
    _require(blocks[-1][0] == CLAIM, "it is cut short")
    _require(blocks[-1][3] == 8 * (length + 3), _OTHER_SHAPE)
    claim, (argument, is_soft, _) = np.split(read("<f8", length + 3, blocks[-1][4]), [length])
    _require(argument in (ARCS, BOXES, RELAXATION), "it rests on an unknown argument")
    basis = None
    for _, _, rank, size, place in (block for block in blocks if block[0] == BASIS):
        _require(rank > 0 and size > 0 and size % (16 * rank) == 0, _MALFORMED)
        _require((np.abs(basis := read("<c16", size // 16, place).reshape(rank, -1)) < 2).all(), _NOT_FINITE)
    own = (block for block in blocks if block[0] == argument)
    pieces = (piece for block in own for piece in _block_pieces(read, devices, block, version))
    return _Proof(claim, int(argument), bool(is_soft), basis, pieces)


def _subject_fault(version: float, wanted: int) -> str:
    if RIS_FORMAT in (version, wanted):
        return f"it is for channels {'with' if version == RIS_FORMAT else 'without'} a RIS"
    return f"it is {'not ' * (version == FORMAT)}for power control with channel errors"


def _block_pieces(read: Any, devices: int, block: tuple[int, ...], version: float) -> Iterator[_Piece]:
    argument, first_number, count, size, place = block
    end, entry_place, step = place + size, place + count * NODE.itemsize, min(_PIECE // devices + 1, 2**14)
    for start in range(0, count, step):
        nodes = read(NODE, min(step, count - start), place + start * NODE.itemsize)
        length = int(nodes["entries"].sum())
        _require(nodes["entries"].max() <= 6 * devices and entry_place + length * ENTRY.itemsize <= end, _MALFORMED)
        entries, entry_place = read(ENTRY, length, entry_place), entry_place + length * ENTRY.itemsize
        kinds, columns, values = (np.array(entries[name]) for name in ENTRY.names or ())
        is_known = (kinds == LINEAR) | (kinds == SCALE) if argument == BOXES else kinds < SCALE
        is_known |= (kinds == FORM) & (version == ERROR_FORMAT)
        _require(is_known.all() and (columns < devices).all(), _MALFORMED)
        owners = np.repeat(np.arange(len(nodes)), nodes["entries"])
        by_kind = [(owners[rows], columns[rows], values[rows]) for rows in map(np.flatnonzero, kinds == np.c_[:7])]
        yield _piece(first_number + start + np.arange(len(nodes)), nodes, by_kind, devices, version == RIS_FORMAT)


def _table_pieces(read: Any, height: int, width: int, devices: int, version: float) -> Iterator[_Piece]:
    """Formats 1 to 4 have a row of doubles for each node. In format 4, any leaf may rest on any device's disc."""
    for start in range(0, height - 1, step := 2**16 // width + 1):
        rows = read("<f8", min(step, height - 1 - start) * width, 8 * width * start).reshape(-1, width)
        _require((np.abs(rows) < 1e150).all(), _NOT_FINITE)
        weights, angles, powers, drops, covers = np.hsplit(rows[:, 5:], devices * np.arange(1, 5))
        _require((weights >= 0).all(), "it holds a negative multiplier")
        _require(np.abs(angles).max() <= 2 * _CIRCLE, "an angle is out of range")
        _require((rows[:, [0, 1, 4]] % 1 == 0).all() and np.abs(rows[:, :2]).max() < 2**60, "a node is malformed")
        nodes, split = np.zeros(len(rows), NODE), rows[:, 4, None].clip(-2, devices)
        nodes["parent"], nodes["first"], nodes["last"] = rows[:, 1:4].T
        nodes["split"] = split[:, 0]
        first, last = np.hsplit(covers, 2) if covers.size else (split * 0, split * 0 - 1)
        is_narrowed, is_leaf = (np.arange(devices) == split) & (first <= last), np.tile(split == -1, devices)
        tables = [weights * np.exp(1j * angles), powers, drops, first + 1j * last + 0 * powers, *[0 * powers] * 3]
        masks = [weights, powers, drops, is_narrowed, is_leaf & (version == 4), *[0 * powers] * 2]
        by_kind = [(*np.nonzero(mask), table[mask != 0] + 0j) for table, mask in zip(tables, masks, strict=True)]
        yield _piece(rows[:, 0].astype(int), nodes, by_kind, devices)


def _piece(numbers: np.ndarray, nodes: np.ndarray, by_kind: list[Any], devices: int, is_signed: bool = False) -> _Piece:
    entries = [_Entries(node, device.astype(int), value, (len(nodes), devices)) for node, device, value in by_kind]
    for some in (some for some in entries if len(some.node)):
        _require(np.abs(some.value.view(float)).max() < 1e150, _NOT_FINITE)
        _require(
            np.count_nonzero(some.table(True)) == len(some.node), "a node has two entries of a kind for one device"
        )
    _require(is_signed or (entries[QUADRATIC].value.real >= 0).all(), "it holds a negative multiplier")
    _require((entries[COVER].device == nodes["split"][entries[COVER].node]).all(), "a cover is not the split device's")
    angles = np.r_[nodes["first"], nodes["last"], entries[COVER].value.view(float)]
    _require(np.abs(angles).max() <= 2 * _CIRCLE, "an angle is out of range")
    return _Piece(numbers, nodes, entries)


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
    parser.add_argument("--phase-bits", type=int)
    parser.add_argument("--weights", type=_numbers)
    parser.add_argument("--power-dbm", type=lambda text: _numbers(text).squeeze(), default=30.0)
    parser.add_argument("--error-variance", type=lambda text: _numbers(text).squeeze(), default=0.0)
    noise = parser.add_mutually_exclusive_group()
    noise.add_argument("--noise-dbm", type=float, help="by default -100")
    noise.add_argument("--snr-db", type=float, help="in place of the noise")
    sign = "≥" if "utf" in sys.stdout.encoding.lower() else ">="  # a pipe on Windows cannot take the first
    try:
        given = parser.parse_args()
        _require(given.served is None or given.name == "best-subset", "--served is for best-subset")
        _require(given.mse_target is None or given.name == "most-devices", "--mse-target is for most-devices")
        if isinstance(channels := np.load(given.channels, allow_pickle=False), Mapping):
            _require(channels.keys() >= {*_LINKS}, f"a .npz file of channels must have {', '.join(_LINKS)}")
            channels = argparse.Namespace(**{name: channels[name] for name in _LINKS})
        print("proved: objective", sign, check_proof(channels, given.proof, given))
    except (OSError, ValueError, EOFError, zipfile.BadZipFile) as error:
        parser.exit(1, f"not proved: {error}\n")
