"""The report as one HTML page that needs no other file."""

import base64
import json
import re
from html import escape, unescape
from pathlib import Path
from typing import NamedTuple

from aircomp._reports.finding import finding
from aircomp._reports.summary import Summary
from aircomp._reports.tables import grid, meanings, text_columns
from aircomp._results.labels import settings_text
from aircomp._text import printable

_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #1b1b1b; background: white; max-width: 72rem; margin: 2rem auto;
       padding: 0 1rem; overflow-wrap: anywhere }
.figures { display: grid; grid-template-columns: repeat(auto-fill, minmax(min(20rem, 100%), 1fr)); gap: 1.5rem }
figure { margin: 0 } img { width: 100% } figcaption, .key { color: #555; font-size: 13px }
.finding { font-size: 19px; max-width: 52rem }
.scroll { overflow-x: auto }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; font-size: 14px }
th, td { padding: .15rem .6rem; text-align: right; white-space: nowrap }
th { border-bottom: 2px solid #1b1b1b } tr.first td { border-top: 1px solid #ccc } .name { text-align: left }
.notes { background: #fff6e0; border-left: 4px solid #c77c00; padding: .6rem 1rem .6rem 2rem }
"""
_KEY = (
    "Excess compares a method's objective with the optimum of the same realization and problem. In dB it is 10·log₁₀ "
    "of their ratio, and in devices it is how many fewer are served. The table has its mean, its 95th percentile "
    "(p95), its worst value, and the realization on which that occurred (worst at). Optimal % is the share of rows "
    "known to be within the tolerance of the optimum. Iterations and ms are means."
)
_RANGE_KEY = (
    " Where an optimum is not proved, it lies between the highest bound and the lowest objective of any method. The "
    "excess range is the mean excess against those two, over all rows, so the true mean excess lies within it."
)


class Picture(NamedTuple):
    stem: str  # of its files
    caption: str
    png: bytes


def _text(value: str) -> str:
    return escape(printable(value))


def _table(titles: list[str], rows: list[list[str]], left: set[str], group_columns: int = 0) -> str:
    def line(tag: str, cells: list[str], starts_group: bool = False) -> str:
        classes = [' class="name"' * (title in left) for title in titles]
        inner = "".join(f"<{tag}{kind}>{_text(cell)}</{tag}>" for cell, kind in zip(cells, classes, strict=True))
        return ('<tr class="first">' if starts_group else "<tr>") + inner + "</tr>"

    body = [line("td", row, row[:group_columns] != rows[i - 1][:group_columns]) for i, row in enumerate(rows)]
    return '<div class="scroll"><table>' + "\n".join([line("th", titles), *body]) + "</table></div>"


def figures_of(page: Path) -> list[str] | None:
    """As they were given to `html_page`. None if there is no such page."""
    try:
        with open(page, encoding="utf-8") as file:
            found = re.search('<meta name="aircomp-figures" content="([^"]*)">', file.readline())
        return list(map(str, json.loads(unescape(found[1])))) if found else None
    except (OSError, ValueError, TypeError):
        return None


def _sources(summary: Summary) -> str:
    lines = []
    for folder in summary.folders.all:
        channels = folder.manifest.channels.get("file") or ", ".join(folder.manifest.channels["models"])
        name = f"{folder.name}: " * (len(summary.folders.all) > 1)
        lines.append(_text(f"{name}Channels: {channels}. Seed: {folder.manifest.seed}."))
    return "<br>".join(lines)


def html_page(summary: Summary, pictures: list[Picture], notes: list[str], usual: list[str]) -> str:
    """The page records the stems of the `usual` figures beside it, so that a later report can remove outdated ones."""
    manifest, first = summary.manifest, next(iter(summary.points.values()))
    title = _text(f"aircomp report: {', '.join(folder.name for folder in summary.folders.all)}")
    fixed = settings_text(first, [name for name in first if name not in summary.parameters])
    settings = ["solver", "tolerance", "time_limit", "max_iterations", "randomizations"]
    settings += ["normalize"] * any(method["normalize"] for method in manifest.methods.values())
    methods = [
        [name, *("none" if method[setting] is None else str(method[setting]) for setting in settings)]
        for name, method in manifest.methods.items()
    ]
    table, left = grid(summary), text_columns(summary)
    key = _KEY + _RANGE_KEY * summary.has_ranges + "".join(f" Note: {one}." for one in meanings(*table))
    figures = [
        f'<figure><img alt="{_text(caption)}" src="data:image/png;base64,{base64.b64encode(png).decode()}">'
        f"<figcaption>{_text(caption)} <code>figures/{_text(stem)}</code></figcaption></figure>"
        for stem, caption, png in pictures
    ]
    return "\n".join(
        [
            '<!doctype html><html lang="en"><head><meta charset="utf-8">'
            f'<meta name="aircomp-figures" content="{escape(json.dumps(usual))}">',
            '<meta name="viewport" content="width=device-width, initial-scale=1">',
            f"<title>{title}</title><style>{_STYLE}</style></head><body><h1>{title}</h1>",
            f'<p class="finding">{_text(finding(summary))}</p>',
            f'<ul class="notes">{"".join(f"<li>{_text(note)}.</li>" for note in notes)}</ul>' if notes else "",
            f'<div class="figures">{"".join(figures)}</div>',
            f'<h2>Summary</h2>{_table(*table, left, len(summary.parameters))}<p class="key">{_text(key)}</p>',
            f"<h2>Settings</h2><p>{summary.table['rows'].sum()} rows.</p><p>{_sources(summary)}</p>",
            f"<p>{_text(fixed)}</p>{_table(['method', *settings], methods, left)}",
            "</body></html>\n",
        ]
    )
