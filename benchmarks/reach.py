"""What is within reach: `bnb`'s median time against N and K for each problem, and against K and L with a RIS."""

import argparse
import json
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

import aircomp
from aircomp._problems.problem import Problem
from benchmarks.common import FRESH_SEED, ris_draws, say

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


# These have 4 antennas, and the devices in their place.
RIS_PANELS = {"With a RIS and 4 antennas, Rayleigh": None, "The same with 1-bit phases": 1}
RIS_DEVICES, ELEMENTS = (2, 4, 6, 8, 12, 16), (4, 8, 12, 16, 24, 32, 48, 64, 128)


def median_seconds(draws: Iterable[Any], problem_for: Callable[[Any], Problem]) -> float:
    """Infinite as soon as most instances have timed out."""
    seconds: list[float] = []
    for H in draws:
        best = aircomp.solve(H, problem=problem_for(H), time_limit=_TIME_LIMIT)
        seconds.append(best.seconds if best.status == "optimal" else np.inf)
        if seconds.count(np.inf) > _INSTANCES // 2:
            return np.inf
    return float(np.median(seconds))


def _cell(title: str, row: int, column: int) -> float:
    if title in RIS_PANELS:
        problem = aircomp.UniformForcing(phase_bits=RIS_PANELS[title])
        return median_seconds(ris_draws(4, column, row, _INSTANCES), lambda _: problem)
    channels, problem_for = PANELS[title]
    scenario = aircomp.Scenario(antennas=row, devices=column, **channels)
    return median_seconds((scenario.channels(FRESH_SEED, number) for number in range(_INSTANCES)), problem_for)


def _axes_of(title: str) -> tuple[tuple[int, ...], tuple[int, ...]]:
    return (RIS_DEVICES, ELEMENTS) if title in RIS_PANELS else (ANTENNAS, DEVICES)


def measure(title: str) -> list[list[float]]:
    """Each row up to the first size that is out of reach."""
    (heights, widths), rows = _axes_of(title), []
    for height in heights:
        row: list[float] = []
        for width in widths:
            if np.inf not in row:
                row.append(_cell(title, height, width))
        rows.append(row)
    most = [max((k for k, seconds in zip(widths, row, strict=False) if seconds <= 1), default=0) for row in rows]
    say(f"{title}: within a second, " + ", ".join(f"{n} × {k}" for n, k in zip(heights, most, strict=True)))
    return rows


def _label(seconds: float) -> str:
    if seconds == np.inf:
        return f"> {_TIME_LIMIT:g} s"
    return f"{seconds:.1f} s" if seconds >= 0.095 else f"{float(f'{round(1000 * seconds, 2):.2g}'):g} ms"


def _draw(axes: Axes, title: str, rows: list[list[float]]) -> None:
    heights, widths = _axes_of(title)
    medians = np.array([row + [np.nan] * (len(widths) - len(row)) for row in rows])
    axes.imshow(np.minimum(medians, 10), norm=LogNorm(1e-4, 10), cmap="YlOrRd", origin="lower", aspect="auto")
    axes.set_facecolor("0.88")
    for row, times in enumerate(rows):
        for column, seconds in enumerate(times):
            colour = "white" if seconds > 0.3 else "black"
            axes.text(column, row, _label(seconds), ha="center", va="center", fontsize=8, color=colour)
    axes.set_xticks(range(len(widths)), map(str, widths))
    axes.set_yticks(range(len(heights)), map(str, heights))
    across, upwards = ("Elements L", "Devices K") if title in RIS_PANELS else ("Devices K", "Antennas N")
    axes.set(xlabel=across, ylabel=upwards, title=title)


def plot(medians: dict[str, list[list[float]]], target: Path) -> None:
    figure = Figure(figsize=(11, 1.375 * len(medians)), layout="constrained")
    for axes, (title, rows) in zip(figure.subplots(len(medians) // 2, 2).flat, medians.items(), strict=True):
        _draw(axes, title, rows)
    figure.savefig(target, dpi=110)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("picture", nargs="?", type=Path, default="results/reach.png", help="its numbers go beside it")
    target = parser.parse_args().picture
    target.parent.mkdir(parents=True, exist_ok=True)
    medians = {title: measure(title) for title in (*PANELS, *RIS_PANELS)}
    target.with_suffix(".json").write_text(json.dumps(medians))
    plot(medians, target)
    say(f"wrote {target}")


if __name__ == "__main__":
    main()
