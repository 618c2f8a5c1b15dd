"""A study's own parameters: their names and values, and the variants that they make of its methods."""

import itertools
import math
import numbers
import unicodedata
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from aircomp._errors import InputError
from aircomp._experiments.grid import SWEPT, Values, listed
from aircomp._methods.method import Method
from aircomp._problems.settings import Settings
from aircomp._problems.table import PROBLEMS
from aircomp._results.column_names import is_ours
from aircomp._results.labels import variant_name
from aircomp._text import printable
from aircomp._user_code.arguments import defaults_of

MOST_VARIANTS = 1000  # of all methods together
_MOST_PARAMETERS, _LONGEST_TEXT, _LARGEST_WHOLE = 32, 200, 2**53
_ARGUMENTS = ("rng", "scenario")  # that functions are given, and that are no columns
_NO = ("no", "n", "off", "false", "f", "0")


def checked_parameters(given: object) -> Values:
    if given is None:
        return {}
    if not isinstance(given, Mapping):
        raise InputError(f"parameters must give values by name, as in {{'step': [0.01, 0.1]}}, not {given!r:.60}")
    if len(given) > _MOST_PARAMETERS:
        raise InputError(f"there are {len(given)} parameters, past the limit of {_MOST_PARAMETERS}")
    checked: Values = {}
    for key, values in given.items():
        if (name := _checked_name(key)) in checked:
            raise InputError(f"the parameter {name} is given twice")
        plain = [_checked_value(name, value) for value in listed(name, values)]
        if odd := [value for value in plain if kind_of(value) != kind_of(plain[0])]:
            raise InputError(
                f"the values of {name} must be all numbers, all text or all flags, not {plain[0]!r} and {odd[0]!r}"
            )
        checked[name] = list(dict.fromkeys(plain))
    return checked


def kind_of(value: object) -> str:
    return "flag" if isinstance(value, bool) else "text" if isinstance(value, str) else "number"


def _checked_name(key: object) -> str:
    if not isinstance(key, str) or not key.isidentifier() or key.startswith("_") or len(key) > _LONGEST_TEXT:
        raise InputError(
            f"a parameter's name must be that of a function's argument, and start with a letter, not {key!r:.60}"
        )
    name = unicodedata.normalize("NFKC", key)  # as Python does with an argument's
    if name in (*SWEPT, "channel_model", "seed"):
        raise InputError(
            f"{name} is one of aircomp's own parameters and columns. Give it as --{name.replace('_', '-')} "
            f"({name}=… in Python), or choose another name"
        )
    if name in asdict(Settings()) and is_ours(name):
        raise InputError(
            f"{name} is one of aircomp's own settings and columns. To compare its values, list the method once for "
            f"each, with a name and its {name}. For an argument of your own, choose another name, such as my_{name}"
        )
    arrays = [array.name for kind in PROBLEMS.values() for array in kind.instance_arrays]
    if is_ours(name) or name in (*_ARGUMENTS, *arrays):
        raise InputError(f"{name} is one of aircomp's own columns or arguments. Choose another name, such as my_{name}")
    return name


def _checked_value(name: str, value: Any) -> bool | int | float | str:
    value = value.item() if isinstance(value, np.generic) else value
    if isinstance(value, bool):
        return value
    if isinstance(value, str):
        if printable(value) != value or len(value) > _LONGEST_TEXT:
            raise InputError(
                f"a value of {name} must be one line of at most {_LONGEST_TEXT} characters, not {value!r:.60}"
            )
        return str.__str__(value)  # of an enumeration too
    if not isinstance(value, numbers.Real) or value != value:
        raise InputError(f"a value of {name} must be a real number, text or a flag, not {value!r:.60}")
    if not isinstance(value, numbers.Integral):
        return float(value) + 0  # + 0 makes -0.0 the same point as 0.0
    if abs(int(value)) > _LARGEST_WHOLE:
        raise InputError(f"a whole value of {name} is past the limit of 2^53, up to which its column holds it exactly")
    return int(value)


def check_flags(function: Callable[..., Any], parameters: Values) -> None:
    """As text, "no" is true, so the function would run with its flag set and not complain."""
    for name, default in defaults_of(function).items():
        words = [value for value in parameters.get(name, ()) if isinstance(value, str) and value.lower() in _NO]
        if words and isinstance(default, bool):
            raise InputError(f"{name} is a flag, and the text {words[0]!r} would count as true. Give true or false")


def with_variants(methods: Sequence[Method], parameters: Values, of_points: Collection[str]) -> tuple[Method, ...]:
    """A parameter that belongs to no point gives a variant for each value to the methods that name it."""
    axes = [
        {name: parameters[name] for name in method.named if name in parameters and name not in of_points}
        for method in methods
    ]
    if unnamed := [name for name in parameters if name not in of_points and not any(name in own for own in axes)]:
        raise InputError(
            f"nothing names the parameter {unnamed[0]}. Check its spelling, or make it an argument of one of your "
            "methods, or of your function for the channels, weights or powers. One that a functools.partial has "
            "bound does not count, and neither does **kwargs"
        )
    if (count := sum(math.prod(map(len, own.values())) for own in axes)) > MOST_VARIANTS:
        raise InputError(f"the parameters make {count} variants of the methods, past the limit of {MOST_VARIANTS}")
    return tuple(
        _variant(method, dict(zip(own, chosen, strict=True))) if own else method
        for method, own in zip(methods, axes, strict=True)
        for chosen in itertools.product(*own.values())
    )


def _variant(method: Method, values: dict[str, Any]) -> Method:
    return replace(method, name=variant_name(method.name, values), variant_of=method.name, parameters=values)
