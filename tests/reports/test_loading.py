"""`load_results`, of one folder and of several."""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support import KEY, ROOT, contents, rayleigh, stored_rows

import aircomp
from aircomp import InputError

pytestmark = pytest.mark.usefixtures("simulated_pool", "in_tmp_path")
SMALL = {"channel_model": "rayleigh", "antennas": 3, "devices": 8, "realizations": 5, "progress": False}
STACK = np.stack([rayleigh(3, 8, seed) for seed in range(6)])
RELEASED = sorted(path.parent for path in (ROOT / "tests/data").glob("*/manifest.json"))


def first(H):
    return H[:, 0]


def true_excess(H):
    return 10 * np.log10(aircomp.solve(H, first).objective / aircomp.solve(H).objective)


@pytest.mark.parametrize("folder", RELEASED, ids=lambda path: path.name)
def test_every_format_opens_whole_and_stays_as_it_is(folder):
    before, stored = contents(folder), stored_rows(folder)
    rows = aircomp.load_results(folder).sort_values(KEY, ignore_index=True)
    assert contents(folder) == before and set(rows["folder"]) == {folder.name}
    arrays = [name.removesuffix("_real") for name in stored if name.endswith("_real")]
    plain = [name for name in stored if not name.endswith(("_real", "_imag"))]
    stored["mse"] = stored["mse"].where(rows["served"] != 0)
    pd.testing.assert_frame_equal(rows[plain], stored[plain], check_exact=True)
    for name in arrays:
        for whole, real, imaginary in zip(rows[name], stored[f"{name}_real"], stored[f"{name}_imag"], strict=True):
            assert whole is real is None or (whole.dtype == complex and np.array_equal(whole, real + 1j * imaginary))
    assert rows[["excess_db_at_least", "excess_devices_at_least"]].notna().sum(axis=1).eq(1).all()
    assert aircomp.plot(rows, "method", "objective").lines


def test_all_formats_open_together(command):
    assert len(aircomp.load_results(*RELEASED)) == sum(len(stored_rows(folder)) for folder in RELEASED)
    assert command("report", *RELEASED, "--out=all")[0] == 0


def test_the_excess_is_against_the_true_optimum_or_a_range_around_it():
    hard = np.stack([rayleigh(5, 24, seed) for seed in range(4)])
    aircomp.sweep(channels=hard, methods=["bnb", first], out="proved")
    aircomp.sweep(channels=hard, methods=["bnb", first], max_iterations=30, out="stopped")
    truth = list(map(true_excess, hard))
    proved, stopped = (aircomp.load_results(name).query("method == 'first'") for name in ("proved", "stopped"))
    assert list(proved["excess_db"]) == pytest.approx(truth, abs=1e-4) and proved["excess_devices"].isna().all()
    assert stopped["excess_db"].isna().all()
    assert ((stopped["excess_db_at_least"] - 1e-4 <= truth) & (truth < stopped["excess_db_at_most"])).all()
    both = aircomp.load_results("stopped", "proved")
    assert set(both["method"]) == {"bnb@stopped", "bnb@proved", "first"} and both["excess_db"].notna().all()


def test_a_count_has_its_excess_in_devices_and_a_failed_row_has_none():
    problem = aircomp.MostDevices(mse_target=0.5, snr_db=0)
    aircomp.sweep(channels=STACK, problem=problem, methods={"bnb": "bnb", "a": first, "b": lambda H: 1 / 0}, out="a")
    rows = aircomp.load_results("a").set_index("method")
    served = [[aircomp.solve(H, method, problem=problem).served.sum() for H in STACK] for method in ("bnb", first)]
    assert list(rows.loc["a", "excess_devices"]) == list(np.subtract(*served)) and rows["excess_db"].isna().all()
    assert rows.loc["b"].filter(like="excess").isna().all(axis=None)


def test_an_optimum_of_another_folder_counts_on_the_same_channels():
    aircomp.sweep(channels=STACK[:4], methods="bnb", out="a")
    aircomp.sweep(channels=STACK, methods=[first], seed=7, out="b")
    excess = aircomp.load_results("a", "b", "a").query("method == 'first'")["excess_db"]
    assert list(excess) == pytest.approx([*map(true_excess, STACK[:4]), np.nan, np.nan], abs=1e-4, nan_ok=True)


