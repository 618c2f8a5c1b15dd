"""The text that Octave's `save` writes by default. Each value starts with its name and type, and then its sizes."""

import math
import re
from collections.abc import Iterator
from functools import partial

import numpy as np

from aircomp._channel_files.values import CELL, LOGICAL, NUMBERS, STRUCT, TEXT, Array, Value, struct_array

START = re.compile(rb"^[#%] name: (.*?)[ \t\r]*\n[#%] type: (?:global )?(.*?)[ \t\r]*\n", re.MULTILINE)
_KEYWORD = re.compile(rb"\s*^[#%] (?!name:)([\w, ]+)(?:: *(.*))?\n", re.MULTILINE)
_LINE = re.compile(rb"\s*(.*)\n")
_CAPTURED = re.compile(rb"[#%] length: (\d+)\s*\Z")
_PUNCTUATION = bytes.maketrans(b"(),", b"   ")


class Parser:
    def __init__(self, text: str) -> None:
        self._data, self._position = text.encode() + b"\n", 0

    def variables(self) -> Iterator[tuple[str, Value]]:
        while START.search(self._data, self._position):
            yield self.variable()

    def variable(self) -> tuple[str, Value]:
        if not (start := START.search(self._data, self._position)):
            raise EOFError("a cell or a struct lacks some of its elements")
        self._position = start.end()
        return start[1].decode(), self._value(start[2].decode())

    def _value(self, type_name: str) -> Value:
        if (kind := octave_kind(type_name)) == TEXT:
            return self._string()
        keywords, shape = self._sizes()
        if kind == CELL:
            return Value(CELL, shape, [self.variable()[1] for _ in range(math.prod(shape))].__getitem__)
        if kind == STRUCT:
            fields = dict(self.variable() for _ in range(int(keywords["length"])))
            if type_name == "scalar struct":
                return struct_array((), list(fields), lambda name, _: fields[name])
            shape = next((cell.shape for cell in fields.values()), shape)
            return struct_array(shape, list(fields), lambda name, index: fields[name].element(index))
        following = START.search(self._data, self._position)
        body = slice(self._position, following.start() if following else len(self._data))
        self._position = body.stop
        if kind not in (NUMBERS, LOGICAL):
            # An object's fields, and the values that a function has captured, are no variables of the file.
            captured = _CAPTURED.search(self._data[body])
            for _ in range(int(captured[1] if captured else keywords.get("length", 0))):
                self.variable()
            return Value(kind)
        if "range" in type_name:
            return octave_range(*map(float, self._data[body].split()[:3]))
        return Array(shape, "complex" in type_name, partial(self._array, body, type_name, keywords, shape), kind)

    def _match(self, pattern: re.Pattern[bytes]) -> re.Match[bytes] | None:
        if match := pattern.match(self._data, self._position):
            self._position = match.end()
        return match

    def _sizes(self) -> tuple[dict[str, bytes], tuple[int, ...]]:
        keywords, shape = dict[str, bytes](), None
        while match := self._match(_KEYWORD):
            keywords[match[1].decode()] = match[2]
            if match[1] == b"ndims" and (line := self._match(_LINE)):
                shape = tuple(map(int, line[1].split()))
        return keywords, shape or (int(keywords.get("rows", 1)), int(keywords.get("columns", 1)))

    def _string(self) -> Value:
        """Skipped by its length, since it may hold anything."""
        while match := self._match(_KEYWORD):
            if match[1] == b"length":
                self._position += int(match[2])
            elif match[1] == b"ndims" and (line := self._match(_LINE)):
                self._position += math.prod(map(int, line[1].split()))
        return Value(TEXT)

    def _array(self, body: slice, type_name: str, keywords: dict[str, bytes], shape: tuple[int, ...]) -> np.ndarray:
        text = re.sub(rb"(?m)^[#%].*", b"", self._data[body])
        numbers = np.array(re.sub(rb"NA\b", b"nan", text).translate(_PUNCTUATION).split(), float)
        parts, is_sparse = 1 + ("complex" in type_name), "sparse" in type_name
        count = int(keywords["nnz"]) if is_sparse else min(shape) if "diagonal" in type_name else math.prod(shape)
        if len(numbers) != count * (parts + 2 * is_sparse) or text.count(b")") != count * (parts - 1):
            raise EOFError(f"it should have {count} entries")
        lines = numbers.reshape(count, parts + 2 * is_sparse)
        entries = np.ascontiguousarray(lines[:, -parts:]).view(complex if parts == 2 else float).ravel()
        if not is_sparse and "diagonal" not in type_name:
            return entries.reshape(shape, order="F" if "ndims" in keywords else "C")
        matrix = np.zeros(shape, entries.dtype)
        places = lines[:, :2].astype(np.intp).T - 1 if is_sparse else [np.arange(count)] * 2
        matrix.flat[np.ravel_multi_index(tuple(places), shape)] = entries
        return matrix


def octave_kind(name: str) -> str:
    if "string" in name:
        return TEXT
    if "bool" in name:
        return LOGICAL
    if name.endswith(("matrix", "scalar", "range")) and "permutation" not in name:
        return NUMBERS
    return STRUCT if name.endswith(STRUCT) else CELL if name == CELL else name


def octave_range(base: float, limit: float, increment: float) -> Value:
    steps = (limit - base) / increment if increment else math.nan
    if not math.isfinite(steps):
        return Value("range")
    count = max(math.floor(steps * (1 + 1e-14)) + 1, 0)
    return Array((1, count), False, lambda: base + increment * np.arange(count)[None])
