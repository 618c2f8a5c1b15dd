"""Instances, timing and output that the benchmarks share."""

import argparse
import dataclasses
import time
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

import numpy as np

import aircomp

ROOT = Path(__file__).parents[1]
SWEEPS = {"antennas": [(n, 10) for n in range(2, 21, 2)], "devices": [(10, k) for k in range(5, 51, 5)]}
FRESH_SEED = 11  # not one that the search was tuned on
Result = TypeVar("Result")


def hard_cases() -> dict[str, np.ndarray]:
    with np.load(ROOT / "tests/data/hard.npz") as cases:
        return dict(cases)


def draws(antennas: int, devices: int, count: int, model: str = "paper", seed: int = 0) -> list[np.ndarray]:
    scenario = aircomp.Scenario(antennas=antennas, devices=devices, channel_model=model)
    return [scenario.channels(seed, realization) for realization in range(count)]


def ris_draws(
    antennas: int, elements: int, devices: int, count: int, model: str = "rayleigh"
) -> list[aircomp.RisChannels]:
    """Under "rayleigh" the RIS's paths together are as strong as the direct link. Else each has a line of sight."""
    scenario = aircomp.Scenario(antennas=antennas, elements=elements, devices=devices, ris_rician_factor=3)
    if model != "rayleigh":
        return [scenario.channels(FRESH_SEED, realization) for realization in range(count)]
    scenario = dataclasses.replace(scenario, channel_model=model)
    drawn = (scenario.channels(FRESH_SEED, realization) for realization in range(count))
    return [dataclasses.replace(one, to_receiver=one.to_receiver / elements**0.5) for one in drawn]


def timed(function: Callable[..., Result], *arguments: object, **options: object) -> tuple[float, Result]:
    start = time.perf_counter()
    result = function(*arguments, **options)
    return time.perf_counter() - start, result


def say(line: str) -> None:
    print(line, flush=True)


def run_parts(description: str, *parts: Callable[[], None]) -> None:
    """Those that the command line names."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("parts", nargs="*", default=[part.__name__ for part in parts], help="by default, all")
    chosen = parser.parse_args().parts
    for part in parts:
        if part.__name__ in chosen:
            part()
