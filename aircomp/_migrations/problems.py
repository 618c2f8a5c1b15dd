"""Up to format 5, a point could have channel errors under a problem that now refuses them."""

from typing import Any

from aircomp._problems.device_values import checked_variances
from aircomp._problems.problem import Problem


def stored_problem(kind: type[Problem], error_variance: Any, **parameters: Any) -> Problem:
    """Only a stored point comes here with such errors, since a new one is refused when it is defined."""
    if not kind.refuses_errors:
        return kind(error_variance=error_variance, **parameters)
    problem = kind(**parameters)
    object.__setattr__(problem, "error_variance", checked_variances(error_variance))
    return problem
