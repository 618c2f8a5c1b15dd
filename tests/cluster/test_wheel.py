import os
import shutil
import subprocess
import sys
import sysconfig

from support import ROOT, row_count

import aircomp
from aircomp._numerics.kernel_cache import cache_folder


def test_a_wheel_runs_outside_the_checkout_and_compiles_once(tmp_path):
    source, site = tmp_path / "source", tmp_path / "site"
    shutil.copytree(ROOT / "aircomp", source / "aircomp", ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md"):
        shutil.copy(ROOT / name, source)
    subprocess.run(
        [sys.executable, "-m", "build", "--wheel", "--no-isolation", source], check=True, capture_output=True
    )
    shutil.unpack_archive(source / f"dist/aircomp-{aircomp.__version__}-py3-none-any.whl", site, "zip")
    installed = sorted(site.rglob("*"))
    # It has our sources, so our cache serves it. One small kernel is left for it to compile.
    aircomp.solve([[1]])
    ignore = shutil.ignore_patterns("*entry_objective*", ".*")
    shutil.copytree(cache_folder(), tmp_path / "cache" / cache_folder().name, ignore=ignore)
    # The wheel comes first on the path, and nothing may be written into it.
    environment = os.environ | {
        "PYTHONPATH": os.pathsep.join([str(site), sysconfig.get_path("purelib"), os.environ["PYTHONPATH"]]),
        "PYTHONDONTWRITEBYTECODE": "1",
        "AIRCOMP_CACHE_DIR": str(tmp_path / "cache"),
    }

    def python(*arguments):
        return subprocess.run(
            [sys.executable, *arguments], cwd=tmp_path, env=environment, capture_output=True, text=True
        )

    first = python("-m", "aircomp", "reproduce", "--realizations=3", "--address=local", "--out=out")
    assert first.returncode == 0, first.stderr
    assert first.stderr.count("compiling") == 1 and "fast build failed" not in first.stderr
    assert [row_count(tmp_path / "out" / name) for name in ("convergence", "antennas", "devices")] == [6, 90, 90]
    for figure in (
        "convergence/figures/convergence",
        "antennas/figures/mse_vs_antennas",
        "devices/figures/mse_vs_devices",
    ):
        assert (tmp_path / f"out/{figure}.png").exists() and (tmp_path / f"out/{figure}.pdf").exists()
    second = python("-c", "import aircomp; aircomp.solve([[1]]); print(aircomp.__file__)")
    assert second.stdout.startswith(str(site)) and "compiling" not in second.stderr
    assert sorted(site.rglob("*")) == installed
    assert python("-m", "aircomp", "verify", "out/antennas", "--sample=1").returncode == 0
