"""Every array of a file with the path to it, and which are meant by what the user calls a variable, or by nothing."""

import contextlib
import copy
import itertools
from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from typing import NamedTuple

from aircomp._channel_files.axes import CHANNEL_AXES, COMPLEX, LEADING
from aircomp._channel_files.names import MAGNITUDE, PHASE, by_number, imaginary_twins, pattern_of, polar_advice, says
from aircomp._channel_files.stacks import check_entries
from aircomp._channel_files.values import BLOCKS, CELL, NUMBERS, STRUCT, Call, Contents, Doubt, Value, size_text
from aircomp._channel_files.variable_path import Gathered, Selection, first_route, select_path, split_outside_brackets
from aircomp._errors import InputError, unknown

_MOST_ENTRIES, _DEEPEST, _MOST_MIXED = 100_000, 32, 16


class Entry(NamedTuple):
    name: str  # the path without subscripts
    spelling: tuple[str | None, ...]  # the path, with None for each subscript that runs over a container
    containers: tuple[Value, ...]
    value: Value
    leading: int = 1  # how many variables, or blocks of a text file, it stands for

    @property
    def lengths(self) -> tuple[int, ...]:
        return tuple(length for container in self.containers for length in container.long_axes)

    def path(self, subscripts: Sequence[str]) -> str:
        words = itertools.cycle(subscripts)  # a pair of paths has each twice
        return "".join(next(words) if part is None else part for part in self.spelling)

    def __str__(self) -> str:
        shown = self.containers[0] if self.containers else self.value
        size = size_text(shown.shape) if shown.shape or shown.kind == NUMBERS else ""
        return f"{self.name} ({f'{size} {shown.kind}'.removesuffix(' ' + NUMBERS).strip()})"


def outline(contents: Contents, by_shape: bool = False) -> list[Entry]:
    """A container is known by its first element, unless a few differ in kind, or `by_shape` in shape."""
    roots = (_entries(Entry(name, (name,), (), value), by_shape) for name, value in contents.variables.items())
    return list(itertools.islice(itertools.chain.from_iterable(roots), _MOST_ENTRIES))


def _entries(entry: Entry, by_shape: bool, depth: int = 0) -> Iterator[Entry]:
    value = entry.value
    try:
        is_opened = value.kind in (CELL, STRUCT, BLOCKS) and value.size and depth < _DEEPEST
        inner = list(_inner(entry, by_shape)) if is_opened else []
    except InputError:  # it is past a size limit, which matters only if it is chosen
        inner = []
    for one in inner:
        yield from _entries(one, by_shape, depth + 1)
    if not inner:
        yield entry


def _inner(entry: Entry, by_shape: bool) -> Iterator[Entry]:
    name, spelling, containers, value, _ = entry
    if value.kind == BLOCKS:
        yield entry._replace(value=value.element(0), leading=value.size)
    elif value.kind == STRUCT and value.size == 1:
        for field, member in value.fields.items():
            yield Entry(f"{name}.{field}", (*spelling, f".{field}"), containers, member())
    else:
        count = min(value.size, _MOST_MIXED) if by_shape or value.size <= _MOST_MIXED else 1
        elements = list(map(value.element, range(count)))
        if value.size == 1 or len({(one.kind, by_shape and (one.shape, one.is_complex)) for one in elements}) > 1:
            for number, element in enumerate(elements, 1):
                shown = name if value.size == 1 else f"{name}{{{number}}}"
                yield Entry(shown, (*spelling, f"{{{number}}}"), containers, element)
        else:
            start, end = "{}" if value.kind == CELL else "()"
            slots = [part for _ in value.long_axes for part in (",", None)][1:]
            yield Entry(name, (*spelling, start, *slots, end), (*containers, value), elements[0])


def pairs_of(entries: Sequence[Entry]) -> dict[str, Entry]:
    """Real and imaginary parts as one entry, by the name that they share."""
    parts = {entry.name: entry for entry in entries if entry.value.kind == NUMBERS and not entry.value.is_complex}
    pairs = {}
    for real in parts.values():
        for twin, stem in imaginary_twins(real.name).items():
            if (imag := parts.get(twin)) and (imag.lengths, imag.value.shape) == (real.lengths, real.value.shape):
                both = copy.copy(real.value)
                both.is_complex = True
                pairs[stem] = Entry(f"{real.name},{twin}", (*real.spelling, ",", *imag.spelling), real.containers, both)
    return pairs


def with_pairs(entries: Sequence[Entry]) -> list[Entry]:
    pairs = pairs_of(entries).values()
    halves = {half for pair in pairs for half in pair.name.split(",")}
    return [*pairs, *(entry for entry in entries if entry.name not in halves)]


def series_of(entries: Sequence[Entry]) -> list[Entry]:
    """Arrays of one shape whose names differ only in a number, as one list of variables."""
    groups = defaultdict[object, dict[str, Entry]](dict)
    for entry in entries:
        if entry.value.kind == NUMBERS and not entry.containers:
            groups[pattern_of(entry.name), entry.value.shape][entry.name] = entry
    lists = {",".join(by_number(list(group))): group for group in groups.values() if len(group) > 1}
    return [Entry(name, (name,), (), next(iter(group.values())).value, len(group)) for name, group in lists.items()]


