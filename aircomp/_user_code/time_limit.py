"""End a call that takes too long."""

import contextlib
import faulthandler
import os
import signal
import sys
import threading
from collections.abc import Iterator

GRACE_SECONDS = 2.0
_LONGEST_SECONDS = 1e6 if sys.platform == "win32" else 1e8  # the timers take little more


class OutOfTime(BaseException):
    """Not an `Exception`, so that the user's own handlers let it pass."""


@contextlib.contextmanager
def time_limit(seconds: float | None) -> Iterator[None]:
    """A signal interrupts Python code. Native code, or code that catches everything, loses its process."""
    if seconds is None or seconds > _LONGEST_SECONDS or threading.current_thread() is not threading.main_thread():
        yield
        return
    with open(os.devnull, "w") as nowhere:
        faulthandler.dump_traceback_later(seconds + GRACE_SECONDS, exit=True, file=nowhere)
        try:
            with _alarm(seconds) if hasattr(signal, "SIGALRM") and hasattr(signal, "setitimer") else _timer(seconds):
                yield
        finally:
            faulthandler.cancel_dump_traceback_later()


@contextlib.contextmanager
def _alarm(seconds: float) -> Iterator[None]:
    def interrupt(*_: object) -> None:
        raise OutOfTime

    usual = signal.signal(signal.SIGALRM, interrupt)
    try:
        try:
            signal.setitimer(signal.ITIMER_REAL, seconds)
            yield
        finally:
            signal.setitimer(signal.ITIMER_REAL, 0)
    finally:
        signal.signal(signal.SIGALRM, usual)


@contextlib.contextmanager
def _timer(seconds: float) -> Iterator[None]:
    """For Windows, where only Ctrl-C's signal wakes a sleeping program. Its thread costs more than an alarm."""
    has_expired, is_running = False, True

    def expire() -> None:
        nonlocal has_expired
        has_expired = True
        signal.raise_signal(signal.SIGINT)

    def interrupt(*_: object) -> None:
        if not has_expired:
            raise KeyboardInterrupt
        if is_running:
            raise OutOfTime

    timer, usual = threading.Timer(seconds, expire), signal.signal(signal.SIGINT, interrupt)
    try:
        try:
            timer.start()
            yield
        finally:
            is_running = False
    finally:
        timer.cancel()
        timer.join()
        signal.signal(signal.SIGINT, usual or signal.SIG_DFL)
