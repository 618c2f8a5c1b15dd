"""Most of these compile a toy in place of the kernels, in the same way, since it takes a second and not 25."""

import functools
import os
import shutil
import subprocess
import sys
import tempfile

import numba
import pytest
from llvmlite import binding
from support import AIRCOMP, SHORT_LEASE, WITHOUT_FLOCK, needs_unix, python, without_renameat2

import aircomp
from aircomp._cache import CACHE_VARIABLE
from aircomp._locks import exclusive
from aircomp._numerics import kernel_cache

TOY = """
from aircomp._numerics.compiler import REAL, entry_point, kernel

@kernel
def square(x):
    return x * x

@entry_point(REAL)
def twice_the_square(x):
    return 2 * square(x)
"""
USE_TOY = """
from aircomp._numerics.loading import load
from toy import twice_the_square
load([twice_the_square])
assert twice_the_square(3.0) == 18
"""


def run_toy(folder, everywhere="", **options):
    """Gives what was said on stderr. `everywhere` is run first by every process, the builders too."""
    if not (folder / "toy.py").exists():
        (folder / "toy.py").write_text(TOY)
    (site := folder / f"site{abs(hash(everywhere))}").mkdir(exist_ok=True)  # or stale bytecode might be run
    (site / "sitecustomize.py").write_text(everywhere)
    options |= {CACHE_VARIABLE: str(folder / "cache"), "PYTHONPATH": os.pathsep.join(map(str, (site, folder)))}
    return python(USE_TOY, **options)[1]


@pytest.fixture
def use_toy(tmp_path):
    return functools.partial(run_toy, tmp_path)


@pytest.fixture(scope="module")
def compiled_toy(tmp_path_factory):
    assert run_toy(folder := tmp_path_factory.mktemp("toy")).count("\n") == 1
    return folder / "cache"


@pytest.fixture
def full_cache(compiled_toy, tmp_path):
    (folder,) = shutil.copytree(compiled_toy, tmp_path / "cache").iterdir()
    return folder


@pytest.fixture
def empty_cache(compiled_toy, tmp_path):
    (folder := tmp_path / "cache" / next(compiled_toy.iterdir()).name).mkdir(parents=True)
    return folder


@pytest.mark.parametrize(
    "owner, name, value",
    [
        (sys.implementation, "cache_tag", "cpython-399"),
        (kernel_cache.platform, "python_version", lambda: "3.99.1"),
        (numba, "__version__", "0.1"),
        (numba.config, "CPU_FEATURES", "-fma"),
        (numba.config, "OPT", 0),
        (binding, "get_host_cpu_name", lambda: "another"),
        (binding, "get_host_cpu_features", binding.FeatureMap),
    ],
)
def test_whatever_decides_the_machine_code_decides_the_folder(tmp_path, monkeypatch, owner, name, value):
    monkeypatch.setenv(CACHE_VARIABLE, str(tmp_path))
    usual = kernel_cache.cache_folder.__wrapped__()
    assert kernel_cache.cache_folder.__wrapped__() == usual
    monkeypatch.setattr(owner, name, value)
    assert kernel_cache.cache_folder.__wrapped__() != usual


@pytest.mark.slow
def test_two_kinds_of_processor_and_two_installs_share_a_home(use_toy, full_cache):
    """The full cache was made from a copy of the toy in another place, at another time."""
    other = {"NUMBA_ENABLE_AVX": str(1 - numba.config.ENABLE_AVX)}
    assert "compiling" in use_toy(**other) and use_toy() == use_toy(**other) == ""


@needs_unix
def test_without_flock_the_cache_is_filled_and_used(use_toy):
    assert use_toy(WITHOUT_FLOCK).count("\n") == 1 and use_toy(WITHOUT_FLOCK) == ""


@pytest.mark.parametrize("suffix, damage", [("nbi", "cut"), ("nbc", "zeros")])
def test_a_damaged_cache_is_built_again(use_toy, full_cache, suffix, damage):
    (file,) = full_cache.glob(f"*.{suffix}")
    data = file.read_bytes()
    start = data.index(b"\x7fELF") + 64 if b"\x7fELF" in data else len(data) // 2  # where the machine code begins
    file.write_bytes(data[:60] if damage == "cut" else data[:start] + bytes(512) + data[start + 512 :])
    assert (said := use_toy()).count("\n") == 1 and "cache is damaged" in said and use_toy() == ""


def test_any_change_to_a_file_or_its_checksum_is_seen(full_cache, monkeypatch):
    monkeypatch.setattr(kernel_cache, "cache_folder", lambda: full_cache)
    assert len(files := list(full_cache.glob("*.nb*"))) == 4
    for file in files:
        data = file.read_bytes()
        for damaged in (b"", data[:-1], data + b"0", data[:30] + bytes([data[30] ^ 1]) + data[31:]):
            file.write_bytes(damaged)
            assert [path.name for path in kernel_cache.unsound_files()] == [file.name.removesuffix(".sha256")]
        file.write_bytes(data)
    assert not kernel_cache.unsound_files()


@needs_unix
@pytest.mark.parametrize("lease", ["empty", pytest.param("stale, as on NFS", marks=pytest.mark.slow)])
def test_a_lease_that_was_left_in_the_cache_lapses(use_toy, empty_cache, lease):
    if lease == "empty":
        (empty_cache / ".lease").touch()
    else:
        die = "import os, pathlib, sys\nwith _locks.exclusive(pathlib.Path(sys.argv[1]), print): os._exit(0)"
        python(SHORT_LEASE + die, empty_cache)
    assert (empty_cache / ".lease").exists()
    said = use_toy(SHORT_LEASE, under=() if lease == "empty" else without_renameat2())
    assert "compiling" in said and "waiting" not in said and not (empty_cache / ".lease").exists()