def listing(entries: Sequence[Entry]) -> str:
    return ", ".join(map(str, entries[:100])) + (", …" if len(entries) > 100 else "")


def polar_pair(entries: Sequence[Entry]) -> tuple[str, str] | None:
    """A real array that is named as a phase, and before it a real one of its shape."""
    real = [one for one in entries if one.value.kind == NUMBERS and not one.value.is_complex and one.value.size > 1]
    others = sorted((one for one in real if not says(one.name, PHASE)), key=lambda one: says(one.name, MAGNITUDE))
    if any(one.value.is_complex for one in entries):  # then `d` and `theta` are more likely positions
        others = [one for one in others if says(one.name, MAGNITUDE)]
    by_shape = {(one.lengths, one.value.shape): one.name for one in others}
    for phase in sorted(real, key=lambda one: -one.value.size):
        if says(phase.name, PHASE) and (magnitude := by_shape.get((phase.lengths, phase.value.shape))):
            return magnitude, phase.name
    return None


class Chosen(NamedTuple):
    name: str
    selection: Selection
    # The two real arrays of a plain list, if it is not known whether they are a real and an imaginary part.
    possible_parts: tuple[str, ...] = ()


def choose(contents: Contents, name: str, axes: Collection[str] = CHANNEL_AXES) -> Chosen:
    """`axes` are the names that a subscript may be. Braces around a list say that it is no pair of parts."""
    is_cell = name.startswith("{") and name.endswith("}") and name not in contents.variables
    names = [name] if name in contents.variables else split_outside_brackets(name[1:-1] if is_cell else name)
    found = [_one(contents, one, axes) for one in names]
    members = [one.selection for one in found]
    check_entries(sum(map(_projected_size, members)))
    if len(found) == 1:
        return found[0]
    may_be_parts = not is_cell and not any(first_route(member)[1].is_complex for member in members)
    if may_be_parts and len(names) > 2:
        members = _joined_parts(dict(zip(names, members, strict=True))) or members
    listed = Gathered(LEADING, len(members), members.__getitem__)
    if not may_be_parts or len(names) > 2:
        return Chosen(name, listed)
    if names[1] in imaginary_twins(names[0]):
        return Chosen(",".join(names), listed._replace(axis=COMPLEX))
    if names[0] in imaginary_twins(names[1]):
        raise Doubt("the real part must come first", Call(",".join(names[::-1])))
    return Chosen(",".join(names), listed, tuple(names))


def _projected_size(part: Selection, samples: int = 5) -> int:
    """From a few elements of each container, since opening millions would take minutes."""
    if isinstance(part, Value):
        return max(part.size, 1)
    indices = {part.length * sample // samples for sample in range(samples - 1)} | {part.length - 1}
    return part.length * min(_projected_size(part.member(index), max(samples - 1, 1)) for index in indices)


def _joined_parts(members: dict[str, Selection]) -> list[Selection]:
    """Of a list such as h1_re,h1_im,h2_re,h2_im."""
    twins = {real: twin for real in members for twin in imaginary_twins(real) if twin in members}
    if twins and (alone := members.keys() - {*twins, *twins.values()}):
        raise Doubt(f"its list has real and imaginary parts, but not the other part of {min(alone)}. Add that")
    return [Gathered(COMPLEX, 2, (members[real], members[imag]).__getitem__) for real, imag in twins.items()]


def _one(contents: Contents, name: str, axes: Collection[str]) -> Chosen:
    selection, fault = None, None
    try:
        selection = select_path(contents.variables, name, axes)
        if selection and first_route(selection)[1].kind != STRUCT:
            return Chosen(name.lstrip("/"), selection)
    except InputError as error:
        fault = error
    entries = outline(contents)
    if pair := pairs_of(entries).get(name.lstrip("/")):
        return choose(contents, pair.name, axes)
    if fault:
        raise InputError(f"variable {name}: {fault}") from fault
    if selection:
        return Chosen(name, selection)
    hint = str(unknown("variable", name, [entry.name for entry in entries])).partition(" Choose")[0]
    raise InputError(f"{hint} It has: {listing(entries)}")


def is_one_part(contents: Contents, name: str) -> bool:
    """Whether the file holds the other part of this real or imaginary one."""
    root, dot, last = name.rpartition(".")
    others: Collection[str] = contents.variables
    with contextlib.suppress(InputError):
        if dot and (holder := select_path(contents.variables, root, ())):
            others, name = first_route(holder)[1].fields, last
    return any(other in imaginary_twins(name) or name in imaginary_twins(other) for other in others)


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
        if any(one.element(0).kind == STRUCT and not one.reads_as_cell for one in candidates[0].containers):
            raise InputError(f"say with --variable what the elements of {candidates[0]} count")
        return candidates[0].name
    if not usable and not arrays:
        raise InputError(f"it holds no array of numbers{': it has ' + listing(entries) if entries else ''}")
    if (pair := polar_pair(candidates)) and len(candidates) == 2:
        raise InputError(polar_advice(*pair))
    raise InputError(f"it has several variables, so choose one with --variable: {listing(candidates)}")


def _could_be_channels(entry: Entry) -> bool:
    value = entry.value
    is_array = value.kind == NUMBERS and (bool(entry.containers) or (len(value.shape) > 1 and value.size > 1))
    return is_array or (value.kind == CELL and value.size > 0)  # such a cell could not be opened
