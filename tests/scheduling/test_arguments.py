"""A user's function gets the run's value of every argument that it names, and a run says what its levels are."""

import dataclasses
import functools
import re

import numpy as np
import pytest
from ris_cases import five_problems
from support import rayleigh

import aircomp
from aircomp import InputError

SMALL = {"antennas": 2, "devices": 3, "realizations": 2, "seed": 5, "progress": False}
RUN = {"snr_db": 0, "noise_dbm": 20, "power_dbm": 20, "error_variance": 0, "elements": 0, "rician_factor": 7}
RUN |= {"antennas": 2, "devices": 3, "seed": 5, "radius_m": 20}
OF_METHODS = {"tolerance": 1e-5, "time_limit": 60, "randomizations": 100}
LEVELS = {"snr_db": 0, "power_dbm": 20, "rician_factor": 7}


def naming(names, result, first=""):
    """A function whose defaults are all wrong, and which notes what it got."""
    arguments, got = ", ".join(f"{name}=-99" for name in names), ", ".join(f"{name!r}: {name}" for name in names)
    code = f"def function({first}{arguments}): note({{{got}}}); return {result}"
    exec(code, space := {"note": functools.partial(print, "got"), "np": np})
    return space["function"]


def noted(capsys):
    return [eval(line.removeprefix("got ")) for line in capsys.readouterr().out.splitlines()]


@pytest.mark.parametrize("problem", ["uniform-forcing", "power-control", "learning-bound"])
def test_a_method_gets_every_value_in_place_of_its_default(problem, capsys):
    method = naming(RUN | OF_METHODS, "H[:, 0]", "H, ")
    aircomp.sweep(**SMALL, **LEVELS, problem=problem, methods=[method], in_process=True)
    assert noted(capsys) == [RUN | OF_METHODS] * 2


@pytest.mark.parametrize("role, shape", [("channel_model", (2, 3)), ("weights", 3)])
def test_so_does_a_function_that_draws(role, shape, capsys):
    aircomp.sweep(**SMALL, **LEVELS, methods="sca", **{role: naming(RUN, f"np.ones({shape})")})
    assert noted(capsys) == [RUN] * 2


def test_a_partial_binds_one_and_a_name_without_a_value_keeps_its_default(capsys):
    method = functools.partial(naming(["snr_db", "noise_dbm", "served", "steps"], "H[:, 0]", "H, "), snr_db=3)
    aircomp.sweep(**SMALL, **LEVELS, methods=[method], in_process=True)
    aircomp.solve(rayleigh(2, 3), method, problem=aircomp.UniformForcing(noise_dbm=20))
    model = functools.partial(naming(["snr_db", "noise_dbm", "served", "steps"], "np.ones((2, 3))"), snr_db=3)
    aircomp.sweep(**SMALL, **LEVELS, methods="sca", channel_model=model)
    assert noted(capsys) == [{"snr_db": 3, "noise_dbm": 20, "served": -99, "steps": -99}] * 5


def test_a_design_for_the_runs_noise_is_scored_as_the_optimum():
    def design(H, noise_dbm=-100, snr_db=10):
        return aircomp.solve(H, problem=aircomp.PowerControl(snr_db=snr_db, power_dbm=noise_dbm + snr_db))

    rows = aircomp.sweep(**SMALL, channel_model="rayleigh", problem="power-control", snr_db=0, methods=["bnb", design])
    best, own = (rows.query("method == @name")["mse"].to_numpy() for name in ("bnb", "design"))
    assert own == pytest.approx(best, rel=1e-5)


def test_drawn_powers_reach_the_functions_after_them_and_no_earlier_one():
    def powers(realization):
        return [10, 20, 30 + realization]

    def weights(power_dbm=0, noise_dbm=0):
        return power_dbm + noise_dbm

    rows = aircomp.sweep(**SMALL, power_dbm=powers, weights=weights, snr_db=0, methods="sca")
    assert list(map(list, rows["weights"])) == [[40, 50, 60], [41, 51, 62]]
    with pytest.raises(InputError, match="power_dbm takes weights, which is drawn only later"):
        aircomp.sweep(**SMALL, power_dbm=lambda weights=1: [1, 2, 3], weights=lambda: [1, 2, 3])


