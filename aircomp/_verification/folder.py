"""Every check of one result folder."""

import itertools
import os
from collections import Counter
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from aircomp._errors import InputError
from aircomp._experiments.point import Point, stored_point
from aircomp._problems.arrays import Arrays
from aircomp._problems.formulation import Formulation
from aircomp._results.labels import point_labels
from aircomp._results.manifest import read_manifest
from aircomp._results.proofs import proof_path
from aircomp._results.reading import read_frame
from aircomp._verification.rows import bound_faults, row_faults
from aircomp._verification.sample import sample_faults
from aircomp._verification.summary import summary_faults
from aircomp.checker import ProofError, check_proof


class Verification:
    def __init__(self, folder: Path, sample: int, seed: int) -> None:
        self._folder, self._sample, self._seed = folder, sample, seed
        self._manifest = read_manifest(folder)
        self._labels = point_labels(self._manifest, always=("antennas", "devices"))
        self.counts: Counter[str] = Counter()

    def faults(self) -> Iterator[str]:
        """One line for each. `counts` says afterwards what was checked."""
        damage: list[str] = []
        frame = read_frame(self._folder, None, damage).sort_values(["point", "realization"])
        read_frame(self._folder, None, damage, part="traces", compact=True)
        yield from damage
        instances = frame.groupby(["point", "realization"]).ngroups
        sampled = set(np.random.default_rng(self._seed).permutation(instances)[: self._sample].tolist())
        numbers, points = itertools.count(), set()
        for point, rows in itertools.groupby(frame.itertuples(index=False), lambda row: row.point):
            points.add(point)
            yield from self._point_faults(point, list(rows), lambda: next(numbers) in sampled)
        for point in self._manifest.points.keys() - points:
            yield from self._count_faults(point, [])
        if (self._folder / "summary.csv").exists():
            yield from summary_faults(self._folder)
            self.counts["summary"] += 1

    def _name(self, row: Any) -> str:
        return f"{self._labels.get(row.point, row.point)}, method {row.method}, realization {row.realization}"

    def _count_faults(self, point: str, rows: list[Any]) -> Iterator[str]:
        found = Counter((row.method, row.realization) for row in rows)
        for method, count in self._manifest.realizations.get(point, {}).items():
            for realization in range(count):
                if (copies := found[method, realization]) != 1:
                    fault = f"the row is doubled: it is there {copies} times" if copies else "the row is missing"
                    yield f"{self._labels[point]}, method {method}, realization {realization}: {fault}"

    def _point_faults(self, point: str, rows: list[Any], is_sampled: Callable[[], bool]) -> Iterator[str]:
        yield from self._count_faults(point, rows)
        counts, planned = self._manifest.realizations.get(point, {}), []
        for row in rows:
            if 0 <= row.realization < counts.get(row.method, 0):
                planned.append(row)
            else:
                yield f"{self._name(row)}: the manifest has no such row"
        if not planned:
            return
        try:
            stored = stored_point(self._folder, self._manifest, point)
        except InputError as error:
            yield f"{self._labels[point]}: {error}"
            return
        for realization, group in itertools.groupby(planned, lambda row: row.realization):
            for row, fault in self._instance_faults(list(group), stored, int(realization), is_sampled()):
                yield f"{self._name(row)}: {fault}"

    def _instance_faults(
        self, rows: list[Any], point: Point, realization: int, sampled: bool
    ) -> Iterator[tuple[Any, str]]:
        problem, instance = point.problem(realization), point.instance(self._manifest.seed, realization)
        shared = dict.fromkeys(self._manifest.parameters) | point.columns(problem) | {"seed": self._manifest.seed}
        sound = []
        for row in rows:
            method = self._manifest.methods[row.method]
            expected = shared | method["parameters"] | {"tolerance": method["tolerance"]}
            faults = list(row_faults(row, problem, instance, expected))
            proof = proof_path(self._folder, (row.point, row.method, row.realization))
            if not faults and (method["proofs"] or os.path.lexists(proof)):
                faults = list(self._stored_proof_faults(row, proof, problem, instance))
            yield from ((row, fault) for fault in faults)
            sound += [] if faults else [row]
            self.counts["rows"] += 1
        if sound:
            best = min(sound, key=lambda row: row.objective)
            yield from bound_faults(sound, best.objective, 0.0, f"method {best.method}")
            if sampled:
                yield from sample_faults(sound, problem, instance, self.counts)

    def _stored_proof_faults(self, row: Any, proof: Path, problem: Formulation, instance: Arrays) -> Iterator[str]:
        self.counts["stored proofs"] += 1
        try:
            proved = check_proof(problem.as_given(instance), proof, problem.parameters)
        except ProofError as error:
            yield f"its stored proof was rejected: {error}"
        else:
            if not row.lower_bound <= proved:
                yield f"its lower bound is {row.lower_bound:.12g}, but its stored proof shows only {proved:.12g}"
