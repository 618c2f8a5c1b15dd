"""`plot` and `compare`, against pandas and SciPy on the stored rows."""

import io

import matplotlib
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.figure import Figure
from scipy import stats
from support import rayleigh, stored_rows

import aircomp
from aircomp import InputError

pytestmark = pytest.mark.usefixtures("simulated_pool")
SMALL = {"channel_model": "rayleigh", "antennas": 3, "devices": 8, "realizations": 6, "progress": False}


def faded(rng, antennas, devices, gain):
    return gain * (rng.normal(size=(antennas, devices)) + 1j * rng.normal(size=(antennas, devices)))


def design(H, mix):
    return {"beamformer": H[:, 0] + mix * H.sum(axis=1), "metrics": {"tilt": H[0, 0].real, "width": H.shape[1]}}


@pytest.fixture(scope="module")
def study(tmp_path_factory, simulated_pool):
    arguments = {"channel_model": faded, "antennas": [2, 3], "devices": [9, 3, 6], "snr_db": [0, 10]}
    parameters, out = {"gain": [1, 2], "mix": [0.5, 2]}, tmp_path_factory.mktemp("study")
    aircomp.sweep(**SMALL | arguments, methods=["bnb", "sdr", design], parameters=parameters, out=out)
    return out


@pytest.fixture(scope="module")
def rows(study):
    return aircomp.load_results(study)


FIXED = {"antennas": 3, "snr_db": 10, "gain": 2, "mix": 2}
QUERY = "antennas == 3 and snr_db == 10 and gain == 2 and mix != 0.5"


def legend(axes):
    return [text.get_text() for text in axes.get_legend().get_texts()]


def test_the_user_chooses_methods_order_and_labels(rows):
    axes = aircomp.plot(rows, x="devices", y="excess_db", methods={"design": "Proposed", "sdr": "SDR"}, where=FIXED)
    objectives = rows.query(QUERY).pivot(index=["devices", "realization"], columns="method", values="objective")
    means = (10 * np.log10(objectives.div(objectives["bnb"], axis=0))).groupby("devices").mean()
    assert legend(axes) == ["Proposed", "SDR"] and axes.get_xlabel() == "Number of devices K"
    for line, method in zip(axes.lines, ("design[mix=2]", "sdr"), strict=True):
        np.testing.assert_allclose(line.get_xydata(), means[method].reset_index(), atol=1e-4)


@settings(max_examples=40, deadline=None, derandomize=True, database=None)
@given(st.data())
def test_every_marker_is_the_mean_of_one_point_and_method_and_all_are_drawn(rows, study, data):
    names = ["antennas", "devices", "snr_db", "gain", "mix"]
    x = data.draw(st.sampled_from([*names, "noise_dbm", "method"]))
    where = {name: rows[name].max() for name in data.draw(st.sets(st.sampled_from(names), max_size=3))}
    source = data.draw(st.sampled_from([rows, stored_rows(study), rows.sample(frac=1, random_state=0)]))
    axes = aircomp.plot(source, x, "mse", where=where, interval=None, ax=Figure().subplots())
    kept = rows[np.all([rows["mse"] > 0, *(rows[name].isna() | (rows[name] == where[name]) for name in where)], axis=0)]
    drawn = np.concatenate([line.get_ydata() for line in axes.lines])
    is_near = np.isclose(drawn[:, None], kept.groupby(["point", "method"])["mse"].mean().to_numpy(), rtol=1e-12, atol=0)
    assert is_near.any(axis=0).all() and is_near.any(axis=1).all()
    assert len({line.get_label() for line in axes.lines}) == len(axes.lines)


def test_a_parameter_that_varies_is_named_and_one_that_moves_with_x_is_not(rows):
    chosen = {"methods": ["sdr"], "where": {"snr_db": 0, "gain": 1}}
    assert legend(aircomp.plot(rows, "devices", **chosen)) == ["SDR, antennas 2", "SDR, antennas 3"]
    axes = aircomp.plot(rows.assign(load=rows["devices"] / rows["antennas"]).query("antennas == 3"), "load", **chosen)
    assert legend(axes) == ["SDR"] and list(axes.lines[0].get_xdata()) == [1, 2, 3]
    assert legend(aircomp.plot(rows.query(QUERY), "devices", "width")) == ["design[mix=2]"]
    renamed = aircomp.plot(rows.assign(snr_db=rows["snr_db"] + 3), "snr_db", methods="sdr")
    assert list(renamed.lines[0].get_xdata()) == [3, 13]


