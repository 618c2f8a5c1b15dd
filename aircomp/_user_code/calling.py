"""Call a user's function: with its own random numbers, on its own copy of H, and not for ever."""

import os
import random
import sys
import traceback
from functools import partial

import numpy as np

from aircomp._errors import InputError
from aircomp._model.matrix import Complex
from aircomp._problems.problem import Problem
from aircomp._problems.settings import Settings
from aircomp._problems.solution import Solution
from aircomp._user_code.own_method import OwnMethod
from aircomp._user_code.shipping import PackedFunction, unpack
from aircomp._user_code.time_limit import OutOfTime, time_limit

METHOD_STREAM, CHANNEL_STREAM, WEIGHT_STREAM, POWER_STREAM = 1, 2, 3, 4

_unpacked: dict[str, OwnMethod] = {}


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
            with time_limit(settings.time_limit):
                generator = partial(generator_for, seed, realization, METHOD_STREAM)
                solution = _unpacked[packed.fingerprint].solve(problem, channels, settings, generator)
            # The call that imports torch could not be seeded, so it is made again.
            if was_seeded or not _seed_torch(seed, realization):
                return solution
    except InputError:
        raise
    except OutOfTime:
        raise InputError(f"the method did not return within the time limit of {settings.time_limit:g} s") from None
    except BaseException as error:  # sys.exit() too
        raise InputError(describe(error)) from error
