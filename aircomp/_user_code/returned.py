"""What a user's method returns: a design, and perhaps an account of how it was found."""

import numbers
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from aircomp._errors import InputError, whole_number
from aircomp._model.matrix import Real, numeric_array, without_tensors
from aircomp._model.transceiver import Transceiver
from aircomp._problems.arrays import PHASES, TRANSMIT_SCALARS, Arrays
from aircomp._problems.formulation import Formulation, described
from aircomp._problems.solution import Solution, origin_of
from aircomp._problems.table import design_arrays
from aircomp._text import printable

_MOST_STEPS, _MOST_METRICS, _LONGEST_NAME = 100_000, 100, 100
_SINGLE_ROUNDING = 1e-6


class Account(NamedTuple):
    iterations: int = 0
    history: Real | None = None
    metrics: Mapping[str, float] = {}


def design_in(returned: object, problem: Formulation, instance: Arrays) -> object:
    """As `Formulation.judge` takes it. A `Solution` gives what its own problem chose, and never its bound."""
    names = [array.name for array in problem.design_arrays]
    if isinstance(returned, Solution):
        returned = _chosen_arrays(returned, problem, instance)
    if isinstance(returned, Transceiver):
        returned = _arrays_of(returned, problem)
    if not isinstance(returned, Mapping):
        return {PHASES.name: _bare_phases(returned)} if problem.has_ris else returned
    needed = PHASES.name if problem.has_ris else names[0]
    unexpected = returned.keys() - {*names, *Account._fields}
    if needed not in returned or unexpected:
        others = ", ".join(repr(name) for name in [*names, *Account._fields] if name != needed)
        is_of_another = any(array.name in unexpected for array in design_arrays())
        advice = ". For a design of another problem, give that problem" * is_of_another
        raise InputError(
            f"for {described(type(problem))}, a method's dictionary has {needed!r} and perhaps {others}, "
            f"not {list(returned)}{advice}"
        )
    return {name: returned[name] for name in names if name in returned}


def _arrays_of(design: Transceiver, problem: Formulation) -> dict[str, np.ndarray]:
    if TRANSMIT_SCALARS not in problem.design_arrays:
        raise InputError(
            f"a Transceiver has its own transmit scalars, which {problem.name} would work out again. To have it scored "
            "as it stands, use power control or aircomp.evaluate"
        )
    arrays = {
        "beamformer": design.beamformer / design.denoising_factor**0.5,
        "transmit_scalars": design.transmit_scalars,
    }
    return arrays if design.phases is None else arrays | {PHASES.name: design.phases}


def _bare_phases(returned: object) -> object:
    """A method that was written for no RIS returns a beamformer."""
    if not np.allclose(np.abs(numeric_array("the design", returned)), 1, atol=1e-3):
        raise InputError(
            'with a RIS, a design is {"beamformer": m, "phases": θ}, or the phases alone. This array is neither: '
            "phases are complex numbers on the unit circle, as np.exp(1j * angles)"
        )
    return returned


def _chosen_arrays(solution: Solution, problem: Formulation, instance: Arrays) -> dict[str, np.ndarray]:
    solved, known = origin_of(solution)
    if solved.has_ris and not problem.has_ris:
        raise InputError("the solution has its own phases, and these channels have no RIS. Give its RisChannels")
    if stray := [array.name for array in solved.design_arrays if array not in problem.design_arrays]:
        raise InputError(
            f"the solution has its own {stray[0]}, which {described(type(problem))} cannot keep. "
            "Use the same problem for both, or give solution.beamformer to have the rest chosen again"
        )
    if TRANSMIT_SCALARS not in solved.design_arrays and not all(map(_is_multiple, known.values(), instance.values())):
        raise InputError(
            f"the solution was made for other channels, and {problem.name} would work out its transmit scalars again, "
            "as if the devices knew these. If they do, give solution.beamformer. To have it scored as it stands, use "
            "power control and give aircomp.transceiver(those_channels, solution)"
        )
    return {array.name: getattr(solution, array.name) for array in solved.design_arrays}


def check_keeps_its_scalars(solved: Formulation, problem: Formulation, devices: int) -> None:
    """For a solution under another problem than its own. Other levels change them only by a common factor."""
    shares = [one.weights(devices) / 10 ** (one.powers_dbm(devices) / 20) for one in (solved, problem)]
    is_whole = set(problem.design_arrays) <= set(solved.design_arrays)
    if TRANSMIT_SCALARS not in solved.design_arrays and not (is_whole and _is_multiple(*shares)):
        raise InputError(
            f"the solution was made for {'other weights or powers' if is_whole else solved.name}, so its transmit "
            "scalars would be worked out again. If you mean that, give solution.beamformer"
        )


def _is_multiple(first: np.ndarray, second: np.ndarray) -> bool:
    """A method may have changed the channels' unit, or held them in single precision."""
    if first.shape != second.shape:
        return False
    if np.array_equal(first, second):
        return True
    first, second = (one / (np.linalg.norm(one) or 1.0) for one in (first, second))
    return bool((np.linalg.norm(first - second, axis=0) <= _SINGLE_ROUNDING * np.linalg.norm(second, axis=0)).all())


def account_in(returned: object) -> Account:
    if isinstance(returned, Solution):
        returned = {name: getattr(returned, name) for name in Account._fields}
    if not isinstance(returned, Mapping):
        return Account()
    iterations, history, metrics = map(returned.get, Account._fields)
    history = None if history is None else _checked_history(history)
    if iterations is None:
        iterations = 0 if history is None else len(history)
    metrics = {} if metrics is None else _checked_metrics(metrics)
    return Account(whole_number("iterations", _scalar(iterations), 0), history, metrics)


def _checked_history(history: object) -> Real | None:
    values = numeric_array("history", history)
    if values.ndim == 0 or values.size not in values.shape:
        raise InputError(f"history must be a list with one objective for each step, but its shape is {values.shape}")
    if values.dtype.kind == "c":
        raise InputError("history must be real, not complex")
    if values.size > _MOST_STEPS:
        raise InputError(f"history has {values.size} steps, past the limit of {_MOST_STEPS}")
    return values.astype(float).ravel() if values.size else None


def _checked_metrics(metrics: object) -> dict[str, float]:
    if not isinstance(metrics, Mapping):
        raise InputError(f"metrics must give numbers by name, as in {{'rank': 1}}, not {type(metrics).__name__}")
    if len(metrics) > _MOST_METRICS:
        raise InputError(f"there are {len(metrics)} metrics, past the limit of {_MOST_METRICS}")
    checked = {}
    for name, given in metrics.items():
        if not isinstance(name, str) or not name.strip() or printable(name) != name or len(name) > _LONGEST_NAME:
            raise InputError(f"a metric's name must be one line of 1 to {_LONGEST_NAME} characters, not {name!r:.120}")
        if name.startswith("_"):
            raise InputError(f"a metric's name must not start with _, as {name!r} does")
        if not isinstance(value := _scalar(given), numbers.Real) or value != value:
            raise InputError(f"the metric {name} must be a real number, not {given!r:.60}")
        checked[str(name)] = float(value)
    return checked


def _scalar(value: Any) -> object:
    """Python's own number for an array of one entry."""
    value = without_tensors(value)
    return np.asarray(value).item() if getattr(value, "size", 0) == 1 else value
