import cProfile
import pstats
import random
import subprocess
import sys
import threading

import numpy as np
import pytest
from support import AIRCOMP, ROOT, python, row_count

import aircomp

pytestmark = pytest.mark.usefixtures("no_ray")
SMALL = {"antennas": 2, "devices": 3, "realizations": 3, "progress": False, "in_process": True}


def test_the_very_function_is_called_once_a_row_and_can_be_profiled(capsys):
    lock, calls = threading.Lock(), []

    def design(H, realization):
        with lock:  # which could not be sent to a worker
            calls.append(realization)
        print("at", realization)
        return H[:, 0]

    with cProfile.Profile() as profile:
        aircomp.sweep(**SMALL, methods=["bnb", design])
    assert calls == [0, 1, 2] and capsys.readouterr().out == "at 0\nat 1\nat 2\n"
    assert pstats.Stats(profile).get_stats_profile().func_profiles["design"].ncalls == "3"


def test_there_is_no_time_limit_and_the_callers_random_numbers_go_on_as_they_would():
    def seeded():
        np.random.seed(1), random.seed(1)

    seeded()
    rows = aircomp.sweep(**SMALL, methods=[lambda H: np.random.rand(2) + random.random()], time_limit=1e-9)
    after = np.random.rand(), random.random()
    seeded()
    assert after == (np.random.rand(), random.random()) and set(rows["status"]) == {"feasible"}


def test_an_exception_is_a_row_with_one_traceback_and_ctrl_c_ends_the_run(tmp_path, capsys):
    rows = aircomp.sweep(**SMALL, methods={"divides": lambda H: 1 / 0, "exits": lambda H: sys.exit(3)})
    assert [error.split(":")[0] for error in rows["error"]] == ["ZeroDivisionError"] * 3 + ["SystemExit"] * 3
    assert capsys.readouterr().err.count("Traceback") == 2

    def interrupted(H):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        aircomp.sweep(**SMALL, methods=[interrupted], out=tmp_path)
    assert row_count(tmp_path) == 0


def test_a_breakpoint_in_a_file_stops_there_and_quitting_ends_the_run(tmp_path):
    (tmp_path / "code").mkdir()
    (tmp_path / "code/beside.py").write_text("FIRST = 0")
    code = "def design(H, realization):\n    import beside\n    breakpoint()\n    return H[:, beside.FIRST]\n"
    (tmp_path / "code/mine.py").write_text(code)
    words = [*AIRCOMP, "sweep", "--methods=code/mine.py:design", "--in-process", "--out=out"]
    typed = "p 'at', realization, H.shape\ncontinue\np 'at', realization\nquit\ny\n"
    done = subprocess.run(words, input=typed, capture_output=True, text=True, cwd=tmp_path, timeout=300)
    assert done.returncode == 130 and "('at', 0, (10, 10))" in done.stdout and "('at', 1)" in done.stdout, done
    assert "return H[:, beside.FIRST]" in done.stdout or "breakpoint()" in done.stdout


def test_ray_is_not_even_imported():
    code = "import aircomp, sys; aircomp.sweep(methods=sys.argv[1], realizations=1, in_process=True)"
    code += "; print('ray' in sys.modules)"
    assert python(code, f"{ROOT}/examples/my_method.py:design")[0] == "False\n"


@pytest.mark.parametrize("option", ["--ray", "--address=local", "--workers=2", "--actors=2"])
def test_options_that_need_ray_are_refused(tmp_path, command, option):
    status, _, errors = command("sweep", "--in-process", option, "--out", tmp_path / "out")
    assert status == 2 and f"cannot go with {option.partition('=')[0]}" in errors and not (tmp_path / "out").exists()
