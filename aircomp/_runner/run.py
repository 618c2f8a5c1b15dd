"""Run experiments into their folders."""

import contextlib
import time
from collections.abc import Callable, Iterator, Mapping
from dataclasses import asdict, dataclass
from functools import cache
from pathlib import Path

import pandas as pd

from aircomp._errors import InputError, flag
from aircomp._experiments.experiment import Experiment
from aircomp._experiments.resume import Merged, merged_manifest
from aircomp._methods.method import Method
from aircomp._problems.formulation import described
from aircomp._results.folder import locked
from aircomp._results.manifest import FORMAT_VERSION, write_manifest
from aircomp._results.proofs import most_proof_bytes
from aircomp._results.reading import ordered_rows
from aircomp._results.stacks import write_stack
from aircomp._results.store import Missing, Store
from aircomp._runner.in_process import InProcessPool
from aircomp._runner.levels import huge_variances, receive_snr
from aircomp._runner.placement import Placement
from aircomp._runner.pool import Pool
from aircomp._runner.progress import Progress, note
from aircomp._runner.starting import check_early, start_pool
from aircomp._user_code.calling import SentFunction, SweptFunction
from aircomp._user_code.randomness import global_generators_restored


@dataclass(frozen=True)
class RunOptions:
    """How to run. None of this changes what a row holds."""

    address: str | None = None
    placement: Placement = Placement()
    retry: bool = False
    progress: bool = True
    ray: bool = False  # from the first row, however few there are
    in_process: bool = False  # to the last row, and users' functions too

    def __post_init__(self) -> None:
        several = {name: (count or 1) > 1 for name, count in asdict(self.placement).items()}
        asked = [name for name, value in {"address": self.address, "ray": self.ray, **several}.items() if value]
        if flag("in_process", self.in_process) and asked:
            raise InputError(f"--in-process runs without Ray, so it cannot go with --{asked[0]}. Leave one of them out")


def run(experiments: Mapping[Path, Experiment], options: RunOptions) -> float:
    """Compute what the folders lack. Returns the seconds that this took once the workers were up."""
    if not options.in_process:
        check_early(options.address, options.placement)
    methods = [method for experiment in experiments.values() for method in experiment.methods]
    needs_ray = options.ray or any(isinstance(method, SentFunction) for method in methods)
    kinds = {point.kind for experiment in experiments.values() for point in experiment.points}
    if any(method.settings.proofs for method in methods):
        most_proof_bytes()  # a wrong value is refused before a folder is touched
    with contextlib.ExitStack() as cleanup:
        for folder in experiments:
            cleanup.enter_context(locked(folder, note))
        merged = {folder: merged_manifest(folder, wanted, options.retry) for folder, wanted in experiments.items()}

        @cache
        def pool() -> Pool:
            if not options.in_process:
                return start_pool(cleanup, options.address, options.placement, needs_ray, options.progress, kinds)
            cleanup.enter_context(global_generators_restored())
            return InProcessPool()

        seconds = 0.0
        for folder, experiment in experiments.items():
            store = Store(folder, note)
            experiment = _supersede_edited(store, experiment, merged[folder], pool)
            missing = _prepare(store, experiment, merged[folder], options)
            if count := sum(int(flags.sum()) for flags in missing.values()):
                workers, start = pool(), time.perf_counter()
                _compute(store, experiment, missing, workers, Progress(folder.resolve().name, count, options.progress))
                seconds += time.perf_counter() - start
                _advise(folder, experiment, missing, workers)
        return seconds


def rows_asked_for(folder: Path, experiment: Experiment) -> pd.DataFrame:
    """The folder may hold more, from other runs."""
    rows = ordered_rows(folder)
    counts = rows["point"].map({point.id: point.realizations for point in experiment.points})
    wanted = rows["method"].isin([method.name for method in experiment.methods]) & (rows["realization"] < counts)
    return rows[wanted].reset_index(drop=True)


