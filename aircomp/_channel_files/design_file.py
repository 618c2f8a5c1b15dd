"""Designs that were computed elsewhere: a beamformer for each point and realization, and perhaps its other parts."""

import importlib.util
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from aircomp._channel_files.axes import ANTENNAS, COMPLEX, REALIZATIONS, Axes
from aircomp._channel_files.formats.conversions import BY_SUFFIX
from aircomp._channel_files.names import by_number
from aircomp._channel_files.opening import SUFFIXES, blamed_on, opened
from aircomp._channel_files.values import NUMBERS, Contents, size_text
from aircomp._channel_files.variable_path import Gathered, Selection, first_route
from aircomp._channel_files.variables import choose, listing, outline, with_pairs
from aircomp._channel_files.vectors import dense, in_order, orders_that_fit, with_axes
from aircomp._errors import InputError
from aircomp._problems.table import design_arrays

BEAMFORMER, PHASES, POINTS = "beamformer", "phases", "points"
_SUFFIX = "|".join(map(re.escape, [*SUFFIXES, *BY_SUFFIX]))
_SPEC = re.compile(rf"(.+?(?:{_SUFFIX}))(?::(.*))?", re.IGNORECASE | re.DOTALL)

Parts = dict[str, np.ndarray]  # each with a row for every realization


class Need(NamedTuple):
    """What one point needs."""

    realizations: int
    lengths: Mapping[str, int]  # of its instances' axes
    parts: Mapping[str, str]  # the arrays that its problem takes, each with its axis
    positions: Sequence[int]  # of its channels among all that were given; none if they are drawn


def _entries() -> dict[str, str]:
    """The arrays of any problem's design, each with its axis. Fingerprints take them in this order."""
    return {
        array.name: array.axes[0]
        for array in sorted(design_arrays(), key=lambda one: (one.name != BEAMFORMER, one.name))
    }


def _axes() -> Axes:
    return tuple(dict.fromkeys([POINTS, REALIZATIONS, *_entries().values(), COMPLEX]))


def names_designs(spec: object, base: Path) -> bool:
    """`lab.mat:design` may also be a function in a module."""
    if not isinstance(spec, str) or not (match := _SPEC.fullmatch(spec)) or ".py:" in match[1]:
        return False
    if match[2] is None or (base / Path(match[1]).expanduser()).is_file():
        return True
    top = match[1].partition(".")[0]
    return not (top.isidentifier() and ((base / top).is_dir() or importlib.util.find_spec(top)))


def read_designs(spec: str, base: Path, needs: Sequence[Need], may_share: bool) -> tuple[list[Parts], str]:
    """For each point, and how they were read. Points with the same channels `may_share` one set."""
    file, variable = _SPEC.fullmatch(spec).groups()  # type: ignore[union-attr]
    path = base / Path(file).expanduser()
    with opened(path, variable or None) as contents:
        with blamed_on(str(path)):
            variable, named = with_axes(contents, contents.chosen or variable or "", _axes())
            names = _part_names(contents, variable, needs)
            if lacking := {PHASES if PHASES in need.parts else BEAMFORMER for need in needs} - names.keys():
                raise InputError(
                    f"it has no {min(lacking)}, which the points {'with' if min(lacking) == PHASES else 'without'} a "
                    "RIS need. Save beamformer and phases, as variables or as a struct's fields"
                )
            if stray := [key for key in names if not any(key in need.parts for need in needs)]:
                advice = "Leave it out" if PHASES in names else f"Name {file}:{next(iter(names.values()))}"
                raise InputError(f"it has {stray[0]}, which is no part of this problem. {advice}")
        designs: list[Parts] = [{} for _ in needs]
        for key, name in names.items():
            with blamed_on(f"{path}, variable {name}"):
                selection = choose(contents, name, _axes()).selection
                found = _by_matrix(selection, key, named, needs) or _by_point(selection, key, named, needs, may_share)
                for parts, rows in zip(designs, found, strict=True):
                    parts |= {} if rows is None else {key: rows}
    return designs, f"read {' and '.join(names)} from {path}, variable {', '.join(names.values())}"


def _part_names(contents: Contents, variable: str, needs: Sequence[Need]) -> dict[str, str]:
    """A struct, or the file itself, holds what a method's dictionary would. With a RIS, a lone array is the phases."""
    with_ris = [PHASES in need.parts for need in needs]
    keys = [key for key in _entries() if key != PHASES or any(with_ris)]
    leading = {BEAMFORMER, PHASES} & {*keys}
    lone = variable if variable in leading else PHASES if all(with_ris) else BEAMFORMER
    if not variable and leading & contents.variables.keys():
        return {key: key for key in keys if key in contents.variables}
    variable = variable or _only_variable(contents, len(needs), lone)
    numbered = [name for name in contents.variables if re.fullmatch(rf"{re.escape(variable)}_?\d+", name)]
    if numbered and variable not in contents.variables:
        return {lone: f"{{{','.join(by_number(numbered))}}}"}
    fields = first_route(choose(contents, variable, _axes()).selection)[1].fields
    if fields and lone not in fields:
        raise InputError(f"{variable} is a struct without a field {lone}. Name one of: {', '.join(fields)}")
    return {key: f"{variable}.{key}" for key in keys if key in fields} or {lone: variable}


def _only_variable(contents: Contents, points: int, lone: str) -> str:
    entries = [entry for entry in with_pairs(outline(contents)) if entry.value.kind == NUMBERS]
    entries = [entry for entry in entries if entry.containers or entry.value.size > 1] or entries
    holders = {entry.name.removesuffix(f".{lone}") for entry in entries if entry.name.endswith(f".{lone}")}
    stems = {re.sub(r"_?\d+$", "", entry.name) for entry in entries} if len(entries) == points > 1 else ()
    for candidates in (holders, {entry.name for entry in entries}, stems):
        if len(candidates) == 1:
            return next(iter(candidates))
    raise InputError(
        f"say which variable holds the {lone.removesuffix('s')}s, as FILE:NAME. It has: {listing(outline(contents))}"
    )


