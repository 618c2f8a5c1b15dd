"""A user's method gets a fair score, or a word on why it did not."""

import json
import shutil

import numpy as np
import pytest
from support import ROOT, stored_rows

import aircomp
from aircomp._problems.table import formulated

SMALL = {"antennas": 4, "devices": [4, 6], "realizations": 6, "progress": False}
H = aircomp.Scenario(antennas=4, devices=6).channels(0, 0)


def fixed_steps(H):
    m = np.ones(len(H), complex)
    for _ in range(200):
        gains = H.conj().T @ m
        shares = np.exp(-8 * (np.abs(gains) ** 2 - np.abs(gains).min() ** 2))
        m = m + 0.04 * H @ (shares * gains) / shares.sum()
        m /= np.linalg.norm(m)
    return m


def with_a_threshold(H):
    values, vectors = np.linalg.eigh(H @ H.conj().T)
    return vectors[:, values > 1e-6][:, -1]


def conjugated(H):
    return aircomp.solve(H, "sca").beamformer.conj()


@pytest.mark.parametrize(
    "method, others, words",
    [
        (fixed_steps, ["bnb"], ["--normalize", "dB better"]),
        (fixed_steps, [], ["--normalize"]),
        (with_a_threshold, ["bnb"], ["--normalize", "failed on 0 of 8 rows tried, not on 8"]),
        (conjugated, ["bnb"], ["m.conj()"]),
        (lambda H: fixed_steps(H).conj(), ["bnb"], ["--normalize", "m.conj()"]),
        (lambda H: np.linalg.svd(H)[0][:, 0], ["bnb"], []),
        (lambda H, rng: rng.standard_normal(8).view(complex), ["bnb"], []),
        (lambda H: H[:, 0] / 0, ["bnb"], []),
    ],
)
@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_advice_is_given_only_where_it_helps_and_changes_no_score(capsys, method, others, words):
    rows = aircomp.sweep(**SMALL, methods=[method, *others])
    notes = capsys.readouterr().err
    assert all(word in notes for word in words) and not rows["normalize"].any()
    assert [word in notes for word in ("--normalize", "m.conj()")] == [
        word in words for word in ("--normalize", "m.conj()")
    ]
    if method in (fixed_steps, conjugated):
        stored = rows.query("devices == 6 and realization == 0 and method != 'bnb'")["objective"].item()
        assert stored == aircomp.solve(H, method).objective


def test_a_normalized_method_is_recorded_and_not_mixed_with_the_plain_one(tmp_path, capsys):
    methods = {"bnb": "bnb", "raw": fixed_steps, "scaled": {"method": fixed_steps, "normalize": True}}
    rows = aircomp.sweep(**SMALL, methods=methods, out=tmp_path)
    levels = 10 * np.log10(rows.pivot(index=["devices", "realization"], columns="method", values="mse"))
    assert (levels["scaled"] - levels["bnb"]).mean() < 0.2 < 2 < (levels["raw"] - levels["bnb"]).mean()
    assert set(rows.query("normalize")["method"]) == {"scaled"} and "scaled may" not in capsys.readouterr().err
    with pytest.raises(aircomp.InputError, match="normalize of raw is False there and True here"):
        aircomp.sweep(**SMALL, methods=methods, normalize=True, out=tmp_path)
    with pytest.raises(aircomp.InputError, match="for your own functions"):
        aircomp.sweep(**SMALL, normalize=True)


@pytest.mark.parametrize(
    "problem",
    [
        aircomp.UniformForcing(weights=range(1, 7)),
        aircomp.PowerControl(snr_db=100, power_dbm=[10, 20, 30] * 2),
        aircomp.BestSubset(served=3),
        aircomp.MostDevices(mse_target=7e-5),
        aircomp.LearningBound(noise_dbm=-65),
    ],
    ids=lambda problem: problem.name,
)
def test_normalizing_hands_over_the_same_problem(problem):
    def optimal(H, problem):
        assert np.mean(np.abs(H) ** 2) == pytest.approx(1)
        best = aircomp.solve(H, problem=problem)
        parts = {"transmit_scalars": best.transmit_scalars, "served": best.served}
        return {"beamformer": best.beamformer} | {
            array.name: parts[array.name] for array in formulated(problem).design_arrays[1:]
        }

    scored, best = aircomp.solve(H, optimal, problem=problem, normalize=True), aircomp.solve(H, problem=problem)
    assert scored.objective == pytest.approx(best.objective, rel=2e-5) and best.objective > 0