def scaled(factor):
    def model(rng):
        return factor * (rng.normal(size=(3, 8)) + 1j)

    return model


def weighted(factor):
    def weights(rng):
        return factor * rng.uniform(1, 2, 8)

    return weights


def reflected(factor):
    return [aircomp.RisChannels(H, H[:, :2], factor * H[:2]) for H in STACK[:2]]


@pytest.mark.parametrize(
    "one, other",
    [
        (SMALL, SMALL | {"seed": 1}),
        (SMALL, SMALL | {"problem": "power-control", "noise_dbm": -100}),
        (SMALL, SMALL | {"weights": list(range(1, 9))}),
        ({"channels": STACK}, {"channels": 2 * STACK}),
        ({"channels": STACK}, {"channels": STACK[1:]}),
        ({"channels": reflected(1)}, {"channels": reflected(2)}),
        (SMALL | {"channel_model": scaled(1)}, SMALL | {"channel_model": scaled(2)}),
        (SMALL | {"weights": weighted(1)}, SMALL | {"weights": weighted(2)}),
    ],
)
def test_other_channels_or_another_problem_are_never_paired(one, other):
    swept = [aircomp.sweep(**one, methods="bnb", out="a/run"), aircomp.sweep(**other, methods="sca", out="b/run")]
    rows = aircomp.load_results(*(folders := ["a/run", "b/run"]))
    assert list(rows["excess_db"].notna()) == list(rows["method"] == "bnb") and rows["point"].nunique() == 2
    for joined in (
        rows,
        pd.concat(swept),
        *(pd.concat(map(read, folders)) for read in (aircomp.load_results, stored_rows)),
    ):
        with pytest.raises(InputError, match="same channels"):
            aircomp.compare(joined, "sca", "bnb")


def test_two_runs_that_each_extend_a_third_are_not_paired():
    for name, stack in ("a", STACK[:2]), ("b", STACK[:3]), ("c", STACK[[0, 1, 5]]):
        aircomp.sweep(channels=stack, methods={name: "bnb"}, out=name)
    points = aircomp.load_results(*"abc").groupby("method")["point"].first()
    assert points["a"] == points["b"] != points["c"]


@pytest.mark.parametrize(
    "one, other",
    [
        ({"methods": {"m": first}}, {"methods": {"m": lambda H: H[:, 1]}}),
        ({"methods": {"m": "sdr"}}, {"methods": {"m": "sca"}}),
        ({"methods": {"m": "sdr"}}, {"methods": {"m": "sdr"}, "randomizations": 3}),
        ({"methods": {"m": first}}, {"methods": {"m": first}, "normalize": True}),
    ],
)
def test_two_methods_of_one_name_are_kept_apart(one, other, capsys):
    swept = [aircomp.sweep(**SMALL | one, out="x/run"), aircomp.sweep(**SMALL | other | {"devices": 9}, out="y/run")]
    rows = aircomp.load_results("x/run", "y/run")
    assert dict(rows.groupby("method")["devices"].max()) == {"m@x/run": 8, "m@y/run": 9}
    assert "m@x/run and m@y/run" in capsys.readouterr().err
    assert [line.get_label() for line in aircomp.plot(rows, "devices", methods={"m": "M"}).lines] == [
        "M@x/run",
        "M@y/run",
    ]
    with pytest.raises(InputError, match="rows of m are of two methods"):
        aircomp.plot(pd.concat(swept), "devices")


def test_a_method_whose_results_have_changed_is_kept_apart_though_its_code_seems_the_same():
    rows = aircomp.sweep(**SMALL, methods="sca", out="old")
    shutil.copytree("old", "new")
    (path,) = Path().glob("new/results/*")
    rows.assign(objective=rows["objective"] * [1, 1, 0.99, 1, 1]).to_parquet(path, index=False)
    assert set(aircomp.load_results("old", "new")["method"]) == {"sca@old", "sca@new"}


