"""Whether a user's method would still give the rows that it gave before format 6.

Fingerprints were then made in another way, and a function kept most of its defaults.
"""

import os
import types
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from aircomp._methods.method import Case
from aircomp._model.scenario import LEVELS, RIS_PARAMETERS, Scenario
from aircomp._problems.problem import Problem
from aircomp._problems.table import DEFAULT_PROBLEM
from aircomp._user_code.arguments import defaults_of
from aircomp._user_code.finding import Found
from aircomp._user_code.fingerprint import Fingerprint, is_aircomps, nearby
from aircomp._user_code.own_method import OwnMethod
from aircomp._user_code.sources import SourceScanner

# Where the public names stood, if not in today's module.
_MODULES = {"Solution": "aircomp._solvers.solution", "transceiver": "aircomp._model.transceiver"}
_UNCOUNTED_AT_DEFAULT = {"phase_bits", "phases", "error_variance", "fixed_positions", *RIS_PARAMETERS}
_MOST_REPEATED_BYTES = 32 * 2**20


class EarlierCode:
    """Make it while the function's modules can be imported."""

    def __init__(self, found: Found, replaced_defaults: Iterable[str]) -> None:
        fingerprint, defaults = _EarlierFingerprint(), defaults_of(found.function)
        fingerprint.add_function(found, SourceScanner())
        self.fingerprint = fingerprint.hexdigest()
        self._defaults = {name: defaults[name] for name in replaced_defaults if name != "rng"}

    def gets_other_arguments(self, method: OwnMethod, cases: Iterable[Case]) -> bool | None:
        """Than on these cases then. None if that depends on how the run was asked for, which is not stored."""
        changed = set[str]()
        for case in cases if self._defaults else ():
            scale = case.problem.entry_size(case.instance) if method.settings.normalize else 1.0
            changed |= _changed(self._defaults, method.values(case, scale)) - _names_passed(case)
            if changed - {"error_variance"}:  # one of 0 was passed only if the run gave variances
                return True
        return None if changed else False


def _changed(defaults: Mapping[str, Any], values: Mapping[str, Any]) -> set[str]:
    return {name for name in defaults.keys() & values.keys() if not np.array_equal(defaults[name], values[name])}


def _names_passed(case: Case) -> set[str]:
    """Those that took the place of a default."""
    problem, names = case.problem, set(case.instance)
    if type(problem) is not type(DEFAULT_PROBLEM) or not problem.has_equal_devices or problem.has_errors:
        names |= {"problem", "weights", "power_dbm", "noise_dbm", "served", "mse_target"}
    return names | {*("elements", "phase_bits") * problem.has_ris, *["error_variance"] * problem.has_errors}


class _EarlierFingerprint(Fingerprint):
    def _kind(self, value: object) -> str:
        return "ABCMeta" if isinstance(value, type) and issubclass(value, Problem) else super()._kind(value)

    def _installed_name(self, value: types.FunctionType | type) -> str:
        moved = _MODULES if is_aircomps(value) else {}
        return f"{moved.get(value.__qualname__, value.__module__)}.{value.__qualname__}"

    def _attributes(self, value: object, attributes: dict[str, object]) -> dict[str, object]:
        if isinstance(value, Scenario):  # it had the levels, after its sizes
            levels = {name: level.default for name, level in LEVELS.items()}
            attributes = {"antennas": value.antennas, "devices": value.devices, **levels, **attributes}
        changed = super()._attributes(value, attributes)
        return {
            name: one
            for name, one in attributes.items()
            if (name in changed or name not in _UNCOUNTED_AT_DEFAULT) and name != "_has_default_noise"
        }

    def _add_neighbours(self, modules: list[types.ModuleType], scanner: SourceScanner) -> None:
        """A package counted once for each of its modules that was reached, up to a limit."""
        repeated = 0
        for module in modules:
            file = Path(module.__file__ or "")
            if repeated <= _MOST_REPEATED_BYTES:
                texts = nearby(module, scanner)
                self.add(others := sorted(texts[path] for path in texts if os.path.basename(path) != file.name))
                repeated += sum(len(text) + 100 for text in others)
            elif file not in scanner.files:
                nearby(module, scanner)
        if repeated > _MOST_REPEATED_BYTES:
            self.add(sorted(scanner.sources.values()))
