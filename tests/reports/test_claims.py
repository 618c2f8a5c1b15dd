"""A figure, a table or a comparison claims only what the rows show."""

import re

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats
from support import stored_rows

import aircomp
from aircomp import InputError
from aircomp._reports.finding import finding
from aircomp._reports.means import estimate
from aircomp._reports.summary import summarise
from aircomp._reports.tables import text_table

pytestmark = pytest.mark.usefixtures("simulated_pool", "in_tmp_path")
SMALL = {"channel_model": "rayleigh", "antennas": 4, "devices": 8, "realizations": 12, "progress": False}


def first(H):
    return H[:, 0]


def legend(axes):
    return [text.get_text() for text in axes.get_legend().get_texts()]


def test_nothing_is_drawn_or_claimed_where_no_optimum_is_known(tmp_path):
    aircomp.sweep(**SMALL | {"devices": 4}, methods=["bnb", first], out="a")
    aircomp.sweep(**SMALL, methods=[first], out="b")
    rows = aircomp.load_results("a", "b")
    known = rows.query("method == 'first'")["excess_db"].mean()
    axes = aircomp.plot(rows, "devices", "excess_db", methods="first")
    np.testing.assert_allclose(axes.lines[0].get_ydata(), [known, np.nan])
    assert legend(axes) == ["first (12 of 24 unproved)"] and not axes.texts
    said = re.search(
        r"is (\S+) dB above the optimum \(on 12 instances", finding(summarise(tmp_path / "a", tmp_path / "b"))
    )
    assert float(said[1]) == float(f"{known:.2g}")
    with pytest.raises(InputError, match="excess_db is not known"):
        aircomp.plot(rows.query("devices == 8"), "devices", "excess_db")


def test_a_range_is_a_bar_and_has_no_curve():
    rows = aircomp.sweep(**SMALL | {"devices": [20, 30]}, methods=["sdr", first])
    axes = aircomp.plot(rows, "devices", "excess_db", methods="first")
    wide = rows.pivot(index=["devices", "realization"], columns="method")
    ends = [wide["objective", "first"] / over for over in (wide["objective"].min(axis=1), wide["lower_bound", "sdr"])]
    expected = np.transpose([(10 * np.log10(end)).groupby("devices").mean() for end in ends])
    assert np.isnan(axes.lines[0].get_ydata()).all()
    np.testing.assert_allclose(np.array(axes.collections[0].get_segments())[:, :, 1], expected)


@pytest.mark.parametrize("antennas", [1, 2])
def test_a_mean_that_deep_fades_dominate_has_its_median_in_place_of_an_interval(tmp_path, antennas):
    rows = aircomp.sweep(**SMALL | {"antennas": antennas, "realizations": 200}, methods="bnb", out=tmp_path)
    (line,) = (summary := summarise(tmp_path)).table.to_dict("records")
    assert np.isnan([line["mse_low"], line["mse_high"]]).all() and line["mse_median"] == rows["mse"].median()
    assert f"median {rows['mse'].median():.4e}" in text_table(summary) and "dominate" in text_table(summary)
    axes = aircomp.plot(rows, "devices")
    (dots,) = axes.collections
    assert dots.get_offsets()[0, 1] == rows["mse"].median() and "median" in axes.get_legend().get_title().get_text()


def inverse_of_the_weakest(antennas, devices):
    """Values with the tail that uniform forcing has in Rayleigh fading, and their true mean."""
    mean = integrate.quad(lambda x: 1 - stats.gamma.sf(1 / x, antennas) ** devices, 0, np.inf)[0]
    return lambda rng, size: 1 / rng.gamma(antennas, size=(*size, devices)).min(axis=-1), mean


@pytest.mark.parametrize("count", [100, 500])
@pytest.mark.parametrize(
    "antennas, draw, mean, least_shown",
    [
        (2, *inverse_of_the_weakest(2, 4), 0),
        (3, *inverse_of_the_weakest(3, 4), 0),
        (8, *inverse_of_the_weakest(8, 8), 0.9),
        (8, lambda rng, size: rng.normal(0, 1, size), 0, 0.95),
        (8, lambda rng, size: rng.lognormal(0, 1.5, size), np.exp(1.5**2 / 2), 0),
    ],
)
def test_an_interval_seldom_misleads_and_is_shown_for_ordinary_values(count, antennas, draw, mean, least_shown):
    """A study is misled if it is shown an interval that misses the true mean. One in twenty may be."""
    found = estimate(draw(np.random.default_rng(count), (count, 4000)), lacks_variance=antennas <= 2)
    misled = (found.low > mean) | (found.high < mean)
    assert misled.mean() < 0.075 and np.isfinite(found.low).mean() >= least_shown


