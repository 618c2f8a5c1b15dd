"""The rows and traces of one locked folder: what is there already, and what a run adds."""

import contextlib
import time
from collections.abc import Callable, Collection, Iterator
from pathlib import Path

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from aircomp._results.dataset import (
    DamagedFile,
    Dataset,
    parquet_files,
    read_file,
    stored_schema,
    upgrade_files,
    write_file,
)
from aircomp._results.files import InUse, unused_path, write_failure
from aircomp._results.manifest import Manifest
from aircomp._results.proofs import claimed_bound, proof_path
from aircomp._results.retries import Retries
from aircomp._results.schema import KEY_COLUMNS, RESULTS, TRACES, UNFINISHED, Key, keys_of

Mask = NDArray[np.bool_]
Missing = dict[tuple[str, str], Mask]  # by point and method: a flag for each realization

_SAVE_SECONDS, _LONGEST_SAVE_SECONDS = 1.0, 30.0


class Store:
    def __init__(self, folder: Path, note: Callable[[str], None]) -> None:
        self.folder, self._note = folder, note
        self._results, self._traces = Dataset(folder / "results", RESULTS), Dataset(folder / "traces", TRACES)
        self._retries = Retries()
        self._began, self._next_save = time.monotonic(), 0.0

    def find_missing(self, manifest: Manifest, wanted: dict[tuple[str, str], int], retry: bool) -> Missing:
        """Which of the wanted rows must be computed. Call once, before anything is added."""
        missing = {cell: np.ones(count, bool) for cell, count in wanted.items()}
        trace_paths = {key: path for path, table in self._sound_files(self._traces) for key in _distinct_keys(table)}
        traced = [name for name, method in manifest.methods.items() if method["trace"]]
        lost_proofs = 0
        for path, table in self._sound_files(self._results):
            status, lacks_trace, lacks_proof = table["status"].to_numpy(), *np.zeros((2, len(table)), bool)
            if traced:
                needs_trace = np.isin(table["method"].to_numpy(), traced) & (status != "error")
                lacks_trace = needs_trace & np.array([key not in trace_paths for key in keys_of(table)], bool)
            if any(manifest.methods[method]["proofs"] for _, method in wanted):
                lacks_proof = self._lacks_proof(table, manifest, wanted)
            again = np.isin(status, UNFINISHED if retry else ()) | lacks_trace | lacks_proof
            lost_proofs, has_design = lost_proofs + lacks_proof.sum(), again & (status != "error")
            self._results.expect_again(keys_of(table.filter(again)), path)
            self._retries.expect(table.filter(has_design), list(lacks_proof[has_design]), list(lacks_trace[has_design]))
            done = table.filter(~again).group_by(["point", "method"]).aggregate([("realization", "list")])
            for point, method, realizations in zip(*(done[name] for name in done.column_names), strict=True):
                if (flags := missing.get((point.as_py(), method.as_py()))) is not None:
                    found = realizations.values.to_numpy()
                    flags[found[found < len(flags)]] = False
        if lost_proofs:
            self._note(
                f"the proofs of {lost_proofs} rows are missing or cut off, or are for a lower bound than the row's, "
                "so those rows are computed again"
            )
        # Traces are saved first, so a killed run may have left some whose rows are missing.
        for (point, method, realization), path in trace_paths.items():
            if missing.get((point, method), np.empty(0))[realization : realization + 1].any():
                self._traces.expect_again([(point, method, realization)], path)
        return missing

    def _lacks_proof(self, table: pa.Table, manifest: Manifest, wanted: dict[tuple[str, str], int]) -> Mask:
        def lacks(key: Key, bound: float | None) -> bool:
            if bound is None or key[2] >= wanted.get(key[:2], 0) or not manifest.methods[key[1]]["proofs"]:
                return False
            claimed = claimed_bound(proof_path(self.folder, key))
            return claimed is None or claimed < bound

        return np.array(list(map(lacks, keys_of(table), table["lower_bound"].to_pylist())), bool)

    def prepare_to_add(self) -> None:
        """Call once, after `find_missing`. It finishes an upgrade that was killed, too."""
        for dataset in (self._results, self._traces):
            upgrade_files(dataset.folder, dataset.schema)
            dataset.continue_first_file()
        upgrade_files(self.folder / "superseded", stored_schema(self.folder / "superseded", RESULTS))
        self._results.create()

    def set_aside(self, methods: Collection[str]) -> None:
        """Move all rows of these methods to `superseded`."""

        def theirs(table: pa.Table) -> list[bool]:
            return [method in methods for method in table["method"].to_pylist()]

        def keep(rows: pa.Table) -> None:
            write_file(unused_path(self.folder / "superseded", "rows.parquet"), rows)

        for dataset, keeper in ((self._results, keep), (self._traces, None)):
            for _ in self._sound_files(dataset):
                pass
            dataset.remove(theirs, keeper)

    def keeps_its_proof(self, key: Key, new_bound: float) -> bool:
        return self._retries.keeps_its_proof(key, new_bound)

    def add(self, rows: pa.Table, traces: pa.Table | None = None) -> None:
        rows, traces = self._retries.merged(rows, traces)
        if traces is not None:
            self._traces.add(traces)
        self._results.add(rows)
        if self._results.is_full or self._traces.is_full:
            self._try_to_save()

    def save_if_due(self) -> None:
        if time.monotonic() >= self._next_save:
            self._try_to_save()

    def save(self) -> None:
        self._traces.save()
        self._results.save()

    def _try_to_save(self) -> None:
        start = time.monotonic()
        with contextlib.suppress(InUse):  # rows that replace others wait for the next save
            self._traces.save(patient=False)
            self._results.save(patient=False)
        # Saving stays a small part of the run on a slow disk, and a long run does not leave countless row groups.
        now = time.monotonic()
        pause = max(_SAVE_SECONDS, 30 * (now - start), (now - self._began) / 100)
        self._next_save = now + min(pause, _LONGEST_SAVE_SECONDS)

    def _sound_files(self, dataset: Dataset) -> Iterator[tuple[Path, pa.Table]]:
        """Files that are damaged are moved away, and so are those that repeat the rows of others."""
        seen: dict[tuple[str, str], NDArray[np.int64]] = {}
        for path in parquet_files(dataset.folder):
            try:
                table = read_file(path, dataset.schema)
            except DamagedFile as damage:
                _move(path, target := unused_path(self.folder / "damaged", path.name))
                self._note(f"{path} is damaged ({damage}). It was moved to {target}; its rows will be computed again")
                continue
            if (repeated := _repeated_rows(table, seen)).any():
                target = unused_path(self.folder / "copies", path.name)
                self._note(f"{path} repeats {repeated.sum()} rows of other files. Those are moved to {target}")
                if repeated.all():
                    _move(path, target)
                    continue
                write_file(target, table.filter(repeated))
                write_file(path, table := table.filter(~repeated))
            yield path, table


def _move(path: Path, target: Path) -> None:
    try:
        target.parent.mkdir(exist_ok=True)
        path.rename(target)
    except OSError as error:
        raise write_failure(target, error) from error


def _repeated_rows(table: pa.Table, seen: dict[tuple[str, str], NDArray[np.int64]]) -> Mask:
    """Those that earlier tables had too. `seen` has their realizations by point and method, and gains this one's."""
    repeated, realizations = np.zeros(len(table), bool), table["realization"].to_numpy()
    for cell, rows in table.select(["point", "method"]).to_pandas().groupby(["point", "method"]).indices.items():
        earlier = seen.get(cell, realizations[:0])
        repeated[rows], seen[cell] = np.isin(realizations[rows], earlier), np.union1d(earlier, realizations[rows])
    return repeated


def _distinct_keys(table: pa.Table) -> list[Key]:
    return keys_of(table.group_by(KEY_COLUMNS).aggregate([]))
