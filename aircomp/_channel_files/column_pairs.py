"""Columns whose headings say that two of them make one complex number."""

import re

from aircomp._errors import InputError
from aircomp._model.matrix import Complex

_CARTESIAN = (("real", "imaginary"), ("real", "imag"), ("re", "im"), ("r", "i"), ("i", "q"))
_POLAR = re.compile(r"phase|angle|(?<![a-z])(arg|ph|deg|rad)(?![a-z])")
_IMAGINARY = re.compile(r"imag|(?<![a-z])im(?![a-z])")


def joined_parts(matrix: Complex, headings: list[str], remarks: list[str]) -> Complex:
    if matrix.imag.any():
        return matrix
    names = [heading.lower() for heading in headings]
    for real_word, imag_word in _CARTESIAN:
        if pairs := _pairs(names, real_word, imag_word):
            remarks.append("joined real and imaginary columns")
            return matrix[:, list(pairs)] + 1j * matrix[:, list(pairs.values())]
    if any(map(_POLAR.search, names)):
        raise InputError("its heading names phases. Write complex numbers, or real and imaginary parts")
    if any(map(_IMAGINARY.search, names)):
        raise InputError("its heading names imaginary parts, but the columns do not pair up with real ones")
    return matrix


def _pairs(names: list[str], real_word: str, imag_word: str) -> dict[int, int]:
    """Each real column's imaginary one, if all columns pair up by swapping these words."""
    pairs: dict[int, int] = {}
    for column, name in enumerate(names):
        twins = {name[: match.start()] + imag_word + name[match.end() :] for match in re.finditer(real_word, name)}
        free = [other for other, twin in enumerate(names) if twin in twins and other not in pairs.values()]
        if free:
            pairs[column] = free[0]
    return pairs if len({*pairs, *pairs.values()}) == 2 * len(pairs) == len(names) else {}
