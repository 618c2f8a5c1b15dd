"""Signs that some rows or columns of a table are not channels, or that its rows are not antennas."""

import re
from collections import Counter
from collections.abc import Sequence

import numpy as np

from aircomp._channel_files.axes import ANTENNAS, DEVICES, REALIZATIONS
from aircomp._channel_files.formats.column_pairs import column_pairs, most_pairs, names_part
from aircomp._channel_files.names import counted_by, pattern_of, words

_TOTALS = re.compile(r"\b((sub|grand)?total|sum|summe|gesamt|mean|average|avg|median|std|stdev|variance|norm)s?\b")
_METADATA = re.compile(
    r"\b(id|idx|index|time|timestamp|date|rssi?|rsrp|snr|sinr|noise|agc|dist|distance|lat|lon|latitude|longitude|pos"
    r"|position|freq|frequency|label|power|weight|subcarrier|packet|frame|seq|pathloss|loss)s?\b"
)

Odd = dict[int, str]  # by row or column: why it seems to hold something else


def odd_by_name(names: Sequence[str], is_heading: bool) -> Odd:
    """Names that break the pattern of the others. Labels of rows often have none, so there a pattern needs more."""
    patterns = _patterns(names)
    counts = Counter(pattern for pattern in patterns if "#" in pattern and not _is_not_channel(pattern))
    usual, count = counts.most_common(1)[0] if counts else ("", 0)
    has_pattern = count >= (2 if is_heading else max(2, len(names) - 2))
    odd = {}
    for index, pattern in enumerate(patterns):
        if has_pattern and pattern != usual:
            odd[index] = "is not named like the others"
        elif _is_not_channel(pattern) and len(set(patterns)) > 1:
            odd[index] = "is named like something else"
    return odd if len(odd) < len(names) and not any(names_part(names[index]) for index in odd) else {}


def _patterns(names: Sequence[str]) -> list[str]:
    """The same for `ue1` and `ue2`, for `ant_A` and `ant_B`, and for the two parts of a pair."""
    patterns = [re.sub(r"(?<=[a-z] )[a-z]$", "#", pattern_of(words(name))) for name in names]
    pairs = most_pairs(names)
    for real, imag in pairs.items() if len(pairs) > 1 else ():
        patterns[imag] = patterns[real]
    return patterns


def _is_not_channel(name: str) -> bool:
    return bool(_TOTALS.search(name) or _METADATA.search(name))


def odd_by_value(matrix: np.ndarray, is_plain: np.ndarray, headings: Sequence[str]) -> Odd:
    """Columns of plain real numbers beside complex ones, or of whole numbers beside fractions."""
    is_real = is_plain.all(axis=0)
    if not is_real.any() or len(set(_patterns(headings))) == 1 or column_pairs(headings):
        return {}
    is_whole = is_real & (matrix.real == np.round(matrix.real)).all(axis=0)
    is_trivial = np.isin(matrix, (0, 1, -1)).all(axis=0)  # a blocked device, or a reference antenna
    peaks, odd = np.abs(matrix).max(axis=0), dict[int, str]()
    for suspects, kind in ((is_whole, "whole numbers beside fractions"), (is_real, "real numbers beside complex ones")):
        others = matrix[:, ~suspects]
        differs = (others.imag != 0) if suspects is is_real else (others != np.round(others))
        if not others.size or differs.mean() < 0.9:
            continue
        for column in np.flatnonzero(suspects & ~is_trivial):
            is_large = peaks[column] > 10 * peaks[~suspects].max()
            if is_large or (len(matrix) >= 3 and (is_whole[column] or headings)):
                odd.setdefault(int(column), f"has {kind}")
    return odd


def totals(matrix: np.ndarray) -> Odd:
    """Last or first rows that are the sum or the mean of the rest."""
    count = len(matrix)
    if count < 3 or not np.isfinite(matrix).all() or (matrix == np.round(matrix)).all():
        return {}
    for rows in ([count - 1], [0], [count - 2, count - 1]):
        rest = np.delete(matrix, rows, axis=0)
        if len(rest) >= 2 and all(_is_total(matrix[row], rest) for row in rows):
            return dict.fromkeys(rows, "is the sum or the mean of the others")
    return {}


def _is_total(row: np.ndarray, rest: np.ndarray) -> bool:
    """Within what rounding for display leaves, and in too many numbers for chance."""
    with np.errstate(all="ignore"):
        margin = 0.01 * rest.std(axis=0)
        is_near = [(np.abs(row - total) <= margin).all() for total in (rest.sum(axis=0), rest.mean(axis=0))]
    return any(is_near) and int(np.count_nonzero(margin)) * (1 + bool(row.imag.any())) >= 3


def named_axes(corner: str, labels: Sequence[str], headings: Sequence[str]) -> tuple[str, str] | None:
    """The axes of the rows and the columns, if by their names they are not antennas and devices."""
    rows, columns = counted_by(corner) or counted_by_all(labels), counted_by_all(headings)
    if rows == columns:
        return None
    other = {ANTENNAS: DEVICES, DEVICES: ANTENNAS, REALIZATIONS: DEVICES}
    axes = rows or other[str(columns)], columns or other[str(rows)]
    return None if axes == (ANTENNAS, DEVICES) else axes


def counted_by_all(names: Sequence[str]) -> str | None:
    found = set(map(counted_by, names))
    return found.pop() if len(found) == 1 else None
