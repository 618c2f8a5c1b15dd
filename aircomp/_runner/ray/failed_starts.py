"""Tell a broken installation from a machine that died while its workers were starting."""

import time

from aircomp._errors import RunError
from aircomp._runner.progress import note

_MOST_FAILURES = 5  # beyond one for each worker
_NOTICE_SECONDS = 30.0  # Ray takes about half of this to notice a dead machine


class FailedStarts:
    def __init__(self) -> None:
        self._count, self._since, self._is_reported = 0, 0.0, False

    def forget(self) -> None:
        """When a worker has started, or a machine's death explains the failures."""
        self._count = 0

    def add(self, error: BaseException, workers: int, started: int, is_one_machine: bool) -> None:
        """A run ends only if no worker at all can be had."""
        self._count, self._since = self._count + 1, self._since if self._count else time.monotonic()
        if self._count <= _MOST_FAILURES + workers - started:
            return
        if not is_one_machine and time.monotonic() < self._since + _NOTICE_SECONDS:
            return
        if not started:
            raise RunError(f"workers keep dying as they start: {error}") from error
        if not self._is_reported:
            self._is_reported = True
            note(f"some workers keep dying as they start, and the run goes on with the other {started}: {error}")
