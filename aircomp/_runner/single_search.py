"""One search outside a sweep, with a proof or with actors."""

from pathlib import Path

from aircomp._errors import RunError
from aircomp._methods.table import start_search
from aircomp._model.matrix import Complex
from aircomp._problems.problem import Problem
from aircomp._problems.settings import Settings
from aircomp._problems.solution import Solution
from aircomp._results.proofs import new_proof
from aircomp._runner.shared_search import SharedSearch

# A search that ends this soon is not worth a single call to an actor.
_ALONE_SECONDS = 0.005


def run_search(
    method: str, problem: Problem, channels: Complex, settings: Settings, actors: int, proof: Path | None
) -> Solution:
    with new_proof(proof) as writer:
        if actors == 1:
            shared = SharedSearch(start_search(method, problem, channels, settings), writer)
            while not shared.search.run():
                shared.write_proof()
            return shared.solution()

        from aircomp._runner.ray.kept_pool import kept_pool
        from aircomp._runner.scheduler import Scheduler

        with kept_pool(actors) as pool:
            shared = SharedSearch(start_search(method, problem, channels, settings), writer)
            shared.search.run(_ALONE_SECONDS)
            Scheduler(pool, searches=[shared]).run()
        try:
            return shared.solution()
        except ChildProcessError as error:
            raise RunError(str(error)) from error