def test_a_curve_never_joins_points_that_differ_in_more_than_x(rows):
    axes = aircomp.plot(
        rows.assign(load=rows["devices"] / rows["antennas"]), "load", methods="sdr", where={"gain": 1, "snr_db": 0}
    )
    assert legend(axes) == ["SDR, antennas 2", "SDR, antennas 3"]
    both = [aircomp.sweep(**SMALL | one, methods="sdr") for one in ({"antennas": 2}, {"noise_dbm": -80})]
    assert legend(aircomp.plot(pd.concat(both), "antennas")) == ["SDR, noise_dbm -100", "SDR, noise_dbm -80"]


def test_a_second_call_finds_the_places_of_the_first_and_looks_different():
    rows = aircomp.sweep(**SMALL | {"channel_model": "paper"}, rician_factor=[1, 2, np.inf], methods="sdr")
    finite = rows.query("rician_factor < 9")
    first, second = aircomp.plot(finite, "rician_factor", ax=aircomp.plot(rows, "rician_factor")).lines
    assert np.array_equal(first.get_xydata()[:2], second.get_xydata())
    assert first.get_linestyle() != second.get_linestyle() or first.get_fillstyle() != second.get_fillstyle()
    with pytest.raises(InputError, match="these axes have numbers along x"):
        aircomp.plot(rows, "rician_factor", ax=aircomp.plot(finite, "rician_factor"))


@pytest.mark.parametrize(
    "change, message",
    [
        (lambda rows: pd.concat([rows, rows.assign(mse=2 * rows["mse"])]), "there twice, with different values of mse"),
        (lambda rows: rows.assign(method=rows["method"].map({"sdr": "SDR"})), "needs a text as its method"),
        (lambda rows: pd.concat([rows, rows["mse"]], axis=1), "two columns called mse"),
        (lambda rows: rows.drop(columns="status"), "lack the column status"),
        (lambda rows: rows[:0], "no rows"),
    ],
)
def test_rows_that_cannot_be_averaged_are_refused(rows, change, message):
    with pytest.raises(InputError, match=message):
        aircomp.plot(change(rows), "devices")


def test_rows_of_no_record_are_marked_where_a_method_has_fewer(study):
    rows = stored_rows(study).query(f"{QUERY} and (method != 'sdr' or realization < 3)")
    assert legend(aircomp.plot(rows, "devices", methods=["sdr", "bnb"])) == ["SDR (9 of 18 missing)", "Optimum (BnB)"]


def test_an_excess_without_any_optimum_is_marked_and_an_mse_is_not():
    rows = aircomp.sweep(**SMALL, methods="sdr")
    assert [legend(aircomp.plot(rows, "devices", y)) for y in ("excess_db", "mse")] == [
        ["SDR (6 of 6 unproved)"],
        ["SDR"],
    ]


def test_a_name_may_have_commas_or_look_like_a_folders():
    rows = aircomp.sweep(**SMALL, methods={"bnb": "bnb", "a, b": "sdr", "a": "sca", "a@fast": "local-search"})
    assert legend(aircomp.plot(rows, "devices", methods="a,a, b, bnb")) == ["a", "a, b", "Optimum (BnB)"]


def test_excesses_are_compared_on_unproved_instances_too():
    rows = aircomp.sweep(**SMALL | {"antennas": 6, "devices": 40}, methods="bnb,sdr,sca", max_iterations=30)
    by_excess, plain = (aircomp.compare(rows, "sdr", "sca", y=y)["difference"][0] for y in ("excess_db", None))
    assert by_excess == pytest.approx(plain, abs=1e-4) and "optimal" not in set(rows["status"])


def test_intervals_are_students_as_bands_or_bars_and_in_db(rows):
    values = rows.query(f"{QUERY} and method == 'sdr'").groupby("devices")["mse"]
    ends = np.array([stats.ttest_1samp(own, 0).confidence_interval() for _, own in values])
    assert (ends > 0).all()

    def drawn(**options):
        return aircomp.plot(rows, "devices", methods="sdr", where=FIXED, **options)

    bars = drawn(interval="bars", db=True)
    assert isinstance(bars.collections[0], LineCollection) and bars.get_ylabel() == "dB of the mean MSE"
    np.testing.assert_allclose(np.array(bars.collections[0].get_segments())[:, :, 1], 10 * np.log10(ends))
    np.testing.assert_allclose(bars.lines[0].get_ydata(), 10 * np.log10(values.mean()))
    (band,) = drawn(interval="bands").collections
    np.testing.assert_allclose(np.unique(band.get_paths()[0].vertices[:, 1]), np.sort(ends, axis=None))
    assert not drawn(interval=None).collections


