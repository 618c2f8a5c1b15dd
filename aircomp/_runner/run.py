"""Run experiments into their folders."""

import contextlib
import sys
import time
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from aircomp._experiments.experiment import Experiment
from aircomp._experiments.resume import merged_manifest
from aircomp._results.folder import locked
from aircomp._results.manifest import FORMAT_VERSION, Manifest, write_manifest
from aircomp._results.reading import ordered_rows
from aircomp._results.stacks import write_stack
from aircomp._results.store import Missing, Store
from aircomp._runner.placement import Layout
from aircomp._runner.pool import Pool
from aircomp._runner.progress import Progress, note
from aircomp._runner.ray.connection import cluster_to_join, connected, local_cpus


@dataclass(frozen=True)
class RunOptions:
    """How to run. None of this changes what a row holds."""

    address: str | None = None
    layout: Layout = Layout()
    retry: bool = False
    progress: bool = True


def run(experiments: Mapping[Path, Experiment], options: RunOptions) -> float:
    """Compute what the folders lack. Returns the seconds that this took once the workers were up."""
    ray_is_up = "ray" in sys.modules and sys.modules["ray"].is_initialized()
    if not ray_is_up and cluster_to_join(options.address) is None and options.layout.actors:
        options.layout.check([local_cpus()])
    with contextlib.ExitStack() as cleanup:
        for folder in experiments:
            cleanup.enter_context(locked(folder))
        merged = {folder: merged_manifest(folder, wanted, options.retry) for folder, wanted in experiments.items()}
        pool, seconds = None, 0.0
        for folder, experiment in experiments.items():
            store = Store(folder, note)
            missing = _prepare(store, experiment, *merged[folder], options)
            if count := sum(int(flags.sum()) for flags in missing.values()):
                pool = pool or _start_pool(cleanup, options)
                start = time.perf_counter()
                _compute(store, experiment, missing, pool, Progress(folder.resolve().name, count, options.progress))
                seconds += time.perf_counter() - start
        return seconds


def rows_asked_for(folder: Path, experiment: Experiment) -> pd.DataFrame:
    """The folder may hold more, from other runs."""
    rows = ordered_rows(folder)
    counts = rows["point"].map({point.id: point.realizations for point in experiment.points})
    wanted = rows["method"].isin([method.name for method in experiment.methods]) & (rows["realization"] < counts)
    return rows[wanted].reset_index(drop=True)


def _prepare(
    store: Store, experiment: Experiment, manifest: Manifest, edited: list[str], options: RunOptions
) -> Missing:
    # The old rows go first: were the run killed in between, they would pass for the new code's.
    if edited:
        store.set_aside(edited)
        note(f"the code of {', '.join(edited)} has changed. Its old rows were moved to {store.folder / 'superseded'}")
    wanted = {(point.id, method.name): point.realizations for point, method in experiment.cells()}
    missing = store.find_missing(manifest, wanted, options.retry)
    # A folder of an older format stays as it is until its rows or its limits change. Then the manifest goes first,
    # so that an older aircomp refuses the folder from that moment.
    if manifest.format_version == FORMAT_VERSION or options.retry or any(flags.any() for flags in missing.values()):
        write_manifest(store.folder, manifest)
        for point in experiment.points:
            for stack in point.stacks.values():
                write_stack(store.folder, stack)
        store.prepare_to_add()
    for method in experiment.methods:
        if skipped := {point.kind.name for point in experiment.points if (point.id, method.name) not in wanted}:
            note(f"{method.name} is not a method for {' or '.join(sorted(skipped))}, so it has no rows there")
    stored = sum(wanted.values()) - sum(int(flags.sum()) for flags in missing.values())
    if stored and options.progress:
        note(f"{stored} of {sum(wanted.values())} rows are already in {store.folder}")
    return missing


def _start_pool(cleanup: contextlib.ExitStack, options: RunOptions) -> Pool:
    from aircomp._methods.compiled import load_kernels

    load_kernels()  # here first, so that the line about compiling is seen and the workers find the cache full
    if options.progress:
        note("starting workers")
    embedded = cleanup.enter_context(connected(options.address))
    from aircomp._runner.ray.pool import RayPool
    from aircomp._runner.shard import warm_up

    pool = cleanup.enter_context(contextlib.closing(RayPool(options.layout, warm_up)))
    if (options.layout.workers or 0) > pool.cpus > 0:
        note(
            f"{options.layout.workers} workers were asked for, but there are {pool.cpus} CPUs, so {pool.cpus} will run"
        )
    if not embedded:
        pool.check_versions()
    pool.await_start()
    return pool


def _compute(store: Store, experiment: Experiment, missing: Missing, pool: Pool, progress: Progress) -> None:
    from aircomp._runner.scheduler import Scheduler
    from aircomp._runner.sweep import Sweep

    try:
        Scheduler(pool, Sweep(experiment, missing, store, progress)).run()
    finally:
        progress.close()
        store.save()
