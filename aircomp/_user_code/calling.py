"""Call a user's function: with its own random numbers, on its own copy of H, and not for ever."""

import contextlib
import faulthandler
import os
import random
import signal
import sys
import threading
import traceback
from collections.abc import Iterator
from functools import partial

import numpy as np

from aircomp._errors import InputError
from aircomp._model.matrix import Complex
from aircomp._problems.problem import Problem
from aircomp._problems.settings import Settings
from aircomp._problems.solution import Solution
from aircomp._user_code.own_method import OwnMethod
from aircomp._user_code.shipping import PackedFunction, unpack

METHOD_STREAM, CHANNEL_STREAM, WEIGHT_STREAM, POWER_STREAM = 1, 2, 3, 4
GRACE_SECONDS = 2.0

_unpacked: dict[str, OwnMethod] = {}


class _OutOfTime(BaseException):
    """Not an `Exception`, so that the user's own handlers let it pass."""


def generator_for(seed: int, realization: int, stream: int) -> np.random.Generator:
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(realization, stream)))


def seed_global_generators(seed: int, realization: int, stream: int) -> None:
    """For code that draws from `np.random` or `random` directly: its rows too must not depend on the worker."""
    words = np.random.SeedSequence(seed, spawn_key=(realization, stream, 0)).generate_state(2)
    np.random.seed(words)
    random.seed(words.tobytes())


def _seed_torch(seed: int, realization: int) -> bool:
    """False unless it has been imported."""
    if manual_seed := getattr(sys.modules.get("torch"), "manual_seed", None):
        words = np.random.SeedSequence(seed, spawn_key=(realization, METHOD_STREAM, 1)).generate_state(1)
        manual_seed(int(words[0]))
    return manual_seed is not None


def describe(error: BaseException) -> str:
    """The exception, and the deepest line outside installed packages that led to it."""
    place = ""
    for frame, line in traceback.walk_tb(error.__traceback__):
        # Code that came in a pickle has lost its file's name, but its module has not.
        file = frame.f_globals.get("__file__") or frame.f_code.co_name
        if "-packages" not in file and frame.f_globals.get("__name__", "").partition(".")[0] != "aircomp":
            place = f" ({os.path.basename(file)}, line {line})"
    return f"{type(error).__name__}: {error}{place}"


def run_own_method(
    packed: PackedFunction, problem: Problem, channels: Complex, settings: Settings, seed: int, realization: int
) -> Solution:
    """On a worker. Whatever goes wrong is raised as an `InputError` whose text is the row's reason."""
    try:
        if packed.fingerprint not in _unpacked:
            _unpacked[packed.fingerprint] = OwnMethod(unpack(packed))
        while True:
            seed_global_generators(seed, realization, METHOD_STREAM)
            was_seeded = _seed_torch(seed, realization)
            with _time_limit(settings.time_limit):
                generator = partial(generator_for, seed, realization, METHOD_STREAM)
                solution = _unpacked[packed.fingerprint].solve(problem, channels, settings, generator)
            # The call that imports torch could not be seeded, so it is made again.
            if was_seeded or not _seed_torch(seed, realization):
                return solution
    except InputError:
        raise
    except _OutOfTime:
        raise InputError(f"the method did not return within the time limit of {settings.time_limit:g} s") from None
    except BaseException as error:  # sys.exit() too
        raise InputError(describe(error)) from error


@contextlib.contextmanager
def _time_limit(seconds: float | None) -> Iterator[None]:
    """A signal interrupts Python code. Native code, or code that catches everything, loses its process."""
    if seconds is None or seconds > 1e8 or threading.current_thread() is not threading.main_thread():
        yield
        return

    def interrupt(*_: object) -> None:
        raise _OutOfTime

    with open(os.devnull, "w") as nowhere:
        faulthandler.dump_traceback_later(seconds + GRACE_SECONDS, exit=True, file=nowhere)
        usual = signal.signal(signal.SIGALRM, interrupt)
        try:
            try:
                signal.setitimer(signal.ITIMER_REAL, seconds)
                yield
            finally:
                signal.setitimer(signal.ITIMER_REAL, 0)
        finally:
            signal.signal(signal.SIGALRM, usual)
            faulthandler.cancel_dump_traceback_later()
