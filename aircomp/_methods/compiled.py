"""The compiled code that every method needs. The other searches of `bnb` are compiled when they are first needed."""

from functools import cache

from aircomp._numerics.compiler import SIGNATURES
from aircomp._numerics.loading import load
from aircomp._search.kernels.entry import hard_arcs
from aircomp._search.parts import ON_DEMAND


@cache
def load_kernels() -> None:
    load([hard_arcs], [function for function in SIGNATURES if function is not hard_arcs and function not in ON_DEMAND])
