"""A user's function in a sweep: with its own random numbers, not for ever, and with its faults as a row's reason."""

import bdb
import contextlib
import math
import os
import platform
import sys
import traceback
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NoReturn

from aircomp._errors import InputError
from aircomp._methods.method import Case
from aircomp._problems.solution import Result
from aircomp._user_code.finding import OwnModules
from aircomp._user_code.own_method import OwnMethod
from aircomp._user_code.randomness import METHOD_STREAM, seed_global_generators, seed_torch
from aircomp._user_code.shipping import PackedFunction, unpack
from aircomp._user_code.time_limit import GRACE_SECONDS, OutOfTime, time_limit

_unpacked: dict[str, tuple[Callable[..., Any], OwnModules | None]] = {}


@dataclass(eq=False, kw_only=True)
class SweptFunction(OwnMethod):
    """Whatever goes wrong in its `run` is raised as an `InputError` whose text is the row's reason."""

    code: PackedFunction

    @property
    def description(self) -> dict[str, Any]:
        return super().description | {"code": {"python": platform.python_version(), "bytecode": self.code.fingerprint}}

    def _seeded_call(
        self, function: Callable[..., Any], modules: OwnModules | None, case: Case, limit: float | None
    ) -> Result:
        def limited(*arguments: Any, **named: Any) -> Any:
            with time_limit(limit):
                return function(*arguments, **named)

        while True:
            seed_global_generators(case.seed, case.realization, METHOD_STREAM)
            was_seeded = seed_torch(case.seed, case.realization)
            with modules.importable() if modules else contextlib.nullcontext():
                result = self._scored_call(limited, case)
            # The call that imports torch could not be seeded, so it is made again.
            if was_seeded or not seed_torch(case.seed, case.realization):
                return result


@dataclass(eq=False, kw_only=True)
class SentFunction(SweptFunction):
    """It runs on a worker, which it may crash, hang or change."""

    function: Any = None  # each worker unpacks its own

    @property
    def longest_call(self) -> float | None:
        """A function that is told the time limit may use all of it, and must then still be able to return."""
        limit = self.settings.time_limit
        return limit and limit + GRACE_SECONDS * ("time_limit" in self.named)

    def run(self, case: Case, search_seconds: float = math.inf) -> Result:
        limit = self.settings.time_limit
        hook, sys.breakpointhook = sys.breakpointhook, _refuse_breakpoint
        try:
            if self.code.fingerprint not in _unpacked:
                _unpacked[self.code.fingerprint] = unpack(self.code)
            return self._seeded_call(*_unpacked[self.code.fingerprint], case, self.longest_call)
        except InputError:
            raise
        except OutOfTime:
            raise InputError(f"the method did not return within the time limit of {limit:g} s") from None
        except BaseException as error:  # sys.exit() too
            raise InputError(describe(error)) from error
        finally:
            sys.breakpointhook = hook


def _refuse_breakpoint(*args: object, **kwargs: object) -> NoReturn:
    """Ray's own hook would open a port, and wait there for a debugger until the time limit."""
    raise InputError("breakpoint() cannot stop on a worker. Run the sweep with --in-process (in_process=True)")


@dataclass(eq=False, kw_only=True)
class InProcessFunction(SweptFunction):
    """The user's very object, in the user's process. It has no time limit, which would end a debugging session."""

    modules: OwnModules | None = None
    shown_errors: set[type] = field(default_factory=set)  # each kind gets one traceback, for all variants

    def run(self, case: Case, search_seconds: float = math.inf) -> Result:
        try:
            return self._seeded_call(self.function, self.modules, case, None)
        except InputError:
            raise
        except (Exception, SystemExit) as error:
            if _is_debuggers(error):
                raise KeyboardInterrupt from None
            if type(error) not in self.shown_errors:
                self.shown_errors.add(type(error))
                traceback.print_exception(error)
            raise InputError(describe(error)) from error


def _is_debuggers(error: BaseException) -> bool:
    """Whether the user has told it to quit. That is a `BdbQuit`, or from Python 3.14 an exit."""
    frames = [frame for frame, _ in traceback.walk_tb(error.__traceback__)]
    return isinstance(error, bdb.BdbQuit) or frames[-1].f_globals.get("__name__") == "pdb"


def describe(error: BaseException) -> str:
    """The exception, and the deepest line outside installed packages that led to it."""
    place = ""
    for frame, line in traceback.walk_tb(error.__traceback__):
        # Code that came in a pickle has lost its file's name, but its module has not.
        file = frame.f_globals.get("__file__") or frame.f_code.co_name
        if "-packages" not in file and frame.f_globals.get("__name__", "").partition(".")[0] != "aircomp":
            place = f" ({os.path.basename(file)}, line {line})"
    return f"{type(error).__name__}: {error}{place}"