@pytest.mark.parametrize("kind", range(5))
def test_rayleigh_channels_need_a_level_where_the_design_depends_on_it(kind):
    problem, own = five_problems()[kind].name, [{}, {}, {"served": 2}, {"mse_target": 0.5}, {}][kind]
    arguments = SMALL | own | {"channel_model": "rayleigh", "methods": "bnb", "problem": problem}
    for level in {"snr_db": 0}, {"noise_dbm": -100}:
        assert len(aircomp.sweep(**arguments, **level)) == 2
    for no_level in {}, {"power_dbm": 0}, {"elements": 2}, {"channel_model": "paper,rayleigh"}:
        if problem in ("uniform-forcing", "best-subset"):
            assert len(aircomp.sweep(**arguments | no_level))
        else:
            with pytest.raises(InputError, match=f"{problem} depends on the noise.* give --snr-db"):
                aircomp.sweep(**arguments | no_level)


@pytest.mark.parametrize(
    "options, expected",
    [
        (["--channel-model=rayleigh"], [130]),
        (["--channel-model=rayleigh", "--snr-db=-10,20"], [-10, 20]),
        (["--radius-m=0", "--center-y-m=0", "--height-m=0", "--center-x-m=100"], [30 - 30 - 60 + 100]),
        (["--channel-model=rayleigh", "--snr-db=0", "--elements=9"], [10]),
    ],
)
def test_every_run_says_its_mean_receive_snr(command, tmp_path, options, expected):
    errors = command("sweep", "--realizations=20", "--methods=sca", *options, "--out", tmp_path)[2]
    said = re.search(r"the mean receive SNR is about (.*) dB", errors)[1]
    assert list(map(int, said.split(" to "))) == expected


def test_serving_nobody_has_no_mse_and_enters_no_mean(tmp_path):
    arguments = {"channel_model": "rayleigh", "problem": "most-devices", "mse_target": 0.3, "snr_db": 0}
    rows = aircomp.sweep(**SMALL | {"realizations": 30}, **arguments, methods="bnb", out=tmp_path)
    serves = rows["served"] > 0
    assert 0 < serves.sum() < 30 and list(rows["mse"].notna()) == list(serves)
    (line,) = aircomp.plot(rows, "devices", "mse").lines
    assert line.get_ydata() == pytest.approx([rows["mse"][serves].mean()])
    assert line.get_label().endswith(f"({30 - serves.sum()} of 30 undefined)")


def test_a_decorator_gets_what_it_can_pass_on_and_a_partial_within_it_stays(capsys):
    def passing(function):
        return functools.wraps(function)(lambda *unnamed, **named: function(*unnamed, **named))

    def narrow(function):
        return functools.wraps(function)(lambda H: function(H))

    method = naming(["snr_db", "tolerance"], "H[:, 0]", "H, ")
    for decorated in passing(method), passing(functools.partial(method, snr_db=3)), narrow(method):
        aircomp.solve(rayleigh(2, 3), decorated, problem=aircomp.UniformForcing(snr_db=0))
    assert [list(got.values()) for got in noted(capsys)] == [[0, 1e-5], [3, 1e-5], [-99, -99]]


def test_a_copy_of_a_problem_without_a_level_still_has_none():
    copy = dataclasses.replace(aircomp.PowerControl(), weights=[1, 2, 3])
    arguments = SMALL | {"channel_model": "rayleigh", "methods": "bnb"}
    with pytest.raises(InputError, match="depends on the noise"):
        aircomp.sweep(**arguments, problem=copy)
    assert set(aircomp.sweep(**arguments, problem=copy, snr_db=10)["noise_dbm"]) == {20}
    assert set(aircomp.sweep(**arguments, problem=aircomp.PowerControl(noise_dbm=-100.0))["snr_db"]) == {130}
