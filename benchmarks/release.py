"""The default problem against the first release: the time to solve, to compile, and to pack a user's method."""

import argparse
import os
import subprocess
import sys
import tempfile
from pathlib import Path
from statistics import median

import numpy as np

from benchmarks.common import ROOT, SWEEPS, draws, hard_cases, say, timed
from benchmarks.racing import RELEASED_COMMIT, checkout, racing

_MANY_DEVICES, _DRAWS = [(4, 100), (6, 40), (6, 60), (8, 28)], 10
_PACKAGE_FILES = 375, 1500


def solving(commit: str, rounds: int) -> None:
    """Each round has new processes, since one process may be a few per cent faster than its twin."""
    groups = [("bnb", name, [draws(*size, 200) for size in sizes]) for name, sizes in SWEEPS.items()]
    groups += [("bnb", "hard cases", [[H] for H in hard_cases().values()])]
    groups += [(method, "both sweeps", groups[0][2] + groups[1][2]) for method in ("sdr", "sca")]
    seconds = [np.zeros((len(points), 2)) for _, _, points in groups]
    for _ in range(rounds):
        with racing(commit) as race:
            for (method, _, points), total in zip(groups, seconds, strict=True):
                total += [race(instances, method) for instances in points]
    for (method, name, _), total in zip(groups, seconds, strict=True):
        ratios, (theirs, ours) = total[:, 0] / total[:, 1], total.sum(axis=0)
        say(f"{method}, {name}: {theirs / ours:.2f} times as fast; by point {ratios.min():.2f} to {ratios.max():.2f}")


def many_devices(commit: str, rounds: int) -> None:
    """Each round has new processes and new draws."""
    seconds = np.zeros((len(_MANY_DEVICES), 2))
    for seed in range(rounds):
        with racing(commit) as race:
            for size, total in zip(_MANY_DEVICES, seconds, strict=True):
                total += np.sum([race([H]) for H in draws(*size, _DRAWS, "rayleigh", 100 + seed)], axis=0)
    for (antennas, devices), (theirs, ours) in zip(_MANY_DEVICES, seconds / (rounds * _DRAWS), strict=True):
        say(f"Rayleigh {antennas}×{devices}: {1000 * ours:.0f} ms, {theirs / ours:.2f} times as fast")
    say(f"many devices, in total: {seconds[:, 0].sum() / seconds[:, 1].sum():.2f} times as fast")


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
    parser.add_argument(
        "parts", nargs="*", default=["solving", "many_devices", "compiling", "packing"], help="by default, all"
    )
    parser.add_argument("--commit", default=RELEASED_COMMIT)
    parser.add_argument("--rounds", type=int, default=3)
    options = parser.parse_args()
    for part in (solving, many_devices, compiling, packing):
        if part.__name__ in options.parts:
            part(options.commit, options.rounds)


if __name__ == "__main__":
    main()
