"""Channel files as other programs write them, and the commands that a refusal prints."""

import io
import os
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import matio
import numpy as np
import pytest
import scipy.io

from aircomp import InputError, load_channels

needs_octave = pytest.mark.skipif(not shutil.which("octave-cli"), reason="needs Octave")


def octave(code, folder):
    subprocess.run(["octave-cli", "--norc", "--eval", code], cwd=folder, check=True, capture_output=True)


def cell(members, shape=None):
    """The first axis runs fastest."""
    array = np.empty(len(members), object)
    for index, member in enumerate(members):
        array[index] = as_matlab(member)
    return array.reshape(shape or (1, -1), order="F")


def structs(**fields):
    array = np.empty((1, len(next(iter(fields.values())))), [(name, object) for name in fields])
    for name, members in fields.items():
        array[name] = cell(members)
    return array


def as_matlab(value):
    if isinstance(value, dict):
        return {name: as_matlab(member) for name, member in value.items()}
    return cell(value) if isinstance(value, list) else value


def save_mat(path, **variables):
    scipy.io.savemat(path, as_matlab(variables), do_compression=True)


def save_v73(path, **variables):
    matio.save_to_mat(str(path), as_matlab(variables), version="v7.3")


def refusal(path, *arguments, **options):
    with pytest.raises(InputError) as error:
        load_channels(path, *arguments, **options)
    return str(error.value)


def require_unix_shell():
    if sys.platform == "win32":
        pytest.skip("needs a Unix shell")


def printed_readings(message):
    """What each `aircomp solve` in a message reads, after a shell has split it."""
    require_unix_shell()
    readings = []
    for line in message.splitlines():
        if line.startswith("    aircomp solve "):
            _, _, path, *words = shlex.split(line, comments=True)
            flags = [word for word in words if word != "--skip-blocked"]
            options = {flag[2:]: value for flag, value in zip(flags[::2], flags[1::2], strict=True)}
            options |= {"devices": int(options["devices"])} if "devices" in options else {}
            readings.append(load_channels(path, **options, skip_blocked=flags != words))
    return readings


def assert_first_way_out(message, expected):
    np.testing.assert_allclose(printed_readings(message)[0], expected, rtol=1e-14, strict=True)


def run_last_line(message, folder):
    require_unix_shell()
    path = f"{Path(sys.executable).parent}:{os.environ['PATH']}"
    subprocess.run(message.splitlines()[-1], shell=True, check=True, cwd=folder, env=os.environ | {"PATH": path})


def savetxt(matrix, **options):
    np.savetxt(text := io.StringIO(), matrix, **{"delimiter": ","} | options)
    return text.getvalue()
