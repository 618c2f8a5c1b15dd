import csv
import functools
import shutil
from dataclasses import dataclass
from html import escape

import numpy as np
import pandas as pd
import pytest
import scipy.io
from hypothesis import given
from hypothesis import strategies as st
from support import KEY, ROOT, contents, run, stored_rows

import aircomp
from aircomp._commands.options import NamedValues
from aircomp._reports.plot import Choices
from aircomp._reports.summary import summarise
from aircomp._reports.sweep_plots import sweep_plots
from aircomp._results.column_names import is_ours
from aircomp._results.labels import variant_name

SMALL = {"antennas": 2, "devices": 3, "realizations": 3, "progress": False}
STUDY = ROOT / "examples/my_study.py"
COMMAND = ["sweep", "--antennas=2", "--devices=3", "--realizations=3", f"--channel-model={STUDY}:fading"]


def parallel(antennas, devices, gain):
    """The optimum is 1/(N·gain²)."""
    return np.full((antennas, devices), gain)


def tilted(H, tilt):
    """On `parallel` channels with two antennas, it is 1/cos²(tilt) above the optimum."""
    return [np.cos(np.pi / 4 + tilt), np.sin(np.pi / 4 + tilt)]


def study(out=None, gain=(1, 2), tilt=(0, 0.5), **more):
    arguments = {"channel_model": parallel, "methods": ["bnb", tilted], "parameters": {"gain": gain, "tilt": tilt}}
    return aircomp.sweep(**SMALL | arguments | more, out=out)


def plots(folder):
    summary = summarise(folder)
    return {plot.name: plot.figure for plot in sweep_plots(summary, summary.rows, Choices(), [])}


def legend(figure):
    return [text.get_text() for text in figure.legends[0].get_texts()]


def test_points_and_variants_get_their_values_and_bnb_runs_once_an_instance(tmp_path, command):
    rows = study(tmp_path)
    assert rows["method"].value_counts().to_dict() == {"bnb": 6, "tilted[tilt=0]": 6, "tilted[tilt=0.5]": 6}
    assert list(rows["tilt"].isna()) == list(rows["method"] == "bnb")
    assert list(rows["objective"]) == pytest.approx(list(0.5 / (rows["gain"] * np.cos(rows["tilt"].fillna(0))) ** 2))
    pd.testing.assert_frame_equal(stored_rows(tmp_path), rows.sort_values(KEY, ignore_index=True))
    assert command("verify", tmp_path, "--sample=0")[0] == 0


def test_more_values_compute_only_what_is_missing(tmp_path):
    first = study(tmp_path)
    second = study(tmp_path, gain=np.array([2.0, 1.0, 1.5]), tilt=[0.5, 0.25, -0.0, 0])
    assert len(second) == len(stored_rows(tmp_path)) == 3 * 4 * 3
    assert len(first[[*KEY, "seconds"]].merge(second)) == len(first)


def test_weights_powers_and_methods_get_the_points_parameters(capsys):
    def weights(devices, skew):
        return np.full(devices, skew)

    def power_dbm(devices, level=0):
        return np.full(devices, level)

    def design(H, skew, is_on, word, level=None):
        return {"beamformer": H[:, 0], "metrics": {"seen": skew * level * is_on * len(word)}}

    own = {"skew": [1, 2], "level": 10, "is_on": [True, False], "word": "abc"}
    rows = aircomp.sweep(**SMALL, weights=weights, power_dbm=power_dbm, methods=[design], parameters=own)
    assert set(rows["method"]) == {"design[is_on=True,word=abc]", "design[is_on=False,word=abc]"}
    assert [one[0] for one in rows["weights"]] == list(rows["skew"]) and set(rows["power_dbm"]) == {10}
    assert list(rows["seen"]) == list(rows["skew"] * 30 * rows["is_on"]) and len(rows) == 12
    assert capsys.readouterr().err.count("design gets the point's level in place of its default") == 1


def test_a_default_gives_way_only_to_values_that_are_given():
    def design(H, tilt=0.25):
        return {"beamformer": H[:, 0], "metrics": {"seen": tilt}}

    for own, expected in (({}, 0.25), ({"tilt": 0.5}, 0.5)):
        rows = aircomp.sweep(**SMALL, methods=[design], parameters=own)
        assert set(rows["seen"]) == {expected}