def test_variants_are_one_curve_only_if_their_code_is_the_same():
    for name, sign, values in ("a", 1, [1, 2]), ("b", 1, [3]), ("c", -1, [4]):
        method = (lambda H, mix: H[:, 0] + mix * H[:, 1]) if sign > 0 else (lambda H, mix: H[:, 0] - mix * H[:, 1])
        aircomp.sweep(**SMALL, methods={"m": method}, parameters={"mix": values}, out=name)
    lines = aircomp.plot(aircomp.load_results(*"abc"), "mix").lines
    assert {line.get_label(): list(line.get_xdata()) for line in lines} == {"m@a": [1, 2, 3], "m@c": [4]}


def test_the_same_method_in_two_folders_counts_once_an_instance(command):
    aircomp.sweep(**SMALL, methods=["bnb", first], out="a")
    aircomp.sweep(**SMALL | {"realizations": 7}, methods=["bnb", first], time_limit=30, proofs=True, out="b")
    both, longer = aircomp.load_results("a", "b"), aircomp.load_results("b")
    assert len(both) == 24
    pd.testing.assert_frame_equal(aircomp.compare(both, first, "bnb"), aircomp.compare(longer, first, "bnb"))
    assert command("report", "a", "b", "--out=both")[0] == command("report", "b")[0] == 0
    joined, alone = (pd.read_csv(f"{name}/summary.csv").filter(regex="^(?!seconds)") for name in ("both", "b"))
    pd.testing.assert_frame_equal(joined, alone)


def test_a_name_must_mean_the_same_in_every_folder():
    aircomp.sweep(**SMALL, methods={"a": lambda H, rank: H[:, 0]}, parameters={"rank": 1}, out="a")
    aircomp.sweep(**SMALL, methods={"b": lambda H: {"beamformer": H[:, 0], "metrics": {"rank": 1}}}, out="b")
    with pytest.raises(InputError, match=r"rank is a parameter \(number\) in a and a metric in b"):
        aircomp.load_results("a", "b")


def test_a_parameter_may_be_called_folder():
    aircomp.sweep(**SMALL, methods={"m": lambda H, folder: H[:, folder]}, parameters={"folder": [1, 2]}, out="a")
    assert list(aircomp.plot(aircomp.load_results("a"), "folder").lines[0].get_xdata()) == [1, 2]


def test_a_damaged_file_is_refused_and_missing_rows_are_counted(folder, rewrite, capsys, command):
    rewrite(lambda rows: rows.query("method != 'bnb' or devices == 3"))
    (damaged := folder / "results/part-9-f.parquet").write_text("cut off")
    with pytest.raises(InputError, match="part-9-f.parquet is damaged .* move that file out"):
        aircomp.load_results(folder)
    assert command("compare", folder, "bnb", "=1+1")[0] == 2 and "is damaged" in command("report", folder)[1]
    damaged.unlink()
    rows = aircomp.load_results(folder)
    assert "20 rows are missing" in capsys.readouterr().err
    labels = [aircomp.plot(one, "devices").lines[0].get_label() for one in (rows, rows.query("devices == 3"))]
    assert labels == ["Optimum (BnB) (20 of 40 missing)", "Optimum (BnB)"]


@pytest.mark.parametrize("arguments", [(), (["a", "b"],), (None,), ("nowhere",), (".",)])
def test_what_is_no_folder_of_results_is_refused(arguments):
    with pytest.raises(InputError, match="folder|no aircomp results"):
        aircomp.load_results(*arguments)


def test_rows_from_a_file_of_another_folder_are_not_dropped_in_silence():
    for name, seed in (("a", 0), ("b", 1)):
        aircomp.sweep(**SMALL | {"antennas": 2 + seed}, methods="sca", out=name)
    shutil.copy(next(Path("b/results").iterdir()), "a/results")
    with pytest.raises(InputError, match="5 rows that its manifest does not know"):
        aircomp.load_results("a")


def test_loaded_rows_can_be_saved_as_parquet():
    aircomp.sweep(**SMALL, problem="power-control", snr_db=0, methods="bnb,sca", out="a")
    aircomp.load_results("a", complex_arrays=False).to_parquet("rows.parquet")
    saved, rows = pd.read_parquet("rows.parquet"), aircomp.load_results("a")
    assert list(saved["excess_db"]) == list(rows["excess_db"])
    joined = np.stack(saved["beamformer_real"]) + 1j * np.stack(saved["beamformer_imag"])
    assert np.array_equal(joined, np.stack(rows["beamformer"]))
