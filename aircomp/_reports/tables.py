"""The summary as text, CSV and LaTeX."""

import math
import unicodedata
from collections.abc import Callable, Collection
from typing import Any, NamedTuple

import pandas as pd

from aircomp._problems.formulation import MSE, Measure
from aircomp._reports.appearance import FLAG
from aircomp._reports.statistics import UNIT_LABELS, is_incomplete, is_unproved
from aircomp._reports.summary import Summary, is_nominal
from aircomp._results.export import csv_bytes
from aircomp._results.labels import value_text
from aircomp._text import printable


class Column(NamedTuple):
    title: str
    cell: Callable[[Any], str]
    brief: bool = True


def _number(value: float, form: str) -> str:
    return "-" if math.isnan(value) else format(value, form)


def _mean_columns(summary: Summary, measure: Measure) -> list[Column]:
    """Filled in the lines of the problems that have this measure."""
    name, is_count = measure.column, measure.excess_unit == "devices"

    def cell(row: Any, part: str, less: float, form: str) -> str:
        is_theirs = summary.kind(row.point).measure is measure
        is_theirs |= measure is MSE and is_nominal(summary.manifest, row.point)  # it is all that the errors change
        return _number(getattr(row, f"{name}_{part}") - less if is_theirs else math.nan, form)

    return [
        Column(f"mean {measure.label}", lambda row: cell(row, "mean", 0, ".3f" if is_count else ".4e")),
        Column("95% CI +/-", lambda row: cell(row, "high", getattr(row, f"{name}_mean"), ".3f" if is_count else ".1e")),
    ]


def _excess_columns(unit: str) -> list[Column]:
    label, form = UNIT_LABELS[unit], ".4f" if unit == "db" else ".4g"

    def column(title: str, statistic: str, brief: bool = True) -> Column:
        def cell(row: Any) -> str:
            value = getattr(row, f"excess_{unit}_{statistic}")
            return _number(value, form) if value else "0"

        return Column(f"{title} {label}", cell, brief)

    return [column("excess", "mean"), column("p95", "p95", False), column("worst", "worst")]


def _range_column(unit: str) -> Column:
    def cell(row: Any) -> str:
        least, most = (1000 * getattr(row, f"excess_{unit}_{end}") for end in ("at_least", "at_most"))
        if math.isnan(least) or not is_unproved(row):
            return "-"
        # Rounded outwards, so that it stays true.
        upper = "or more" if math.isnan(most) else f"to {math.ceil(most - 1e-9) / 1000:.3f}"
        return f"{math.floor(least + 1e-9) / 1000:.3f} {upper}"

    return Column(f"excess range {UNIT_LABELS[unit]}", cell)


def _metric_columns(summary: Summary, metric: str) -> list[Column]:
    mean, high = summary.table[f"{metric}_mean"], summary.table[f"{metric}_high"]
    return [
        Column(f"mean {metric}", lambda row: _number(mean[row.Index], ".4g")),
        Column("95% CI +/-", lambda row: _number(high[row.Index] - mean[row.Index], ".2g")),
    ]


def _iterations(row: Any, summary: Summary) -> float:
    """The rows of a user's method have 0 unless it counted its steps."""
    is_unknown = row.iterations_mean == 0 and summary.manifest.methods[row.method]["fingerprint"]
    return math.nan if is_unknown else row.iterations_mean