def test_several_channel_models_share_a_run_and_a_figure(tmp_path, capsys, command):
    def informed(H, gain):
        return H[:, 0]

    alone = aircomp.sweep(**SMALL, channel_model="rayleigh", methods="bnb", out=tmp_path)
    rows = study(tmp_path, channel_model=["rayleigh", parallel], methods=["bnb", tilted, informed])
    assert "informed takes gain, which some points lack" in capsys.readouterr().err
    plain = rows[rows["channel_model"] == "rayleigh"]
    assert plain["gain"].isna().all() and len(plain) == 9 and len(rows) == 9 + 24
    assert len(alone[[*KEY, "seconds"]].merge(rows)) == 3
    figures = plots(tmp_path)
    assert set(figures) == {"mse_vs_gain", "mse_vs_tilt_gain_1", "mse_vs_tilt_gain_2"}
    assert all({"rayleigh", "own:parallel"} <= set(", ".join(legend(one)).split(", ")) for one in figures.values())
    assert list(figures["mse_vs_gain"].axes[0].lines[0].get_ydata()) == pytest.approx(
        [alone["mse"].mean()] * 2, rel=1e-12, abs=0
    )
    assert command("verify", tmp_path, "--sample=0")[0] == 0


def test_each_kind_of_parameter_is_a_figures_axis(tmp_path):
    study(tmp_path, tilt=[0.1, 0.001])
    study(tmp_path, tilt=0.01)
    figures = plots(tmp_path)
    assert list(figures["mse_vs_gain"].axes[0].lines[0].get_xydata().flat) == pytest.approx(
        [1, 5e-14, 2, 1.25e-14], rel=1e-12, abs=0
    )
    axes = figures["mse_vs_tilt_gain_2"].axes[1]
    optimum, own = axes.lines
    assert legend(axes.figure) == ["Optimum (BnB)", "tilted"] and (axes.get_xlabel(), axes.get_xscale()) == (
        "tilt",
        "log",
    )
    assert list(own.get_xdata()) == list(optimum.get_xdata()) == [0.001, 0.01, 0.1]
    assert own.get_ydata() == pytest.approx(-20 * np.log10(np.cos([0.001, 0.01, 0.1])), abs=1e-5)


def test_a_run_with_the_functions_defaults_is_a_curve_of_its_own(tmp_path):
    model, method = lambda gain=3: parallel(2, 3, gain), {"tilted": lambda H, tilt=0.3: tilted(H, tilt)}
    aircomp.sweep(**SMALL, channel_model=model, methods=method, out=tmp_path)
    study(tmp_path, channel_model=model, methods=method)
    figure = plots(tmp_path)["mse_vs_tilt_gain_1"]
    labels = [label.replace("\n", " ") for label in legend(figure)]
    assert labels == ["tilted (default tilt), default gain (3 of 3 unproved)", "tilted, gain 1 (6 of 6 unproved)"]
    assert [len(line.get_xdata()) for line in figure.axes[0].lines] == [2, 2]


def test_of_many_variants_the_best_are_drawn_and_the_caption_says_so(tmp_path):
    study(tmp_path, tilt=np.arange(7, -1, -1) / 10, realizations=1)
    summary = summarise(tmp_path)
    plot = next(sweep_plots(summary, summary.rows, Choices(x="gain"), []))
    assert legend(plot.figure)[1:] == [f"tilted[tilt={tilt}]" for tilt in (0.5, 0.4, 0.3, 0.2, 0.1, 0)]
    assert "Of 8 curves of tilted, the 6" in plot.caption


def test_an_edit_supersedes_the_variants_that_are_not_asked_for_too(tmp_path, command):
    study(tmp_path, methods={"mine": tilted})
    study(tmp_path, gain=1, tilt=0.25, methods={"mine": lambda H, tilt: tilted(H, -tilt)})
    assert list(stored_rows(tmp_path)["tilt"]) == [0.25] * 3
    assert sorted(pd.read_parquet(tmp_path / "superseded")["tilt"]) == [0] * 6 + [0.5] * 6
    assert command("verify", tmp_path, "--sample=0")[0] == 0


@pytest.mark.parametrize("column", ["gain", "tilt"])
def test_verify_finds_a_changed_value(tmp_path, command, column):
    study(tmp_path)
    (path,) = (tmp_path / "results").iterdir()
    pd.read_parquet(path).assign(**{column: 0.75}).to_parquet(path)
    status, output, _ = command("verify", tmp_path, "--sample=0")
    assert status == 1 and f"{column} is 0.75, but the manifest says" in output


