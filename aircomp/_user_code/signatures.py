"""What a user's function is called, what it takes, and how to wrap one that takes or returns too much."""

import functools
import inspect
import numbers
import re
import zlib
from collections.abc import Callable, Collection, Sequence
from typing import Any

import numpy as np

from aircomp._text import indented, printable

_LONGEST_ARGUMENTS = 120
_CHANNELS = re.compile(r"h\w?|h_\w+|chan\w*|csi", re.IGNORECASE)
_ANTENNAS = re.compile(r"n|n_?[rt]x?|\w*ant\w*", re.IGNORECASE)
_DEVICES = re.compile(r"k|\w*(user|dev|client|ue)\w*", re.IGNORECASE)


def signature_of(function: Callable[..., Any]) -> inspect.Signature | None:
    """Compiled functions may have none."""
    try:
        return inspect.signature(function)
    except (TypeError, ValueError):
        return None


def is_required(parameter: inspect.Parameter) -> bool:
    return parameter.default is parameter.empty and not str(parameter).startswith("*")


def is_open(function: Callable[..., Any], parameter: inspect.Parameter) -> bool:
    """Whether it is an argument that a run may give. One that a `functools.partial` has bound stays as it is."""
    bound = function.keywords if isinstance(function, functools.partial) else {}
    return parameter.name not in bound and not str(parameter).startswith("*")


def function_names(functions: Sequence[Callable[..., Any]], stored: Collection[str], short: bool = True) -> list[str]:
    """Each one's name, with what it was made from. If `short`, an object alone in its class has only that class's name.

    Formats 1 to 4 have only the plain names, such as "partial". One that is among those `stored` is kept.
    """
    plain, names = [_plain_name(function) for function in functions], []
    for function, name in zip(functions, plain, strict=True):
        detailed = _detailed_name(function)
        is_enough = (name in stored or (short and name != "partial")) and detailed not in stored
        names.append(name if is_enough and plain.count(name) == 1 else detailed)
    return names


def _plain_name(function: object) -> str:
    return getattr(function, "__name__", type(function).__name__)


def _detailed_name(function: Any) -> str:
    if isinstance(function, functools.partial):
        name, unnamed, named = _detailed_name(function.func), function.args, function.keywords
    elif hasattr(function, "__name__"):
        return function.__name__
    else:
        slots = {key: getattr(function, key) for key in getattr(function, "__slots__", ()) if hasattr(function, key)}
        state = getattr(function, "__dict__", slots)
        name, unnamed, named = _plain_name(function), (), {key: state[key] for key in state if not key.startswith("_")}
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
    return str(value) if isinstance(value, numbers.Number | str | None) else _plain_name(value)


def wrapper(message: str, function: Callable[..., Any], offered: Collection[str], end: str = "") -> str:
    """`end` follows the call, as `[0]` does. An argument that cannot be guessed is left as `...`."""
    name, signature = getattr(function, "__name__", ""), signature_of(function)
    parameters = [
        parameter
        for parameter in (signature.parameters.values() if signature else ())
        if parameter.name in offered or is_required(parameter)
    ]
    names = [parameter.name for parameter in parameters]
    channels = next(filter(_CHANNELS.fullmatch, names), names[0] if names else None)
    arguments = [
        f"{one.name}={_value(one.name, channels, names, offered)}"
        if index and one.kind is not one.POSITIONAL_ONLY or one.kind is one.KEYWORD_ONLY
        else _value(one.name, channels, names, offered)
        for index, one in enumerate(parameters)
    ]
    taken = ["H", *(one for one in names if one in offered)]
    call = f"{name if name.isidentifier() else 'method'}({', '.join(arguments if signature else ['H'])}){end}"
    return indented(message, f"def wrapped({', '.join(taken)}):", f"    return {call}")


def _value(name: str, channels: str | None, names: Collection[str], offered: Collection[str]) -> str:
    if name == channels:
        return "H"
    if name in offered:
        return name
    # Papers use M for whichever of the two has no other letter.
    is_m, has_antennas, has_devices = (
        name in ("M", "m"),
        *(any(map(one.fullmatch, names)) for one in (_ANTENNAS, _DEVICES)),
    )
    if _ANTENNAS.fullmatch(name) or (is_m and has_devices and not has_antennas):
        return "H.shape[0]"
    return "H.shape[1]" if _DEVICES.fullmatch(name) or (is_m and has_antennas and not has_devices) else "..."
