"""What the methods that go through CVXPY and SCS share."""

import contextlib
import functools
import io
import math
import signal
import sys
import threading
import warnings
from collections.abc import Callable
from concurrent.futures import Future

import cvxpy as cp

from aircomp._model.matrix import Complex
from aircomp._problems.formulation import Reduction
from aircomp._problems.settings import Clock, Settings
from aircomp._problems.solution import Answer

_Solver = Callable[[Reduction, Settings, Clock], Answer]


def interruptible(method: _Solver) -> _Solver:
    """SCS takes over Ctrl-C, and forgets one that arrives while it sets a problem up.

    So the method runs in a thread, while this one waits for the signal and gets it before any handler does.
    """

    @functools.wraps(method)
    def run(reduction: Reduction, settings: Settings, clock: Clock) -> Answer:
        main = threading.main_thread()
        is_usual = threading.current_thread() is main and signal.getsignal(signal.SIGINT) is signal.default_int_handler
        if not is_usual or not hasattr(signal, "sigwaitinfo"):
            return method(reduction, settings, clock)
        answer: Future[Answer] = Future()

        def work() -> None:
            signal.pthread_sigmask(signal.SIG_UNBLOCK, {signal.SIGINT})
            try:
                answer.set_result(method(reduction, settings, clock))
            except BaseException as error:
                answer.set_exception(error)
            signal.pthread_kill(main.ident or 0, signal.SIGURG)  # which is ignored if nobody waits for it

        thread = threading.Thread(target=work, daemon=True)
        mask, stdout = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT, signal.SIGURG}), sys.stdout
        try:
            thread.start()
            while not answer.done():
                if signal.sigwaitinfo({signal.SIGINT, signal.SIGURG}).si_signo == signal.SIGINT:
                    clock.expire()
                    with contextlib.suppress(OSError):
                        signal.pthread_kill(thread.ident or 0, signal.SIGINT)
                    thread.join(0.5)
                    raise KeyboardInterrupt
        finally:
            if not answer.done():
                clock.expire()
                sys.stdout = stdout  # or what the caller prints next would be lost with what SCS prints
            signal.pthread_sigmask(signal.SIG_SETMASK, mask)
        return answer.result()

    return run


def solve_with_scs(problem: cp.Problem, precision: float, clock: Clock, most_steps: int | None = None) -> bool:
    """Solve within the time left. False if SCS gave up; an infeasible problem counts as solved."""
    seconds = clock.seconds_left()
    limit = {} if seconds == math.inf else {"time_limit_secs": max(seconds, 1e-3)}
    limit |= {} if most_steps is None else {"max_iters": min(most_steps, 2**31 - 1)}
    printed = io.StringIO()
    try:
        # Callers judge the answer by its own bound, so a warning that it may be inaccurate adds nothing.
        with warnings.catch_warnings(), contextlib.redirect_stdout(printed):
            warnings.simplefilter("ignore")
            problem.solve(solver=cp.SCS, eps_abs=precision, eps_rel=precision, **limit)
    except cp.SolverError:
        # SCS catches Ctrl-C itself and reports it as a failure.
        if "interrupted" in printed.getvalue():
            raise KeyboardInterrupt from None
        return False
    return True


def lifted_powers(units: Complex, lifted: cp.Variable) -> cp.Expression:
    """uₖᴴXuₖ for every device."""
    return cp.real(cp.sum(cp.multiply(units.conj() @ lifted, units), axis=1))


def inner_product(real: cp.Parameter, imag: cp.Parameter, lifted: cp.Variable) -> cp.Expression:
    """Of X with a Hermitian matrix that comes as its two parts."""
    return cp.sum(cp.multiply(real, cp.real(lifted)) + cp.multiply(imag, cp.imag(lifted)))