def test_the_command_line_overrides_a_files_parameters_by_name(tmp_path, command):
    (file := tmp_path / "a.toml").write_text("[parameters]\ncorrelation = [0, 0.5]\nstep = 9")
    options = [f"--methods={STUDY}:design", "--param", "step=0.1:0.1:0.3", "--out", tmp_path / "out"]
    assert (
        command(*COMMAND, file, *options)[0]
        == command("export", tmp_path / "out", tmp_path / "a.npz", "--channels")[0]
        == 0
    )
    table = pd.read_csv(tmp_path / "out/summary.csv")
    assert list(table["correlation"]) == [0] * 3 + [0.5] * 3 and list(table["step"]) == [0.1, 0.2, 0.3] * 2
    assert np.load(tmp_path / "a.npz")["correlation_2"] == 0.5


@pytest.mark.parametrize(
    "text, expected",
    [
        ("1:3,-7", [1, 2, 3, -7]),
        ("0:0.5:1, 1e-3,-inf", [0.0, 0.5, 1.0, 0.001, -np.inf]),
        ("true,False", [True, False]),
        ('svd, a:b,x=1,"1,2","3",""', ["svd", "a:b", "x=1", "1,2", "3", ""]),
        ("'1,2',it's,'no',2:2,(a),1-2", ["1,2", "it's", "no", 2, "(a)", "1-2"]),
    ],
)
def test_values_on_the_command_line(text, expected):
    assert repr(NamedValues().convert(f"p={text}", None, None)) == repr(("p", expected))


VALUES = st.one_of(st.tuples(*[st.text(',="[]ab', max_size=4)] * 4), st.tuples(*[st.floats(allow_nan=False)] * 4))


@given(VALUES)
def test_two_variants_have_one_name_only_if_their_values_are_equal(values):
    first, second = dict(zip("ab", values[:2], strict=True)), dict(zip("ba", values[2:], strict=True))
    assert (variant_name("m", first) == variant_name("m", second)) == (first == second)


@dataclass
class Tilted:
    tilt: float

    def __call__(self, H):
        return tilted(H, self.tilt)


def test_partials_and_objects_have_readable_names():
    partials = [functools.partial(tilted, tilt=tilt) for tilt in (0.1, 0.2)]
    models = [functools.partial(parallel, gain=gain) for gain in (1, 2)]
    rows = aircomp.sweep(**SMALL, channel_model=models, methods=[*partials, Tilted(0.1), Tilted(0.2)])
    assert list(rows["method"].unique()) == [
        f"{name}(tilt={tilt})" for name in ("tilted", "Tilted") for tilt in (0.1, 0.2)
    ]
    assert list(rows["channel_model"].unique()) == ["own:parallel(gain=1)", "own:parallel(gain=2)"]
    assert rows["solver"][0] == f"{__name__}:tilted(tilt=0.1)"
    assert set(aircomp.sweep(**SMALL, methods=[Tilted(0.1)])["method"]) == {"Tilted"}


@pytest.fixture(scope="module")
def studied(simulated_pool, tmp_path_factory):
    out, own = tmp_path_factory.mktemp("studied"), {"correlation": 0.5, "step": 0.1}
    aircomp.sweep(**SMALL, channel_model=f"{STUDY}:fading", methods=f"{STUDY}:design", parameters=own, out=out)
    return out


@pytest.mark.parametrize(
    "options, message",
    [
        (["--param=stepp=1"], "'step'. Did you mean 'stepp'?"),
        (["--param=step=1", "--param=tilt=1"], "nothing names the parameter tilt"),
        (["--param=step=1", "--param=H=1"], "nothing names the parameter H"),
        (["--param=step=1", "--param=step=2"], "step is given twice"),
        (["--param=step=1", "--param=µ=1", "--param=μ=1"], "is given twice"),
        (["--param=antennas=1"], "Give it as --antennas"),
        *(([f"--param={name}=1"], f"{name} is one of") for name in ("mse", "rows", "history", "rng", "weights_0")),
        (["--param=a-b=1"], "that of a function's argument"),
        (["--param=step"], "is not a name with values"),
        (["--param=step=1,,2"], "is not a name with values"),
        (["--param=step=3:1"], "is not a list"),
        (["--param=step=0.1:0.9"], "Write first:step:last"),
        *(([f"--param=step={text}"], "would be text") for text in ("[0.1,0.5]", "0.1 0.5", "1;2", "(1,2)", "[1:3]")),
        (["--param=randomizations=1,2"], "list the method once for each"),
        (["--param=step=nan"], "must be a real number"),
        (["--param=step=9007199254740993"], "past the limit of 2^53"),
        (["--param=step=a\x1b"], "must be one line"),
        (["--param=step=1,small"], "all numbers, all text or all flags"),
        (["--param=step=small"], "of the type number there and text here"),
        (["--param=step=true"], "of the type number there and flag here"),
        (["--param=step=0.2", "--normalize"], "normalize of"),
        (["--param=step=1:1001"], "1001 variants"),
        (["--param=step=1:1000", "--snr-db=0:0.1:70"], "701000 combinations"),
        (["--param=step=1:1000", "--realizations=50001"], "50001000 rows"),
        (["--param=step=1", "--channel-model=rayleigh"], "nothing names the parameter correlation"),
    ],
)
def test_bad_parameters_are_refused_before_any_work(studied, command, no_ray, options, message):
    before, words = contents(studied), [*COMMAND, f"--methods={STUDY}:design", "--param=correlation=0.5"]
    status, _, errors = command(*words, *options, "--out", studied)
    assert status == 2 and message in errors and contents(studied) == before


