"""All the compiled code that the methods call."""

from functools import cache

from aircomp._numerics.compiler import SIGNATURES
from aircomp._numerics.loading import load
from aircomp._search.kernels.entry import expand


@cache
def load_kernels() -> None:
    # The tree takes about as long to compile as all the rest.
    load([expand], [function for function in SIGNATURES if function is not expand])
