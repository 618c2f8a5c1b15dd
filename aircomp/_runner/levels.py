"""What a run says of its signal and noise, since a level in the wrong unit gives numbers that look plausible."""

from collections.abc import Iterator

import numpy as np

from aircomp._experiments.experiment import Experiment
from aircomp._experiments.point import Point

# All points together are judged by so many draws and entries, and each by at least one draw.
_MOST_DRAWS, _MOST_ENTRIES, _DRAWS_OF_A_POINT = 500, 2**20, 100


def receive_snr(experiment: Experiment) -> str:
    share = len(experiment.points)
    levels = [_receive_snr_db(point, experiment.seed, share) for point in experiment.points]
    lowest, highest = (f"{level:z.0f}" for level in (min(levels), max(levels)))
    span = lowest if lowest == highest else f"{lowest} to {highest}"
    return f"the mean receive SNR is about {span} dB, for one device at full power and one antenna"


def _receive_snr_db(point: Point, seed: int, share: int) -> float:
    antennas, elements, devices = (point.parameters[axis] for axis in ("antennas", "elements", "devices"))
    most = min(_MOST_DRAWS, _MOST_ENTRIES // ((antennas + elements) * (devices + elements))) // share
    ratios = []
    for realization in range(np.clip(most, 1, min(point.realizations, _DRAWS_OF_A_POINT))):
        problem, gains = point.problem(realization), point.kind.mean_gains(point.instance(seed, realization))
        ratios.append(np.mean(gains * 10 ** ((problem.powers_dbm(devices) - problem.noise_dbm) / 10)))
    with np.errstate(divide="ignore"):
        return float(10 * np.log10(np.mean(ratios)))


def huge_variances(experiment: Experiment) -> Iterator[str]:
    """Papers give them for channels near 1, and those with a path loss are far smaller."""
    point = max(experiment.points, key=lambda point: point.parameters["error_variance"] or 0)
    variance = point.parameters["error_variance"]
    if variance and variance > 1000 * (gain := point.kind.entry_size(point.instance(experiment.seed, 0)) ** 2):
        yield (
            f"WARNING: error_variance is {variance:g}, but the channels have |h|² near {gain:.1g}, so the estimates "
            "say next to nothing. For a share of the path gain, give relative_error_variance"
        )
