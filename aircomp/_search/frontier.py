"""Open nodes in the order of their bounds. There may be very many, so only their confined arcs are kept."""

import bisect

import numpy as np

from aircomp._model.matrix import Real
from aircomp._numerics.vectors import FULL_CIRCLE
from aircomp._search.kernels.tree import BOUND, INTERVALS

_MOST_NODES = 100_000  # some 35 MB


class Frontier:
    def __init__(self, devices: int) -> None:
        self._devices = devices
        self._entries: list[tuple[float, bytes]] = []  # of equal bounds, the latest is last

    def __len__(self) -> int:
        return len(self._entries)

    @property
    def is_full(self) -> bool:
        return len(self._entries) >= _MOST_NODES

    @property
    def lowest_bound(self) -> float:
        return self._entries[0][0]

    def add(self, nodes: Real) -> None:
        for node, differs in zip(nodes, nodes != self._blank(1), strict=True):
            columns = differs.nonzero()[0]
            entry = float(node[BOUND]), node[columns].tobytes() + columns.astype(np.uint16).tobytes()
            bisect.insort(self._entries, entry, key=lambda entry: entry[0])

    def take_lowest(self, count: int) -> Real:
        return self._take(slice(count))

    def take_highest(self, count: int) -> Real:
        """The highest is last."""
        return self._take(slice(-count, None))

    def _take(self, part: slice) -> Real:
        entries, self._entries[part] = self._entries[part], []
        nodes = self._blank(len(entries))
        for node, (_, packed) in zip(nodes, entries, strict=True):
            count = len(packed) // 10
            node[np.frombuffer(packed, np.uint16, offset=8 * count)] = np.frombuffer(packed, count=count)
        return nodes

    def _blank(self, count: int) -> Real:
        nodes = np.zeros((count, INTERVALS + 2 * self._devices))
        nodes[:, INTERVALS + 1 :: 2] = FULL_CIRCLE
        return nodes