def _by_matrix(
    selection: Selection, key: str, named: Axes | None, needs: Sequence[Need]
) -> list[np.ndarray | None] | None:
    """Given channels of several sizes become several points, but their designs may keep the order of the matrices."""
    if not _is_mixed(needs):
        return None
    entries = _entries()[key]
    sizes = {position: need.lengths.get(entries, 0) for need in needs for position in need.positions}
    route, first = first_route(selection)
    outer = [gathered for gathered in route if gathered.axis != COMPLEX]
    if len(outer) == 1 and outer[0].axis != POINTS and outer[0].length == len(sizes) and len(first.long_axes) < 2:
        vectors = []
        for position in range(len(sizes)):
            with blamed_on(f"realization {position}"):
                vectors.append(_arranged(_element(selection, position), [{entries: sizes[position]}], named))
    elif not outer and set(sizes.values()) == {first.size / len(sizes)} and len(first.long_axes) < 3:
        vectors = list(_arranged(selection, [{REALIZATIONS: len(sizes), entries: sizes[0]}], named))
    else:
        return None
    return [np.stack([vectors[one] for one in need.positions]) if key in need.parts else None for need in needs]


def _element(cell: Selection, index: int) -> Selection:
    """Of a cell, or of a pair of cells that are its real and imaginary parts."""
    assert isinstance(cell, Gathered)
    if cell.axis != COMPLEX:
        return cell.member(index)
    return cell._replace(member=lambda part: _element(cell.member(part), index))


def _by_point(
    selection: Selection, key: str, named: Axes | None, needs: Sequence[Need], may_share: bool
) -> list[np.ndarray | None]:
    axis = _entries()[key]
    lengths = [{REALIZATIONS: need.realizations, axis: need.lengths.get(axis, 0)} for need in needs]
    takes = [key in need.parts for need in needs]
    if len(needs) > 1 and (grid := _as_grid(selection)):
        selection = grid
    elif len(needs) > 1 and _has_an_element_for_each_point(selection, needs):
        assert isinstance(selection, Gathered)
        rows = []
        for index, wanted in enumerate(lengths):
            with blamed_on(f"point {index + 1}"):
                rows.append(_arranged(selection.member(index), [wanted], named) if takes[index] else None)
        return rows
    wanted = lengths[takes.index(True)]
    if any(other != wanted for other, is_taken in zip(lengths, takes, strict=True) if is_taken):
        raise InputError(
            f"there are {len(needs)} points of several sizes, so it needs an array for each: a cell of {len(needs)} in "
            f"MATLAB, or W_1, W_2, … in a .npz file{_other_way(needs)}"
        )
    array = _arranged(selection, [{POINTS: len(needs)} | wanted, *[{POINTS: 1} | wanted] * may_share], named)
    return [array[index % len(array)] if is_taken else None for index, is_taken in enumerate(takes)]


def _other_way(needs: Sequence[Need]) -> str:
    matrices = len({position for need in needs for position in need.positions})
    return f". A vector for each of the {matrices} matrices, in their order, will also do" if _is_mixed(needs) else ""


def _is_mixed(needs: Sequence[Need]) -> bool:
    return all(need.positions for need in needs) and len({need.positions[0] for need in needs}) > 1


def _as_grid(selection: Selection) -> Gathered | None:
    """A cell of two axes, which would otherwise count as one."""
    if not isinstance(selection, Gathered) or selection.axis is not None or selection.container is None:
        return None
    if len(lengths := selection.container.long_axes) != 2 or selection.length != selection.container.size:
        return None
    rows, columns, member = *lengths, selection.member
    return Gathered(None, rows, lambda row: Gathered(None, columns, lambda column: member(row + rows * column)))


def _has_an_element_for_each_point(selection: Selection, needs: Sequence[Need]) -> bool:
    """Unless it is a plain list of vectors, which are then the realizations."""
    if not isinstance(selection, Gathered) or selection.axis in (REALIZATIONS, COMPLEX):
        return False
    route, first = first_route(selection)
    if len(route) > 1 and route[1].axis == POINTS:
        return False
    is_stack = any(gathered.axis != COMPLEX for gathered in route[1:]) or len(first.long_axes) != 1
    is_stack |= needs[0].realizations == 1 or needs[0].lengths[ANTENNAS] == 1 or selection.axis == POINTS
    if is_stack and selection.length != len(needs) and needs[0].realizations != selection.length:
        raise InputError(f"it has {selection.length} elements, but there are {len(needs)} points{_other_way(needs)}")
    return is_stack and selection.length == len(needs)


def _arranged(selection: Selection, choices: Sequence[dict[str, int]], named: Axes | None) -> np.ndarray:
    values = dense(selection)
    for lengths in choices:
        if len(orders := orders_that_fit(values, lengths, named)) > 1:
            outer, are_inner = values.outer, len({order[: values.outer] for order in orders}) == 1
            spellings = " or ".join(
                f"({','.join(order[outer:])})" if are_inner else f"{{{','.join(order[:outer])}}}" for order in orders
            )
            raise InputError(
                f"its shape {size_text(values.array.shape)} can be read in several ways. After the variable's name, "
                f"write {spellings}"
            )
        if orders:
            return in_order(values, orders[0], lengths)
    wanted = ", ".join(f"{length} {name}" for name, length in choices[0].items() if length > 1 or name != POINTS)
    raise InputError(f"its shape is {size_text(values.array.shape)}, which does not fit {wanted}")
