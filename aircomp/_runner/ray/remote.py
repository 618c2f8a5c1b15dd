"""The code that Ray runs in its worker processes.

It is made inside functions, so it travels by value and uses nothing of ours until asked to. A machine with another
version of aircomp, or none, can therefore say so.
"""

from collections.abc import Callable
from typing import Any

import ray

from aircomp._errors import RunError
from aircomp._identity import identity
from aircomp._runner.ray.environment import HOME_VARIABLES, ONE_THREAD, USER_HOME_VARIABLE


def _introduction() -> Callable[[], tuple[str, str, str]]:
    def introduce() -> tuple[str, str, str]:
        import socket

        found = None
        try:
            from aircomp._version import __version__

            found = __version__
            from aircomp._identity import identity

            found = identity()
        except Exception as error:
            found = found or f"no usable aircomp ({error})"
        return ray.get_runtime_context().get_node_id(), socket.gethostname(), found

    return introduce


def introduction_task() -> Any:
    return ray.remote(num_cpus=0, max_retries=0)(_introduction())


def empty_task(cpus: int) -> Any:
    return ray.remote(num_cpus=cpus, max_retries=0)(lambda: None)


def actor_class() -> Any:
    introduce = _introduction()

    class Worker:
        def __init__(self) -> None:
            import os
            import sys

            os.environ.update(ONE_THREAD)
            if USER_HOME_VARIABLE in os.environ:  # Ray has started, and a user's method may look for files under ~
                os.environ.update(dict.fromkeys(HOME_VARIABLES, os.environ[USER_HOME_VARIABLE]))
            sys.stdout = sys.stderr  # the driver's stdout is for results

        def start(self, expected: str, message: bytes) -> tuple[str, str, str]:
            introduction = introduce()
            if introduction[2] == expected:
                self.call(message)
            return introduction

        def call(self, message: bytes) -> bytes:
            # Plain pickles are faster than Ray's own, and their arrays arrive writable, as the kernels need them.
            import pickle

            function, arguments = pickle.loads(message)
            return pickle.dumps(function(*arguments), protocol=4)

    return ray.remote(Worker)


def checked_machine(introduction: tuple[str, str, str]) -> str:
    machine, host, found = introduction
    if found != identity():
        raise RunError(
            f"the driver has aircomp version {identity()}, but a worker on {host} has {found}. "
            "Install the same version on every machine"
        )
    return machine