def _supersede_edited(store: Store, experiment: Experiment, merged: Merged, pool: Callable[[], Pool]) -> Experiment:
    edited = [method.name for method in experiment.methods if merged.edits.get(method.name)]
    for method in (method for method in experiment.methods if merged.edits.get(method.name, False) is None):
        from aircomp._runner.trials import repeats_its_rows

        if repeats_its_rows(store.folder, merged.manifest, method, pool):
            note(
                f"{method.name} was stored by another version of Python or of aircomp. It repeats the rows tried, so "
                "all are kept"
            )
        else:
            edited.append(method.name)
    changed = {method.name: method for method in experiment.methods if method.name in edited}
    changed |= merged.outdated_variants(edited)
    # The old rows go first: were the run killed in between, they would pass for the new code's.
    if changed:
        store.set_aside(changed)
        what = "the code of " * all(isinstance(method, SweptFunction) for method in changed.values())
        names = dict.fromkeys(method.variant_of or method.name for method in changed.values())
        how = ", or it now gets other arguments" * any(name in experiment.earlier_code for name in names)
        note(f"{what}{', '.join(names)} has changed{how}. Its old rows were moved to {store.folder / 'superseded'}")
    return merged.settled(experiment, edited)


def _prepare(store: Store, experiment: Experiment, merged: Merged, options: RunOptions) -> Missing:
    manifest = merged.manifest
    wanted = {(point.id, method.name): point.realizations for point, method in experiment.cells()}
    missing = store.find_missing(manifest, wanted, options.retry)
    # A folder of an older format stays as it is until its rows or its limits change. Then the manifest goes first,
    # so that an older aircomp refuses the folder from that moment.
    has_changed = options.retry or None in merged.edits.values() or any(flags.any() for flags in missing.values())
    if manifest.format_version == FORMAT_VERSION or has_changed:
        write_manifest(store.folder, manifest)
        for point in experiment.points:
            for stack in point.stacks.values():
                write_stack(store.folder, stack)
        store.prepare_to_add()
    for remark in dict.fromkeys(remark for method in experiment.methods for remark in _remarks(method, experiment)):
        note(remark)
    for warning in huge_variances(experiment):
        note(warning)
    if options.progress:
        note(receive_snr(experiment))
    stored = sum(wanted.values()) - sum(int(flags.sum()) for flags in missing.values())
    if stored and options.progress:
        note(f"{stored} of {sum(wanted.values())} rows are already in {store.folder}")
    return missing


def _remarks(method: Method, experiment: Experiment) -> Iterator[str]:
    yield from method.remarks
    name, kinds = method.variant_of or method.name, {point.kind for point in experiment.points}
    if skipped := sorted(described(kind, kinds) for kind in kinds if not method.fits(kind)):
        yield f"{name} is not a method for {' or '.join(skipped)}, so it has no rows there"
    if lacking := sorted({key for point in experiment.points for key in method.lacks(point.known_parameters)}):
        yield f"{name} takes {' and '.join(lacking)}, which some points lack, so it has no rows there"
    # Two functions may use one name, such as rho, for different things.
    if shared := [key for key in method.optional if any(key in point.own_parameters for point in experiment.points)]:
        yield f"{name} gets the point's {' and '.join(shared)} in place of its default"


def _compute(store: Store, experiment: Experiment, missing: Missing, pool: Pool, progress: Progress) -> None:
    from aircomp._runner.scheduler import Scheduler
    from aircomp._runner.sweep import Sweep

    try:
        Scheduler(pool, Sweep(experiment, missing, store, progress)).run()
    finally:
        progress.close()
        store.save()


def _advise(folder: Path, experiment: Experiment, missing: Missing, pool: Pool) -> None:
    from aircomp._runner.diagnosis import advice_on

    computed = {name for (_, name), flags in missing.items() if flags.any()}
    # One variant speaks for a method, since a trial may take seconds.
    own = {one.variant_of or one.name: one for one in experiment.methods if one.fingerprint and one.name in computed}
    for method in own.values():
        if advice := advice_on(folder, experiment, method, pool):
            note(advice)
