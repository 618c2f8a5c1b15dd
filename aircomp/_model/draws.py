"""Nested random draws: a larger matrix extends a smaller one and leaves its entries alone."""

from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from aircomp._model.matrix import Real


def nested_uniforms(seed: int, realization: int, rows: int, columns: int) -> Real:
    """A (2, rows, columns) array, uniform in (0, 1), whose entries do not depend on `rows` or `columns`.

    Only the raw bit stream is used, since NumPy promises that it never changes and makes no such
    promise for its distributions. Stored results are checked against channels drawn again.
    """
    stream = np.random.PCG64(np.random.SeedSequence(seed, spawn_key=(realization,)))
    bits = stream.random_raw(2 * max(rows, columns) ** 2)[_positions(rows, columns)]
    return ((bits >> np.uint64(12)) + 0.5) * 2.0**-52


@lru_cache(maxsize=64)
def _positions(rows: int, columns: int) -> NDArray[np.intp]:
    """Each entry's place in the stream, which fills the grid one growing square after another."""
    row, column = np.ogrid[:rows, :columns]
    cell = np.where(row < column, column**2 + row, row**2 + row + column)
    return np.stack([2 * cell, 2 * cell + 1])
