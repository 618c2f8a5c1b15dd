"""The costly checks, made on a sample of the instances."""

import tempfile
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from aircomp._methods.method import Case
from aircomp._methods.table import DEFAULT_METHOD, abilities, methods_for, run_unpaused
from aircomp._model.link import simulate
from aircomp._model.scenario import watts
from aircomp._problems.arrays import Arrays
from aircomp._problems.formulation import Formulation
from aircomp._problems.settings import Settings
from aircomp._problems.with_ris import effective
from aircomp._runner.single_search import run_search
from aircomp._verification.rows import ROUNDING, bound_faults, design_of
from aircomp.checker import ProofError, check_proof

_PROOF_SECONDS, _SCS_SECONDS = 3.0, 2.0
_SYMBOLS, _STANDARD_ERRORS = 20_000, 6


def sample_faults(
    rows: list[Any], problem: Formulation, instance: Arrays, counts: Counter[str]
) -> Iterator[tuple[Any, str]]:
    """`rows` are one instance's, and have passed the checks of each row alone."""
    methods, case = methods_for(type(problem)), Case(problem, instance)
    if DEFAULT_METHOD in methods:
        yield from _fresh_proof_faults(rows, case, counts)
    antennas, devices = instance["channels"].shape
    for method in methods:
        rank = min(antennas, devices) + len(problem.reduce(instance).softness)
        if abilities(method).cross_checks(rank, devices):
            second = run_unpaused(method, problem, instance, Settings(time_limit=_SCS_SECONDS))
            yield from bound_faults(rows, second.objective, second.lower_bound, f"{method}, solved again")
            counts[f"solved again by {method}"] += 1
    for row in rows:
        yield from ((row, fault) for fault in _link_faults(row, problem, instance))
        counts["links simulated"] += 1


def _fresh_proof_faults(rows: list[Any], case: Case, counts: Counter[str]) -> Iterator[tuple[Any, str]]:
    with tempfile.TemporaryDirectory(prefix="aircomp-", ignore_cleanup_errors=True) as scratch:
        proof = Path(scratch, "proof.npy")
        settings = Settings(min(row.tolerance for row in rows), _PROOF_SECONDS, proofs=True)
        fresh = run_search(DEFAULT_METHOD, case, settings, 1, proof)
        try:
            proved = check_proof(case.problem.as_given(case.instance), proof, case.problem.parameters)
            yield from bound_faults(rows, fresh.objective, proved, "a fresh proof")
        except ProofError as error:
            yield rows[0], f"a fresh proof was rejected: {error}"
        counts["fresh proofs" if fresh.status == "optimal" else "fresh proofs that stopped short of the optimum"] += 1


def _link_faults(row: Any, problem: Formulation, instance: Arrays) -> Iterator[str]:
    design = problem.transceiver(instance, design_of(row, problem))
    channels = (instance if design.phases is None else effective(instance, design.phases))["channels"]
    link = simulate(channels, design, symbols=_SYMBOLS, seed=row.realization, draw_errors=True)
    terms = np.abs(design.beamformer) @ np.abs(channels) @ np.abs(design.transmit_scalars)
    rounding = (1e-14 * terms) ** 2 / design.denoising_factor
    if abs(link.mse - row.mse) > _STANDARD_ERRORS * link.standard_error + rounding:
        yield f"mse is {row.mse:.6g}, but a simulated link measures {link.mse:.6g} ± {link.standard_error:.2g}"
    limits = watts(problem.powers_dbm(channels.shape[1]))
    for device in np.flatnonzero(link.transmit_powers > limits * (1 + ROUNDING)):
        yield f"device {device} sends {link.transmit_powers[device]:.9g} W, above its limit"
