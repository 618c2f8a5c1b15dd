"""The paper's three experiments. It states no ranges, so these are ours."""

from typing import Any

STUDIES: dict[str, dict[str, Any]] = {
    "convergence": {"antennas": 4, "devices": 8, "methods": ("bnb-paper", "bnb"), "trace": True},
    "antennas": {"antennas": range(2, 21, 2), "devices": 10},
    "devices": {"antennas": 10, "devices": range(5, 51, 5)},
}