def test_a_metric_may_have_a_negative_interval(rows):
    axes = aircomp.plot(rows, "devices", "tilt", where=FIXED, interval="bars")
    low = stats.ttest_1samp(rows.query(f"{QUERY} and devices == 3")["tilt"].dropna(), 0).confidence_interval().low
    assert axes.collections[0].get_segments()[0][0, 1] == pytest.approx(low) and low < 0


def test_no_ris_begins_the_curve_of_every_kind_of_phases():
    rows = aircomp.sweep(**SMALL | {"devices": 3}, elements=[0, 2], phase_bits=[None, 1], methods="bnb")
    for source in rows, pd.DataFrame(rows.to_dict()):
        axes = aircomp.plot(source, "elements")
        assert legend(axes) == ["Optimum (BnB), 1-bit phases", "Optimum (BnB), continuous phases"]
        coarse, fine = (line.get_ydata() for line in axes.lines)
        assert coarse[0] == fine[0] and coarse[1] > fine[1]
        assert list(aircomp.plot(source, "elements", where={"phase_bits": None}).lines[0].get_ydata()) == list(fine)


def test_a_search_is_the_optimum_only_if_it_is_in_every_curve():
    rows = aircomp.sweep(**SMALL | {"antennas": [1, 2, 6], "devices": 40}, methods="bnb,sdr,sca", max_iterations=30)
    assert legend(aircomp.plot(rows, "devices"))[0] == "BnB (8 of 18 stopped)"
    assert legend(aircomp.plot(rows, "devices", where={"antennas": 1}))[0] == "Optimum (BnB)"
    nominal = aircomp.sweep(**SMALL, error_variance=0.1, methods="bnb")
    assert legend(aircomp.plot(nominal, "devices")) == ["BnB"]


def test_the_users_axes_and_settings_are_used_and_left_alone(rows):
    with matplotlib.rc_context({"lines.linewidth": 3.5, "font.size": 17}):
        before, figures, axes = dict(matplotlib.rcParams), plt.get_fignums(), Figure().subplots()
        axes.axhline(1, label="Target")
        assert aircomp.plot(rows, "devices", methods="sdr", where=FIXED, ax=axes) is axes
        aircomp.plot(rows, "devices", methods="bnb", where=FIXED, ax=axes)
        assert dict(matplotlib.rcParams) == before and plt.get_fignums() == figures
    assert legend(axes) == ["Target", "SDR", "Optimum (BnB)"]
    assert axes.lines[1].get_linewidth() == 3.5 and axes.xaxis.label.get_size() == 17


def test_names_are_text_and_a_label_may_be_a_formula(finished_sweep):
    rows = aircomp.load_results(finished_sweep).replace({"method": {r"_$\x{#~^é测": r"_$\x$"}})
    axes = aircomp.plot(rows, "devices", methods={r"_$\x$": None, "bnb": r"$\alpha$", "=1+1": r"$\nothing$"})
    axes.figure.savefig(io.BytesIO())
    assert legend(axes) == [r"_\$\x\$", r"$\alpha$", r"\$\nothing\$"]


@pytest.mark.parametrize("built_in", [[], ["bnb", "sdr", "sca", "local-search"]])
def test_eight_methods_differ_without_colour_and_have_no_bands(built_in):
    own = {f"m{k}": lambda H, k=k: H[:, k] for k in range(8 - len(built_in))}
    rows = aircomp.sweep(**SMALL | {"devices": [8, 9]}, methods={name: name for name in built_in} | own)
    axes = aircomp.plot(rows, "devices")
    assert len({line.get_marker() for line in axes.lines}) == 8
    assert axes.collections and not any(isinstance(one, PolyCollection) for one in axes.collections)


