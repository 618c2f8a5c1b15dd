"""A plot of `bnb`'s time against N and K: python -m benchmarks.reach [FILE.png]"""

import sys
from pathlib import Path

import numpy as np
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

import aircomp
from benchmarks.common import draws, say

ANTENNAS, DEVICES = (2, 4, 8, 16, 32, 64), (4, 8, 16, 24, 32, 48, 64)
_INSTANCES, _TIME_LIMIT = 5, 2.0


def median_seconds(model: str) -> np.ndarray:
    """Infinite where most instances time out. More devices are then not tried."""
    medians = np.full((len(ANTENNAS), len(DEVICES)), np.inf)
    for row, antennas in enumerate(ANTENNAS):
        for column, devices in enumerate(DEVICES):
            seconds: list[float] = []
            for H in draws(antennas, devices, _INSTANCES, model):
                if seconds.count(np.inf) <= _INSTANCES // 2:
                    best = aircomp.solve(H, time_limit=_TIME_LIMIT)
                    seconds.append(best.seconds if best.status == "optimal" else np.inf)
            if seconds.count(np.inf) > _INSTANCES // 2:
                break
            medians[row, column] = np.median(seconds)
    return medians


def _label(seconds: float) -> str:
    if seconds == np.inf:
        return f"> {_TIME_LIMIT:g} s"
    return f"{seconds:.1f} s" if seconds >= 0.95 else f"{float(f'{1000 * seconds:.2g}'):g} ms"


def main(target: Path) -> None:
    figure = Figure(figsize=(10, 3.6), layout="constrained")
    for axes, model, title in zip(
        figure.subplots(1, 2), ("paper", "rayleigh"), ("The paper's", "Rayleigh"), strict=True
    ):
        medians = median_seconds(model)
        axes.imshow(np.minimum(medians, 10), norm=LogNorm(3e-5, 10), cmap="YlOrRd", origin="lower", aspect="auto")
        for (row, column), seconds in np.ndenumerate(medians):
            colour = "white" if seconds > 0.3 else "black"
            axes.text(column, row, _label(seconds), ha="center", va="center", fontsize=8, color=colour)
        axes.set_xticks(range(len(DEVICES)), map(str, DEVICES))
        axes.set_yticks(range(len(ANTENNAS)), map(str, ANTENNAS))
        axes.set(xlabel="Devices K", ylabel="Antennas N", title=f"{title} channels: median time to a proof")
    target.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(target, dpi=110)
    say(f"wrote {target}")


if __name__ == "__main__":
    main(Path(sys.argv[1] if len(sys.argv) > 1 else "results/reach.png"))
