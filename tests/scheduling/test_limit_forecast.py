import numpy as np
import pyarrow as pa
import pytest

from aircomp._methods.table import BuiltInMethod
from aircomp._problems.settings import Settings
from aircomp._runner.limit_forecast import LimitForecast

RAYLEIGH = ["sweep", "--channel-model=rayleigh", "--antennas=16", "--realizations=8", "--methods=bnb,sdr"]


def warnings(statuses, limit=60, rows=500, points="a"):
    """After each row, with two rows computed at once."""
    missing = {(point, "bnb"): np.ones(rows, bool) for point in points}
    forecast = LimitForecast((BuiltInMethod("bnb", "bnb", Settings(time_limit=limit)),), missing)
    tables = (pa.table({"point": [point], "method": ["bnb"], "status": [status]}) for point, status in statuses)
    return ["".join(forecast.warnings(table, 2)) for table in tables]


@pytest.mark.parametrize("limit, duration", [(0.1, "25 s"), (1, "4 minutes"), (60, "4 hours"), (3600, "10 days")])
def test_it_warns_once_with_the_time_and_the_option(limit, duration):
    first, second, *later = warnings([("a", "time_limit")] * 5, limit)
    assert not first and not any(later)
    assert f"the other 498 will take about {duration}." in second and "--time-limit" in second


def test_most_of_a_points_rows_must_hit_the_limit():
    assert not any(warnings([("a", "optimal"), ("a", "time_limit")] * 30))
    warning = warnings([("a", "optimal"), *[("a", "time_limit")] * 2])[-1]
    assert warning.startswith("2 of the first 3 rows of bnb") and "497 will take about 3 hours" in warning


def test_points_that_end_in_time_are_left_out_and_unseen_ones_are_not():
    warning = warnings([("a", "optimal"), *[("b", "time_limit")] * 2], points="abc")[-1]
    assert warning.startswith("at its slowest points, the first 2 rows") and "the other 998 " in warning


def test_a_run_that_is_about_to_end_is_not_warned():
    assert not any(warnings([("a", "time_limit")] * 4, rows=4))


def test_a_sweep_warns_and_its_advice_works(tmp_path, command):
    errors = command(*RAYLEIGH, "--devices=100", "--time-limit=0.2", "--out", tmp_path)[2]
    assert errors.count("rows of bnb hit the time limit of 0.2 s") == 1
    status, _, errors = command(*RAYLEIGH, "--devices=100", "--time-limit=0.1", "--retry", "--out", tmp_path)
    assert status == 0 and "time limit of 0.1 s" in errors
    assert "time limit" not in command(*RAYLEIGH, "--devices=3", "--out", tmp_path / "easy")[2]
