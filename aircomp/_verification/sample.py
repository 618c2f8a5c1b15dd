"""The costly checks, made on a sample of the instances."""

import tempfile
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from aircomp._methods.table import DEFAULT_METHOD, names, run_built_in
from aircomp._model.link import simulate
from aircomp._model.matrix import Complex
from aircomp._model.scenario import watts
from aircomp._problems.problem import Problem
from aircomp._problems.settings import Settings
from aircomp._runner.single_search import run_search
from aircomp._verification.rows import ROUNDING, bound_faults, design_of
from aircomp.checker import ProofError, check_proof

_PROOF_SECONDS, _SCS_SECONDS = 3.0, 2.0
_SYMBOLS, _STANDARD_ERRORS = 20_000, 6


def sample_faults(
    rows: list[Any], problem: Problem, channels: Complex, counts: Counter[str]
) -> Iterator[tuple[Any, str]]:
    """`rows` are one instance's, and have passed the checks of each row alone."""
    with tempfile.TemporaryDirectory(prefix="aircomp-", ignore_cleanup_errors=True) as scratch:
        proof = Path(scratch, "proof.npy")
        settings = Settings(min(row.tolerance for row in rows), _PROOF_SECONDS, proofs=True)
        fresh = run_search(DEFAULT_METHOD, problem, channels, settings, 1, proof)
        try:
            yield from bound_faults(rows, fresh.objective, check_proof(channels, proof, problem), "a fresh proof")
        except ProofError as error:
            yield rows[0], f"a fresh proof was rejected: {error}"
        counts["fresh proofs" if fresh.status == "optimal" else "fresh proofs that stopped short of the optimum"] += 1
    antennas, devices = channels.shape
    rank = min(antennas, devices) + len(problem._reduce(channels).softness)
    for method in names(lambda method: method.fits(type(problem)) and method.cross_checks(rank, devices)):
        second = run_built_in(method, problem, channels, Settings(time_limit=_SCS_SECONDS))
        yield from bound_faults(rows, second.objective, second.lower_bound, f"{method}, solved again")
        counts[f"solved again by {method}"] += 1
    for row in rows:
        yield from ((row, fault) for fault in _link_faults(row, problem, channels))
        counts["links simulated"] += 1


def _link_faults(row: Any, problem: Problem, channels: Complex) -> Iterator[str]:
    design = problem._transceiver(channels, design_of(row))
    link = simulate(channels, design, symbols=_SYMBOLS, seed=row.realization)
    terms = np.abs(design.beamformer) @ np.abs(channels) @ np.abs(design.transmit_scalars)
    rounding = (1e-14 * terms) ** 2 / design.denoising_factor
    if abs(link.mse - row.mse) > _STANDARD_ERRORS * link.standard_error + rounding:
        yield f"mse is {row.mse:.6g}, but a simulated link measures {link.mse:.6g} ± {link.standard_error:.2g}"
    limits = watts(problem._powers_dbm(channels.shape[1]))
    for device in np.flatnonzero(link.transmit_powers > limits * (1 + ROUNDING)):
        yield f"device {device} sends {link.transmit_powers[device]:.9g} W, above its limit"
