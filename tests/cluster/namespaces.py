"""Tests that start several Ray nodes, or call `ray stop`, run where only loopback and their own processes exist."""

import functools
import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest
from support import ROOT, run

from aircomp._cache import CACHE_VARIABLE
from aircomp._numerics.kernel_cache import cache_folder

_INSIDE = "AIRCOMP_TEST_NAMESPACE"
_UNSHARE = ["unshare", "--net", "--pid", "--fork", "--mount", "--mount-proc", "--kill-child"]


def in_namespace(*programs):
    """The test is run again by a new pytest, inside namespaces that end with it."""

    def decorate(test):
        if os.environ.get(_INSIDE):
            return test

        @functools.wraps(test)
        def outside(**_):
            if lacking := [name for name in ("unshare", "ip", *programs) if not shutil.which(name)]:
                pytest.skip(f"needs {', '.join(lacking)}")
            if subprocess.run([*_UNSHARE, "true"], capture_output=True).returncode:
                pytest.skip("cannot make network and PID namespaces; this needs root")
            with tempfile.TemporaryDirectory(prefix="ns", dir="/tmp") as home:
                Path(home, "ray_bootstrap_config.yaml").write_text("{}")
                environment = {name: value for name, value in os.environ.items() if not name.startswith("RAY_")}
                environment |= {_INSIDE: "1", "HOME": home, "RAY_TMPDIR": home}
                environment[CACHE_VARIABLE] = str(cache_folder().parent)
                environment |= {"RAY_USAGE_STATS_ENABLED": "0", "RAY_USAGE_STATS_REPORT_URL": "off"}
                environment["TEST_WITHOUT_FIGURES"] = "1"
                environment["PATH"] = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
                inner = [
                    sys.executable,
                    "-m",
                    "pytest",
                    "-x",
                    "--full-size",
                    f"--basetemp={home}/t",
                    "-p",
                    "no:cacheprovider",
                ]
                inner.append(f"{test.__code__.co_filename}::{test.__name__}")
                # The shell stays as process 1, to reap orphans.
                script = ["bash", "-c", 'ip link set lo up && "$@"; exit $?', "bash", *inner]
                result = subprocess.run(
                    [*_UNSHARE, *script], cwd=ROOT, env=environment, capture_output=True, text=True, timeout=900
                )
            assert result.returncode == 0, result.stdout + result.stderr

        return outside

    return decorate


def overlay(path, text, scratch):
    """Other contents for a system file, seen in this mount namespace alone."""
    (copy := scratch / Path(path).name).write_text(text)
    run("mount", "--bind", copy, path)
