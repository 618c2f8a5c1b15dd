"""What the names of variables, axes, rows and columns say about them."""

import itertools
import os
import re
from collections import Counter, defaultdict
from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from aircomp._channel_files.axes import ANTENNAS, COMPLEX, DEVICES, REALIZATIONS
from aircomp._channel_files.values import Call, Doubt
from aircomp._errors import InputError
from aircomp._text import indented

PART_WORDS = [(real, imag) for real in ("real", "re") for imag in ("imaginary", "imag", "img", "im")]
PART_WORDS += [("r", "i"), ("i", "q"), *((f"in{gap}phase", "quadrature") for gap in ("", "-", " ", "_"))]
_REAL_NAME = re.compile(r"(real|Real|REAL|re|Re|RE|r|R|i|I)(?![a-z])")
_LONGEST_NAME = 200

# These are searched for in the `words` of a name.
_REAL_PART, _IMAGINARY_PART = re.compile(r"\bre(al)?\b"), re.compile(r"imag|\bimg?\b")
PHASE = re.compile(r"phase|angle|\b(arg|ang|ph|pha|phs|phi|theta|deg|rad)\b")
MAGNITUDE = re.compile(r"magnitude|amplitude|modulus|\b(abs|mag|amp|ampl)\b")
_NO_CHANNEL = re.compile(
    r"\b((sub|grand)?total|sum|summe|gesamt|mean|average|avg|median|std|stdev|variance|norm"
    r"|id|idx|index|time|timestamp|date|rssi?|rsrp|snr|sinr|noise|agc|dist|distance|lat|lon|latitude|longitude|pos"
    r"|position|freq|frequency|label|power|weight|subcarrier|packet|frame|seq|pathloss|loss)s?\b"
)
_GROUP = re.compile(r"\b(cell|group|cluster|sector|site|ap|bs|panel)\b")
_COUNTED = {
    DEVICES: re.compile(r"\b(user|ue|device|dev|client|node|sensor|terminal)s?\b"),
    ANTENNAS: re.compile(r"\b(ant|antenna)s?\b"),
    REALIZATIONS: re.compile(r"\b(reali[sz]ation|trial|snapshot)s?\b"),
}
# Too short to go by, except as the name of one axis among others.
_SHORT_NAMES = {ANTENNAS: ("rx", "a"), DEVICES: ("tx", "k", "u"), COMPLEX: ("ri", COMPLEX)}

Grid = tuple[np.ndarray, int, list[str | None]]  # the indices to take, along which axis, and what each axis is called


def words(name: str) -> str:
    """`userID_2` as `user id 2`."""
    return " ".join(
        re.findall(r"[A-Z]{2,}s?(?![a-z])|[A-Z](?=abs|mag|amp|ang|ph)|[A-Z]?[^\W\dA-Z_]+|[A-Z]|\d+", name)
    ).lower()


def says(name: str, *patterns: re.Pattern[str]) -> bool:
    spaced = words(name)
    return any(pattern.search(spaced) for pattern in patterns)


def names_part(name: str) -> bool:
    return says(name, _REAL_PART, _IMAGINARY_PART, PHASE)


def pattern_of(name: str) -> str:
    """The same for `ue1` and `ue2`."""
    return re.sub(r"\d+", "#", name)


def by_number(names: Sequence[str]) -> list[str]:
    return sorted(names, key=lambda name: [(len(number), number) for number in re.findall(r"0*(\d+)", name)])


def each_says(first: str, second: str, *patterns: re.Pattern[str]) -> list[bool]:
    """The words with which both start, as in `training phase 1` and `training phase 2`, say nothing."""
    both = words(first).split(), words(second).split()
    return [says(" ".join(one[len(os.path.commonprefix(both)) :]), *patterns) for one in both]


def imaginary_twins(real: str) -> dict[str, str]:
    """For H_real, Hre, H_I and the like: each name that the other part may have, and the name that both share."""
    twins = {}
    for match in _REAL_NAME.finditer(real[:_LONGEST_NAME]):
        before, after = real[: match.start()], real[match.end() :]
        for other in (imag for word, imag in PART_WORDS if word == match[1].lower()):
            for spelling in (other, other.title(), other.upper()):
                twins[before + spelling + after] = (before + after).strip("_./")
    return twins


def all_pairs(names: Sequence[str]) -> dict[int, int]:
    """The place of each real part's imaginary one, if all of a table's names pair up."""
    pairs = _most_pairs(tuple(names))
    return pairs if 2 * len(pairs) == len(names) else {}


@lru_cache(maxsize=8)  # a file may repeat its headings in thousands of blocks
def _most_pairs(names: tuple[str, ...]) -> dict[int, int]:
    return max((_pairs([name.lower() for name in names], *part_words) for part_words in PART_WORDS), key=len)


def _pairs(names: Sequence[str], real_word: str, imag_word: str) -> dict[int, int]:
    """The names that pair up by swapping these words."""
    free, pairs = defaultdict[str, list[int]](list), dict[int, int]()
    for place, name in reversed(list(enumerate(names))):
        free[name].append(place)
    for place, name in enumerate(names):
        matches = re.finditer(real_word, name[:_LONGEST_NAME])
        twins = (name[: match.start()] + imag_word + name[match.end() :] for match in matches)
        if others := next((free[twin] for twin in twins if free.get(twin)), None):
            pairs[place] = others.pop()
    return pairs if len({*pairs, *pairs.values()}) == 2 * len(pairs) else {}


