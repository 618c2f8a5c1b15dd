"""The compiled code that a run needs, made ready before any clock starts."""

from collections.abc import Collection, Iterable
from functools import cache

from aircomp._numerics import entry
from aircomp._numerics.compiler import SIGNATURES
from aircomp._numerics.loading import load
from aircomp._problems.formulation import Formulation
from aircomp._search.kernels.entry import initialise_root
from aircomp._search.parts import ENTRY_POINTS, Part, compiled


@cache
def load_kernels() -> None:
    """Those that every method needs, and the search for uniform forcing."""
    common = [function for function in SIGNATURES if function.__module__ == entry.__name__]
    load([ENTRY_POINTS[Part.HARD].arcs], [*common, initialise_root])


def parts_for(kinds: Collection[type[Formulation]]) -> frozenset[Part]:
    parts = {Part.SELECTING if kind.selects else Part.SOFT if kind.is_soft else Part.HARD for kind in kinds}
    return frozenset(parts.union(*map(own_parts, kinds)))


def own_parts(kind: type[Formulation]) -> list[Part]:
    """Those that no search of arcs loads by itself."""
    return [Part.RIS] * kind.has_ris + [Part.ROBUST] * kind.is_robust


def load_parts(parts: Iterable[Part] = Part) -> None:
    load_kernels()
    for part in parts:
        if part is Part.RIS:
            from aircomp._ris.instance import load_ris_kernels  # only for those who need it

            load_ris_kernels()
        elif part is Part.ROBUST:
            from aircomp._robust.instance import load_robust_kernels

            load_robust_kernels()
        else:
            compiled(part)