@pytest.mark.parametrize(
    "arguments, message",
    [
        ({"parameters": [1]}, "must give values by name"),
        ({"gain": []}, "gain has no values"),
        *(({"gain": value}, "must be a real number, text or a flag") for value in (None, 1j, [[1, 2]], {"a": 1})),
        ({"gain": range(1, 10**9)}, "more values than the limit"),
        ({"gain": range(1, 10**4), "snr_db": [0, 1]}, "19998 points"),
        ({"gain": [1, np.inf]}, "at gain=inf: the channel is infinite"),
        ({"parameters": {"tilt": 1}}, "--param gain="),
        ({"methods": [functools.partial(tilted, tilt=1)]}, "nothing names the parameter tilt"),
        ({"methods": {"tilted": tilted, "tilted[tilt=0]": "sca"}}, "both called"),
        ({"channel_model": [parallel, lambda gain: 1, lambda: 2]}, "have the same name"),
        ({"channel_model": [parallel, "paper"], "methods": [lambda H, gain, tilt: H]}, "'paper' have none"),
        ({"methods": [lambda H, tilt=True: H], "tilt": ["yes", "No"]}, "the text 'No' would count as true"),
        ({"channel_model": lambda gain=False: 1, "gain": "off"}, "the text 'off' would count as true"),
        ({"step": 1}, "goes into parameters="),
    ],
)
def test_bad_parameters_in_python_leave_no_folder(tmp_path, no_ray, arguments, message):
    with pytest.raises(aircomp.InputError, match=message):
        study(tmp_path / "out", **arguments)
    assert not (tmp_path / "out").exists()


def test_a_parameter_cannot_take_a_stored_metrics_column(studied, no_ray):
    for name, method in (("best_step", lambda H, best_step: H), ("best_step_low", lambda H, best_step_low: H)):
        own = {"correlation": 0.5, name: 1}
        with pytest.raises(aircomp.InputError, match=f"{name} is a column of a metric there"):
            aircomp.sweep(**SMALL, channel_model=f"{STUDY}:fading", methods=[method], parameters=own, out=studied)


def test_every_column_of_the_summary_and_the_export_is_kept_apart_from_parameters(tmp_path, command):
    """Those that a release left free may be the user's, and then both are there."""
    problems = [aircomp.PowerControl(weights=[1, 2, 3], power_dbm=[1, 2, 3]), aircomp.BestSubset(served=2)]
    aircomp.sweep(**SMALL, problem=problems, methods="bnb", out=tmp_path)
    command("export", tmp_path, tmp_path / "a.csv")
    assert all(map(is_ours, pd.read_csv(tmp_path / "a.csv")))
    free = [name for name in summarise(tmp_path).table if not is_ours(name)]
    design = eval(f"lambda H, {', '.join(free)}: H[:, 0]")
    parameters = dict.fromkeys(free, 77) | {"dominated": [77, 78]}
    aircomp.sweep(**SMALL, methods={"mine": design}, parameters=parameters, out=tmp_path / "own")
    assert command("report", tmp_path / "own")[0] == command("verify", tmp_path / "own")[0] == 0
    summary = summarise(tmp_path / "own")
    assert (summary.table.iloc[0] == 77).sum() == len(summary.variant_parameters) and summary.table.columns.is_unique


