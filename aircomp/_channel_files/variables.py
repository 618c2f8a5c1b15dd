"""From what the user calls a variable, or from nothing, to the arrays that are meant."""

import contextlib
from collections.abc import Collection
from typing import NamedTuple

from aircomp._channel_files.axes import COMPLEX
from aircomp._channel_files.names import are_parts
from aircomp._channel_files.outline import Entry, listing, outline, pairs_of, with_pairs
from aircomp._channel_files.polar import polar_advice, polar_pair
from aircomp._channel_files.values import CELL, NUMBERS, STRUCT, Call, Contents, Doubt
from aircomp._channel_files.variable_path import (
    LEADING,
    Gathered,
    Selection,
    first_route,
    select_path,
    split_outside_brackets,
)
from aircomp._errors import InputError, unknown


class Chosen(NamedTuple):
    name: str
    selection: Selection
    # The two real arrays of a plain list, if it is not known whether they are a real and an imaginary part.
    possible_parts: tuple[str, ...] = ()


def choose(contents: Contents, name: str, axes: Collection[str]) -> Chosen:
    """`axes` are the names that a subscript may be. Braces around a list say that it is no pair of parts."""
    is_cell = name.startswith("{") and name.endswith("}") and name not in contents.variables
    names = [name] if name in contents.variables else split_outside_brackets(name[1:-1] if is_cell else name)
    if len(names) == 1:
        return _one(contents, names[0], axes)
    members = [_one(contents, one, axes).selection for one in names]
    listed = Gathered(LEADING, len(members), members.__getitem__)
    if is_cell or len(names) > 2 or any(first_route(member)[1].is_complex for member in members):
        return Chosen(name, listed)
    if are_parts(*names):
        return Chosen(",".join(names), listed._replace(axis=COMPLEX))
    if are_parts(*names[::-1]):
        raise Doubt("the real part must come first", Call(",".join(names[::-1])))
    return Chosen(",".join(names), listed, tuple(names))


def _one(contents: Contents, name: str, axes: Collection[str]) -> Chosen:
    selection, fault = None, None
    try:
        selection = select_path(contents.variables, name, axes)
        if selection is not None and first_route(selection)[1].kind != STRUCT:
            return Chosen(name.lstrip("/"), selection)
    except InputError as error:
        fault = error
    entries = outline(contents)
    if pair := pairs_of(entries).get(name.lstrip("/")):
        return choose(contents, pair.name, axes)
    if fault:
        raise InputError(f"variable {name}: {fault}") from fault
    if selection is not None:
        return Chosen(name, selection)
    hint = str(unknown("variable", name, [entry.name for entry in entries])).partition(" Choose")[0]
    raise InputError(f"{hint} It has: {listing(entries)}")


def is_one_part(contents: Contents, name: str) -> bool:
    """Whether the file holds the other part of this real or imaginary one."""
    root, dot, last = name.rpartition(".")
    others: Collection[str] = contents.variables
    with contextlib.suppress(InputError):
        if dot and (holder := select_path(contents.variables, root, ())):
            others, name = first_route(holder)[1].field_names(), last
    return any(are_parts(name, other) or are_parts(other, name) for other in others)


def only_candidate(contents: Contents, others: Collection[str]) -> str:
    """The variable that must be the channels. `others` are known to hold something else."""
    entries = [entry for entry in with_pairs(outline(contents)) if entry.name not in others]
    arrays = [entry for entry in entries if _could_be_channels(entry)]
    direct = [entry for entry in arrays if all(one.kind == CELL or one.reads_as_cell for one in entry.containers)]
    usable = [entry for entry in entries if entry.value.kind == NUMBERS]
    if len(direct) == 1 and not direct[0].value.is_complex and len(arrays) > 1:
        is_vector = len(direct[0].value.long_axes) < 2
        direct = arrays if is_vector or any(entry.value.is_complex for entry in arrays) else direct
    candidates = direct or arrays or usable or entries
    if len(cells := {entry.name.partition("{")[0] for entry in candidates}) == 1 and "{" in candidates[0].name:
        return cells.pop()  # a cell of mixed kinds, of which no part is left out unasked
    if len(candidates) == 1:
        return _unless_unclear(candidates[0])
    if not usable and not arrays:
        raise InputError(f"it holds no array of numbers{': it has ' + listing(entries) if entries else ''}")
    if (pair := polar_pair(candidates)) and len(candidates) == 2:
        raise InputError(polar_advice(*pair))
    raise InputError(f"it has several variables, so choose one with --variable: {listing(candidates)}")


def _could_be_channels(entry: Entry) -> bool:
    value = entry.value
    if value.kind == CELL:  # it could not be opened, or is empty
        return value.size > 0
    return value.kind == NUMBERS and (bool(entry.containers) or (len(value.shape) > 1 and value.size > 1))


def _unless_unclear(entry: Entry) -> str:
    if any(one.element(0).kind == STRUCT and not one.reads_as_cell for one in entry.containers):
        raise InputError(f"say with --variable what the elements of {entry} count")
    return entry.name
