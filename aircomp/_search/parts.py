"""Which compiled search an instance needs. Each is compiled when it is first needed."""

import enum
import importlib
import time
from functools import cache
from typing import Any, NamedTuple

from aircomp._numerics.loading import load
from aircomp._numerics.normalised import Normalised
from aircomp._problems.settings import Clock
from aircomp._search.kernels import entry


class Part(enum.Enum):
    HARD = "uniform forcing"
    SOFT = "power control"
    SELECTING = "device selection"
    RIS = "a RIS"  # the kernels of these two are in a layer above
    ROBUST = "channel errors"


class EntryPoints(NamedTuple):
    arcs: Any
    boxes: Any = None
    start: Any = None  # if it has one of its own


ENTRY_POINTS = {
    Part.HARD: EntryPoints(entry.hard_arcs),
    Part.SOFT: EntryPoints(entry.soft_arcs, entry.soft_boxes),
    Part.SELECTING: EntryPoints(entry.selecting_arcs, entry.selecting_boxes, entry.first_selection),
}


@cache
def compiled(part: Part) -> EntryPoints:
    """With the imports that it needs, too. A second core compiles the others beside the arcs."""
    arcs, *others = ENTRY_POINTS[part]
    if part is not Part.HARD:  # that one comes with the kernels that every method needs
        load([arcs], list(filter(None, others)), what=f"the search for {part.value}")
    if part is Part.SELECTING:
        importlib.import_module("aircomp._search.selection_bound")
    return ENTRY_POINTS[part]


def prepared_part(instance: Normalised, clock: Clock) -> Part:
    """The clock stands still while it is compiled."""
    if not instance.tradeoff and not len(instance.softness):
        return Part.HARD
    part, began = Part.SELECTING if instance.tradeoff else Part.SOFT, time.perf_counter()
    compiled(part)
    clock.leave_out(time.perf_counter() - began)
    return part
