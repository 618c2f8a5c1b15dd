"""The way into the units of the kernels with a RIS, and back."""

import math
from functools import cache
from typing import Any

import numpy as np

from aircomp import checker
from aircomp._model.matrix import Complex, Real
from aircomp._numerics.loading import load
from aircomp._numerics.normalised import Units
from aircomp._numerics.simd import COMPLEX_LANES
from aircomp._problems.formulation import Reduction
from aircomp._ris.kernels import entry


@cache
def load_ris_kernels() -> None:
    load([entry.search], [entry.relax, entry.local_rounds, entry.ascend_each], what="the kernels for a RIS")


class NormalisedRis(Units):
    """A `RisInstance`, as Python holds it. A point has an entry for each of its `rank` dimensions, and each element."""

    def __init__(self, reduction: Reduction) -> None:
        assert reduction.surface
        to_receiver, bits = reduction.surface
        direct, reflected = np.vsplit(reduction.columns, [len(to_receiver)])
        self.elements, self.devices = reflected.shape
        self._basis = None
        if len(direct) > self.elements + self.devices:  # the rest of the antennas' space receives nothing
            self._basis, parts = np.linalg.qr(np.hstack([direct, to_receiver]))
            direct, to_receiver = np.hsplit(parts, [self.devices])
        self.rank, softness = len(direct), reduction.softness if len(reduction.softness) else np.zeros(self.devices)
        norms = np.sqrt(np.linalg.norm(reduction.columns, axis=0) ** 2 + softness)
        self._rows = (np.vstack([direct, reflected]) / norms).conj()
        # The checker's allowance, which must cover our rounding as well as its own.
        allowance = 1e-14 + 4 * 2.0**-52 * (len(reduction.columns) + 2 * self.devices)
        super().__init__(reduction, norms.min() / norms, norms.min() ** -2, 3 * allowance)
        paths, self._softness = np.abs(self._rows[self.rank :]), softness / norms**2
        # They are rounded further up than the checker's.
        greatest_gains = checker.greatest_gains(direct / norms, to_receiver, paths, self._softness) * (1 + 1e-9)
        self._receive_rows, self.levels = to_receiver.conj(), 2**bits if bits else 0
        self.fields: tuple[Any, ...] = (
            *map(_padded, (self._rows.conj().T, self._rows, to_receiver.T, self._receive_rows)),
            *(self.radii, self._softness, greatest_gains, paths.max(axis=1)),
            *(self.levels, bool(reduction.columns[: -self.elements].any()), self.rounding),
        )

    def neglect_direct(self, incumbent: float, most: float) -> float:
        """Turning all phases together changes the gains only through the direct link, which may be next to nothing.

        If it costs at most this share of any radius, the radii are lowered by that share, which is returned. The search
        may then hold one phase at 0.
        """
        norm = incumbent
        if tradeoff := self.tradeoff:
            norm = (
                tradeoff.ceiling
                if tradeoff.is_count
                else norm * tradeoff.sizes.sum() ** tradeoff.exponent / tradeoff.price
            )
        lengths = np.linalg.norm(self._rows[: self.rank], axis=0)
        share = 2.001 * math.sqrt(norm) * float((lengths / self.radii).max())
        if not 0 < share <= most:
            return 0.0
        *matrices, radii, softness, gains, strengths, levels, _, rounding = self.fields
        self.fields = *matrices, radii * (1 - share), softness, gains, strengths, levels, False, rounding
        return share

    def direction(self, point: Complex) -> Complex:
        """The beamformer's, and then the phases."""
        beamformer, conjugates = np.split(point, [self.rank])
        return np.concatenate([beamformer if self._basis is None else self._basis @ beamformer, conjugates.conj()])

    def generator(self) -> np.random.Generator:
        """Seeded by the paths' relative strengths, so one instance gets the same draws alone and in any sweep."""
        return np.random.default_rng(int(np.abs(self._rows).sum() * 1e7))

    def nudged(self, points: Complex, size: float) -> Complex:
        """With a unit m, and a little off in every entry."""
        turns = np.exp(1j * np.arange(1, points.shape[-1] + 1) ** 1.5)
        beamformers, conjugates = np.split(points, [self.rank], axis=-1)
        beamformers = beamformers / np.maximum(np.linalg.norm(beamformers, axis=-1, keepdims=True), 1e-300)
        conjugates = conjugates * np.exp(1j * size * turns[self.rank :].real)
        return np.concatenate([beamformers + size * turns[: self.rank], conjugates], axis=-1)

    def channel(self, point: Complex, device: int) -> Complex:
        """At the point's phases."""
        direct, reflected = np.split(self._rows[:, device], [self.rank])
        return (direct + self._receive_rows @ (point[self.rank :] * reflected)).conj()

    def needs(self, points: Complex) -> Real:
        """The ‖m‖² at which each point serves each device."""
        beamformers, conjugates = np.split(points, [self.rank], axis=-1)
        gains = np.concatenate([beamformers, conjugates * (beamformers @ self._receive_rows)], axis=-1) @ self._rows
        with np.errstate(divide="ignore", over="ignore"):
            return (np.linalg.norm(beamformers, axis=-1, keepdims=True) * self.radii / np.abs(gains)) ** 2

    def covariance_root(self, table: Real) -> Complex:
        """From the root's multipliers: F·Fᴴ is a multiple of the relaxed w·wᴴ, and F's first column its principal."""
        powers, deltas = np.split(table[:-2, 0], [self.devices])
        rows = np.vstack([self._rows, np.diag(np.sqrt(self._softness))[self._softness > 0]])
        diagonal = np.ones(len(rows))
        diagonal[self.rank : self.rank + self.elements] = deltas + (deltas == 0)  # an idle element has none
        dual = np.diag(diagonal) - (rows.conj() * powers) @ rows.T
        dual[: self.rank, : self.rank] -= (self._receive_rows.conj() * deltas) @ self._receive_rows.T
        values, vectors = np.linalg.eigh(dual)
        return vectors[: self.rank + self.elements] / np.sqrt(np.maximum(values, 1e-15))


def _padded(matrix: Complex) -> Complex:
    padded = np.zeros((len(matrix), math.ceil(matrix.shape[1] / COMPLEX_LANES) * COMPLEX_LANES), complex)
    padded[:, : matrix.shape[1]] = matrix
    return padded
