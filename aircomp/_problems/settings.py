"""What a method is told besides the channels, and the clock that enforces its limits."""

import math
import time
from dataclasses import dataclass
from functools import lru_cache

from aircomp._errors import InputError, flag, real_number, whole_number

DEFAULT_TOLERANCE = 1e-5
DEFAULT_RANDOMIZATIONS = 100
MAX_RANDOMIZATIONS = 1_000_000


@dataclass(frozen=True)
class Settings:
    tolerance: float = DEFAULT_TOLERANCE
    time_limit: float | None = None
    max_iterations: int | None = None
    randomizations: int = DEFAULT_RANDOMIZATIONS
    trace: bool = False
    proofs: bool = False
    normalize: bool = False


def checked_settings(*given: object, **named: object) -> Settings:
    """Remembered, since the checks take a tenth as long as a small solve."""
    try:
        return _remembered_settings(*given, **named)
    except TypeError:  # a value cannot be hashed, and the checks will say which
        return _checked_settings(*given, **named)


def _checked_settings(
    tolerance: object = DEFAULT_TOLERANCE,
    time_limit: object = None,
    max_iterations: object = None,
    randomizations: object = DEFAULT_RANDOMIZATIONS,
    trace: object = False,
    proofs: object = False,
    normalize: object = False,
) -> Settings:
    gap = real_number("tolerance", tolerance)
    if not 0 < gap < 1:
        raise InputError(f"tolerance is a relative gap and must lie above 0 and below 1, not {tolerance}")
    seconds = math.inf if time_limit is None else real_number("time_limit", time_limit)
    if seconds <= 0:
        raise InputError(f"time_limit must be a positive number of seconds, not {time_limit}")
    return Settings(
        tolerance=gap,
        time_limit=None if seconds == math.inf else seconds,
        max_iterations=None if max_iterations is None else whole_number("max_iterations", max_iterations, 0),
        randomizations=whole_number("randomizations", randomizations, 0, MAX_RANDOMIZATIONS),
        trace=flag("trace", trace),
        proofs=flag("proofs", proofs),
        normalize=flag("normalize", normalize),
    )


_remembered_settings = lru_cache(typed=True)(_checked_settings)


class Clock:
    """Times one solve. It can be sent to another machine, and does not count the time spent on the way."""

    def __init__(self, settings: Settings, elapsed: float = 0.0) -> None:
        self._settings = settings
        self._start = time.perf_counter() - elapsed

    def __reduce__(self) -> tuple[type, tuple[Settings, float]]:
        return Clock, (self._settings, self.elapsed())

    def within(self, settings: Settings) -> "Clock":
        """For a part of the solve, with another limit on its iterations and the same on the time."""
        return _InnerClock(self, settings)

    def expire(self) -> None:
        self._settings = Settings(time_limit=0.0)

    def leave_out(self, seconds: float) -> None:
        self._start += seconds

    def elapsed(self) -> float:
        return time.perf_counter() - self._start

    def seconds_left(self) -> float:
        return math.inf if self._settings.time_limit is None else self._settings.time_limit - self.elapsed()

    def iterations_left(self, done: int) -> int:
        return 2**62 if self._settings.max_iterations is None else self._settings.max_iterations - done

    def limit_reached(self, iterations: int) -> str | None:
        """The status for the limit that is reached after so many iterations, if one is."""
        if self.iterations_left(iterations) <= 0:
            return "iteration_limit"
        return self.time_limit_reached()

    def time_limit_reached(self) -> str | None:
        return "time_limit" if self.seconds_left() <= 0 else None


class _InnerClock(Clock):
    def __init__(self, outer: Clock, settings: Settings) -> None:
        super().__init__(settings)
        self._outer = outer

    def seconds_left(self) -> float:
        return self._outer.seconds_left()
