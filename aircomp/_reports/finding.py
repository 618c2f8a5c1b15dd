"""What a run found, in two sentences: how much is proved, and how far the other methods are from the optimum."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd

from aircomp._problems.settings import DEFAULT_TOLERANCE
from aircomp._reports.appearance import method_label, problem_label
from aircomp._reports.statistics import UNIT_LABELS, is_unproved
from aircomp._reports.summary import Summary

_MOST_NAMED = 6  # past that, only the best and the worst method of each problem


class _Distance(NamedTuple):
    method: str
    most: float  # that its mean excess can be
    claim: str


def finding(summary: Summary) -> str:
    if not summary.instances:
        return "There are no results yet."
    caveat = " Except under power control, these optima ignore the channels' errors." * summary.has_nominal
    table = summary.table[summary.table["rows"] > 0]
    searches = [name for name in table["method"].unique() if name in summary.searches]
    by_problem = table.groupby(table["point"].map(lambda point: summary.kind(point).name), sort=False)
    distances = {problem: found for problem, lines in by_problem if (found := _distances(summary, lines, searches))}
    if not distances:
        return f"{_proved(summary, searches)} No heuristic was run to compare with it.{caveat}"
    is_long = sum(map(len, distances.values())) > _MOST_NAMED
    clauses = [
        f"under {problem_label(problem).lower()}, " * (len(by_problem) > 1) + _listed(found, is_long)
        for problem, found in distances.items()
    ]
    claims = "; ".join(clauses)
    kind = " These are means of the dB." * (f" {UNIT_LABELS['db']} above" in claims)
    return f"{_proved(summary, searches)} On average, {claims}.{kind}{caveat}"


def _proved(summary: Summary, searches: list[str]) -> str:
    total, proved = summary.instances, summary.proved_instances
    if not searches:
        return "No exact method was run, so no optimum is proved."
    tolerance = max(summary.manifest.methods[name]["tolerance"] for name in searches)
    within = f", to within {100 * tolerance:.3g} %" * (proved > 0 and tolerance > DEFAULT_TOLERANCE)
    if total == 1:
        return f"The optimum of the one instance is {'proved' if proved else 'not proved'}{within}."
    count = "all" if proved == total else f"{proved:,} of the" if proved else "none of the"
    return f"The optimum is proved on {count} {total:,} instances{within}."


def _distances(summary: Summary, lines: pd.DataFrame, searches: list[str]) -> list[_Distance]:
    """Of one problem's methods, the nearest first. A search that is the optimum itself is left out."""
    found, instances = [], lines.groupby("point")["rows"].max().sum()
    for name, own in lines.groupby("method", sort=False):
        if name in searches and (own["proved"] == own["rows"]).all() and own["worst_realization"].isna().all():
            continue
        most, claim = _distance(summary, own)
        part = f" (run on only {own['rows'].sum():,} of {instances:,} instances)" * bool(own["rows"].sum() < instances)
        found.append(_Distance(method_label(summary.rows.methods, name), most, claim + part))
    return sorted(found, key=lambda distance: distance.most)


def _distance(summary: Summary, lines: pd.DataFrame) -> tuple[float, str]:
    failed, rows = int(lines["failed"].sum()), int(lines["rows"].sum())
    if failed == rows:
        return math.inf, "failed on every instance"
    unit = summary.kind(lines["point"].iloc[0]).measure.excess_unit
    bounded = lines[lines[f"excess_{unit}_at_most"].notna() | (~is_unproved(lines) & (lines["paired"] > 0))]
    failures = f" (but failed on {failed:,} of {rows:,} instances)" * bool(failed)
    if bounded.empty:
        return math.inf, f"is at an unknown distance from the optimum{failures}"
    counts = bounded["rows"] - bounded["failed"]
    lower = bounded[f"excess_{unit}_at_least"]
    least, most = (
        np.average(end, weights=counts)
        for end in (lower, bounded[f"excess_{unit}_at_most"].where(is_unproved(bounded), lower))
    )
    amount = _rounded(least, round)
    if is_unproved(bounded).any():
        amount = f"{_rounded(least, math.floor)} to {_rounded(most, math.ceil)}"
    text = f"is {amount} {UNIT_LABELS[unit]} {'above' if unit == 'db' else 'short of'} the optimum"
    text = "reaches the optimum" if amount == "0" else text
    if unknown := rows - failed - counts.sum():
        text += f" (on {counts.sum():,} instances; for the other {unknown:,} that is not known)"
    return most, text + failures


def _rounded(value: float, direction: Callable[[float], int]) -> str:
    """To two digits. The ends of a range are rounded outwards, so that it stays true."""
    if value <= 0:
        return "0"
    decimals = min(max(1 - math.floor(math.log10(value)), 0), 6)
    rounded = direction(round(value * 10**decimals, 6)) / 10**decimals
    return f"{rounded:.{decimals}f}" if rounded else "0"


def _listed(distances: list[_Distance], is_long: bool) -> str:
    texts = [
        f"{method} {claim.replace('the optimum', 'it') if place else claim}"
        for place, (method, _, claim) in enumerate(distances)
    ]
    if is_long and len(texts) > 2:
        return f"{texts[0]} and {texts[-1]} (the table has all {len(texts)} methods)"
    return " and ".join(filter(None, [", ".join(texts[:-1]), texts[-1]]))
