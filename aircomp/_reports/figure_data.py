"""A figure's numbers, as a table for its CSV file."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from aircomp._model.matrix import Real
from aircomp._reports.curves import Curve
from aircomp._reports.gaps import combined
from aircomp._results.export import matlab_names
from aircomp._text import unused_name

_LONGEST_NAME = 34  # of a curve in a column's name, of which MATLAB takes 63 characters


def across_panels(panels: Mapping[str, Sequence[Curve]]) -> list[Curve]:
    """Each curve once, with what it leaves out in any panel."""
    found: dict[tuple[str, str], Curve] = {}
    for curve in (curve for curves in panels.values() for curve in curves):
        first = found.get((curve.name, curve.setting), curve)
        found[curve.name, curve.setting] = first._replace(gaps=combined([first.gaps, curve.gaps], max))
    return list(found.values())


def numbers(x: str, panels: Mapping[str, Sequence[Curve]]) -> pd.DataFrame:
    """A line for each x, and columns for each curve and quantity, under names that pgfplots and MATLAB take."""
    drawn = {(curve.name, curve.setting): curve for curve in across_panels(panels)}
    stems = dict(zip(drawn, _plain_names([" ".join(one) for one in drawn], _LONGEST_NAME), strict=True))
    columns: dict[str, dict[tuple[Any, int], float]] = {}
    for quantity, curves in zip(_plain_names(list(panels), _LONGEST_NAME // 2), panels.values(), strict=True):
        for curve in curves:
            # Two points may have taken the very same time.
            places = list(zip(curve.values.index, curve.values.groupby(level=0).cumcount(), strict=True))
            for ending, values in _columns_of(curve).items():
                name = unused_name(f"{stems[curve.name, curve.setting]}_{quantity}{ending}", columns)
                columns[name] = dict(zip(places, values, strict=True))
    places = list(dict.fromkeys(place for column in columns.values() for place in column))
    places = places if any(isinstance(value, str) for value, _ in places) else sorted(places)
    table = {x: [value for value, _ in places]}
    table |= {unused_name(name, [x]): [own.get(place, np.nan) for place in places] for name, own in columns.items()}
    table |= {f"{stems[key]}_incomplete": [1] * len(places) for key, curve in drawn.items() if curve.gaps.text}
    return pd.DataFrame(dict(zip(matlab_names(list(table)), table.values(), strict=True)))


def _columns_of(curve: Curve) -> dict[str, Real]:
    """By the ending of their names."""
    mean, least, most = map(curve.numbers, ("mean", "at_least", "at_most"))
    columns = {"": mean} | {f"_{name}": curve.numbers(name) for name in ("low", "high", "median") if curve.has(name)}
    if curve.has("at_least"):
        is_range = ~np.isnan(least)
        columns["_at_least"] = np.where(is_range, least, mean)
        columns["_at_most"] = np.where(is_range, np.where(np.isnan(most), np.inf, most), mean)
    return columns


def _plain_names(names: list[str], length: int) -> list[str]:
    """A long one keeps its end, where variants differ."""
    words = ["_".join(re.findall(r"\w+", name.replace("=-", "=m"))) or "curve" for name in names]
    return _distinct([one if len(one) <= length else f"{one[:8]}_{one[9 - length :]}" for one in words])


def _distinct(names: list[str]) -> list[str]:
    found: list[str] = []
    for name in names:
        found.append(unused_name(name, found))
    return found