@pytest.mark.slow
def test_another_process_that_never_ends_its_compiling_is_awaited_for_a_stated_time(use_toy, empty_cache):
    impatient = "from aircomp._numerics import loading; loading._PATIENCE_SECONDS = 0.3"
    with exclusive(empty_cache, print):
        first, second = use_toy(impatient).splitlines()
    assert "waiting up to 0.3 s for another process" in first and "compiling" in second


def test_a_full_cache_is_loaded_without_the_compiler_which_still_serves_the_user():
    aircomp.solve([[1]])
    code = """
import sys, aircomp, numba, numpy as np
assert aircomp.solve([[3], [4j]]).status == "optimal"
assert ("numba.np.arraymath" in sys.modules) == (numba.version_info.short >= (0, 69))
assert numba.njit(lambda x: np.median(x))(np.arange(5.0)) == 2
"""
    python(code)


def test_a_problem_loads_only_its_own_search():
    code = """
import aircomp
from aircomp._search.parts import ENTRY_POINTS
H = aircomp.Scenario(antennas=3, devices=300, channel_model="rayleigh").channels()
for problem in None, aircomp.BestSubset(served=300), aircomp.PowerControl(snr_db=0), aircomp.BestSubset(served=3):
    aircomp.solve(H, problem=problem, max_iterations=100_000)
    print(sum(bool(entry.signatures) for entries in ENTRY_POINTS.values() for entry in filter(None, entries)))
"""
    assert python(code)[0].split() == ["1", "1", "3", "6"]


def test_the_fast_build_works_with_this_numba(tmp_path):
    build = "import runpy; runpy.run_module('aircomp._numerics.build', run_name='__main__')"
    python(build, "aircomp._numerics.entry:objective", **{CACHE_VARIABLE: str(tmp_path)})
    assert list(tmp_path.glob("*/*objective*.nbc"))


@pytest.mark.slow
def test_a_fast_build_that_fails_says_why_and_the_ordinary_one_takes_over(use_toy):
    said = use_toy("from numba.core import codegen; del codegen.JITCodeLibrary")
    assert "the fast build failed" in said and "no attribute 'JITCodeLibrary'" in said and "Traceback" not in said
    assert use_toy() == ""


@pytest.mark.slow
def test_a_numba_that_ignores_our_cache_keeps_none_of_its_own(use_toy, tmp_path):
    ignore = "from numba.core import caching; from types import SimpleNamespace as S; "
    ignore += "caching.config = S(**vars(caching.config))"
    assert "will not use our cache" in use_toy(ignore)
    assert not list(tmp_path.rglob("*.nbi"))


@pytest.mark.parametrize(
    "change",
    ["del imputils.impl_ret_borrowed", "cgutils.get_or_insert_function = None"],
    ids=["at import", "in compiling"],
)
def test_a_numba_that_cannot_compile_the_kernels_is_named(tmp_path, change):
    (tmp_path / "sitecustomize.py").write_text(f"import numba; from numba.core import cgutils, imputils; {change}")
    code = "import aircomp\ntry: aircomp.solve([[1]])\nexcept aircomp.RunError as error: print(error)"
    said = python(code, PYTHONPATH=str(tmp_path), **{CACHE_VARIABLE: str(tmp_path)})[0]
    assert f"Numba {numba.__version__} cannot compile" in said and 'pip install "numba<' in said


@pytest.mark.skipif(not hasattr(os, "getuid") or os.getuid(), reason="only root can give a file away")
@pytest.mark.parametrize("place", ["cache", "folder", "file"])
@pytest.mark.parametrize("fault", ["belongs to another user", "other users can write to"])
def test_a_cache_that_another_user_could_have_changed_is_not_used(full_cache, spare, capsys, place, fault):
    path = {"cache": full_cache.parent, "folder": full_cache, "file": next(full_cache.glob("*.nbc"))}[place]
    assert kernel_cache.cache_folder.__wrapped__() == full_cache
    os.chown(path, 12345, -1) if "belongs" in fault else path.chmod(0o777)
    used = kernel_cache.cache_folder.__wrapped__()
    assert used.is_relative_to(spare) and not any(used.iterdir()) and fault in capsys.readouterr().err


@pytest.fixture
def spare(tmp_path, monkeypatch):
    """The temporary folder, for a process whose cache is `full_cache`."""
    monkeypatch.setenv(CACHE_VARIABLE, str(tmp_path / "cache"))
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "spare"))
    (tmp_path / "spare").mkdir()
    return tmp_path / "spare"


@pytest.mark.parametrize("is_full", [True, False])
def test_a_read_only_cache_is_used_or_else_named(use_toy, full_cache, spare, is_full):
    mount = 'mount --bind "$0" "$0" && mount -o remount,ro,bind "$0" && "$@"'
    under = ["unshare", "--mount", "sh", "-c", mount, str(full_cache.parent)]
    if not shutil.which("unshare") or subprocess.run([*under, "true"], capture_output=True).returncode:
        pytest.skip("needs a mount namespace")
    if not is_full:
        shutil.rmtree(full_cache)
    said = use_toy(under=under, TMPDIR=str(spare))
    assert said == "" if is_full else "cannot write to" in said and "compiling" in said


def test_disabling_the_compiler_is_refused(tmp_path):
    command = [*AIRCOMP, "sweep", "--realizations=1", "--out", tmp_path]
    result = subprocess.run(command, env=os.environ | {"NUMBA_DISABLE_JIT": "1"}, capture_output=True, text=True)
    assert result.returncode == 2 and "NUMBA_DISABLE_JIT is set" in result.stderr and "Traceback" not in result.stderr
