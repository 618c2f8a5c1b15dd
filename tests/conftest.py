import os
import runpy
import signal
import sys

import pytest
from hypothesis import settings

STARTUP = os.path.join(os.path.dirname(__file__), "startup")
FIRST = ["many nodes", "test_addresses", "kernels", "test_autoscaling", "runs", "manual", "cluster", "test_starting"]

# A shell that runs us in the background ignores Ctrl-C, and the processes that we start would inherit that.
signal.signal(signal.SIGINT, signal.default_int_handler)

# Two processes of tests fill two cores, where BLAS threads only spin.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
# At Ray's low priority, a worker beside other tests takes over a minute to start, and Ray gives it up.
os.environ.setdefault("RAY_worker_niceness", "0")  # noqa: SIM112
# Page faults take a tenth of the time, so new processes get huge pages and keep what they free.
MALLOC = "hugetlb=1", "mmap_threshold=0x2000000", "trim_threshold=0x4000000"
os.environ.setdefault("GLIBC_TUNABLES", ":".join(f"glibc.malloc.{setting}" for setting in MALLOC))

# Less garbage collection, here and in the processes that we start.
runpy.run_path(f"{STARTUP}/sitecustomize.py")
os.environ["PYTHONPATH"] = os.pathsep.join(filter(None, [os.environ.get("PYTHONPATH"), STARTUP]))

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


def pytest_addoption(parser):
    parser.addoption("--stress-instances", type=int, default=250)
    parser.addoption("--full-size", action="store_true", help="add the longest tests, and run the manual as written")


def pytest_sessionstart(session):
    """So that no test waits for the compiler, or hears of it."""
    if not hasattr(session.config, "workerinput"):
        from aircomp._methods.compiled import load_parts

        load_parts()


def group_of(item):
    """One process takes each group, so that Ray is set up, and the kernels' callers are compiled, once."""
    if marker := item.get_closest_marker("xdist_group"):
        return marker.args[0]
    if item.path.stem in ("test_failing_nodes", "test_launcher"):  # side by side, they would starve each other
        return "many nodes"
    return item.path.parent.name if item.path.parent.name in ("runs", "kernels") else item.path.stem


def place_in_order(item):
    """Long groups go first, so that no process is left with one at the end. Those that wait go beside busy ones."""
    names = group_of(item), item.path.parent.name
    return min(FIRST.index(name) if name in FIRST else len(FIRST) for name in names)


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(config, items):
    if not config.getoption("--full-size"):
        items[:] = [item for item in items if not item.get_closest_marker("full_size")]
    for item in items:
        if item.path.parent.name in ("cluster", "kernels", "manual"):
            item.add_marker(pytest.mark.slow)
        if not item.get_closest_marker("xdist_group"):
            item.add_marker(pytest.mark.xdist_group(group_of(item)))
    items.sort(key=place_in_order)


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    report = yield
    if report.skipped and os.environ.get("AIRCOMP_FAIL_ON_SKIP"):
        report.outcome, report.longrepr = "failed", f"no test may be skipped here: {report.longrepr}"
    return report


@pytest.fixture(scope="session", autouse=True)
def _default_pandas():
    """Importing mat-io changes an option of pandas for the whole process."""
    import pandas as pd

    if pd.__version__.startswith("2."):
        pd.reset_option("future.infer_string")


@pytest.fixture(scope="module")
def simulated_pool():
    """Runs are computed in this process, for tests whose subject is not Ray."""
    from simulated_pool import SimulatedPool

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("aircomp._runner.run.start_pool", lambda _, address, placement, *rest: SimulatedPool(placement))
        yield


@pytest.fixture
def command(capsys):
    """Runs a command line in this process, and gives its exit status, stdout and stderr."""
    from aircomp.cli import main

    def run(*arguments):
        capsys.readouterr()
        with pytest.raises(SystemExit) as end:
            main([str(argument) for argument in arguments])
        return end.value.code, *capsys.readouterr()

    return run


@pytest.fixture(autouse=True)
def _figures(request, monkeypatch):
    """They are most of a small command's time. So a report has none, unless the test is marked."""
    if request.node.get_closest_marker("figures"):
        return
    if request.node.get_closest_marker("unrendered_figures"):
        monkeypatch.setattr("matplotlib.figure.Figure.savefig", lambda *_, **__: None)
        return
    for name in ("convergence_plots", "sweep_plots", "method_plots"):
        monkeypatch.setattr(f"aircomp._reports.report.{name}", lambda *_: ())


@pytest.fixture(autouse=True)
def _closed_figures():
    yield
    if pyplot := sys.modules.get("matplotlib.pyplot"):
        pyplot.close("all")


@pytest.fixture
def in_tmp_path(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def no_ray(monkeypatch):
    monkeypatch.setattr("aircomp._runner.run.start_pool", lambda *_: pytest.fail("workers were started"))


@pytest.fixture
def tune(monkeypatch):
    """Changes fields of the search's `Tuning`, in this process."""
    from aircomp._search import search

    return lambda **changes: monkeypatch.setattr(search, "TUNING", search.TUNING._replace(**changes))
