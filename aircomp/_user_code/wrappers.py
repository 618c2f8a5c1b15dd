"""The two lines that make a method of a function with other arguments or more results."""

import inspect
import re
from collections.abc import Callable, Collection
from typing import Any

from aircomp._text import indented

_CHANNELS = re.compile(r"h\w?|h_\w+|chan\w*|csi", re.IGNORECASE)
_ANTENNAS = re.compile(r"n|n_?[rt]x?|\w*ant\w*", re.IGNORECASE)
_DEVICES = re.compile(r"k|\w*(user|dev|client|ue)\w*", re.IGNORECASE)


def signature_of(function: Callable[..., Any]) -> inspect.Signature | None:
    """Compiled functions may have none."""
    try:
        return inspect.signature(function)
    except (TypeError, ValueError):
        return None


def wrapper(message: str, function: Callable[..., Any], offered: Collection[str], end: str = "") -> str:
    """`end` follows the call, as `[0]` does. An argument that cannot be guessed is left as `...`."""
    name, signature = getattr(function, "__name__", ""), signature_of(function)
    parameters = [
        parameter
        for parameter in (signature.parameters.values() if signature else ())
        if parameter.name in offered or (parameter.default is parameter.empty and not str(parameter).startswith("*"))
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
