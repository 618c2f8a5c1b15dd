"""Which points and methods make one curve, and its numbers. A curve never has two of them at one x."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from aircomp._errors import InputError
from aircomp._model.matrix import Real
from aircomp._reports.appearance import Look, as_label, legend_name, method_looks, problem_label, setting_look
from aircomp._reports.gaps import Gaps
from aircomp._reports.rows import Line, Rows, ranks_of
from aircomp._reports.statistics import (
    EXCESS_COLUMNS,
    PROVED_EXCESSES,
    by_line,
    estimates,
    excess_ranges,
    is_unproved,
    on_lines,
)
from aircomp._results.column_names import FOLDER, is_ours
from aircomp._results.labels import value_text, variant_name

Labels = Mapping[str, str]  # the user's, by method
MOST_SETTINGS = 30  # past that, their looks repeat
NUMBERS = ["mean", "low", "high", "median", "at_least", "at_most"]
_DEFAULT = "\0"  # for a parameter of the user's that a point was not given


class TooManyCurves(InputError):
    pass


class Curve(NamedTuple):
    name: str  # of its method, without the parameter along x
    label: str  # as Matplotlib takes it
    look: Look
    setting: str = ""  # of the further parameters that vary, such as its problem
    gaps: Gaps = Gaps()
    lines: Sequence[Line] = ()
    # By x: some of the `NUMBERS`. A median stands in place of an interval, and a range in place of a mean.
    # `at_most` is NaN where a range has no upper end.
    values: pd.DataFrame = pd.DataFrame()

    def numbers(self, name: str) -> Real:
        return self.values[name].to_numpy(float) if name in self.values else np.full(len(self.values), np.nan)

    def has(self, name: str) -> bool:
        return not np.isnan(self.numbers(name)).all()


def curve_name(rows: Rows, method: str, x: str | None) -> str:
    about = rows.methods[method]
    return variant_name(about.family, {name: value for name, value in about.parameters.items() if name != x})


def groups(lines: Sequence[Line], keys: Sequence[tuple[Any, ...]]) -> dict[tuple[Any, ...], list[Line]]:
    """By their keys, in which numbers rise. A line whose key has a None joins every group that it otherwise fits."""
    found: dict[tuple[Any, ...], list[Line]] = {}
    for line, key in zip(lines, keys, strict=True):
        found.setdefault(key, []).append(line)
    gaps = {tuple(value is None for value in key) for key in found}

    def fitting(key: tuple[Any, ...]) -> list[tuple[Any, ...]]:
        masked = (tuple(None if lacks else one for one, lacks in zip(key, gap, strict=True)) for gap in sorted(gaps))
        return [other for other in dict.fromkeys(masked) if other in found]

    covered = {other for key in found for other in fitting(key) if other != key}
    ranks = [ranks_of([key[place] for key in found]) for place in range(len(keys[0]) if keys else 0)]
    kept = sorted(found.keys() - covered, key=lambda key: [rank[one] for rank, one in zip(ranks, key, strict=True)])
    return {key: [line for other in fitting(key) for line in found[other]] for key in kept}


def grouped(rows: Rows, labels: Labels, x: str | None, names: Sequence[str]) -> list[Curve]:
    """A curve without values for each method, and each setting of the parameters with these `names`."""

    def key(point: str) -> tuple[Any, ...]:
        shown = rows.points[point]
        return tuple(_DEFAULT if shown[name] is None and not is_ours(name) else shown[name] for name in names)

    lines, looks = list(rows.lines.index), method_looks(rows.methods)
    settings = groups(lines, [key(point) for point, _ in lines])
    if len(settings) > MOST_SETTINGS:
        raise TooManyCurves(
            f"{' and '.join(names)} would make {len(settings)} curves of each method, past the limit of "
            f"{MOST_SETTINGS}. Hold some fixed with `where`"
        )
    swept = {curve_name(rows, method, x) for _, method in lines if x in rows.methods[method].parameters}
    given, found = _given_labels(rows, labels, x), []
    for number, (setting, members) in enumerate(settings.items()):
        text = _setting_text(dict(zip(names, setting, strict=True)), list(settings)) if len(settings) > 1 else ""
        parts: dict[tuple[str, bool], list[Line]] = {}
        for line in sorted(members, key=lambda line: rows.method_ranks[line[1]]):
            is_level = x not in (None, "method") and rows.value(line, str(x)) is None
            parts.setdefault((curve_name(rows, line[1], x), is_level), []).append(line)
        for (name, is_level), own in parts.items():
            method, counts = own[0][1], rows.lines.loc[own]
            label = given[method] if method in given else as_label(legend_name(rows, name))
            look = setting_look(looks[method], number) if text else looks[method]
            if is_level and ((name, False) in parts or name in swept):
                name, label = f"{name} (default {x})", label + as_label(f" (default {x})")
            found.append(Curve(name, label, look, text, Gaps.of_lines(counts), own))
    return found


def _given_labels(rows: Rows, labels: Labels, x: str | None) -> dict[str, str]:
    """By method. A label that stands for several curves gets the endings of their names."""
    present, given = {method for _, method in rows.lines.index}, {}
    for asked, label in sorted(labels.items(), key=lambda item: len(item[0])):  # a variant's own label prevails
        names = {method: curve_name(rows, method, x) for method in rows.named(asked) if method in present}
        is_shared = len(set(names.values())) > 1
        for method, name in names.items():
            given[method] = label + as_label(name.removeprefix(asked.partition("[")[0])) * is_shared
    return given


def _setting_text(setting: dict[str, Any], settings: list[tuple[Any, ...]]) -> str:
    words = []
    for place, (name, value) in enumerate(setting.items()):
        if value == _DEFAULT:  # it is told only where nothing else sets this curve apart
            own = tuple(setting.values())
            alike = [
                other for other in settings if other[:place] + other[place + 1 :] == own[:place] + own[place + 1 :]
            ]
            words += [f"default {name}"] * (len(alike) > 1)
        elif value is not None:
            words.append(_value_words(name, value))
    return ", ".join(words) or "defaults"


def _value_words(name: str, value: Any) -> str:
    if name == "phase_bits":
        return "continuous phases" if value == math.inf else f"{value:g}-bit phases"
    if name == "problem":
        return problem_label(value)
    return value if name in ("channel_model", FOLDER) and isinstance(value, str) else f"{name} {value_text(value)}"


def line_values(rows: Rows, y: str) -> pd.DataFrame:
    """By point and method, as a curve has them."""
    values = on_lines(estimates(rows.distinct, y), rows.lines.index)
    values["median"] = values["median"].where(values.pop("is_dominated") == 1)
    if not (rows.distinct[y].astype(float) < 0).any():
        values["low"] = values["low"].clip(lower=0)
    if y in PROVED_EXCESSES:
        # A mean over the proved rows alone would be one over the easier instances.
        ends = on_lines(excess_ranges(rows.distinct, y.removeprefix("excess_")), rows.lines.index)
        is_range, says_anything = is_unproved(rows.lines), (ends["at_least"] > 0) | ends["at_most"].notna()
        values = values.mask(is_range, axis=0).join(ends.where(is_range & says_anything, axis=0))
    return values.reindex(columns=NUMBERS)


def with_gaps_in(y: str, found: Sequence[Curve], rows: Rows) -> list[Curve]:
    """Each also counts its rows that did not fail, and yet have no `y`."""
    frame = rows.distinct
    lacking = by_line(frame[y].isna() & (frame["status"] != "error"), frame).sum().to_dict()
    word = "unproved" if y in PROVED_EXCESSES else "undefined"
    counts = [sum(lacking.get(line, 0) for line in curve.lines) for curve in found]
    return [one._replace(gaps=one.gaps._replace(**{word: count})) for one, count in zip(found, counts, strict=True)]


def curves(rows: Rows, labels: Labels, x: str, y: str, db: bool = False) -> list[Curve]:
    """The mean of `y` against `x`. What lacks that parameter is level, and each other that varies makes curves."""
    numbers = _in_db(line_values(rows, y), y) if db else line_values(rows, y)
    everywhere = [value for value in ranks_of([rows.value(line, x) for line in numbers.index]) if value is not None]
    found = []
    for curve in grouped(rows, labels, x, [name for name in rows.varying if name != x]):
        places = [rows.value(line, x) for line in curve.lines]
        if x == "method":
            places = [", ".join(filter(None, [curve.name, curve.setting]))]
        elif None in places:
            places = everywhere
        lines = list(curve.lines) * len(places) if len(curve.lines) == 1 else list(curve.lines)
        values = numbers.loc[lines].set_axis(pd.Index(places, name=x))
        values = values if x == "method" else values.loc[list(filter(set(places).__contains__, everywhere))]
        found.append(curve._replace(values=values))
    return with_gaps_in(y, found, rows)


def _in_db(values: pd.DataFrame, y: str) -> pd.DataFrame:
    if y in EXCESS_COLUMNS and "_db" in y:
        raise InputError(f"{y} is in dB already")
    if (values["mean"] <= 0).any():
        raise InputError(f"{y} has a mean of {values['mean'].min():.3g}, which has no value in dB")
    with np.errstate(divide="ignore"):
        return values.assign(**{name: 10 * np.log10(values[name].clip(lower=0)) for name in NUMBERS})
