"""A proof's bytes, from the kernels' records. docs/proofs.md describes the format."""

import math

import numpy as np
from numpy.typing import ArrayLike, NDArray

from aircomp import checker
from aircomp._model.matrix import Complex, Real
from aircomp._numerics.normalised import Normalised
from aircomp._problems.formulation import Reduction
from aircomp._problems.problem import Problem
from aircomp._search.kernels.arcs import NEGLIGIBLE_OVERLAP, NO_DEVICE
from aircomp._search.kernels.records import ENTRY, LINEAR, NODE, QUADRATIC
from aircomp._search.kernels.tree import COORDINATE, INTERVALS, MOST_CHILDREN, PARENT

Bytes = NDArray[np.uint8]
LEAF = -1


class ProofBlocks:
    """Those that are not yet written."""

    def __init__(self, ending_bytes: int) -> None:
        """What ends the proof takes at most `ending_bytes`, besides the leaves of a search that is stopped."""
        self._blocks: list[tuple[int, list[np.ndarray]]] = []
        self.waiting_bytes, self.all_bytes, self.most_bytes, self._ending_bytes = 0, 0, math.inf, ending_bytes

    def add(self, argument: int, first_number: int, nodes: NDArray[np.void], entries: NDArray[np.void]) -> None:
        """From the kernels' records."""
        raise NotImplementedError

    def visits_in_room(self, most_entries: int, open_nodes: int, visits_out: int) -> float:
        """That are sure to fit, with a leaf for each node that is open by then, and the claim."""
        ending = 2**10 + self._ending_bytes + NODE.itemsize * open_nodes
        visit = (1 + MOST_CHILDREN) * NODE.itemsize + most_entries * ENTRY.itemsize
        return (self.most_bytes - self.all_bytes - ending) / visit - visits_out

    def add_open_nodes(self, first_number: int, open_nodes: Real) -> None:
        """A leaf for each node that a limit left open, resting on its ancestors."""
        leaves, rows = np.zeros(len(open_nodes), NODE), np.arange(len(open_nodes))
        columns = INTERVALS + 2 * open_nodes[:, COORDINATE].astype(int)
        leaves["parent"], leaves["split"] = open_nodes[:, PARENT], LEAF
        leaves["first"], leaves["last"] = open_nodes[rows, columns], open_nodes[rows, columns + 1]
        self._append(checker.ARCS, first_number, len(leaves), leaves)

    def add_relaxation(self, argument: int, multipliers: Real | Complex) -> None:
        """A root for each row."""
        rows, devices = np.nonzero(multipliers)
        roots, entries = np.zeros(len(multipliers), NODE), np.zeros(len(rows), ENTRY)
        roots["parent"], roots["split"], roots["entries"] = -1, LEAF, np.count_nonzero(multipliers, axis=1)
        entries["kind"], entries["device"], entries["value"] = QUADRATIC, devices, multipliers[rows, devices]
        self.add(argument, 0, roots, entries)

    def _end(self, argument: int, *numbers: ArrayLike, version: int) -> None:
        """With the claim. What the other arguments have written stays in the file, unread."""
        self._blocks = [block for block in self._blocks if block[0] in (argument, checker.BASIS)]
        self._append(checker.CLAIM, 0, 0, np.concatenate([*numbers, [version]]).astype("<f8"))

    def _append(self, kind: int, first_number: int, count: int, *arrays: np.ndarray) -> None:
        size = sum(array.nbytes for array in arrays)
        header = np.array([kind, first_number, count, size], "<i8")
        self._blocks.append((kind, [np.ascontiguousarray(one).reshape(-1).view(np.uint8) for one in (header, *arrays)]))
        self.waiting_bytes += header.nbytes + size
        self.all_bytes += header.nbytes + size

    def drain(self) -> Bytes:
        blocks, self._blocks, self.waiting_bytes = self._blocks, [], 0
        return np.concatenate([np.empty(0, np.uint8), *(array for _, arrays in blocks for array in arrays)])


class Proof(ProofBlocks):
    """The search may have left devices out, while a proof counts them all."""

    def __init__(self, problem: Problem, channels: Complex, reduction: Reduction, instance: Normalised) -> None:
        self._problem, self._channels, self._instance = problem, channels, instance
        self._searched = np.arange(instance.devices) if reduction.devices is None else reduction.devices
        self._selects = reduction.tradeoff is not None
        super().__init__(16 * channels.size + 256 * channels.shape[1])

    def add(self, argument: int, first_number: int, nodes: NDArray[np.void], entries: NDArray[np.void]) -> None:
        if len(self._searched) < self._channels.shape[1] or self._selects:
            nodes, entries = nodes.copy(), entries.copy()
            entries["device"] = self._searched[entries["device"]]
            if argument == checker.ARCS:
                nodes["split"] = np.where(nodes["split"] == LEAF, LEAF, self._searched[nodes["split"]])
            if self._selects:  # the λₖ place the ball, so they are in the units of the checker's matrix
                entries["value"][entries["kind"] == LINEAR] *= self._instance.norm_unit**0.5
        self._append(argument, first_number, len(nodes), nodes, entries)

    def claim(self, argument: int, anchor: int, bound: float) -> None:
        instance, matrix = self._instance, checker.constraint_matrix(self._channels, self._problem)
        may_have_blocks = (np.abs(instance.units[:, 0]) <= NEGLIGIBLE_OVERLAP * instance.lengths).any()
        if argument == checker.BOXES or (argument == checker.ARCS and may_have_blocks):
            self._append(checker.BASIS, 0, instance.rank, instance.basis.astype("<c16"))
        anchor = anchor if anchor == NO_DEVICE else self._searched[anchor]
        parameters = checker.Selection(self._problem, self._channels.any(axis=0)).signature if self._selects else ()
        claimed, ending = [*matrix.shape, anchor, bound], [argument, len(instance.softness) > 0]
        self._end(argument, claimed, checker.signature(matrix), parameters, ending, version=checker.FORMAT)
