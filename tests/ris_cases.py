"""Channels with a RIS for the tests, and their optima by enumeration."""

import csv
import itertools
from dataclasses import replace

import numpy as np
from support import ROOT, rayleigh

import aircomp
from aircomp._problems.table import PROBLEMS

LINKS = "direct", "to_receiver", "from_devices"


def with_ris(antennas, elements, devices, seed=0):
    """Under random phases, the RIS's paths together are as strong as the direct link."""
    shapes = (antennas, devices), (antennas, elements), (elements, devices)
    direct, to_receiver, from_devices = (rayleigh(*shape, 3 * seed + hop) for hop, shape in enumerate(shapes))
    return aircomp.RisChannels(direct, to_receiver / elements**0.5, from_devices)


def changed(channels, **links):
    return aircomp.RisChannels(**{name: getattr(channels, name) for name in LINKS} | links)


def five_problems(**common):
    return [
        aircomp.UniformForcing(snr_db=0, **common),
        aircomp.PowerControl(snr_db=0, **common),
        aircomp.BestSubset(served=3, snr_db=0, **common),
        aircomp.MostDevices(mse_target=0.2, snr_db=0, **common),
        aircomp.LearningBound(snr_db=-8, **common),
    ]


def reference_cases(*groups):
    """{name: (channels, problem, the row of the table)}"""
    cases = {}
    with np.load(ROOT / "tests/data/ris.npz") as arrays, open(ROOT / "tests/data/ris.csv") as table:
        for row in (row for row in csv.DictReader(table) if row["group"] in groups):
            kinds = {"phase_bits": int, "served": int, "mse_target": float, "snr_db": float}
            given = {key: kind(row[key]) for key, kind in kinds.items() if row[key]}
            problem = PROBLEMS[row["problem"]].problem_class(weights=arrays[f"{row['name']}.weights"], **given)
            cases[row["name"]] = aircomp.RisChannels(*(arrays[f"{row['name']}.{key}"] for key in LINKS)), problem, row
    return cases


def enumerated(channels, problem, bits):
    """The least objective over all phases of so many bits, each solved without a RIS. Infinite if none has a design."""
    plain, lowest = replace(problem, phase_bits=None), np.inf
    roots = np.exp(2j * np.pi * np.arange(2**bits) / 2**bits).round(16 if bits > 2 else 0)
    for phases in itertools.product(roots, repeat=len(channels.from_devices)):
        try:
            H = channels.direct + (channels.to_receiver * phases) @ channels.from_devices
            lowest = min(lowest, aircomp.solve(H, problem=plain, tolerance=1e-8, max_iterations=2000).objective)
        except aircomp.InputError:  # a device's paths cancel
            continue
    return lowest
