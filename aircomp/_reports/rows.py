"""Rows that can be averaged and paired: each instance once for a method, and what tells points and methods apart."""

import math
from collections import Counter
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from aircomp._errors import InputError, unknown
from aircomp._problems.table import kind_named
from aircomp._reports.statistics import EXCESS_COLUMNS, LINE, by_line, counts, on_lines
from aircomp._results.column_names import FOLDER
from aircomp._results.labels import shown_values, value_text, varying_parameters, vector_text
from aircomp._results.schema import AT_A_LIMIT, KEY_COLUMNS

Line = tuple[str, str]  # a point and a method
Points = dict[str, dict[str, Any]]  # their parameters as they are shown, with None where one does not apply
READ_TOGETHER = "Read them with aircomp.load_results, all folders in one call"
_NUMBERS = "floating", "integer", "boolean", "mixed-integer-float", "empty"
_MOST_LISTED = 12


class MethodOfRows(NamedTuple):
    solver: str
    family: str  # its name without the values of its parameters
    parameters: dict[str, Any]
    tolerance: float


@dataclass(frozen=True, eq=False)
class Rows:
    """Only `frame` and `missing` shrink when rows are chosen, so that a method looks the same in every figure."""

    frame: pd.DataFrame  # it has a row for each folder that has one
    missing: dict[Line, int]
    points: Points
    methods: dict[str, MethodOfRows]
    has_optimum: bool
    can_pair: bool = True
    order: Sequence[str] = ()  # of the methods, if the user has given one

    @cached_property
    def distinct(self) -> pd.DataFrame:
        """Of the rows that several folders have for one instance and method, the one that got furthest."""
        if not self.frame.duplicated(KEY_COLUMNS).any():
            return self.frame
        status = self.frame["status"]
        rank = (status != "optimal").astype(int) + status.isin(AT_A_LIMIT) + 2 * (status == "error")
        return self.frame.iloc[np.argsort(rank.to_numpy(), kind="stable")].drop_duplicates(KEY_COLUMNS).sort_index()

    @cached_property
    def lines(self) -> pd.DataFrame:
        """The `counts` by point and method, also where all rows are missing."""
        found, points, methods = counts(self.distinct), ranks_of(list(self.points)), self.method_ranks
        index = sorted({*found.index, *self.missing}, key=lambda line: (points[line[0]], methods[line[1]]))
        lines = on_lines(found, pd.MultiIndex.from_tuples(index, names=LINE), fill_value=0)
        return lines.assign(missing=[self.missing.get(line, 0) for line in index])

    @cached_property
    def method_ranks(self) -> dict[str, int]:
        return ranks_of([*self.order, *self.methods])

    @cached_property
    def _positions(self) -> dict[Line, np.ndarray]:
        return by_line(self.frame["point"], self.frame).indices

    @cached_property
    def varying(self) -> list[str]:
        """The parameters in which these rows' points differ."""
        return varying_parameters({point: self.points[point] for point, _ in self.lines.index})

    @cached_property
    def parameters(self) -> list[str]:
        """Of the points, and of the methods' variants."""
        of_methods = (name for method in self.methods.values() for name in method.parameters)
        return list(dict.fromkeys([*next(iter(self.points.values())), *of_methods]))

    def value(self, line: Line, parameter: str) -> Any:
        point, method = line
        return shown_values(self.methods[method].parameters).get(parameter, self.points[point].get(parameter))

    def named(self, name: str) -> list[str]:
        """A method's name also stands for its variants, and for the methods of that name in several folders."""
        found, of_folders = [], []
        for own, method in self.methods.items():
            plain = method.family.partition("@")[0]
            found += [own] * (name in (own, method.family))
            of_folders += [own] * (name in (plain, plain + own.removeprefix(method.family)))
        if found or of_folders:
            return found or of_folders
        raise unknown("method", name, self.methods)

    def check_pairing(self) -> None:
        if not self.can_pair:
            raise InputError(f"these rows do not show whether they had the same channels. {READ_TOGETHER}")

    def check_numbers(self, name: object) -> None:
        """That it is a column which can be averaged."""

        def is_numbers(column: object) -> bool:
            return pd.api.types.infer_dtype(self.frame[column]) in _NUMBERS

        if not isinstance(name, str) or name not in self.frame or not is_numbers(name):
            raise unknown("column of numbers", name, map(str, filter(is_numbers, self.frame)))
        if name in EXCESS_COLUMNS and self.frame[name].isna().all():
            self.check_pairing()
        key = [column for column in (*KEY_COLUMNS, FOLDER) if column in self.frame]
        twice = self.frame[self.frame.duplicated(key, keep=False)]
        first = twice[name].astype(float).groupby([twice[column] for column in key], observed=True).transform("first")
        if not np.allclose(twice[name].astype(float), first, rtol=1e-3, atol=0, equal_nan=True):
            raise InputError(
                f"some rows are there twice, with different values of {name}. Give each set its own method"
            )

    def is_nominal(self) -> bool:
        """Whether some row has channel errors that its problem's objective ignores."""
        if "error_variance" not in self.frame:
            return False
        problems = self.frame.loc[self.frame["error_variance"] > 0, "problem"].unique()
        return not all(kind_named(problem, False, True).is_robust for problem in problems)

    def at(self, lines: Iterable[Line]) -> "Rows":
        if (wanted := set(lines)) >= {*self._positions, *self.missing}:
            return self  # which spares a copy of millions of rows
        numbers = [np.empty(0, int), *(self._positions[line] for line in wanted & self._positions.keys())]
        missing = {line: count for line, count in self.missing.items() if line in wanted}
        return replace(self, frame=self.frame.iloc[np.sort(np.concatenate(numbers))], missing=missing)

    def of_methods(self, methods: Collection[str]) -> "Rows":
        return self.at(line for line in self.lines.index if line[1] in methods)

    def in_order(self, methods: Sequence[str]) -> "Rows":
        return replace(self.of_methods(set(methods)), order=methods)

    def where(self, name: str, wanted: Any) -> "Rows":
        """At one value of a parameter or a column, or at a list of them. What lacks it holds at any value."""
        several = list(wanted) if np.iterable(wanted) and not isinstance(wanted, str) else [wanted]
        texts = [_text(math.inf if name == "phase_bits" and one in (None, "continuous") else one) for one in several]
        if name in self.parameters and name != FOLDER:  # a point may be in several folders
            values = pd.Series([self.value(line, name) for line in self.lines.index], dtype=object)
            return self.at(self.lines.index[_matching(name, values, texts)])
        if name not in self.frame:
            raise unknown("parameter", name, map(str, dict.fromkeys([*self.parameters, *self.frame])))
        rows = replace(self, frame=self.frame[_matching(name, self.frame[name], texts)])
        return rows.at(rows.lines.index[rows.lines["rows"] > 0])

    def along(self, x: object) -> "Rows":
        """With `x` as a parameter. A column takes the place of one that it moves with, as the SNR does the noise."""
        if not isinstance(x, str):
            raise InputError(f"x must be the name of a parameter, not {x!r:.60}")
        if x == "method" or x in self.parameters:
            return self
        if x not in self.frame:
            raise unknown("parameter", x, self.parameters)
        if (values := values_by_point(self.frame, x)) is None:
            raise InputError(f"{x} differs between the rows of one point, so it cannot be x. Choose a parameter")
        rows = self.at(line for line in self.lines.index if line[0] in values)

        def without(name: str | None) -> Points:
            kept = [other for other in rows.varying if other != name]
            return {p: {one: self.points[p][one] for one in kept} | {x: values[p]} for p in self.points if p in values}

        names = sorted(rows.varying, key=lambda name: len({self.points[point][name] for point in values}))
        fewer = (points for points in map(without, reversed(names)) if distinct_count(points) == len(points))
        return replace(rows, points=next(fewer, without(None)))

    def numbered(self) -> "Rows":
        """Points that are shown alike, as two that differ by rounding are, get a number as a further parameter."""
        seen, points = Counter[tuple[Any, ...]](), {}
        for point, shown in self.points.items():
            seen[key := tuple(shown.values())] += 1
            points[point] = shown | {"point": str(seen[key])}
        return self if len(seen) == len(points) else replace(self, points=points)


