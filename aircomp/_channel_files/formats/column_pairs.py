"""Columns whose headings say that two of them make one complex number."""

import re
from collections import defaultdict
from collections.abc import Sequence

from aircomp._errors import InputError
from aircomp._model.matrix import Complex

_CARTESIAN = (
    *(("real", imag) for imag in ("imaginary", "imag", "img", "im")),
    *(("re", imag) for imag in ("im", "imag", "img")),
    ("r", "i"),
    ("i", "q"),
    ("inphase", "quadrature"),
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
    names = [heading.lower() for heading in headings]
    if any(map(_POLAR.search, names)):
        raise InputError("its heading names phases. Write complex numbers, or real and imaginary parts")
    if any(map(_IMAGINARY.search, names)):
        raise InputError("its heading names imaginary parts, but the columns do not pair up with real ones")
    if 0 < sum(_REAL.search(name) is not None for name in names) < len(names):
        raise InputError("its heading names real parts, but the columns do not pair up. Name them re1,im1,re2,im2,…")
    return matrix


def names_part(heading: str) -> bool:
    return any(pattern.search(heading.lower()) for pattern in (_REAL, _IMAGINARY, _POLAR))


def column_pairs(headings: Sequence[str]) -> dict[int, int]:
    """Each real column's imaginary one, if all columns pair up."""
    pairs = most_pairs(headings)
    return pairs if 2 * len(pairs) == len(headings) else {}


def most_pairs(headings: Sequence[str]) -> dict[int, int]:
    names = [heading.lower() for heading in headings]
    return max((_pairs(names, *part_words) for part_words in _CARTESIAN), key=len)


def _pairs(names: list[str], real_word: str, imag_word: str) -> dict[int, int]:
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
