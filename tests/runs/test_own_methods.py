import ctypes
import functools
import os
import sys
import time

import numpy as np
import pandas as pd
import pytest
from support import ROOT, assert_same_rows, needs_two_cpus, rayleigh, stored_rows

import aircomp
from aircomp._experiments.definition import define

SMALL = {"antennas": 3, "devices": 4, "realizations": 4, "workers": 1}  # each takes two seconds to start


def fingerprint(method):
    return define({"methods": [method]}).methods[0].fingerprint


def test_every_way_to_fail_gives_error_rows_and_spares_the_others():
    def vandal(H):
        answer = H.sum(axis=1)
        H[:] = 0
        return answer

    methods = {
        "vandal": vandal,
        "shape": lambda H: H,
        "nan": lambda H: H[:, 0] * np.nan,
        "none": lambda H: None,
        "null": lambda H: np.linalg.svd(H[:, :1])[0][:, 1],
        "raises": lambda H: 1 / 0,
        "exits": lambda H: sys.exit(3),
        "sleeps": {"method": lambda H: time.sleep(1000), "time_limit": 0.1},
        "bnb": "bnb",
    }
    rows = aircomp.sweep(**SMALL, methods=methods).set_index(["method", "realization"]).sort_index()
    reasons = {
        "shape": "must have shape",
        "nan": "NaN",
        "none": "not NoneType",
        "null": "nulls device 0",
        "raises": "ZeroDivisionError: .*test_own_methods.py, line",
        "exits": "SystemExit",
        "sleeps": "time limit of 0.1 s",
    }
    for name, reason in reasons.items():
        assert list(rows.loc[name, "status"]) == ["error"] * 4 and rows.loc[name, "error"].str.contains(reason).all()
        assert rows.loc[name, "mse"].isna().all()
    H = aircomp.Scenario(antennas=3, devices=4).channels(0, 2)
    assert rows.loc[("bnb", 2), "objective"] == aircomp.solve(H).objective
    m = H.sum(axis=1)
    assert rows.loc[("vandal", 2), "objective"] == pytest.approx(np.vdot(m, m).real / np.abs(m.conj() @ H).min() ** 2)


@pytest.mark.slow
@pytest.mark.parametrize("fault, reason", [("crash", "crashed its worker"), ("native hang", "time limit")])
def test_one_instance_that_takes_its_worker_down_gives_one_error_row(tmp_path, fault, reason):
    marked, cure = aircomp.Scenario(antennas=3, devices=4).channels(0, 2)[0, 0], str(tmp_path / "cure")

    def design(H):
        while H[0, 0] == marked and not os.path.exists(cure):
            if fault == "crash":
                os._exit(1)
            ctypes.PyDLL(None).pthread_sigmask(0, (ctypes.c_ulong * 16)(1 << 13), None)  # blocks SIGALRM
            ctypes.PyDLL(None).sleep(1000)
        return H.sum(axis=1)

    arguments = SMALL | {"methods": ["bnb", design], "time_limit": 0.5, "out": tmp_path / "out"}
    failed = aircomp.sweep(**arguments).query("status == 'error'")
    assert list(zip(failed["method"], failed["realization"], strict=True)) == [("design", 2)]
    assert reason in failed["error"].item()
    open(cure, "w").close()
    rows = aircomp.sweep(**arguments, retry=True)
    assert len(stored_rows(tmp_path / "out")) == 8 and "error" not in set(rows["status"])


@needs_two_cpus
@pytest.mark.slow
def test_random_methods_do_not_depend_on_the_worker():
    methods = {"own": lambda H, rng: H @ rng.random(4), "global": lambda H: H @ np.random.random(4)}
    arguments = {"channels": np.stack([rayleigh(3, 4)] * 30), "methods": methods}
    rows = aircomp.sweep(**arguments, workers=1)
    assert rows["objective"].nunique() == 60
    assert_same_rows(rows, aircomp.sweep(**arguments, workers=2))


