"""Columns whose headings say that two of them make one complex number."""

import re
from collections import defaultdict
from collections.abc import Sequence
from functools import lru_cache

from aircomp._channel_files.polar import polar_advice
from aircomp._channel_files.variable_path import subscript_of
from aircomp._errors import InputError
from aircomp._model.matrix import Complex

_CARTESIAN = (
    *(("real", imag) for imag in ("imaginary", "imag", "img", "im")),
    *(("re", imag) for imag in ("im", "imag", "img")),
    ("r", "i"),
    ("i", "q"),
    *((real, "quadrature") for real in ("inphase", "in-phase", "in phase", "in_phase")),
)
_POLAR = re.compile(r"phase|angle|(?<![a-z])(arg|ang|ph|pha|phi|theta|deg|rad)(?![a-z])")
_IMAGINARY = re.compile(r"imag|(?<![a-z])img?(?![a-z])")
_REAL = re.compile(r"(?<![a-z])re(al)?(?![a-z])")


def joined_parts(matrix: Complex, headings: Sequence[str], remarks: list[str], lines: str = "columns") -> Complex:
    if matrix.imag.any():
        return matrix
    if pairs := column_pairs(headings):
        remarks.append(f"joined real and imaginary {lines}")
        return matrix[:, list(pairs)] + 1j * matrix[:, list(pairs.values())]
    refuse_phases(headings, lines)
    names = [heading.lower() for heading in headings]
    if any(map(_IMAGINARY.search, names)):
        raise InputError("its heading names imaginary parts, but the columns do not pair up with real ones")
    if 0 < sum(_REAL.search(name) is not None for name in names) < len(names):
        raise InputError("its heading names real parts, but the columns do not pair up. Name them re1,im1,re2,im2,…")
    return matrix


def refuse_phases(headings: Sequence[str], lines: str, skipped: int = 0) -> None:
    """`skipped` columns stand before those of the headings."""
    is_phase = [_POLAR.search(heading.lower()) is not None for heading in headings]
    if not any(is_phase) or column_pairs(headings):
        return
    if 2 * sum(is_phase) != len(headings):
        raise InputError("its heading names phases. Write complex numbers, or real and imaginary parts")
    parts = []
    for wanted in (False, True):
        indices = [skipped + index for index, found in enumerate(is_phase) if found == wanted]
        subscript = subscript_of(indices, skipped + len(headings))
        parts.append(f"x(:,{subscript})" if lines == "columns" else f"x({subscript},:)")
    raise InputError(polar_advice(parts[0], parts[1], f"its heading names phases, so the {lines} of its table x"))


def names_part(heading: str) -> bool:
    return any(pattern.search(heading.lower()) for pattern in (_REAL, _IMAGINARY, _POLAR))


def column_pairs(headings: Sequence[str]) -> dict[int, int]:
    """Each real column's imaginary one, if all columns pair up."""
    pairs = most_pairs(headings)
    return pairs if 2 * len(pairs) == len(headings) else {}


def most_pairs(headings: Sequence[str]) -> dict[int, int]:
    return dict(_most_pairs(tuple(heading.lower() for heading in headings))) if len(headings) > 1 else {}


@lru_cache(maxsize=8)  # a file may repeat its headings in thousands of blocks
def _most_pairs(names: tuple[str, ...]) -> dict[int, int]:
    return max((_pairs(names, *part_words) for part_words in _CARTESIAN), key=len)


def _pairs(names: Sequence[str], real_word: str, imag_word: str) -> dict[int, int]:
    """The columns that pair up by swapping these words."""
    free, pairs = defaultdict[str, list[int]](list), dict[int, int]()
    for column, name in reversed(list(enumerate(names))):
        free[name].append(column)
    for column, name in enumerate(names):
        twins = (
            name[: match.start()] + imag_word + name[match.end() :] for match in re.finditer(real_word, name[:200])
        )
        if others := next((free[twin] for twin in twins if free.get(twin)), None):
            pairs[column] = others.pop()
    return pairs if len({*pairs, *pairs.values()}) == 2 * len(pairs) else {}
