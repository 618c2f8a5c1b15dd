"""A few rows that are computed on the workers, to learn something about a user's method, and are not stored."""

from collections.abc import Callable, Iterable
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa

from aircomp._experiments.experiment import Experiment
from aircomp._experiments.point import Point, stored_point
from aircomp._methods.method import Method
from aircomp._results.manifest import Manifest
from aircomp._results.reading import first_rows
from aircomp._results.schema import WITH_PHASES, Key, conformed
from aircomp._runner.pool import Pool
from aircomp._runner.progress import Progress
from aircomp._runner.scheduler import Scheduler
from aircomp._runner.sweep import Sweep

INSTANCE = ["point", "realization"]
_REPEATED_ROWS, _REPEAT_SECONDS = 40, 30.0


class _Collected:
    folder = Path()  # for proofs, which a user's method does not write

    def __init__(self) -> None:
        self.tables: list[pa.Table] = []

    def add(self, rows: pa.Table, traces: pa.Table | None) -> None:
        self.tables.append(conformed(rows, WITH_PHASES))

    def keeps_its_proof(self, key: Key, new_bound: float) -> bool:
        return False

    def save_if_due(self) -> None:
        pass


class _Silent(Progress):
    def note_once(self, message: str, topic: str | None = None) -> None:
        pass


def computed_again(rows: pd.DataFrame, points: Iterable[Point], method: Method, seed: int, pool: Pool) -> pd.DataFrame:
    """The rows of `method` for the instances of `rows`, in their order."""
    points, names = tuple(points), set(rows["point"])
    wanted = {
        (point.id, method.name): np.isin(np.arange(point.realizations), rows["realization"][rows["point"] == point.id])
        for point in points
        if point.id in names
    }
    trial = Experiment(tuple(point for point in points if point.id in names), (method,), seed)
    Scheduler(pool, Sweep(trial, wanted, collected := _Collected(), _Silent("", len(rows), False))).run()
    return rows[INSTANCE].merge(pa.concat_tables(collected.tables).to_pandas(), on=INSTANCE)


def affordable(rows: pd.DataFrame, most: int, seconds: float) -> pd.DataFrame:
    """The first rows, as many as took so long together, and at least one."""
    return rows[: np.clip((rows["seconds"].cumsum() <= seconds).sum(), 1, most)]


def repeats_its_rows(folder: Path, manifest: Manifest, method: Method, pool: Callable[[], Pool]) -> bool:
    rows = first_rows(folder, _REPEATED_ROWS).sort_values(INSTANCE[::-1])
    rows = rows[(rows["method"] == method.name) & (rows["status"] != "error")]
    if rows.empty:
        return False
    rows = affordable(rows, _REPEATED_ROWS, _REPEAT_SECONDS)
    points = [stored_point(folder, manifest, point) for point in rows["point"].unique()]
    again = computed_again(rows, points, method, manifest.seed, pool())
    return bool(np.allclose(again["objective"], rows["objective"], rtol=1e-7, atol=0))
