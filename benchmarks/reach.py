"""What is within reach: `bnb`'s median time against N and K, for each problem."""

import argparse
import json
from collections.abc import Callable
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

import aircomp
from aircomp._problems.problem import Problem
from benchmarks.common import FRESH_SEED, say

ANTENNAS, DEVICES = (2, 3, 4, 8, 16, 32), (8, 16, 24, 32, 48, 64, 100, 200, 400)
_INSTANCES, _TIME_LIMIT = 9, 2.0
_RAYLEIGH = {"channel_model": "rayleigh"}
_PATH_LOSS = {"rician_factor": 0, "radius_m": 100}


def _half_the_mse(H: np.ndarray) -> Problem:
    """A fixed target would be met by all devices at some sizes and by none at others."""
    return aircomp.MostDevices(mse_target=aircomp.solve(H, "sca").mse / 2)


def _unequal_data(H: np.ndarray) -> Problem:
    return aircomp.LearningBound(weights=np.resize([1500, 150], H.shape[1]), power_dbm=-30)


PANELS: dict[str, tuple[dict, Callable[[np.ndarray], Problem]]] = {
    "Uniform forcing, the paper's channels": ({}, lambda H: aircomp.UniformForcing()),
    "Uniform forcing, Rayleigh": (_RAYLEIGH, lambda H: aircomp.UniformForcing()),
    "Power control, Rayleigh at 0 dB": (_RAYLEIGH, lambda H: aircomp.PowerControl(snr_db=0)),
    "Power control, Rayleigh at −10 dB": (_RAYLEIGH, lambda H: aircomp.PowerControl(snr_db=-10)),
    "Best subset, Rayleigh, half served": (_RAYLEIGH, lambda H: aircomp.BestSubset(served=H.shape[1] // 2)),
    "Best subset, Rayleigh, three quarters": (_RAYLEIGH, lambda H: aircomp.BestSubset(served=3 * H.shape[1] // 4)),
    "Most devices, Rayleigh, for half the MSE": (_RAYLEIGH, _half_the_mse),
    "Learning bound, with path loss": (_PATH_LOSS, _unequal_data),
}


def median_seconds(scenario: aircomp.Scenario, problem_for: Callable[[np.ndarray], Problem]) -> float:
    """Infinite as soon as most instances have timed out."""
    seconds: list[float] = []
    for realization in range(_INSTANCES):
        H = scenario.channels(FRESH_SEED, realization)
        best = aircomp.solve(H, problem=problem_for(H), time_limit=_TIME_LIMIT)
        seconds.append(best.seconds if best.status == "optimal" else np.inf)
        if seconds.count(np.inf) > _INSTANCES // 2:
            return np.inf
    return float(np.median(seconds))


def measure(title: str) -> list[list[float]]:
    """For each number of antennas, up to the first number of devices that is out of reach."""
    (channels, problem_for), rows = PANELS[title], []
    for antennas in ANTENNAS:
        row: list[float] = []
        for devices in DEVICES:
            if np.inf not in row:
                row.append(
                    median_seconds(aircomp.Scenario(antennas=antennas, devices=devices, **channels), problem_for)
                )
        rows.append(row)
    most = [max((k for k, seconds in zip(DEVICES, row, strict=False) if seconds <= 1), default=0) for row in rows]
    say(f"{title}: within a second, " + ", ".join(f"{n} × {k}" for n, k in zip(ANTENNAS, most, strict=True)))
    return rows


def _label(seconds: float) -> str:
    if seconds == np.inf:
        return f"> {_TIME_LIMIT:g} s"
    return f"{seconds:.1f} s" if seconds >= 0.095 else f"{float(f'{round(1000 * seconds, 2):.2g}'):g} ms"


def _draw(axes: Axes, title: str, rows: list[list[float]]) -> None:
    medians = np.array([row + [np.nan] * (len(DEVICES) - len(row)) for row in rows])
    axes.imshow(np.minimum(medians, 10), norm=LogNorm(1e-4, 10), cmap="YlOrRd", origin="lower", aspect="auto")
    axes.set_facecolor("0.88")
    for row, times in enumerate(rows):
        for column, seconds in enumerate(times):
            colour = "white" if seconds > 0.3 else "black"
            axes.text(column, row, _label(seconds), ha="center", va="center", fontsize=8, color=colour)
    axes.set_xticks(range(len(DEVICES)), map(str, DEVICES))
    axes.set_yticks(range(len(ANTENNAS)), map(str, ANTENNAS))
    axes.set(xlabel="Devices K", ylabel="Antennas N", title=title)


def plot(medians: dict[str, list[list[float]]], target: Path) -> None:
    figure = Figure(figsize=(11, 11), layout="constrained")
    for axes, (title, rows) in zip(figure.subplots(len(PANELS) // 2, 2).flat, medians.items(), strict=True):
        _draw(axes, title, rows)
    figure.savefig(target, dpi=110)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("picture", nargs="?", type=Path, default="results/reach.png", help="its numbers go beside it")
    target = parser.parse_args().picture
    target.parent.mkdir(parents=True, exist_ok=True)
    medians = {title: measure(title) for title in PANELS}
    target.with_suffix(".json").write_text(json.dumps(medians))
    plot(medians, target)
    say(f"wrote {target}")


if __name__ == "__main__":
    main()
