"""The summary as text, CSV and LaTeX."""

import math
import unicodedata
from collections.abc import Callable, Collection
from typing import Any, NamedTuple

import pandas as pd

from aircomp._problems.formulation import MSE, Measure
from aircomp._reports.means import DOMINATED
from aircomp._reports.statistics import UNIT_LABELS, is_unproved
from aircomp._reports.summary import DOMINATED_SEPARATOR, Summary, is_nominal
from aircomp._results.export import csv_bytes
from aircomp._results.labels import value_text
from aircomp._text import printable

_MEDIAN = "median "
_MEDIAN_MEANING = f"where {DOMINATED}, no interval holds, and the median stands in its place"
_DB_MEANING = "excess dB is the mean of each instance's dB above its optimum, and dB of means is that of the two means"


class Column(NamedTuple):
    title: str
    cell: Callable[[Any], str]
    brief: bool = True


def _number(value: float, form: str) -> str:
    return "-" if math.isnan(value) else format(value, form)


def _estimate_columns(
    summary: Summary, name: str, label: str, forms: tuple[str, str], is_shown: Callable[[Any], bool] = lambda _: True
) -> list[Column]:
    """The mean, and its interval or else the median. `forms` are those of a value and of an interval."""
    mean, high, median = (summary.table[f"{name}_{part}"].to_numpy() for part in ("mean", "high", "median"))

    def spread(row: Any) -> str:
        if name in row.dominated.split(DOMINATED_SEPARATOR):
            return _MEDIAN + _number(median[row.Index], forms[0])
        return _number(high[row.Index] - mean[row.Index], forms[1])

    return [
        Column(f"mean {label}", lambda row: _number(mean[row.Index], forms[0]) if is_shown(row) else "-"),
        Column("95% CI +/-", lambda row: spread(row) if is_shown(row) else "-"),
    ]


def _measure_columns(summary: Summary, measure: Measure) -> list[Column]:
    """Filled in the lines of the problems that have this measure."""

    def is_theirs(row: Any) -> bool:
        is_all_that_errors_change = measure is MSE and is_nominal(summary.manifest, row.point)
        return summary.kind(row.point).measure is measure or is_all_that_errors_change

    forms = (".3f", ".3f") if measure.excess_unit == "devices" else (".4e", ".1e")
    return _estimate_columns(summary, measure.column, measure.label, forms, is_theirs)


def _excess_columns(unit: str) -> list[Column]:
    label, form = UNIT_LABELS[unit], ".4f" if unit == "db" else ".4g"

    def column(title: str, statistic: str, brief: bool = True) -> Column:
        def cell(row: Any) -> str:
            # The proved instances alone tend to be the easy ones.
            value = math.nan if is_unproved(row) else getattr(row, f"excess_{unit}_{statistic}")
            return _number(value, form) if value else "0"

        return Column(title, cell, brief)

    of_means = [column("dB of means", "of_means")] * (unit == "db")
    tail = [column(f"p95 {label}", "p95", False), column(f"worst {label}", "worst")]
    return [column(f"excess {label}", "mean"), *of_means, *tail]


def _range_column(unit: str) -> Column:
    def cell(row: Any) -> str:
        least, most = (1000 * getattr(row, f"excess_{unit}_{end}") for end in ("at_least", "at_most"))
        if math.isnan(least) or not is_unproved(row):
            return "-"
        if not least and math.isnan(most):
            return "unknown"
        # Rounded outwards, so that it stays true.
        upper = "or more" if math.isnan(most) else f"to {math.ceil(most - 1e-9) / 1000:.3f}"
        return f"{math.floor(least + 1e-9) / 1000:.3f} {upper}"

    return Column(f"excess range {UNIT_LABELS[unit]}", cell)


def _count_column(summary: Summary, title: str, name: str) -> list[Column]:
    return [Column(title, lambda row: str(getattr(row, name)))] * bool(summary.table[name].any())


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
        Column("rows", lambda row: str(row.rows)),
        *_count_column(summary, "missing", "missing"),
        Column("failed", lambda row: str(row.failed), bool(summary.table["failed"].any())),
        *_count_column(summary, "stopped", "at_limit"),
        *(column for measure in measures for column in _measure_columns(summary, measure)),
        *(_range_column(unit) for unit in units if summary.has_ranges),
        *(proved if summary.rows.has_optimum or not summary.has_ranges else ()),
        # Rounded down, so that 100 means all.
        Column("optimal %", lambda row: _number((1000 * row.optimal_share + 1e-9) // 1 / 10, ".1f")),
        Column("iterations", lambda row: _number(_iterations(row, summary), ".1f"), False),
        Column("ms", lambda row: _number(1000 * row.seconds_mean, ".2f")),
        *(column for name in summary.metrics for column in _estimate_columns(summary, name, name, (".4g", ".2g"))),
    ]
    columns = [column for column in columns if column.brief or not brief]
    # A variant's name has its values already, so the terminal saves their columns.
    parameters = [*summary.parameters, *(() if brief else summary.variant_parameters)]
    cells = [
        [*(value_text(summary.rows.value(line, name)) for name in parameters), *(one.cell(row) for one in columns)]
        for line, row in zip(summary.rows.lines.index, summary.table.itertuples(), strict=True)
    ]
    return [*parameters, *(column.title for column in columns)], cells


def meanings(titles: list[str], cells: list[list[str]]) -> list[str]:
    """Of what a `grid` shows, where that could be taken for something else."""
    has_median = any(cell.startswith(_MEDIAN) for row in cells for cell in row)
    return [_MEDIAN_MEANING] * has_median + [_DB_MEANING] * ("dB of means" in titles)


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
    notes = [f"Note: {printable(note)}" for note in summary.notes + meanings(titles, cells[:most_rows])]
    return "\n".join([*_aligned(titles, cells[:most_rows], text_columns(summary)), *more, *notes])


def comparison_table(table: pd.DataFrame) -> str:
    """Counts of trouble are shown only if there is some."""
    forms = [".4f" if unit in UNIT_LABELS.values() else ".4g" for unit in table["unit"]]
    texts = {
        name: pd.Series(map(_number, table[name], forms), table.index)
        for name in ("difference", "difference_low", "difference_high", "difference_median", "db_of_means")
    }
    interval = texts["difference_low"] + " to " + texts["difference_high"]
    texts["difference_low"] = interval.mask(table["dominated"], _MEDIAN + texts["difference_median"])
    unused = [name for name in ("at_limit", "failed", "unpaired") if not table[name].any()]
    unused += ["db_of_means"] * bool(table["db_of_means"].isna().all())
    notes = [f"Note: {_MEDIAN_MEANING}"] * bool(table["dominated"].any())
    table = table.assign(**texts).drop(
        columns=["point", "difference_high", "difference_median", "dominated", "better", *unused]
    )
    titles = [{"difference_low": "95% CI", "db_of_means": "dB of means"}.get(name, name) for name in table]
    left = [name for name in table if name not in texts and not pd.api.types.is_numeric_dtype(table[name])]
    cells = [list(map(value_text, line)) for line in table.to_numpy(object)]
    return "\n".join([*_aligned(titles, cells, left), *notes])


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

    notes = [f"Note: {note}." for note in summary.notes + meanings(titles, cells)]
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
