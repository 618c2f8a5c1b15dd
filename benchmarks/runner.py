"""What the runner costs, and how it scales. Only `start` times the start of Ray and the workers.

python -m benchmarks.runner [start] [efficiency] [workers] [automatic] [growth]
"""

import json
import os
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from statistics import median
from typing import Any

import numpy as np
import pandas as pd

from aircomp._commands.computing import STUDIES
from aircomp._experiments.definition import define
from aircomp._runner.placement import Placement
from aircomp._runner.ray.connection import connected, local_cpus
from aircomp._runner.ray.environment import for_embedded_ray
from aircomp._runner.run import RunOptions, run
from benchmarks.common import draws, say, timed

_ROUNDS = 3


def sweep(placement: Placement, names: tuple[str, ...] = ("antennas", "devices")) -> tuple[float, float]:
    """The wall time of the paper's sweeps, and the sum of their rows' seconds."""
    with tempfile.TemporaryDirectory() as folder:
        wall = run(
            {Path(folder, name): define(STUDIES[name]) for name in names},
            RunOptions(placement=placement, progress=False),
        )
        return wall, sum(pd.read_parquet(Path(folder, name, "results"))["seconds"].sum() for name in names)


def start() -> None:
    """Our whole process, in turns with only what a default `ray.init` and `ray.shutdown` take within theirs."""
    bare = (
        "import time, ray; t = time.perf_counter(); ray.init('local'); ray.shutdown(); print(time.perf_counter() - t)"
    )
    with tempfile.TemporaryDirectory() as folder:
        on_loopback = os.environ | for_embedded_ray(Path(folder)) | {"RAY_TMPDIR": folder}
        np.save(file := Path(folder, "h.npy"), draws(10, 10, 100))
        solve = [sys.executable, "-m", "aircomp", "solve", str(file), "--axes=realizations,antennas,devices", "--out"]

        def job(*options: str) -> float:
            command = [*solve, tempfile.mkdtemp(dir=folder), *options]
            return timed(subprocess.run, command, check=True, capture_output=True)[0]

        def bare_ray() -> float:
            done = subprocess.run([sys.executable, "-c", bare], env=on_loopback, check=True, capture_output=True)
            return float(done.stdout.splitlines()[-1])

        job()  # which may compile
        rounds, on_ray = [(job(), bare_ray()) for _ in range(7)], job("--ray")
    alone, ray_alone = map(median, zip(*rounds, strict=True))
    say(
        f"100 matrices with their report: {alone:.1f} s, or {on_ray:.1f} s with --ray. Ray's start and end alone take "
        f"{ray_alone:.1f} s: a ratio of {median(ours / rays for ours, rays in rounds):.2f}"
    )


def efficiency() -> None:
    for name in ("antennas", "devices"):
        wall, solver = min(sweep(Placement(), (name,)) for _ in range(_ROUNDS))
        say(f"{name}: {wall:.2f} s wall, {wall * local_cpus() / solver:.2f} times the solver seconds per core")


def workers() -> None:
    rounds = [(sweep(Placement(1, 1))[0], sweep(Placement(2, 1))[0]) for _ in range(_ROUNDS)]
    one, two = map(median, zip(*rounds, strict=True))
    say(f"one worker {one:.2f} s, two {two:.2f} s: {one / two:.2f} times as fast")


def automatic() -> None:
    """Each wall time is divided by its own solver seconds, since a machine's speed drifts by more than 5 %."""
    rounds = [[wall / solver for wall, solver in (sweep(Placement(2, 1)), sweep(Placement(2)))] for _ in range(_ROUNDS)]
    say(f"automatic actors: {median(auto / fixed for fixed, auto in rounds) - 1:+.1%} against --actors 1")


def _measure_driver(realizations: int) -> None:
    """In a process of its own: the whole command, report included, with the scheduler's part timed."""
    from aircomp._runner.plan import Plan
    from aircomp._runner.scheduler import Scheduler
    from aircomp.cli import main

    figures, take, schedule = {"shards": 0.0}, Plan.take, Scheduler.run

    def counted_take(*arguments: Any) -> Any:
        figures["shards"] += 1
        return take(*arguments)

    def timed_run(scheduler: Scheduler) -> None:
        start = time.process_time()
        figures["wall"] = timed(schedule, scheduler)[0]
        figures["cpu"] = time.process_time() - start

    Plan.take, Scheduler.run = counted_take, timed_run  # type: ignore[method-assign, assignment]
    with tempfile.TemporaryDirectory() as folder:
        try:
            main(["sweep", "--devices=5:5:50", f"--realizations={realizations}", "--address=local", "--out", folder])
        finally:
            figures["files"] = len(list(Path(folder, "results").iterdir()))
            say(json.dumps(figures | {"peak": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024}))


def growth() -> None:
    runs = []
    for realizations in (500, 5000):
        code = f"from benchmarks.runner import _measure_driver; _measure_driver({realizations})"
        output = subprocess.check_output([sys.executable, "-c", code], text=True, stderr=subprocess.DEVNULL)
        runs.append(json.loads(output.splitlines()[-1]))
        say(
            "{wall:.1f} s, {peak:.0f} MiB at the peak, {files} files".format(**runs[-1])
            + f": {realizations} realizations"
        )
    small, large = runs
    say(
        f"ten times the rows: {large['wall'] / small['wall']:.1f} times the time, "
        f"memory {large['peak'] / small['peak'] - 1:+.1%}"
    )
    say(f"driver: {1000 * large['cpu'] / large['shards']:.1f} ms of CPU a shard")


if __name__ == "__main__":
    chosen = sys.argv[1:] or ["start", "efficiency", "workers", "automatic", "growth"]
    if "start" in chosen:
        start()
    for benchmark in (efficiency, workers, automatic):
        if benchmark.__name__ in chosen:
            with connected("local"):
                benchmark()
    if "growth" in chosen:
        growth()
