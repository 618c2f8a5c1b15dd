"""Progress on stderr: a bar on a terminal, and plain lines in a log."""

import contextlib
import re
import signal
import sys
import threading
import time
from collections.abc import Iterator

import pyarrow as pa
from tqdm import tqdm

from aircomp._runner.ray.submission import was_submitted
from aircomp._text import printable, printable_message

_LINE_SECONDS = 5.0


@contextlib.contextmanager
def _uninterrupted() -> Iterator[None]:
    """Ctrl-C waits for the block's end. Within tqdm it would leave a lock or a bar half made, and be lost."""
    if threading.current_thread() is not threading.main_thread() or not callable(signal.getsignal(signal.SIGINT)):
        yield
        return
    pressed = []
    usual = signal.signal(signal.SIGINT, lambda *_: pressed.append(True))
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, usual)
        if pressed:
            signal.raise_signal(signal.SIGINT)


@_uninterrupted()
def note(message: str) -> None:
    tqdm.write(f"aircomp: {printable_message(message)}", file=sys.stderr)
    sys.stderr.flush()


class Progress:
    def __init__(self, title: str, total: int, shown: bool) -> None:
        self._title, self._total, self._done = printable(title), total, 0
        self._shown, self._said = shown, set[str]()
        self._start = self._last_line = time.monotonic()
        self._bar = None
        if shown and sys.stderr.isatty() and not was_submitted():
            with _uninterrupted():
                self._bar = tqdm(total=total, desc=self._title, unit=" rows", smoothing=0, dynamic_ncols=True)

    def note_once(self, message: str, topic: str | None = None) -> None:
        if (topic or message) not in self._said:
            self._said.add(topic or message)
            note(message)

    def advance(self, rows: pa.Table) -> None:
        self._done += len(rows)
        if rows["error"].null_count < len(rows):
            for row in rows.select(["method", "realization", "status", "error"]).drop_null().to_pylist():
                what = f"{row['method']}{' failed' * (row['status'] == 'error')}"
                topic = re.sub(r"\[.*\]", "", what)  # one of a method's variants speaks for all
                self.note_once(f"{what} on realization {row['realization']}: {row['error']}", topic)

    def refresh(self) -> None:
        if self._bar is not None:
            self._bar.update(self._done - self._bar.n)
        elif time.monotonic() > self._last_line + max(_LINE_SECONDS, min((self._last_line - self._start) / 10, 60)):
            self._write_line()

    def close(self) -> None:
        if self._bar is not None:
            self.refresh()
            self._bar.close()
        else:
            self._write_line()

    def _write_line(self) -> None:
        self._last_line = time.monotonic()
        seconds = self._last_line - self._start
        line = f"{self._title}: {self._done} of {self._total} rows after {tqdm.format_interval(seconds)}"
        if 0 < self._done < self._total:
            line += f", about {tqdm.format_interval(seconds * (self._total / self._done - 1))} left"
        if self._shown:
            note(line)
