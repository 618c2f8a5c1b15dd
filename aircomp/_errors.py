"""Errors that are meant for the user, and the checks of single values that raise them."""

import difflib
import math
import numbers
from collections.abc import Iterable

# The plain types first, since a test against an abstract class shows in the time of a small solve.
_WHOLE, _REAL = (int, numbers.Integral), (float, numbers.Real)


class InputError(ValueError):
    """Something the user gave cannot be used. The message names the cause."""


class RunError(RuntimeError):
    """A run could not go on. What it had stored is intact."""


class UnknownParameter(InputError, TypeError):
    """A class was given an argument that it does not take."""


def raise_hidden_interrupt(error: BaseException) -> None:
    """Ctrl-C while compiled code returns its result comes out of Numba as the cause of a SystemError."""
    while isinstance(error, SystemError) and error.__cause__:
        error = error.__cause__
    if not isinstance(error, Exception):
        raise error from None


def whole_number(name: str, value: object, lowest: int, highest: int = 2**63 - 1) -> int:
    if type(value) is int and lowest <= value <= highest:
        return value
    if isinstance(value, bool) or not isinstance(value, _WHOLE):
        raise InputError(f"{name} must be a whole number, not {value!r}")
    if int(value) < lowest:
        raise InputError(f"{name} must be at least {lowest}, not {value}")
    if int(value) > highest:
        raise InputError(f"{name} is {value}, past the limit of {highest}")
    return int(value)


def real_number(name: str, value: object, lowest: float = -math.inf, highest: float = math.inf) -> float:
    if isinstance(value, bool) or not isinstance(value, _REAL) or value != value:
        raise InputError(f"{name} must be a number, not {value!r}")
    if not lowest <= value <= highest or 1e308 < abs(value) < math.inf:  # type: ignore[operator]
        raise InputError(f"{name} must lie between {lowest:g} and {highest:g}, not {value}")
    return float(value)


def flag(name: str, value: object) -> bool:
    if not isinstance(value, bool):
        raise InputError(f"{name} must be true or false, not {value!r}")
    return value


def unknown(kind: str, name: object, choices: Iterable[str]) -> InputError:
    """The error for a name that is none of `choices`, with the nearest one as a suggestion."""
    choices = list(choices)
    nearest = difflib.get_close_matches(str(name).lower(), choices, n=1)
    hint = f" Did you mean {nearest[0]!r}?" if nearest else ""
    return InputError(f"unknown {kind} {name!r}.{hint} Choose from: {', '.join(choices)}")
