"""What built-in methods, users' functions and stored designs have in common."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Mapping
from dataclasses import asdict, dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

from aircomp._errors import InputError
from aircomp._problems.arrays import Arrays
from aircomp._problems.formulation import Formulation
from aircomp._problems.settings import Settings
from aircomp._problems.solution import Result

if TYPE_CHECKING:
    from aircomp._search.resumable import ResumableSearch


class Case(NamedTuple):
    """What a method is run on. Outside a sweep, it has the defaults."""

    problem: Formulation
    instance: Arrays
    seed: int = 0
    realization: int = 0
    point: str = ""
    parameters: Mapping[str, Any] = {}  # those that the point has, with the user's own


@dataclass(frozen=True)
class Abilities:
    # Given time it proves the optimum, and it can record both bounds on the way.
    is_exact: bool = False
    # It is a `ResumableSearch`: it can be paused, shared among actors, and asked for a proof.
    is_resumable: bool = False
    # Whether `verify` uses it as a second solver, for a given rank and number of devices.
    cross_checks: Callable[[int, int], bool] = lambda rank, devices: False
    # CVXPY hears no time limit while it compiles a problem. Past these that takes many seconds, and gigabytes.
    most_dimensions: float = math.inf  # min(N, K), and K more if the constraints are soft
    most_coefficients: float = math.inf  # K·min(N, K)²


HEURISTIC = Abilities()


@dataclass(eq=False)
class Method(ABC):
    name: str  # what rows and reports call it
    solver: str  # a built-in method, or where the user's own came from
    settings: Settings
    fingerprint: str | None = None  # of the user's code or designs, as rows carry it
    remarks: tuple[str, ...] = ()  # said when a run begins
    variant_of: str | None = None  # the name of the method that this is, with these values for its parameters
    parameters: Mapping[str, Any] | None = None

    @property
    def abilities(self) -> Abilities:
        return HEURISTIC

    @property
    def description(self) -> dict[str, Any]:
        """As the manifest holds it."""
        variant = {"variant_of": self.variant_of, "parameters": dict(self.parameters or {})}
        return {
            "solver": self.solver,
            "fingerprint": self.fingerprint,
            "code": None,
            **variant,
            **asdict(self.settings),
        }

    @property
    def named(self) -> tuple[str, ...]:
        """The arguments that it takes from a run."""
        return ()

    @property
    def optional(self) -> tuple[str, ...]:
        """Those of them that have a default."""
        return ()

    def lacks(self, parameters: Collection[str]) -> list[str]:
        """What it must be given, and cannot be at a point with these parameters."""
        return []

    @abstractmethod
    def fits(self, kind: type[Formulation]) -> bool: ...

    def misfit(self, kinds: list[type[Formulation]]) -> InputError:
        """Why it fits none of these."""
        return InputError(f"{self.name} is not a method for {' or '.join(kind.name for kind in kinds)}")

    def load(self, kind: type[Formulation]) -> object:
        """What a process does once for each problem, so that it is not timed."""
        return None

    @abstractmethod
    def run(self, case: Case, search_seconds: float = math.inf) -> "Result | ResumableSearch":
        """A search that is not over after `search_seconds` is paused, and returned as it is."""

    def failed_seconds(self, elapsed: float) -> float:
        """What a row that failed after so long has for its time."""
        return elapsed
