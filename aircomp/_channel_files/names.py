"""What the names of variables and columns say about them."""

import os
import re
from collections.abc import Iterator, Sequence

from aircomp._channel_files.axes import ANTENNAS, DEVICES, REALIZATIONS

_REAL_NAME = re.compile(r"(real|Real|REAL|re|Re|RE|r|R|i|I)(?![a-z])")
_IMAGINARY = {"real": ("imag", "img", "imaginary", "im"), "re": ("im",), "r": ("i",), "i": ("q",)}
_PHASE = re.compile(r"phase|angle|\b(arg|ang|ph|pha|phs|phi|theta|deg|rad)\b")
_MAGNITUDE = re.compile(r"magnitude|amplitude|modulus|\b(abs|mag|amp|ampl)\b")
_LONGEST_NAME = 200
_COUNTED = {
    DEVICES: re.compile(r"\b(user|ue|device|dev|client|node|sensor|terminal)s?\b"),
    ANTENNAS: re.compile(r"\b(ant|antenna)s?\b"),
    REALIZATIONS: re.compile(r"\b(reali[sz]ation|trial|snapshot)s?\b"),
}


def words(name: str) -> str:
    """`userID_2` as `user id 2`."""
    return " ".join(
        re.findall(r"[A-Z]{2,}s?(?![a-z])|[A-Z](?=abs|mag|amp|ang|ph)|[A-Z]?[^\W\dA-Z_]+|[A-Z]|\d+", name)
    ).lower()


def imaginary_twins(real: str) -> Iterator[tuple[str, str]]:
    """For H_real, Hre, H_I and the like: the name that both parts share, and each that the other part may have."""
    for match in _REAL_NAME.finditer(real[:_LONGEST_NAME]):
        before, after = real[: match.start()], real[match.end() :]
        for other in _IMAGINARY[match[1].lower()]:
            for spelling in (other, other.title(), other.upper()):
                yield (before + after).strip("_./"), before + spelling + after


def are_parts(real: str, imag: str) -> bool:
    return any(twin == imag for _, twin in imaginary_twins(real))


def names_phase(name: str) -> bool:
    return _PHASE.search(words(name)) is not None


def names_magnitude(name: str) -> bool:
    return _MAGNITUDE.search(words(name)) is not None


def differences(first: str, second: str) -> tuple[str, str]:
    """Without the words with which both start."""
    one, other = words(first).split(), words(second).split()
    shared = len(os.path.commonprefix([one, other]))
    return " ".join(one[shared:]), " ".join(other[shared:])


def counted_by(name: str) -> str | None:
    """The axis that a name such as `ue` or `ant3` speaks of, if just one."""
    found = [axis for axis, pattern in _COUNTED.items() if pattern.search(words(name))]
    return found[0] if len(found) == 1 else None


def pattern_of(name: str) -> str:
    """The same for `ue1` and `ue2`."""
    return re.sub(r"\d+", "#", name)


def in_natural_order(names: Sequence[str]) -> list[str]:
    return sorted(names, key=lambda name: [(len(number), number) for number in re.findall(r"0*(\d+)", name)])
