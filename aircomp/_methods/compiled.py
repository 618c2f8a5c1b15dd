"""The compiled code that a run needs, made ready before any clock starts."""

from collections.abc import Iterable
from functools import cache

from aircomp._numerics.compiler import SIGNATURES
from aircomp._numerics.loading import load
from aircomp._problems.formulation import Formulation
from aircomp._search.parts import ENTRY_POINTS, Part, compiled


@cache
def load_kernels() -> None:
    """Those that every method needs, and the search for uniform forcing."""
    searches = {function for functions in ENTRY_POINTS.values() for function in functions}
    load([ENTRY_POINTS[Part.HARD].arcs], [function for function in SIGNATURES if function not in searches])


def parts_for(kinds: Iterable[type[Formulation]]) -> frozenset[Part]:
    return frozenset(Part.SELECTING if kind.selects else Part.SOFT if kind.is_soft else Part.HARD for kind in kinds)


def load_parts(parts: Iterable[Part] = Part) -> None:
    load_kernels()
    for part in parts:
        compiled(part)