def method_name(method: object) -> str:
    """A function stands for the name that a sweep gave it."""
    return str(getattr(method, "__name__", method))


def values_by_point(frame: pd.DataFrame, name: str) -> dict[str, Any] | None:
    """A column as a parameter is shown; or None if it differs within a point."""
    column = frame[name]
    if name == "phase_bits" and "elements" in frame:
        column = column.astype(float).mask(column.isna() & (frame["elements"] > 0), math.inf)
    if column.dtype == object or not pd.api.types.is_any_real_numeric_dtype(column):
        column = column.astype(object).map(_shown, na_action="ignore")
    points = column.groupby(frame["point"], observed=True)
    if (points.nunique(dropna=False) > 1).any():
        return None
    return {point: None if pd.isna(value) else value for point, value in points.first().to_dict().items()}


def ranks_of(values: Sequence[Any]) -> dict[Any, int]:
    """Numbers rise, and texts stay in the order in which they first come."""
    distinct = list(dict.fromkeys(values))
    distinct.sort(key=lambda value: -math.inf if value is None or isinstance(value, str) else value)
    return {value: rank for rank, value in enumerate(distinct)}


def in_order(points: Points) -> Points:
    ranks = {name: ranks_of([shown[name] for shown in points.values()]) for name in varying_parameters(points)}
    return dict(sorted(points.items(), key=lambda item: [ranks[name][item[1][name]] for name in ranks]))


def distinct_count(points: Points) -> int:
    return len({tuple(shown.values()) for shown in points.values()})


def _shown(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic) and value.ndim == 0:
        return _shown(value.item())
    if isinstance(value, np.ndarray | list | tuple):
        return vector_text(np.ravel(value).real.tolist())
    return value if isinstance(value, int | float) and not isinstance(value, bool) else str(value)


def _text(value: Any) -> str:
    return value_text(_shown(value))


def _matching(name: str, values: pd.Series, wanted: list[str]) -> np.ndarray:
    """Values are the same if they are shown alike."""
    texts = values.astype(object).map(_text, na_action="ignore")
    present = list(texts.dropna().unique())
    if absent := [text for text in wanted or ["nothing"] if text not in present]:
        listed = ", ".join(present[:_MOST_LISTED]) + ", …" * (len(present) > _MOST_LISTED)
        raise InputError(f"no row has {name} = {absent[0]}. These rows have: {listed or 'no value of it'}")
    return (texts.isna() | texts.isin(wanted)).to_numpy()
