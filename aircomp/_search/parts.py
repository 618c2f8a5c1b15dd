"""Which compiled search an instance needs. Each is compiled when it is first needed."""

from functools import cache
from typing import Any, NamedTuple

from aircomp._numerics.loading import load
from aircomp._search.kernels import entry


class Part(NamedTuple):
    """The names of a search's entry points."""

    arcs: str
    boxes: str  # empty if it has none


HARD, SOFT, SELECTING = (
    Part("hard_arcs", ""),
    Part("soft_arcs", "soft_boxes"),
    Part("selecting_arcs", "selecting_boxes"),
)
ON_DEMAND = {getattr(entry, name) for name in (*SOFT, *SELECTING, "first_selection")}


@cache
def compiled(name: str) -> Any:
    """The entry point. A second core compiles whichever is likely to be needed next."""
    if name == "selecting_arcs":
        load([entry.selecting_arcs], [entry.first_selection, entry.selecting_boxes])
    elif name in SOFT:
        load([entry.soft_arcs], [entry.soft_boxes])
    else:
        load([getattr(entry, name)])
    return getattr(entry, name)
