"""Tells early how much disk a sweep's proofs will take."""

from collections import Counter
from weakref import WeakKeyDictionary

from aircomp._methods.method import Method
from aircomp._results.proofs import ProofWriter
from aircomp._results.store import Missing

# It first speaks after so many proofs or bytes. It speaks again if its figure has grown so many times, and is large.
_ENOUGH_PROOFS, _ENOUGH_BYTES, _GROWTH, _LARGE = 10, 50e6, 4, 100e6


class ProofForecast:
    def __init__(self, methods: tuple[Method, ...], missing: Missing) -> None:
        proving = {method.name for method in methods if method.settings.proofs and method.abilities.is_resumable}
        self._wanted, self._counts, self._bytes = Counter[str](), Counter[str](), Counter[str]()  # by point
        for (point, method), flags in missing.items():
            if method in proving:
                self._wanted[point] += int(flags.sum())
        self._seen = self._written = self._due_at = 0
        self._said, self._counted = 0.0, WeakKeyDictionary[ProofWriter, int]()

    def note(self, point: str, proof: ProofWriter) -> str | None:
        """Given each proof when it is finished, and now and then while it grows. Returns a note if one is due."""
        size, is_new = proof.size - self._counted.get(proof, 0), proof not in self._counted
        if not size:
            return None
        self._counted[proof] = proof.size
        self._counts[point] += is_new
        self._bytes[point] += size
        self._seen, self._written = self._seen + is_new, self._written + size
        if self._written < self._due_at:
            return None
        wanted = self._wanted.total()
        if self._seen < min(_ENOUGH_PROOFS, wanted) and self._written < _ENOUGH_BYTES:
            return None
        self._due_at = self._written + self._written // 4
        mean = self._written / self._seen
        total = sum(
            count * (self._bytes[point] / self._counts[point] if self._counts[point] else mean)
            for point, count in self._wanted.items()
        )
        if self._said and total < max(_GROWTH * self._said, _LARGE):
            return None
        self._said = total
        return f"the proofs will take {in_bytes(total)} or more, going by the first {self._seen} of {wanted}"


def in_bytes(count: float) -> str:
    unit, size = next((one for one in (("TB", 1e12), ("GB", 1e9), ("MB", 1e6)) if count >= one[1]), ("kB", 1e3))
    return f"{float(f'{count / size:.2g}'):g} {unit}"
