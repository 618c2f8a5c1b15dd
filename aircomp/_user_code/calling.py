"""A user's function in a sweep: with its own random numbers, not for ever, and with its faults as a row's reason."""

import math
import os
import platform
import traceback
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from aircomp._errors import InputError
from aircomp._methods.method import Case
from aircomp._problems.solution import Result
from aircomp._user_code.own_method import OwnMethod
from aircomp._user_code.randomness import METHOD_STREAM, seed_global_generators, seed_torch
from aircomp._user_code.shipping import PackedFunction, unpack
from aircomp._user_code.time_limit import OutOfTime, time_limit

_unpacked: dict[str, Callable[..., Any]] = {}


@dataclass(eq=False, kw_only=True)
class SweptFunction(OwnMethod):
    code: PackedFunction
    function: Any = None  # a worker unpacks its own

    @property
    def description(self) -> dict[str, Any]:
        digests = {"bytecode": self.code.fingerprint, "source": self.code.source_fingerprint}
        return super().description | {"code": {"python": platform.python_version(), **digests}}

    def run(self, case: Case, search_seconds: float = math.inf) -> Result:
        """Whatever goes wrong is raised as an `InputError` whose text is the row's reason."""
        limit = self.settings.time_limit
        try:
            if self.code.fingerprint not in _unpacked:
                _unpacked[self.code.fingerprint] = unpack(self.code)
            return self._seeded_call(_unpacked[self.code.fingerprint], case, limit)
        except InputError:
            raise
        except OutOfTime:
            raise InputError(f"the method did not return within the time limit of {limit:g} s") from None
        except BaseException as error:  # sys.exit() too
            raise InputError(describe(error)) from error

    def _seeded_call(self, function: Callable[..., Any], case: Case, limit: float | None) -> Result:
        while True:
            seed_global_generators(case.seed, case.realization, METHOD_STREAM)
            was_seeded = seed_torch(case.seed, case.realization)
            with time_limit(limit):
                result = self._scored_call(function, case)
            # The call that imports torch could not be seeded, so it is made again.
            if was_seeded or not seed_torch(case.seed, case.realization):
                return result


def describe(error: BaseException) -> str:
    """The exception, and the deepest line outside installed packages that led to it."""
    place = ""
    for frame, line in traceback.walk_tb(error.__traceback__):
        # Code that came in a pickle has lost its file's name, but its module has not.
        file = frame.f_globals.get("__file__") or frame.f_code.co_name
        if "-packages" not in file and frame.f_globals.get("__name__", "").partition(".")[0] != "aircomp":
            place = f" ({os.path.basename(file)}, line {line})"
    return f"{type(error).__name__}: {error}{place}"