@pytest.mark.parametrize(
    "definition",
    [
        "def f(H, N, K): assert H.shape == (N, K); return H[:, 0]",
        "def f(K, M, channel, steps=3): assert channel.shape == (M, K); return channel[:, 0]",
        "def f(h, /, num_users, weights, *, n_rx): assert h.shape == (n_rx, num_users); return h[:, 0]",
        "def f(H): return H[:, 0], 1.5",
        "def f(H, rng): return [rng.random(), H[:, [0]], {'steps': 3}]",
        "def f(H): return H[:, 0], H[:, 1]",
    ],
)
def test_the_wrapper_in_the_message_works(definition):
    exec(definition, namespace := {})
    with pytest.raises(aircomp.InputError) as error:
        aircomp.solve(H, namespace["f"])
    _, *lines = str(error.value).split("\n")
    exec("\n".join(line[4:] for line in lines), namespace)
    assert (
        len(lines) == 2 and aircomp.solve(H, namespace["wrapped"]).mse == aircomp.solve(H, lambda H: tuple(H[:, 0])).mse
    )


@pytest.mark.slow
def test_results_of_torch():
    torch = pytest.importorskip("torch")
    m, problem = np.array([1, 2j, -0.5, 1 + 1j]), aircomp.BestSubset(served=2)
    lazy = torch.tensor(m.conj(), requires_grad=True).conj()
    for returned in (lazy, lazy[:, None], list(lazy), lazy.cfloat()):
        assert aircomp.solve(H, lambda _, result=returned: result).mse == aircomp.solve(H, lambda _: m).mse
    assert aircomp.solve(H, lambda _: lazy.imag.bfloat16()).mse == aircomp.solve(H, lambda _: m.imag).mse
    design = {"beamformer": lazy, "served": torch.arange(6) < 2}
    assert list(aircomp.solve(H, lambda _: design, problem=problem).served) == [True] * 2 + [False] * 4
    with pytest.raises(aircomp.InputError, match=r"\[1\]"):
        aircomp.solve(H, lambda _: (lazy.sum(), lazy))
    assert aircomp.solve(torch.tensor(H, requires_grad=True)).mse == aircomp.solve(H).mse


@pytest.mark.parametrize("name", ["format-1-own", "format-4"])
@pytest.mark.parametrize("edit", ["H[:, 0]", "H[:, 1]"])
def test_under_another_python_only_an_edit_counts(tmp_path, monkeypatch, capsys, name, edit):
    """The folder is made to say that another Python, with other bytecode, wrote it."""
    monkeypatch.chdir(tmp_path)
    (tmp_path / "mine.py").write_text((ROOT / "tests/data/own-code.txt").read_text("utf-8").replace("H[:, 0]", edit))
    folder = shutil.copytree(ROOT / "tests/data" / name, tmp_path / "out")
    stored = json.loads((folder / "manifest.json").read_text("utf-8"))
    method = stored["experiment"]["methods"]["mine.py:design"]
    if name == "format-4":
        method["code"] |= {"python": "3.99.0", "bytecode": "other"}
        arguments = {"normalize": True}
    else:
        stored["versions"]["python"], method["fingerprint"] = "3.99.0", "other"
        arguments = {"noise_dbm": [-100, 20], "channel_model": "mine.py:channels"}
    (folder / "manifest.json").write_text(json.dumps(stored))
    before = set(stored_rows(folder)["seconds"].dropna())
    for _ in range(2):
        aircomp.sweep(antennas=3, devices=4, realizations=2, methods="mine.py:design", out=folder, **arguments)
    assert (set(stored_rows(folder)["seconds"].dropna()) == before) == (edit == "H[:, 0]")
    notes = capsys.readouterr().err
    assert notes.count("has changed") == (edit != "H[:, 0]") and notes.count("another version") <= 1


def test_rows_added_to_an_older_folder_keep_its_fingerprint(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copy(ROOT / "tests/data/own-code.txt", "mine.py")
    folder = shutil.copytree(ROOT / "tests/data/format-1-own", tmp_path / "out")
    arguments = {"antennas": 3, "devices": 4, "channel_model": "mine.py:channels", "methods": "mine.py:design"}
    assert set(aircomp.sweep(**arguments, realizations=4, out=folder)["fingerprint"]) == {"1455f9fd3991f6dd"}