def test_an_edited_file_is_run_again_and_failures_set_the_exit_status(tmp_path, command):
    (tmp_path / "weights_of_mine.py").write_text("def column(): return 0")
    (tmp_path / "mine.py").write_text("def design(H):\n from weights_of_mine import column\n return H[:, column()]")
    out = tmp_path / "out"
    sweep = ["sweep", "--devices=4", "--realizations=3", f"--methods=bnb,{tmp_path}/mine.py:design", "--out", out]
    sweep.append("--workers=1")
    assert command(*sweep)[0] == 0
    first = stored_rows(out)
    assert "6 of 6 rows are already" in command(*sweep)[2]
    (tmp_path / "weights_of_mine.py").write_text("def column(): return 9")
    status, output, errors = command(*sweep)
    assert status == 1 and "3 of 6 rows are already" in errors and "3 of 3 rows failed" in output
    assert stored_rows(out)["error"].str.contains("IndexError").sum() == 3
    assert sorted(pd.read_parquet(out / "superseded")["mse"]) == sorted(first.query("method != 'bnb'")["mse"])


def test_a_module_reaches_workers_that_cannot_import_it(tmp_path, monkeypatch):
    (tmp_path / "lab_package").mkdir()
    (tmp_path / "lab_package/__init__.py").write_text("")
    (tmp_path / "lab_package/tools.py").write_text("def total(H): return H.sum(axis=1)")
    (tmp_path / "lab_package/main.py").write_text("from . import tools\ndef design(H): return tools.total(H)")
    monkeypatch.chdir(tmp_path)
    assert set(aircomp.sweep(**SMALL, methods="lab_package.main:design")["status"]) == {"feasible"}


NOTEBOOK = """
import numpy as np
STEPS, TABLE, NAMES = 3, np.arange(2000), {"a", "b"}
class Tool:
    def apply(self, H): return H * 2
def helper(H, power=1): return Tool().apply(H) ** power
def design(H): return [helper(H) for _ in range(STEPS)][TABLE[1000] % len(NAMES)][:, 0]
"""


def from_notebook(source):
    namespace = {"__name__": "__main__"}
    exec(source, namespace)
    return namespace["design"]


@pytest.mark.parametrize(
    "old, new", [("= 3", "= 4"), ("2000", "2001"), ('"b"', '"c"'), ("* 2", "* 3"), ("=1", "=2"), (":, 0", ":, 1")]
)
def test_any_edit_changes_the_fingerprint_and_running_a_cell_again_does_not(old, new):
    original = fingerprint(from_notebook(NOTEBOOK))
    assert original == fingerprint(from_notebook("\n\nUNUSED = 1" + NOTEBOOK))
    assert original != fingerprint(from_notebook(NOTEBOOK.replace(old, new)))


def test_which_function_is_repeated_is_part_of_the_fingerprint():
    source = "f, g = (lambda H: H), (lambda H: -H)\nSTEPS = [{}]\ndef design(H): return [step(H) for step in STEPS]"
    assert len({fingerprint(from_notebook(source.format(steps))) for steps in ("f, f, g", "f, g, g", "g, f, g")}) == 3


def test_bound_values_are_part_of_the_fingerprint():
    def make(column):
        return lambda H: H[:, column]

    partials = [functools.partial(np.sum, axis=axis) for axis in (0, 1)]
    assert len({fingerprint(method) for method in (make(0), make(0), make(1), *partials)}) == 4


def test_a_study_gives_the_same_rows_on_ray_and_in_process():
    def noisy(H, rng, correlation):
        return H @ (rng.random(3) + np.random.rand(3) + correlation)

    study = {
        "channel_model": f"{ROOT}/examples/my_study.py:fading",
        "methods": ["bnb", f"{ROOT}/examples/my_study.py:design", noisy],
        "parameters": {"correlation": [0, 0.5], "step": [0.01, 0.1]},
    }
    here, on_ray = (
        aircomp.sweep(**study, antennas=2, devices=3, realizations=3, in_process=one) for one in (True, False)
    )
    assert_same_rows(here, on_ray)
    assert here["best_step"].notna().sum() == 12 and "error" not in set(here["status"])
