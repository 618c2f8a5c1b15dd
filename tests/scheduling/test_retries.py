"""A row that is computed again keeps its best design, and its highest bound with the proof of that bound."""

import math
import shutil

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import KEY, stored_rows

import aircomp
from aircomp._methods.table import BuiltInMethod
from aircomp._results.store import Store

HARD = {"antennas": 6, "devices": 30, "channel_model": "rayleigh", "realizations": 4, "methods": "bnb"}
HARD |= {"proofs": True, "progress": False}
RISING = HARD | {"antennas": 4, "devices": 10, "elements": 4}  # its bounds have risen after 20 iterations


def assert_verified(command, folder):
    status, output, errors = command("verify", folder, "--sample=0")
    assert status == 0, output + errors


@pytest.mark.parametrize(
    "run, iterations", [(HARD, 1500), (HARD | {"problem": "power-control", "snr_db": 10}, 1500), (RISING, 20)]
)
@pytest.mark.parametrize("smaller", [{"max_iterations": 1}, {"time_limit": 1e-4}])
def test_a_smaller_limit_loses_nothing(tmp_path, command, run, iterations, smaller):
    first = aircomp.sweep(**run, max_iterations=iterations, trace=True, out=tmp_path)
    traces = pd.read_parquet(tmp_path / "traces")
    again = aircomp.sweep(**run, **smaller, trace=True, retry=True, out=tmp_path)
    assert (first["status"] == "iteration_limit").sum() >= 3
    pd.testing.assert_frame_equal(again, first)
    pd.testing.assert_frame_equal(pd.read_parquet(tmp_path / "traces"), traces)
    assert_verified(command, tmp_path)


@settings(max_examples=8)
@given(st.lists(st.sampled_from([1, 30, 200, 600, None]), min_size=2, max_size=4), st.integers(0, 99))
def test_any_order_of_limits_gives_the_best_of_all(tmp_path_factory, limits, seed):
    out, arguments = tmp_path_factory.mktemp("retried"), HARD | {"antennas": 5, "devices": 20, "seed": seed}
    alone = [aircomp.sweep(**arguments | {"proofs": False}, max_iterations=limit) for limit in limits]
    for limit in limits:
        rows = aircomp.sweep(**arguments, max_iterations=limit, retry=True, out=out)
    assert list(rows["objective"]) == pytest.approx(np.min([one["objective"] for one in alone], axis=0), rel=1e-5)
    assert list(rows["lower_bound"]) == pytest.approx(np.max([one["lower_bound"] for one in alone], axis=0), rel=1e-5)
    for row in rows.itertuples():
        H = aircomp.Scenario(antennas=5, devices=20, channel_model="rayleigh").channels(seed, row.realization)
        assert aircomp.check_proof(H, out / f"proofs/{row.point}-bnb-{row.realization}.npy") >= row.lower_bound


def test_a_design_from_one_attempt_is_joined_with_the_bound_of_another(tmp_path, command, monkeypatch):
    def with_a_poor_design(self, case, *rest, run=BuiltInMethod.run):
        result = run(self, case, math.inf)
        design = case.problem.score(case.instance, case.instance["channels"].sum(axis=1))
        mse, gap = case.problem.mse(case.instance, design), design.objective / result.lower_bound - 1
        arrays = result.arrays | design.arrays
        return result._replace(arrays=arrays, objective=design.objective, mse=mse, gap=gap, status="iteration_limit")

    designed = aircomp.sweep(**HARD, max_iterations=1, out=tmp_path)
    bounded = aircomp.sweep(**HARD, max_iterations=1500, out=tmp_path / "alone")
    with monkeypatch.context() as patch:
        patch.setattr(BuiltInMethod, "run", with_a_poor_design)
        rows = aircomp.sweep(**HARD, max_iterations=1500, retry=True, out=tmp_path)
    assert list(rows["objective"]) == list(designed["objective"])
    assert list(rows["lower_bound"]) == list(bounded["lower_bound"]) != list(designed["lower_bound"])
    assert_verified(command, tmp_path)


@pytest.mark.parametrize("limit", [1, 40])
def test_a_retry_that_dies_before_it_saves_leaves_proofs_that_hold(tmp_path, command, monkeypatch, limit):
    first = aircomp.sweep(**RISING, max_iterations=20, out=tmp_path)
    with monkeypatch.context() as patch:
        patch.setattr(Store, "add", lambda *_: None)
        aircomp.sweep(**RISING, max_iterations=limit, retry=True, out=tmp_path)
    assert list(stored_rows(tmp_path)["seconds"]) == list(first["seconds"])
    assert_verified(command, tmp_path)


def test_a_resume_mends_rows_whose_proofs_a_killed_retry_of_an_earlier_release_replaced(tmp_path, command):
    first = aircomp.sweep(**HARD, max_iterations=1500, out=tmp_path / "a")
    aircomp.sweep(**HARD, max_iterations=1, out=tmp_path / "b")
    shutil.copytree(tmp_path / "b/proofs", tmp_path / "a/proofs", dirs_exist_ok=True)
    assert command("verify", tmp_path / "a", "--sample=0")[0] == 1
    mended = aircomp.sweep(**HARD, max_iterations=1500, out=tmp_path / "a")
    pd.testing.assert_frame_equal(*(rows[[*KEY, "objective", "lower_bound"]] for rows in (mended, first)))
    assert_verified(command, tmp_path / "a")
