import numpy as np
import pyarrow as pa
import pytest

from aircomp._experiments.experiment import Method
from aircomp._problems.settings import Settings
from aircomp._runner.limit_forecast import LimitForecast

RAYLEIGH = ["sweep", "--channel-model=rayleigh", "--antennas=16", "--realizations=8", "--methods=bnb,sdr"]


def warnings(statuses, limit=60, rows=500, points="a"):
    """For rows of the first point, two at once."""
    missing = {(point, "bnb"): np.ones(rows, bool) for point in points}
    forecast = LimitForecast((Method("bnb", "bnb", Settings(time_limit=limit)),), missing)
    tables = (pa.table({"point": [point], "method": ["bnb"], "status": [status]}) for point, status in statuses)
    return [forecast.warning(table, 2) for table in tables]


@pytest.mark.parametrize("limit, duration", [(0.1, "25 s"), (1, "4 minutes"), (60, "4 hours"), (3600, "10 days")])
def test_it_warns_once_with_the_time_and_the_option(limit, duration):
    first, second, *later = warnings([("a", "time_limit")] * 5, limit)
    assert first is None and not any(later)
    assert f"the other 498 do too, they will take about {duration}." in second and "--time-limit" in second


def test_a_point_with_a_row_in_time_is_left_out():
    assert not any(warnings([("a", "time_limit"), ("a", "optimal"), ("a", "time_limit"), ("a", "time_limit")]))
    assert "the other 498 " in warnings([("a", "optimal"), *[("b", "time_limit")] * 2], points="ab")[-1]


def test_a_run_that_is_about_to_end_is_not_warned():
    assert not any(warnings([("a", "time_limit")] * 4, rows=4))


def test_a_sweep_warns_and_its_advice_works(tmp_path, command):
    errors = command(*RAYLEIGH, "--devices=100", "--time-limit=0.2", "--out", tmp_path)[2]
    assert errors.count("rows of bnb hit the time limit of 0.2 s") == 1
    status, _, errors = command(*RAYLEIGH, "--devices=100", "--time-limit=0.1", "--retry", "--out", tmp_path)
    assert status == 0 and "time limit of 0.1 s" in errors
    assert "time limit" not in command(*RAYLEIGH, "--devices=3", "--out", tmp_path / "easy")[2]
