"""The problems by name, and as a point's parameters."""

from collections.abc import Mapping
from typing import Any

from aircomp._problems.problem import Problem
from aircomp._problems.uniform_forcing import UniformForcing

DEFAULT_PROBLEM = UniformForcing()


def problem_of(parameters: Mapping[str, Any]) -> Problem:
    return UniformForcing(power_dbm=parameters["power_dbm"], noise_dbm=parameters["noise_dbm"])
