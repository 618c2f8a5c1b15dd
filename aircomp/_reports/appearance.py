"""The name, colour, dashes and marker of each method. They are the same in every figure, and from folder to folder."""

import itertools
import zlib
from collections.abc import Mapping
from typing import Any

from aircomp._methods.table import abilities, label, names
from aircomp._reports.rows import MethodOfRows, Rows
from aircomp._text import printable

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
    ("#858585", _DASHES[2], "x"),
    ("#117733", _DASHES[1], ">"),
)
# Their counts have no common factor, so that no two of a folder's methods look alike.
_OTHER_COLOURS = ("#5c4033", "#00868b", "#e7298a", "#5a9a14", "#1f2f7a", "#707070", "#8a2be2")
_OTHER_MARKERS = "D", (4, 0, 45), "*", (3, 0, 0), "P", "h", "X", (3, 0, 180)  # filled, unlike the built-in ones
_STARS = {(4, 0, 45): (4, 1, 0), (3, 0, 0): (3, 1, 0), (3, 0, 180): (6, 1, 0)}  # for shapes that built-in ones have too


def _look(colour: str, dashes: Any, marker: Any, fill: str = "none") -> Look:
    return {"color": colour, "linestyle": dashes, "marker": marker, "fillstyle": fill}


def method_looks(methods: Mapping[str, MethodOfRows]) -> dict[str, Look]:
    """A built-in method that is run under another name keeps its look, unless it is there twice."""
    free = dict(zip(names(), _BUILT_IN_LOOKS, strict=False))
    looks, taken, count = {}, set[int](), len(_OTHER_COLOURS)
    # Each method's first variant goes first, since its look is also that of a curve through all of them.
    firsts = {method.family: name for name, method in reversed(list(methods.items()))}
    for name in sorted(methods, key=lambda name: (name != methods[name].solver, firsts[methods[name].family] != name)):
        if methods[name].solver in free:
            looks[name] = _look(*free.pop(methods[name].solver))
            continue
        # The name decides, a method's variants follow one another, and a colour comes twice only when all are in use.
        first = zlib.crc32(methods[name].family.encode(errors="replace"))
        unused = ((first + step) % count for step in range(count)) if len(taken) < count else itertools.count()
        taken.add(index := next(one for one in unused if one not in taken))
        looks[name] = _look(_OTHER_COLOURS[index % count], _DASHES[(index + 3) % 5], _OTHER_MARKERS[index % 8], "full")
    return looks


def setting_look(look: Look, number: int) -> Look:
    """Where a figure has a method more than once. Fill then tells the setting, and shape alone the method."""
    marker = _STARS.get(look["marker"], look["marker"])
    return _look(look["color"], _DASHES[number % len(_DASHES)], marker, _FILLS[number % len(_FILLS)])


def as_label(text: str) -> str:
    """Matplotlib would take what stands between two dollar signs for a formula."""
    return printable(text).replace("$", r"\$")


def method_label(methods: Mapping[str, MethodOfRows], name: str) -> str:
    """A name that the user chose stays as it is, and no label may be mistaken for one."""
    is_built_in = name in names() and name in methods and name == methods[name].solver
    return label(name) if is_built_in and label(name) not in methods else name


def legend_name(rows: Rows, name: str) -> str:
    """A search is called the optimum only if it proved every one of these rows, for the quantity that they show."""
    shown = method_label(rows.methods, name)
    if shown == name or not abilities(name).is_exact or f"Optimum ({shown})" in rows.methods:
        return shown
    own = rows.of_methods([name])
    is_proved = own.distinct["status"].eq("optimal").all() and not own.is_nominal()
    return f"Optimum ({shown})" if is_proved and rows.methods[name].tolerance <= _INVISIBLE_GAP else shown


def problem_label(name: str) -> str:
    return name.replace("-", " ").capitalize()
