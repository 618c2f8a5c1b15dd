"""A folder's `summary.csv`, against the one that its rows give now."""

import csv
import io
import math
from collections.abc import Iterator
from pathlib import Path

from aircomp._migrations import summaries as earlier_summaries
from aircomp._reports.summary import summarise
from aircomp._reports.tables import csv_table

_ALWAYS = ("point", "method", "rows", "mse_mean")  # the others are compared where the file has them

_Lines = dict[tuple[str, str], dict[str, str]]


def summary_faults(folder: Path) -> Iterator[str]:
    """The first difference alone, since one changed row moves many numbers."""
    try:
        stored = _lines((folder / "summary.csv").read_text("utf-8-sig"))
        difference = next(_differences(stored, _lines(csv_table(summarise(folder)).decode())), None)
    except (ValueError, csv.Error) as error:
        difference = str(error)
    if difference:
        yield f"summary.csv is damaged or out of date: {difference}. `aircomp report` writes it again"


def _lines(text: str) -> _Lines:
    titles, *rows = list(csv.reader(io.StringIO(text))) or [[]]
    if lacking := [title for title in _ALWAYS if title not in titles]:
        raise ValueError(f"it has no column {lacking[0]!r}")
    lines = {}
    for number, row in enumerate(rows, 2):
        line = dict(zip(titles, row, strict=False))
        if len(row) != len(titles) or (key := (line["point"], line["method"])) in lines:
            raise ValueError(f"line {number} is cut off, too long or doubled")
        lines[key] = line
    return lines


def _differences(stored: _Lines, expected: _Lines) -> Iterator[str]:
    for point, method in expected | stored:
        found, right = stored.get((point, method)), expected.get((point, method))
        if not found or not right:
            yield f"it has {'a line too many,' if found else 'no line'} for point {point}, method {method}"
            continue
        for title in right:
            margin = earlier_summaries.margin(title, right) if earlier_summaries.is_earlier(found) else 0.0
            if title in found and margin is not None and not _agree(found[title], right[title], margin):
                yield (
                    f"for point {point}, method {method}, it has {title} = {found[title] or 'nothing'}, "
                    f"but the rows give {right[title] or 'nothing'}"
                )


def _agree(found: str, right: str, margin: float) -> bool:
    try:
        return found == right or math.isclose(float(found), float(right), rel_tol=1e-9, abs_tol=margin)
    except ValueError:
        return False