def test_the_db_of_the_mean_and_the_mean_of_the_db_are_both_given_and_named(tmp_path, command):
    rows = aircomp.sweep(**SMALL, methods=["bnb", first], out=tmp_path)
    own, best = (rows.query("method == @name")["mse"].to_numpy() for name in ("first", "bnb"))
    of_db, of_means = np.mean(10 * np.log10(own / best)), 10 * np.log10(own.mean() / best.mean())
    (line,) = aircomp.compare(rows, "first", "bnb").to_dict("records")
    assert (line["difference"], line["db_of_means"]) == pytest.approx((of_db, of_means)) and of_means > of_db + 0.5
    for words in ("report", tmp_path), ("compare", tmp_path, "first", "bnb"):
        output = command(*words)[1]
        assert f"{of_db:.4f}" in output and f"{of_means:.4f}" in output and "dB of means" in output
    axes = aircomp.plot(rows, "devices", db=True)
    assert axes.lines[1].get_ydata() - axes.lines[0].get_ydata() == pytest.approx(of_means)
    assert axes.get_ylabel() == "dB of the mean MSE"
    assert "mean of the dB" in aircomp.plot(rows, "devices", "excess_db").get_ylabel()


@pytest.mark.parametrize("y", [None, "mse", "excess_db", "excess_db_at_most"])
def test_ties_with_the_optimum_are_no_significant_difference(y):
    rows = aircomp.sweep(**SMALL | {"antennas": 8, "devices": 3, "realizations": 60}, methods="bnb,sca")
    (line,) = aircomp.compare(rows, "sca", "bnb", y=y).to_dict("records")
    assert line["ties"] == 60 and line["difference_low"] == line["difference"] == line["difference_high"] == 0


def test_variants_meet_where_their_parameters_agree():
    methods = {"a": lambda H, x: H[:, 0] + x * H[:, 1], "b": lambda H, x, z: H[:, 2] + x * z * H[:, 1]}
    rows = aircomp.sweep(**SMALL, methods=methods, parameters={"x": [0, 15], "z": [1, 2]})
    pairs = aircomp.compare(rows, "a", "b")[["method", "against"]].to_numpy().tolist()
    assert pairs == [[f"a[x={x}]", f"b[x={x},z={z}]"] for x in (0, 15) for z in (1, 2)]
    assert len(aircomp.compare(rows, "a[x=0]", "a[x=15]")) == 1
    with pytest.raises(InputError, match="different values of their parameters"):
        aircomp.compare(rows.query("(x == 0) == method.str.startswith('a')", engine="python"), "a", "b")


def test_serving_more_devices_is_a_win_and_a_metric_may_be_maximised(tmp_path, command):
    def counted(H):
        return {"beamformer": H[:, 0], "metrics": {"rate": 2}}

    methods = {"bnb": "bnb", "high": counted, "low": lambda H: counted(H) | {"metrics": {"rate": 1}}}
    rows = aircomp.sweep(**SMALL, problem="most-devices", mse_target=0.6, snr_db=0, methods=methods, out=tmp_path)
    more = (np.diff(rows.pivot(index="realization", columns="method", values="served")[["high", "bnb"]]) > 0).sum()
    for y in None, "served", "excess_devices":
        assert list(aircomp.compare(rows, "bnb", "high", y=y).loc[0, ["wins", "losses"]]) == [more, 0] and more > 5
    assert [aircomp.compare(rows, "high", "low", y="rate", maximize=up)["wins"][0] for up in (True, None)] == [12, 0]
    assert "on which high is higher" in command("compare", tmp_path, "high", "low", "--y=rate", "--maximize")[1]


def test_the_legend_says_what_a_mean_leaves_out_and_how_much(tmp_path):
    def easy_only(H):
        return H[:, 0] * (aircomp.solve(H).objective < 1)

    aircomp.sweep(**SMALL, methods=["sdr", easy_only], out=tmp_path)
    rows = stored_rows(tmp_path)
    failed = (rows["status"] == "error").sum()
    rows = pd.concat([rows.query("method == 'sdr'")[3:], rows.query("method != 'sdr'")])
    assert 0 < failed < 12
    assert legend(aircomp.plot(rows, "devices")) == ["SDR (3 of 12 missing)", f"easy_only ({failed} of 12 failed)"]


def test_the_legend_explains_a_median_only_where_it_can_be_seen():
    def rarely_poor(H, realization):
        return aircomp.solve(H).beamformer + 0.01 * (realization == 0)

    rows = aircomp.sweep(**SMALL, methods=["bnb", rarely_poor, first])
    alone, beside = (aircomp.plot(rows, "devices", "excess_db", methods=one) for one in ("rarely_poor", None))
    assert ["median" in axes.get_legend().get_title().get_text() for axes in (alone, beside)] == [True, False]


@pytest.mark.parametrize("share_of_optimal, is_shown", [(0, True), (0.97, False)])
def test_an_excess_keeps_its_interval_unless_nearly_all_of_it_is_from_a_few_instances(share_of_optimal, is_shown):
    rng = np.random.default_rng(0)
    excess = rng.exponential(1, (100, 4000)) * (rng.random((100, 4000)) >= share_of_optimal)
    found = estimate(excess, is_light=True)
    assert np.isfinite(found.low).mean() == pytest.approx(float(is_shown), abs=0.06)
    assert ((found.low > 1 - share_of_optimal) | (found.high < 1 - share_of_optimal)).mean() < 0.075
