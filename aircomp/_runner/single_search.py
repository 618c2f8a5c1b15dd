"""One search outside a sweep, with a proof or with actors."""

from pathlib import Path

from aircomp._errors import RunError
from aircomp._methods.method import Case
from aircomp._methods.table import start_search
from aircomp._problems.settings import Settings
from aircomp._problems.solution import Result
from aircomp._results.proofs import new_proof
from aircomp._runner.shared_search import SharedSearch


def run_search(method: str, case: Case, settings: Settings, actors: int, proof: Path | None) -> Result:
    with new_proof(proof) as writer:
        if actors > 1:
            from aircomp._runner.ray.kept_pool import kept_pool, prepare_pool
            from aircomp._runner.scheduler import Scheduler

            prepare_pool(actors)
        shared = SharedSearch(start_search(method, case.problem, case.instance, settings), writer)
        while not shared.search.run(until_worth_sharing=actors > 1):
            shared.write_proof()
            if actors > 1 and shared.search.is_worth_sharing():
                with kept_pool(actors) as pool:
                    Scheduler(pool, searches=[shared]).run()
                break
        try:
            return shared.result()
        except ChildProcessError as error:
            raise RunError(str(error)) from error
