"""Which numbers of a `summary.csv` from before format 6 must still be what its rows give."""

from collections.abc import Mapping

# Releases before 0.6 show an excess that is within the default tolerance as it is, and later ones as 0.
_EXCESS_MARGIN_DB = 1e-4


def is_earlier(line: Mapping[str, str]) -> bool:
    return "mse_median" not in line


def margin(title: str, today: Mapping[str, str]) -> float | None:
    """By how much a stored number may differ from that in `today`'s line. None where the two cannot be compared."""
    is_withheld = not today[title] and title.endswith(("_low", "_high", "worst_realization"))
    had_zeros = title.startswith("mse_") and today["unserved"] != "0"
    if is_withheld or had_zeros:
        return None
    # One line moves the end of an interval by up to 13 times as much as the mean.
    return _EXCESS_MARGIN_DB * (7 if title.endswith(("_low", "_high")) else 1) if "excess_db" in title else 0.0
