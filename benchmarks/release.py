"""For contributors: this checkout against a commit, in the time to solve, sweep, compile and pack a method."""

import argparse
import os
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path
from statistics import median

import numpy as np
from scipy.stats import ttest_1samp

from aircomp._commands.computing import STUDIES
from benchmarks.common import ROOT, SWEEPS, draws, hard_cases, say, timed
from benchmarks.racing import checkout, serving
from benchmarks.turns import Outcome, Side, comparison, in_turns

_MANY_DEVICES = [(4, 100), (6, 40), (6, 60), (8, 28)]
_SINGLE_SIZES = [(2, 2), (4, 8), (10, 10)]
_PACKAGE_FILES = 375, 1500


def _race(commit: str, rounds: int, groups: list[tuple[str, str, list[np.ndarray]]]) -> None:
    """Each round has new processes, since one process may be a few per cent faster than its twin."""
    totals = [(list[Outcome](), list[Outcome]()) for _ in groups]
    for _ in range(rounds):
        with checkout(commit) as folder, serving(folder) as earlier, serving(ROOT) as ours:
            for (method, _, instances), (theirs, own) in zip(groups, totals, strict=True):
                sides: dict[str, Side] = {
                    "earlier": partial(earlier.solve, method=method),
                    "ours": partial(ours.solve, method=method),
                }
                outcomes = in_turns(sides, instances)
                assert method != "bnb" or all(outcome.is_proved for outcome in outcomes["ours"])
                theirs += outcomes["earlier"]
                own += outcomes["ours"]
    for (method, name, _), total in zip(groups, totals, strict=True):
        share = median(own.seconds / other.seconds for other, own in zip(*total, strict=True))
        say(f"{method}, {name}, {commit} against this checkout: {comparison(*total)}; {share:.3f} of the time")


def solving(commit: str, rounds: int) -> None:
    sweeps = {name: [H for size in sizes for H in draws(*size, 200)] for name, sizes in SWEEPS.items()}
    groups = [(method, f"the sweep of {name}", sweeps[name]) for method in ("bnb", "sdr", "sca") for name in sweeps]
    _race(commit, rounds, [*groups, ("bnb", "hard cases", list(hard_cases().values()))])


def single(commit: str, rounds: int) -> None:
    """The smaller the solve, the more its checks and its scoring count."""
    _race(commit, rounds, [("bnb", f"one solve at {n} × {k}", draws(n, k, 1000)) for n, k in _SINGLE_SIZES])


def sweep_seconds(folder: Path, name: str) -> list[float]:
    """Of a whole call of `aircomp.sweep` in a new process, after a small one has done the imports, and of its rows."""
    code = (
        "import aircomp, sys, tempfile, time\n"
        "aircomp.sweep(realizations=2, progress=False)\n"
        "with tempfile.TemporaryDirectory() as out:\n"
        "    start = time.perf_counter()\n"
        f"    rows = aircomp.sweep(**{STUDIES[name]!r}, out=out, progress=False)\n"
        "    print(time.perf_counter() - start, rows.seconds.sum())\n"
        "assert len(rows) == 15000 and 'error' not in set(rows['status'])"
    )
    return list(map(float, subprocess.check_output([sys.executable, "-c", code], cwd=folder).split()))


def _mean_ratio(ratios: np.ndarray) -> str:
    logs = np.log(ratios)
    return "{:.3f} ({:.3f} to {:.3f})".format(*np.exp([logs.mean(), *ttest_1samp(logs, 0).confidence_interval()]))


def sweeping(commit: str, rounds: int) -> None:
    """Dividing by the rows' own seconds takes out the machine's drift. `solving` compares those seconds."""
    with checkout(commit) as folder:
        for name in SWEEPS:
            times: dict[Path, list[list[float]]] = {folder: [], ROOT: []}
            for _ in range(5 * rounds):  # one pair's ratio may be off by a quarter
                for side in (folder, ROOT, ROOT, folder):
                    times[side].append(sweep_seconds(side, name))
            theirs, ours = map(np.array, times.values())
            whole, rows = (ours / theirs).T
            say(
                f"the sweep of {name}: {_mean_ratio(whole)} of the time, and {_mean_ratio(whole / rows)} for each "
                f"second of its rows (geometric means of {len(ours)} pairs, with 95 % intervals)"
            )


def many_devices(commit: str, rounds: int) -> None:
    _race(commit, rounds, [("bnb", f"Rayleigh {n} × {k}", draws(n, k, 20, "rayleigh", 100)) for n, k in _MANY_DEVICES])


def compile_seconds(folder: Path) -> float:
    with tempfile.TemporaryDirectory() as cache:
        command = [sys.executable, "-c", "import aircomp; aircomp.solve([[1]])"]
        options = {"cwd": folder, "env": os.environ | {"AIRCOMP_CACHE_DIR": cache}, "stderr": subprocess.DEVNULL}
        cold, warm = (timed(subprocess.check_call, command, **options)[0] for _ in range(2))
    return cold - warm


def compiling(commit: str, rounds: int) -> None:
    with checkout(commit) as folder:
        times = [(compile_seconds(folder), compile_seconds(ROOT)) for _ in range(rounds)]
    theirs, ours = map(median, zip(*times, strict=True))
    say(f"compiling: {ours:.1f} s against {theirs:.1f} s, {ours / theirs:.2f} of the time (medians of {rounds})")


def packing_seconds(folder: Path, method: Path) -> float:
    """The sweep is refused for its sizes once its method has been packed. The first does the imports."""
    code = (
        "import sys, time, aircomp\n"
        "for method in 'bnb', sys.argv[1]:\n"
        "    start = time.perf_counter()\n"
        "    try: aircomp.sweep(methods=method, antennas=0)\n"
        "    except aircomp.InputError as error: assert 'antennas' in str(error)\n"
        "print(time.perf_counter() - start)"
    )
    return float(subprocess.check_output([sys.executable, "-c", code, f"{method}:design"], cwd=folder))


def packing(commit: str, rounds: int) -> None:
    for files in _PACKAGE_FILES:
        with checkout(commit) as folder, tempfile.TemporaryDirectory() as scratch:
            Path(scratch, "lab").mkdir()
            for name in ("__init__", *(f"module{number}" for number in range(files - 1))):
                Path(scratch, "lab", f"{name}.py").write_text("import math\n" + "def first(H): return H[:, 0]\n" * 20)
            (method := Path(scratch, "mine.py")).write_text("import lab\ndef design(H): return lab.first(H)")
            times = [(packing_seconds(folder, method), packing_seconds(ROOT, method)) for _ in range(rounds)]
        theirs, ours = map(median, zip(*times, strict=True))
        say(f"packing {files} files: {ours:.2f} s against {theirs:.1f} s, {theirs / ours:.0f} times as fast")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parts = (solving, single, sweeping, many_devices, compiling, packing)
    parser.add_argument("parts", nargs="*", default=[part.__name__ for part in parts], help="by default, all")
    parser.add_argument("--commit", default="HEAD")
    parser.add_argument("--rounds", type=int, default=3)
    options = parser.parse_args()
    for part in parts:
        if part.__name__ in options.parts:
            part(options.commit, options.rounds)


if __name__ == "__main__":
    main()
