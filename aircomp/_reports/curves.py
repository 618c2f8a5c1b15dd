"""Which lines of the summary make one curve: a method's, for each value of the parameters that are not numbers."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from aircomp._reports.appearance import legend_name, method_looks, problem_label, variant_look
from aircomp._reports.style import add_footnote, add_legend
from aircomp._reports.summary import NOMINAL_MEANING, Summary, is_nominal
from aircomp._reports.tables import FLAG, FLAG_MEANING, is_incomplete
from aircomp._results.labels import variant_name

_MOST_VARIANTS = 6  # of one method in a figure


class Curve(NamedTuple):
    method: str
    variant: str  # such as its problem; empty if there is only one
    rows: pd.DataFrame
    style: dict[str, Any]
    label: str | None = None  # if it is not its method's
    remark: str = ""


class _Group(NamedTuple):
    """The methods that one curve runs through."""

    label: str | None
    methods: list[str]
    remark: str = ""


def curves(summary: Summary, table: pd.DataFrame, along: str | None = None) -> list[Curve]:
    """`table` is the summary's, or a part of it. Lines that differ only in `along` make one curve."""
    found, looks, variants = [], method_looks(summary.manifest), _variants(summary, along)
    groups = _best_variants(summary, table, _method_groups(summary, along))
    for number, variant in enumerate(dict.fromkeys(variants.values())):
        part = table[table["point"].map(variants) == variant]
        for label, methods, remark in groups:
            if len(rows := part[part["method"].isin(methods)]):
                style = looks[methods[0]] | (variant_look(number) if variant else {})
                found.append(Curve(methods[0], variant, rows, style, label, remark))
    return found


def _method_groups(summary: Summary, along: str | None) -> list[_Group]:
    methods, groups = summary.manifest.methods, dict[tuple[str, bool], list[str]]()
    for name, method in methods.items():
        others = {key: value for key, value in method["parameters"].items() if key != along}
        is_swept = along in method["parameters"]
        groups.setdefault((variant_name(method["variant_of"], others) if is_swept else name, is_swept), []).append(name)

    def label(name: str, is_swept: bool) -> str | None:
        return name if is_swept else f"{name} (default {along})" if (name, True) in groups else None

    return [_Group(label(*key), names) for key, names in groups.items()]


def _best_variants(summary: Summary, table: pd.DataFrame, groups: list[_Group]) -> list[_Group]:
    """More curves could not be told apart."""
    excess = table["excess_db_at_least"].fillna(table["excess_devices_at_least"]).groupby(table["method"]).mean()
    families: dict[str, list[_Group]] = {}
    for group in (group for group in groups if excess.index.isin(group.methods).any()):
        families.setdefault(summary.manifest.methods[group.methods[0]]["variant_of"] or group.methods[0], []).append(
            group
        )
    kept = []
    for name, family in families.items():
        if len(family) > _MOST_VARIANTS:
            remark = f"Of {len(family)} curves of {name}, the {_MOST_VARIANTS} with the least excess are drawn."
            best = np.argsort([excess.reindex(group.methods).min() for group in family], kind="stable")[:_MOST_VARIANTS]
            family = [family[index]._replace(remark=remark) for index in sorted(best)]
        kept += family
    return kept


def _variants(summary: Summary, along: str | None) -> dict[str, str]:
    """By point, in the summary's order: what its curves are called besides their method."""
    names = [name for name in summary.parameters if summary.is_text(name) and name != along]
    words = {
        point: [
            _setting(name, summary.points[point][name]) for name in names if summary.points[point][name] is not None
        ]
        for point in summary.table["point"].unique()
    }
    # A function may have run with its own default in one run, and with a parameter in another.
    for name in (name for name in summary.parameters if name in summary.manifest.parameters):
        states = {(tuple(words[point]), summary.points[point][name] is None) for point in words}
        for point, own in words.items():
            is_default = summary.points[point][name] is None
            if (tuple(own), not is_default) in states:
                words[point] = [*own, f"{'default' if is_default else 'given'} {name}"]
    return {point: ", ".join(own) for point, own in words.items()}


def _setting(name: str, value: str) -> str:
    return problem_label(value) if name == "problem" else value if name == "channel_model" else f"{name} {value}"


def add_key(figure: Figure, summary: Summary, drawn: list[Curve], remark: str = "") -> None:
    """With several variants, the methods and the variants are listed apart, so that the legend stays short."""
    flagged = {curve.method for curve in drawn if any(is_incomplete(row, summary) for row in curve.rows.itertuples())}
    lines = summary.table.loc[[line for curve in drawn for line in curve.rows.index]]
    methods, variants = {}, {}
    for method, variant, _, style, label, _ in drawn:
        name = label or legend_name(summary.manifest, method, lines[lines["method"] == method])
        name += f" {FLAG}" * (method in flagged)
        methods[name] = style | ({"linestyle": "none", "fillstyle": "none"} if variant else {})
        if variant:
            variants[variant] = style | {"color": "0.4", "marker": "h"}
    add_legend(figure, methods | variants)
    remarks = [remark, *dict.fromkeys(curve.remark for curve in drawn), f"{FLAG} {FLAG_MEANING}" * bool(flagged)]
    if any(is_nominal(summary.manifest, point) for point in lines["point"]):
        remarks.append(f"{NOMINAL_MEANING[0].upper()}{NOMINAL_MEANING[1:]}.")
    if footnote := " ".join(filter(None, remarks)):
        add_footnote(figure, footnote)
