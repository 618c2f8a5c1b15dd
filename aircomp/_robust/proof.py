"""The proof of a search with channel errors. docs/proofs.md describes the format."""

import numpy as np
from numpy.typing import NDArray

from aircomp import checker
from aircomp._model.matrix import Complex
from aircomp._problems.formulation import Reduction
from aircomp._problems.problem import Problem
from aircomp._robust.instance import NormalisedRobust
from aircomp._search.kernels.records import QUADRATIC
from aircomp._search.proof import ProofBlocks


class RobustProof(ProofBlocks):
    """The search has left out the devices with no channel, while a proof counts them all."""

    def __init__(self, problem: Problem, channels: Complex, reduction: Reduction, instance: NormalisedRobust) -> None:
        assert reduction.devices is not None
        self._problem, self._channels = problem, channels
        self._basis, self._searched = instance.basis, reduction.devices
        super().__init__(16 * channels.size + 256 * channels.shape[1])

    def add(self, argument: int, first_number: int, nodes: NDArray[np.void], entries: NDArray[np.void]) -> None:
        if len(self._searched) < self._channels.shape[1]:
            entries, of_devices = entries.copy(), entries["kind"] == QUADRATIC
            entries["device"][of_devices] = self._searched[entries["device"][of_devices]]
        self._append(argument, first_number, len(nodes), nodes, entries)

    def claim(self, argument: int, bound: float) -> None:
        estimate = checker.Estimate(self._channels, self._problem)
        self._append(checker.BASIS, 0, len(self._basis), self._basis.astype("<c16"))
        claimed = [*estimate.columns.shape, 0, bound]
        self._end(argument, claimed, estimate.signature, [argument, 0], version=checker.ERROR_FORMAT)
