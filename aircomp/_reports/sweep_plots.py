"""A report's figures against a parameter: by default a problem's measure, and the excess over the optimum."""

import re
from collections.abc import Iterator

import numpy as np

from aircomp._problems.formulation import Measure
from aircomp._reports.appearance import as_label
from aircomp._reports.curves import Curve, curve_name, curves, groups
from aircomp._reports.drawing import MOST_BANDS, has_ranges, key
from aircomp._reports.figure_data import across_panels, numbers
from aircomp._reports.plot import Choices, mean_label, plot
from aircomp._reports.rows import Line, Rows
from aircomp._reports.statistics import EXCESS_COLUMNS, PROVED_EXCESSES
from aircomp._reports.style import (
    MOST_PLOTS,
    Plot,
    add_legend,
    best_variants,
    caption,
    excess_label,
    new_figure,
    say_empty,
    unless_crowded,
    use_log_scale,
)
from aircomp._reports.summary import Summary
from aircomp._results.labels import settings_text


def sweep_plots(summary: Summary, rows: Rows, choices: Choices, notes: list[str]) -> Iterator[Plot]:
    """Problems share figures if they have the same measure and the same parameters."""
    families: dict[tuple[object, ...], list[Line]] = {}
    for line in rows.lines.index:
        kind = summary.kind(line[0])
        own = () if choices.x == "problem" else kind.required_parameters()
        families.setdefault((kind.measure, *own), []).append(line)
    for (_, *parameters), lines in families.items():
        kind = summary.kind(lines[0][0])
        is_ambiguous = sum(family[0] is kind.measure or bool(choices.y) for family in families) > 1
        tag = f"_{kind.name}" if is_ambiguous and (parameters or choices.y) else ""
        yield from _family_plots(summary, rows.at(lines), choices, kind.measure, tag, notes)


def _family_plots(
    summary: Summary, rows: Rows, choices: Choices, measure: Measure, tag: str, notes: list[str]
) -> Iterator[Plot]:
    """The built-in parameter with the most values goes along x, and so does each of the user's own."""
    lines = list(rows.lines.index)
    values = {name: {rows.value(line, name) for line in lines} - {None} for name in rows.parameters}
    swept = [name for name in rows.varying if len(values[name]) > 1 and not isinstance(min(values[name]), str)]
    own = [name for name in summary.manifest.parameters if len(values.get(name, ())) > 1]
    usual = max(reversed(swept), key=lambda name: (name not in own, len(values[name])), default="method")
    if choices.x:
        usual, own = choices.x if values.get(choices.x) else "method", []
    for x in dict.fromkeys([usual, *own]):
        others = [name for name in swept if name != x]
        figures = groups(lines, [tuple(rows.points[point][name] for name in others) for point, _ in lines])
        if len(figures) > MOST_PLOTS:
            notes.append(f"only the first {MOST_PLOTS} of {len(figures)} figures against {x} were drawn")
        for fixed, members in list(figures.items())[:MOST_PLOTS]:
            where = settings_text(dict(zip(others, fixed, strict=True)), others)
            suffix = re.sub(", |=", "_", "".join(f"_{one}" for one in (*choices.fixed, where) if one)).replace(".", "p")
            name = f"{'_'.join(choices.y) or measure.name}{f'_vs_{x}' * (x != 'method')}{tag}{suffix}"
            with unless_crowded(name, notes):
                yield _plot(rows.at(members), choices, measure, x, name, where)


def _plot(rows: Rows, choices: Choices, measure: Measure, x: str, name: str, where: str) -> Plot:
    rows, remark = best_variants(rows, choices, x)
    columns = choices.y or (measure.column, f"excess_{measure.excess_unit}")
    is_crowded = len({curve_name(rows, method, x) for _, method in rows.lines.index}) > MOST_BANDS
    first, further = (2.3, 2.1) if is_crowded else (1.9, 1.25)
    figure, panels = new_figure(first, *[further] * (len(columns) - 1))
    drawn: dict[str, list[Curve]] = {}
    subjects = []
    for axes, y in zip(panels, columns, strict=True):
        is_count, is_excess = y == "served", y in EXCESS_COLUMNS
        db = choices.db and not is_excess and (bool(choices.y) or not is_count)
        drawn[y + "_db" * db] = shown = plot(axes, curves(rows, choices.labels, x, y, db), x, y, db, choices.interval)
        subjects.append(label := mean_label(y, db, measure.label if y == measure.column else None))
        is_short = y in PROVED_EXCESSES and len(columns) > 1
        axes.set_ylabel(excess_label(y.removeprefix("excess_")) if is_short else as_label(label))
        means = np.concatenate([[np.nan], *(curve.values["mean"] for curve in shown)])
        if np.isnan(means).all():
            if not has_ranges(shown):
                say_empty(
                    axes, "Not known without a bound" if any(one.gaps.unproved for one in shown) else "No results"
                )
        elif not (is_count or is_excess or db) and np.nanmax(means) > (5 if is_crowded else 20) * np.nanmin(means) > 0:
            use_log_scale(axes)
        axes.label_outer()
    everything = across_panels(drawn)
    if x == "method":  # the legend has their names
        panels[-1].set(xticks=[], xlim=(-0.7, max(len(everything), 1) - 0.3))
    add_legend(figure, key(everything), shown := [curve for panel in drawn.values() for curve in panel])
    subject = " and ".join([subjects[0], *(one[0].lower() + one[1:] for one in subjects[1:])])
    subject += f" against {x}" * (x != "method") + f" at {where}" * bool(where)
    intervals = ", with 95 % confidence intervals" * (choices.interval != "none")
    is_level = x != "method" and any(rows.value(line, x) is None for line in rows.lines.index)
    sentences = f"{subject}{intervals}.", f"What has no {x} is drawn level." * is_level, remark
    text = caption(rows, choices, shown, *sentences)
    return Plot(name, text, figure, numbers(x, drawn))
