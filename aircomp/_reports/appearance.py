"""The name, colour, dashes and marker of each method. They are the same in every figure, and from folder to folder."""

import itertools
import zlib
from typing import Any

import pandas as pd

from aircomp._methods.table import abilities, label, names
from aircomp._reports.summary import is_nominal
from aircomp._results.manifest import Manifest

Look = dict[str, Any]

_INVISIBLE_GAP = 1e-3  # 0.004 dB
_DASHES = ("-", "--", ":", "-.", (0, (5, 1, 1, 1, 1, 1)))
_FILLS = ("none", "full", "left", "bottom", "right", "top")
# In the order of the table of methods. Those that are usually drawn together differ most.
_BUILT_IN_LOOKS = (
    ("#000000", _DASHES[0], "o"),
    ("#a50f15", _DASHES[3], "x"),
    ("#d55e00", _DASHES[1], "s"),
    ("#e69f00", _DASHES[4], "+"),
    ("#0072b2", _DASHES[2], "^"),
    ("#56b4e9", _DASHES[4], "<"),
    ("#8c6d00", _DASHES[4], ">"),
    ("#a04a80", _DASHES[3], "v"),
    ("#009e73", _DASHES[1], "d"),
    ("#4b3fb5", _DASHES[2], "p"),
    ("#999999", _DASHES[1], "1"),
    ("#117733", _DASHES[1], "2"),
)
# Their counts have no common factor, so that no two of a folder's methods look alike.
_OTHER_COLOURS = ("#5c4033", "#00868b", "#e7298a", "#5a9a14", "#1f2f7a", "#707070", "#8a2be2")
_OTHER_MARKERS = "DP*X"


def _look(colour: str, dashes: Any, marker: str) -> Look:
    return {"color": colour, "linestyle": dashes, "marker": marker, "markerfacecolor": "none"}


def method_looks(manifest: Manifest) -> dict[str, Look]:
    """A built-in method that is run under another name keeps its look, unless it is there twice."""
    free = dict(zip(names(), _BUILT_IN_LOOKS, strict=False))
    looks, taken = {}, set[int]()
    for name, method in sorted(manifest.methods.items(), key=lambda item: item[0] != item[1]["solver"]):
        if method["solver"] in free:
            looks[name] = _look(*free.pop(method["solver"]))
            continue
        # The name decides, a method's variants follow one another, and a colour comes twice only when all are in use.
        count, first = len(_OTHER_COLOURS), zlib.crc32((method.get("variant_of") or name).encode(errors="replace"))
        offset = len(taken) // count * count
        index = next(one for step in itertools.count() if (one := offset + (first + step) % count) not in taken)
        taken.add(index)
        looks[name] = _look(_OTHER_COLOURS[index % count], _DASHES[(index + 3) % 5], _OTHER_MARKERS[index % 4])
    return {name: looks[name] for name in manifest.methods}


def variant_look(number: int) -> Look:
    """Laid over a method's look, where one figure has that method more than once."""
    return {
        "linestyle": _DASHES[number % len(_DASHES)],
        "markerfacecolor": None,
        "fillstyle": _FILLS[number % len(_FILLS)],
    }


def method_label(manifest: Manifest, name: str) -> str:
    """A name that the user chose stays as it is, and no label may be mistaken for one."""
    is_built_in = name == manifest.methods[name]["solver"] and name in names()
    return label(name) if is_built_in and label(name) not in manifest.methods else name


def legend_name(manifest: Manifest, name: str, lines: pd.DataFrame) -> str:
    """A search is called the optimum only if it proved every row of these lines, for the quantity that they show."""
    shown = method_label(manifest, name)
    is_proved = (lines["proved"] == lines["rows"]).all() and manifest.methods[name]["tolerance"] <= _INVISIBLE_GAP
    is_optimum = shown != name and abilities(name).is_exact and is_proved
    is_optimum &= not any(is_nominal(manifest, point) for point in lines["point"])
    return f"Optimum ({shown})" if is_optimum and f"Optimum ({shown})" not in manifest.methods else shown


def problem_label(name: str) -> str:
    return name.replace("-", " ").capitalize()
