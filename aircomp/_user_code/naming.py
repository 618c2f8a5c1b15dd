"""What a user's function is called in rows and points."""

import functools
import numbers
import zlib
from collections.abc import Callable, Collection, Sequence
from typing import Any

import numpy as np

from aircomp._text import printable

_LONGEST_ARGUMENTS = 120


def method_names(functions: Sequence[Callable[..., Any]], stored: Collection[str]) -> list[str]:
    """An object that is alone in its class is named by that class, unless the folder has it under its full name."""
    plain, full = list(map(plain_name, functions)), list(map(full_name, functions))
    return [
        name if plain.count(name) == 1 and long not in stored and not isinstance(function, functools.partial) else long
        for function, name, long in zip(functions, plain, full, strict=True)
    ]


def plain_name(function: object) -> str:
    return getattr(function, "__name__", type(function).__name__)


def full_name(function: Any) -> str:
    """With what a partial binds, or an object holds."""
    if isinstance(function, functools.partial):
        name, unnamed, named = full_name(function.func), function.args, function.keywords
    elif hasattr(function, "__name__"):
        return function.__name__
    else:
        slots = {key: getattr(function, key) for key in getattr(function, "__slots__", ()) if hasattr(function, key)}
        state = getattr(function, "__dict__", slots)
        name, unnamed, named = plain_name(function), (), {key: state[key] for key in state if not key.startswith("_")}
    words = [*map(_value_text, unnamed), *(f"{key}={_value_text(named[key])}" for key in sorted(named))]
    text = printable(",".join(words))
    if len(text) > _LONGEST_ARGUMENTS:
        text = f"{text[:_LONGEST_ARGUMENTS]}...{zlib.crc32(text.encode()):08x}"
    return f"{name}({text})" if words else name


def _value_text(value: object) -> str:
    """Never an address, which would differ from run to run."""
    value = value.item() if isinstance(value, np.generic) else value
    if isinstance(value, list | tuple):
        return f"[{' '.join(map(_value_text, value))}]"
    if isinstance(value, dict):
        return f"[{' '.join(f'{_value_text(key)}:{_value_text(value[key])}' for key in value)}]"
    if isinstance(value, np.ndarray) and not value.dtype.hasobject:
        return f"array {zlib.crc32(value.tobytes()):08x}"
    return str(value) if isinstance(value, numbers.Number | str | None) else plain_name(value)
