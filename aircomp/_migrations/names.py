"""Up to format 4, a partial was called "partial", and an object had only the name of its class."""

from collections.abc import Callable, Collection, Sequence
from typing import Any

from aircomp._user_code.naming import plain_name


def stored_names(functions: Sequence[Callable[..., Any]], names: Sequence[str], stored: Collection[str]) -> list[str]:
    """Today's `names`, but a function that the folder has under such a name keeps it, and with it its rows."""
    plain = list(map(plain_name, functions))
    return [
        old if old in stored and name not in stored and plain.count(old) == 1 else name
        for old, name in zip(plain, names, strict=True)
    ]