@pytest.mark.parametrize(
    "options, message",
    [
        ({"x": "device"}, "Did you mean 'devices'"),
        ({"x": "seconds"}, "seconds differs between the rows of one point"),
        ({"x": "mix", "methods": "bnb"}, "none of the chosen rows has a value of mix"),
        ({"y": "status"}, "unknown column of numbers 'status'"),
        ({"y": "beamformer"}, "unknown column of numbers"),
        ({"y": "excess_devices"}, "Their excess is excess_db"),
        ({"y": "excess_db", "db": True}, "in dB already"),
        ({"y": "nodes", "db": True}, "has no value in dB"),
        ({"methods": ["sca"]}, "unknown method 'sca'"),
        ({"methods": []}, "methods is empty"),
        ({"where": {"antennas": 5}}, "no row has antennas = 5. These rows have: 2, 3"),
        ({"where": {"antenna": 2}}, "Did you mean 'antennas'"),
        ({"where": "antennas == 2"}, "where must be a dictionary"),
        ({"interval": "band"}, "Did you mean 'bands'"),
        ({"ax": 3}, "ax must be"),
        ({"rows": "results/a"}, "rows must be a DataFrame"),
    ],
)
def test_bad_choices_are_refused_before_a_figure_is_opened(rows, options, message):
    with pytest.raises(InputError, match=message):
        aircomp.plot(**{"rows": rows, "x": "devices"} | options)
    assert not plt.get_fignums()


def test_more_curves_than_looks_are_refused():
    rows = aircomp.sweep(**SMALL | {"realizations": 1}, snr_db=range(31), methods="sca")
    with pytest.raises(InputError, match="snr_db would make 31 curves of each method"):
        aircomp.plot(rows, "devices")


def test_a_comparison_is_a_paired_t_test_at_each_point_and_variant(rows):
    table = aircomp.compare(rows, design, "sdr").set_index(["point", "method"])
    assert len(table) == 48 and list(table)[:4] == ["antennas", "devices", "snr_db", "gain"]
    for point, own in rows.groupby("point"):
        decibels = 10 * np.log10(own.pivot(index="realization", columns="method", values="objective"))
        for name in "design[mix=0.5]", "design[mix=2]":
            line, difference = table.loc[point, name], decibels[name] - decibels["sdr"]
            expected = [difference.mean(), *stats.ttest_rel(decibels[name], decibels["sdr"]).confidence_interval()]
            assert list(line[["difference", "difference_low", "difference_high"]]) == pytest.approx(expected)
            assert (line["wins"], line["losses"]) == ((difference < 0).sum(), (difference > 0).sum())
            assert (line["devices"], line["unit"]) == (own["devices"].iloc[0], "dB")


def test_rounding_is_a_tie_and_what_is_left_out_is_counted(tmp_path, command):
    def copy(H, realization):
        return aircomp.solve(H).beamformer * 3j if realization > 1 else H[:, 0] * realization

    aircomp.sweep(**SMALL | {"realizations": 8}, methods="bnb", out=tmp_path)
    aircomp.sweep(**SMALL, methods=[copy], out=tmp_path)
    (line,) = aircomp.compare(aircomp.load_results(tmp_path), "bnb", "copy").to_dict("records")
    assert [line[name] for name in ("wins", "ties", "losses", "paired", "failed", "unpaired")] == [1, 4, 0, 5, 1, 2]
    H = rayleigh(3, 8, 1)
    gain = 10 * np.log10(aircomp.solve(H).objective / aircomp.solve(H, lambda H: H[:, 0]).objective)
    status, output, _ = command("compare", tmp_path, "bnb", "copy")
    assert status == 0 and output.splitlines()[1].split()[2] == f"{gain / 5:.4f}"
    assert output.splitlines()[1].split()[-6:] == ["1", "4", "0", "5", "1", "2"]


def test_counts_are_compared_in_devices_and_any_column_as_it_is():
    rows = aircomp.sweep(**SMALL, problem="most-devices", mse_target=0.6, snr_db=0, methods="greedy,alternating")
    wide = rows.pivot(index="realization", columns="method")
    for y, column, sign, unit in (None, "served", -1, "devices"), ("seconds", "seconds", 1, "seconds"):
        (line,) = aircomp.compare(rows, "greedy", "alternating", y=y).to_dict("records")
        difference = sign * (wide[column, "greedy"] - wide[column, "alternating"])
        assert line["difference"] == pytest.approx(difference.mean()) and line["unit"] == unit
        assert line["wins"] == (difference < 0).sum() and difference.any()


@pytest.mark.parametrize(
    "names, message", [(("sdr", "sdr"), "the same method"), (("sdr", "bnn"), "Did you mean 'bnb'")]
)
def test_a_comparison_needs_two_methods(study, command, names, message):
    status, _, errors = command("compare", study, *names)
    assert status == 2 and message in errors
