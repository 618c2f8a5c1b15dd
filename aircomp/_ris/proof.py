"""The proof of a search with a RIS. docs/proofs.md describes the format."""

import numpy as np
from numpy.typing import NDArray

from aircomp import checker
from aircomp._problems.arrays import Arrays
from aircomp._problems.formulation import Formulation, Reduction
from aircomp._ris.instance import NormalisedRis
from aircomp._search.kernels.records import ENTRY, LINEAR, NODE, QUADRATIC
from aircomp._search.proof import LEAF, ProofBlocks


class RisProof(ProofBlocks):
    """The search may have left devices out, while a proof's coordinates are all the devices, and then the elements."""

    def __init__(self, problem: Formulation, arrays: Arrays, reduction: Reduction, instance: NormalisedRis) -> None:
        self._problem, self._arrays, self._instance = problem, arrays, instance
        devices = arrays["channels"].shape[1]
        searched = np.arange(instance.devices) if reduction.devices is None else reduction.devices
        self._coordinates = np.append(searched, devices + np.arange(instance.elements))
        super().__init__(256 * (devices + instance.elements))

    def add(self, argument: int, first_number: int, nodes: NDArray[np.void], entries: NDArray[np.void]) -> None:
        nodes, entries = nodes.copy(), entries.copy()
        # A device's cut is in the units of the checker's matrix. The other multipliers have none.
        is_cut = (entries["kind"] == LINEAR) & (entries["device"] < self._instance.devices)
        entries["value"][is_cut] *= self._instance.norm_unit**0.5
        entries["device"] = self._coordinates[entries["device"]]
        nodes["split"] = np.where(nodes["split"] == LEAF, LEAF, self._coordinates[nodes["split"]])
        self._append(argument, first_number, len(nodes), nodes, entries)

    def claim_relaxation(self, sums: NDArray[np.void], shrinkage: float, bound: float) -> None:
        values = np.concatenate([sums["modulus"], sums["gamma"]])
        root, entries = np.zeros(1, NODE), np.zeros(len(values), ENTRY)
        entries["kind"], entries["value"] = np.repeat([QUADRATIC, LINEAR], len(sums)), values
        entries["device"] = np.tile(np.arange(len(sums)), 2)
        root["parent"], root["split"], root["entries"] = -1, LEAF, np.count_nonzero(values)
        self.add(checker.RELAXATION, 0, root, entries[values != 0])
        self.claim(checker.RELAXATION, shrinkage, bound)

    def claim(self, argument: int, shrinkage: float, bound: float) -> None:
        surface = checker.Surface(self._problem.as_given(self._arrays), self._problem.parameters)
        self._end(
            argument,
            [*surface.columns.shape, shrinkage, bound],
            surface.signature,
            [argument, 0],
            version=checker.RIS_FORMAT,
        )
