"""Every array of a file with the path to it. A container is known by its first element."""

import itertools
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from aircomp._channel_files.names import imaginary_twins, in_natural_order, pattern_of
from aircomp._channel_files.values import BLOCKS, CELL, NUMBERS, STRUCT, Array, Contents, Value, size_text
from aircomp._errors import InputError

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


def outline(contents: Contents) -> list[Entry]:
    roots = (Entry(name, (name,), (), value) for name, value in contents.variables.items())
    return list(itertools.islice(itertools.chain.from_iterable(map(_entries, roots)), _MOST_ENTRIES))


def _entries(entry: Entry, depth: int = 0) -> Iterator[Entry]:
    value = entry.value
    try:
        inner = list(_inner(entry)) if value.kind in (CELL, STRUCT, BLOCKS) and value.size and depth < _DEEPEST else []
    except InputError:  # it is past a size limit, which matters only if it is chosen
        inner = []
    for one in inner:
        yield from _entries(one, depth + 1)
    if not inner:
        yield entry


def _inner(entry: Entry) -> Iterator[Entry]:
    name, spelling, containers, value, _ = entry
    if value.kind == BLOCKS:
        yield entry._replace(value=value.element(0), leading=value.size)
    elif value.kind == STRUCT and value.size == 1:
        for field in value.field_names():
            yield Entry(f"{name}.{field}", (*spelling, f".{field}"), containers, value.field(field))
    else:
        elements = [value.element(index) for index in range(value.size if value.size <= _MOST_MIXED else 1)]
        if value.size == 1 or len({element.kind for element in elements}) > 1:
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
        for stem, twin in imaginary_twins(real.name):
            if (imag := parts.get(twin)) and (imag.lengths, imag.value.shape) == (real.lengths, real.value.shape):
                both = Array(real.value.shape, True, real.value.load)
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
        if entry.value.kind == NUMBERS and not entry.containers and "," not in entry.name:
            groups[pattern_of(entry.name), entry.value.shape][entry.name] = entry
    lists = {",".join(in_natural_order(list(group))): group for group in groups.values() if len(group) > 1}
    return [Entry(name, (name,), (), next(iter(group.values())).value, len(group)) for name, group in lists.items()]


def listing(entries: Sequence[Entry]) -> str:
    return ", ".join(map(str, entries[:100])) + (", …" if len(entries) > 100 else "")