@pytest.mark.figures
def test_names_and_values_stay_text(tmp_path, command):
    texts, metric = ["=1+1", "<script>$\\x$ & 100%", "../../up", "inf"], "=<b>$\\y$ #1"

    def design(H, ρ, end):
        return {"beamformer": H[:, 0], "history": [2, 1], "metrics": {metric: 1.5}}

    def model(self):
        return parallel(2, 3, 1)

    out, own = tmp_path / "out", {"ρ": texts, "end": -np.inf, "self": texts[1]}
    aircomp.sweep(**SMALL, channel_model=[model, "rayleigh"], methods=[design], parameters=own, out=out)
    assert command("verify", out, "--sample=0")[0] == command("report", out)[0] == 0
    assert command("export", out, tmp_path / "a.csv")[0] == command("export", out, tmp_path / "a.mat")[0] == 0
    assert (out / "figures/mse_vs_ρ.pdf").exists() and len(list(tmp_path.iterdir())) == 3
    page = (out / "report.html").read_text("utf-8")
    assert "<script" not in page and "<b>" not in page and escape(texts[1]) in page and escape(metric) in page
    for path in (out / "summary.csv", tmp_path / "a.csv"):
        cells = {cell for line in csv.reader(path.read_text("utf-8").splitlines()) for cell in line}
        assert "'=1+1" in cells and not any(cell.startswith("=") for cell in cells)
    exported = scipy.io.loadmat(tmp_path / "a.mat", squeeze_me=True)
    assert set(exported["u03c1"]) == set(texts) and set(exported["xend"]) == {-np.inf}
    assert set(exported["x__b___y___1"]) == {1.5}
    if not shutil.which("pdflatex"):
        pytest.skip("needs pdflatex")
    (out / "a.tex").write_text(r"\documentclass{article}\begin{document}\input{summary.tex}\end{document}")
    run("pdflatex", "-halt-on-error", "-interaction=batchmode", "a.tex", cwd=out)


@pytest.mark.parametrize("first, second", [({"tilt": 1}, {}), ({}, {"tilt": 1})])
def test_an_edit_supersedes_a_method_with_or_without_its_variants(tmp_path, first, second):
    aircomp.sweep(**SMALL, methods={"mine": lambda H, tilt=0: H[:, 0]}, parameters=first, out=tmp_path)
    rows = aircomp.sweep(**SMALL, methods={"mine": lambda H, tilt=0: H[:, 1]}, parameters=second, out=tmp_path)
    assert set(stored_rows(tmp_path)["method"]) == set(rows["method"])


def test_an_edited_model_is_refused_though_only_new_values_are_asked_for(tmp_path):
    study(tmp_path, channel_model=lambda gain: parallel(2, 3, gain), gain=1)
    study(tmp_path, channel_model=lambda gain: parallel(2, 3, 1) * gain, gain=2)
    with pytest.raises(aircomp.InputError, match="has changed: at gain=2 it gives other values"):
        study(tmp_path, channel_model=lambda gain: parallel(2, 3, 2 * gain), gain=3)


def test_a_model_that_is_an_object_keeps_its_name_beside_others(tmp_path):
    @dataclass
    class Parallel:
        gain: object

        def __call__(self):
            return parallel(2, 3, self.gain)

    aircomp.sweep(**SMALL, channel_model=Parallel(1), methods="sca", out=tmp_path)
    models = [Parallel(1), Parallel(np.ones(3)), Parallel(2 * np.ones(3))]
    assert (
        len(aircomp.sweep(**SMALL, channel_model=models, methods="sca", out=tmp_path))
        == len(stored_rows(tmp_path))
        == 9
    )


def test_an_own_parameter_leaves_the_built_in_one_its_figures(tmp_path):
    study(tmp_path, gain=[1, 2, 3], tilt=0, devices=[2, 3], realizations=1)
    assert {"mse_vs_devices_gain_3", "mse_vs_gain_devices_2"} < set(plots(tmp_path))


@pytest.mark.parametrize("in_process", [False, True])
def test_two_folders_may_each_have_a_module_of_one_name(tmp_path, in_process):
    for version in (1, 2):
        (folder := tmp_path / f"v{version}").mkdir()
        (folder / "versioned.py").write_text(f"VERSION, calls = {version}, []")
        (folder / "mine.py").write_text(
            "def design(H):\n    import versioned\n    versioned.calls.append(1)\n"
            "    return {'beamformer': H[:, 0], 'metrics': {'version': versioned.VERSION},"
            " 'iterations': len(versioned.calls)}"
        )
    rows = aircomp.sweep(
        **SMALL, methods=f"{tmp_path}/v1/mine.py:design,{tmp_path}/v2/mine.py:design", in_process=in_process
    )
    assert list(rows["version"]) == [1, 1, 1, 2, 2, 2] and sorted(rows["iterations"]) == [1, 1, 2, 2, 3, 3]
