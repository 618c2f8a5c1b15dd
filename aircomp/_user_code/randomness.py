"""The random numbers of users' functions. They follow from the seed and the realization, whichever process draws."""

import contextlib
import random
import sys
from collections.abc import Iterator
from typing import Any

import numpy as np

METHOD_STREAM, CHANNEL_STREAM, WEIGHT_STREAM, POWER_STREAM, VARIANCE_STREAM = 1, 2, 3, 4, 5


def generator_for(seed: int, realization: int, stream: int) -> np.random.Generator:
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(realization, stream)))


def seed_global_generators(seed: int, realization: int, stream: int) -> None:
    """For code that draws from `np.random` or `random` directly."""
    words = np.random.SeedSequence(seed, spawn_key=(realization, stream, 0)).generate_state(2)
    np.random.seed(words)
    random.seed(words.tobytes())


def seed_torch(seed: int, realization: int) -> bool:
    """False unless it has been imported."""
    if manual_seed := getattr(sys.modules.get("torch"), "manual_seed", None):
        words = np.random.SeedSequence(seed, spawn_key=(realization, METHOD_STREAM, 1)).generate_state(1)
        manual_seed(int(words[0]))
    return manual_seed is not None


@contextlib.contextmanager
def global_generators_restored() -> Iterator[None]:
    """For seeding them in the user's own process."""
    numpy_state, python_state = np.random.get_state(), random.getstate()
    torch: Any = sys.modules.get("torch")
    torch_state = torch.get_rng_state() if hasattr(torch, "get_rng_state") else None
    try:
        yield
    finally:
        np.random.set_state(numpy_state)
        random.setstate(python_state)
        if torch_state is not None:
            torch.set_rng_state(torch_state)