def refuse_lone_parts(names: Sequence[str], is_picked: bool) -> None:
    imaginary, real = (sum(says(name, part) for name in names) for part in (_IMAGINARY_PART, _REAL_PART))
    if imaginary and not (is_picked and imaginary == len(names)):
        raise InputError("its heading names imaginary parts, but the columns do not pair up with real ones")
    if 0 < real < len(names):
        raise InputError("its heading names real parts, but the columns do not pair up. Name them re1,im1,re2,im2,…")


def odd_by_name(names: Sequence[str], is_heading: bool) -> dict[int, str]:
    """Names that break the pattern of the others. Labels of rows often have none, so there a pattern needs more."""
    patterns = _patterns(names)
    counts = Counter(pattern for pattern in patterns if "#" in pattern and not _NO_CHANNEL.search(pattern))
    usual, count = counts.most_common(1)[0] if counts else ("", 0)
    has_pattern = count >= (2 if is_heading else max(2, len(names) - 2))
    odd = {}
    for index, pattern in enumerate(patterns):
        if has_pattern and pattern != usual:
            odd[index] = "is not named like the others"
        elif _NO_CHANNEL.search(pattern) and len(set(patterns)) > 1:
            odd[index] = "is named like something else"
    return odd if len(odd) < len(names) and not any(names_part(names[index]) for index in odd) else {}


def _patterns(names: Sequence[str]) -> list[str]:
    """The same for `ue1` and `ue2`, for `ant_A` and `ant_B`, and for the two parts of a pair."""
    patterns = [re.sub(r"(?<=[a-z] )[a-z]$", "#", pattern_of(words(name))) for name in names]
    pairs = _most_pairs(tuple(names))
    for real, imag in pairs.items() if len(pairs) > 1 else ():
        patterns[imag] = patterns[real]
    return patterns


def are_named_alike(names: Sequence[str]) -> bool:
    return len(set(_patterns(names))) == 1 or bool(all_pairs(names))


def polar_advice(first: str, second: str, subject: str | None = None) -> str:
    magnitude, phase = (second, first) if says(first, PHASE) and not says(second, PHASE) else (first, second)
    return indented(
        f"{subject or f'{first} and {second}'} seem to be a magnitude and a phase. Those are not read, since they may "
        "be in dB or degrees. For linear magnitudes and radians, join them in MATLAB or Octave:",
        f"H = {magnitude} .* exp(1i * {phase}); save('-v7', 'joined.mat', 'H')",
    )


def counted_by(*names: str) -> str | None:
    """The axis that each of these names, such as `ue` or `ant3`, speaks of, if just one."""
    found = {tuple(axis for axis, pattern in _COUNTED.items() if says(name, pattern)) for name in names}
    axes = found.pop() if len(found) == 1 else ()
    return axes[0] if len(axes) == 1 else None


def axis_called(name: str) -> str | None:
    return next((axis for axis, short in _SHORT_NAMES.items() if words(name) in short), counted_by(name))


def against_default(counted: Sequence[str | None], shape: Sequence[int], why: str) -> Doubt | None:
    """`counted` is what the file's names say of each axis. Those that they leave open are what is still lacking."""
    lacking = [*[REALIZATIONS] * len(counted), *(axis for axis in (ANTENNAS, DEVICES) if axis not in counted)]
    axes = [axis or lacking.pop() for axis in counted[::-1]][::-1]
    needed = [axis for axis, length in zip(axes, shape, strict=True) if axis != REALIZATIONS or length > 1]
    if len(set(counted)) < 2 or needed == [ANTENNAS, DEVICES]:
        return None
    return Doubt(f"{why} its axes are {', '.join(axes)}, so say that with --axes", Call(axes=",".join(axes)))


def named_axes(labels: Sequence[str], headings: Sequence[str], corner: str) -> tuple[Doubt | None, Grid | None]:
    """Of a table: the doubt about the default axes, and how to unfold the axis whose names count several."""
    names = [[one[real] for real in all_pairs(one)] or one for one in (labels, headings)]
    rows, columns = counted_by(corner) or counted_by(*names[0]), counted_by(*names[1])
    for axis in (1, 0):
        if grid := _grid_of(names[axis]):
            other = (columns, rows)[axis] or (None if REALIZATIONS in grid[1] else REALIZATIONS)
            axes, called = ([one, *grid[1]] if axis else [*grid[1], one] for one in (other, None))
            return against_default(axes, [2] * len(axes), "by the numbers in each name,"), (grid[0], axis, called)
    return against_default([rows, columns], (2, 2), "by their names"), None


def _grid_of(names: Sequence[str]) -> tuple[np.ndarray, list[str | None]] | None:
    """Names such as ant0_user3 or h12 count several axes: their places along those, and what each axis is called."""
    if len(set(map(pattern_of, names))) != 1 or (counted_by(*names) and says(names[0], _GROUP)):
        return None
    numbers = [re.findall(r"\d{1,9}", name) for name in names]
    if len(numbers[0]) == 1:
        if counted_by(*names) or int(numbers[-1][0]) - int(numbers[0][0]) < len(names):  # h00 to h19 are one count
            return None
        numbers = [list(number) for (number,) in numbers]
    places = [tuple(map(int, one)) for one in numbers]
    counts = [sorted(set(one)) for one in zip(*places, strict=False)]
    called = [axis_called(words(part).rpartition(" ")[2]) for part in re.split(r"\d+", names[0]) + [""] * len(counts)]
    is_matrix = ANTENNAS in called and DEVICES in called  # then also with one antenna
    long = [axis for axis, count in enumerate(counts) if count[1:] or (called[axis] and is_matrix)]
    if len(long) < 2 or sorted(places) != list(itertools.islice(itertools.product(*counts), len(names) + 1)):
        return None
    order = np.reshape(sorted(range(len(names)), key=places.__getitem__), [len(counts[axis]) for axis in long])
    return order, [called[axis] for axis in long]
