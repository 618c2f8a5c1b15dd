"""The examples of figures, on fewer realizations."""

import ast
import re
import runpy

import matplotlib.pyplot as plt
import numpy as np
import pytest
from ris_cases import LINKS
from support import ROOT

import aircomp

pytestmark = pytest.mark.usefixtures("simulated_pool")


@pytest.fixture
def curves_of(tmp_path, monkeypatch):
    def curves_of(name, realizations=4):
        path, sweep = ROOT / f"examples/{name}_figure.py", aircomp.sweep
        code = path.read_text("utf-8")
        assert sum(map(bool, code.splitlines())) <= 15 and "pandas" not in code
        assert not any(isinstance(node, ast.For | ast.While | ast.comprehension) for node in ast.walk(ast.parse(code)))
        monkeypatch.chdir(tmp_path)
        monkeypatch.syspath_prepend(path.parent)
        monkeypatch.setattr(aircomp, "sweep", lambda **given: sweep(**given | {"realizations": realizations}))
        runpy.run_path(str(path))
        (picture,) = tmp_path.glob("results/*/figure.png")
        assert picture.read_bytes().startswith(b"\x89PNG")
        return {re.sub(r" \(\d+ of .*", "", line.get_label()): line.get_ydata() for line in plt.gca().lines}

    return curves_of


def test_a_step_size_is_best_in_the_middle(curves_of):
    curves = curves_of("step")
    assert 0 < curves["Proposed"].argmin() < 6 and np.ptp(curves["SCA"]) == 0


def test_correlation_raises_the_mse(curves_of):
    curves = curves_of("correlation", 10)
    optimum = curves["Optimum (BnB)"]
    assert optimum[0] < optimum[-1] and (optimum <= curves["SDR"] + 1e-4).all()


def test_robust_designs_are_better_and_have_a_floor(curves_of):
    curves = curves_of("errors", 2)
    robust, other = (curves[f"{name}, error_variance 0.1"] for name in ("Robust", "Non-robust"))
    assert (robust < other).all() and robust[-2] - robust[-1] < 0.1 < robust[0] - robust[1]


def test_more_elements_and_finer_phases_help(curves_of):
    coarse, _, _, fine, _, _ = curves_of("ris", 1).values()
    assert (np.diff(fine) < 0).all() and (fine[1:] < coarse[1:]).all() and fine[0] == coarse[0]


def test_todays_method_beats_last_months(curves_of, capsys):
    curves = curves_of("folders", 10)
    assert 0 < curves["design@today"].mean() < curves["design@last-month"].mean()
    assert "design@today  design@last-month" in capsys.readouterr().out


def test_the_setting_of_liu_yuan_and_zhang_has_their_path_losses_and_a_far_stronger_surface():
    model, rng = runpy.run_path(str(ROOT / "examples/liu_yuan_zhang.py"))["channels"], np.random.default_rng(0)

    def gains_db(draws):
        """For each device: of the direct link, and of the path over one element."""
        power = [[np.mean(abs(getattr(one, link)) ** 2, axis=0) for one in draws] for link in LINKS]
        direct, to_receiver, from_devices = (10 * np.log10(np.mean(one, axis=0)) for one in power)
        return direct, to_receiver.mean() + from_devices

    direct, reflected = gains_db([model(5, 2, 40, rng) for _ in range(2000)])
    # By hand, for devices at x = −10 and 110 m. Their spread around those places adds up to 1 dB.
    assert direct == pytest.approx([-115.3, -137.4], abs=1) and reflected == pytest.approx([-109.3, -127.1], abs=1)
    ours = gains_db([aircomp.Scenario(antennas=5, devices=2, elements=40).channels(0, number) for number in range(500)])
    assert (reflected - direct) - (ours[1] - ours[0]) == pytest.approx([42, 47], abs=1)


def test_their_experiment_file_runs_at_their_levels(command, tmp_path):
    options = "--realizations=1", "--methods=local-search", "--out", tmp_path
    status, _, errors = command("sweep", ROOT / "examples/liu_yuan_zhang.toml", *options)
    assert status == 0 and re.search(r"receive SNR is about -1\d dB", errors)