def grid(summary: Summary, brief: bool = False) -> tuple[list[str], list[list[str]]]:
    """The titles, and the cells row by row. The method's name follows the parameters."""
    units = dict.fromkeys(measure.excess_unit for measure in summary.measures)
    measures = dict.fromkeys([*summary.measures, *[MSE] * summary.has_nominal])
    proved = [column for unit in units for column in _excess_columns(unit)]
    proved.append(Column("worst at", lambda row: _number(row.worst_realization, ".0f"), False))
    columns = [
        Column("method", lambda row: row.method),
        Column("rows", lambda row: f"{row.rows}{FLAG * is_incomplete(row, summary.rows.has_optimum)}"),
        Column("failed", lambda row: str(row.failed), bool(summary.table["failed"].any())),
        *(column for measure in measures for column in _mean_columns(summary, measure)),
        *(_range_column(unit) for unit in units if summary.has_ranges),
        *(proved if summary.rows.has_optimum or not summary.has_ranges else ()),
        # Rounded down, so that 100 means all.
        Column("optimal %", lambda row: _number((1000 * row.optimal_share + 1e-9) // 1 / 10, ".1f")),
        Column("iterations", lambda row: _number(_iterations(row, summary), ".1f"), False),
        Column("ms", lambda row: _number(1000 * row.seconds_mean, ".2f")),
        *(column for metric in summary.metrics for column in _metric_columns(summary, metric)),
    ]
    columns = [column for column in columns if column.brief or not brief]
    # A variant's name has its values already, so the terminal saves their columns.
    parameters = [*summary.parameters, *(() if brief else summary.variant_parameters)]
    cells = [
        [*map(value_text, values), *(column.cell(row) for column in columns)]
        for values, row in zip(summary.table[parameters].to_numpy(object), summary.table.itertuples(), strict=True)
    ]
    return [*parameters, *(column.title for column in columns)], cells


def text_columns(summary: Summary) -> set[str]:
    """Their titles. They are aligned left."""
    own = [name for name, kind in summary.manifest.parameters.items() if kind != "number"]
    return {"method", "solver", "problem", "weights", "channel_model", "folder", *own}


def _aligned(titles: list[str], cells: list[list[str]], left: Collection[str]) -> list[str]:
    lines = [[printable(cell) for cell in row] for row in (titles, *cells)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    return [
        "  ".join(
            cell.ljust(width) if title in left else cell.rjust(width)
            for cell, width, title in zip(line, widths, titles, strict=True)
        )
        for line in lines
    ]


def text_table(summary: Summary, most_rows: int = 60) -> str:
    titles, cells = grid(summary, brief=True)
    more = [f"... and {len(cells) - most_rows} more lines in summary.csv"] * (len(cells) > most_rows)
    notes = [f"{FLAG} {printable(note)}" for note in summary.notes]
    return "\n".join([*_aligned(titles, cells[:most_rows], text_columns(summary)), *more, *notes])


def comparison_table(table: pd.DataFrame) -> str:
    """Counts of trouble are shown only if there is some."""
    table = table.drop(
        columns=["point", *(name for name in ("at_limit", "failed", "unpaired") if not table[name].any())]
    )
    for name in "difference", "difference_low", "difference_high":
        forms = [".4f" if unit in UNIT_LABELS.values() else ".4g" for unit in table["unit"]]
        table[name] = list(map(_number, table[name], forms))
    table["difference_low"] += " to " + table.pop("difference_high")
    titles = [{"difference_low": "95% CI"}.get(name, name) for name in table]
    left = [name for name in table if name != "difference" and not pd.api.types.is_numeric_dtype(table[name])]
    return "\n".join(_aligned(titles, [list(map(value_text, line)) for line in table.to_numpy(object)], left))


def csv_table(summary: Summary) -> bytes:
    return csv_bytes(summary.table.astype({"worst_realization": "Int64"}))


_LATEX = {mark: "\\" + mark for mark in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    '"': r"\texttt{\char34}",
    "`": r"\`{}",
    "-": "-{}",
    "[": "{[}",
    "*": "{*}",
}


def latex_text(text: str) -> str:
    """Plain pdfLaTeX stops at most characters outside ASCII, so all but accented letters are given by code point."""

    def escaped(mark: str) -> str:
        if mark.isascii():
            return _LATEX.get(mark, mark)
        base, *accents = list(unicodedata.normalize("NFD", mark))
        is_accented = base.isascii() and base.isalpha() and len(accents) == 1 and ord(mark) < 0x100
        return mark if is_accented else f"(U+{ord(mark):04X})"

    return "".join(map(escaped, printable(text)))


def latex_table(summary: Summary) -> str:
    """A tabular to \\input. It needs no package."""
    titles, cells = grid(summary)

    def line(row: list[str]) -> str:
        return " & ".join(map(latex_text, row)) + r" \\"

    notes = [f"{FLAG} {note}." for note in summary.notes]
    return "\n".join(
        [
            r"\begin{tabular}{" + "".join("l" if title in text_columns(summary) else "r" for title in titles) + "}",
            r"\hline",
            line(titles),
            r"\hline",
            *map(line, cells),
            r"\hline",
            *(rf"\multicolumn{{{len(titles)}}}{{l}}{{\footnotesize {latex_text(note)}}} \\" for note in notes),
            "\\end{tabular}\n",
        ]
    )
