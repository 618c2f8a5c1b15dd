"""Most of these compile a toy in place of the kernels, in the same way, since it takes a second and not 25."""

import os
import sys

import numba
import pytest
from llvmlite import binding
from support import WITHOUT_FLOCK, needs_unix, python

from aircomp._cache import CACHE_VARIABLE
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


@pytest.fixture
def use_toy(tmp_path):
    """Gives what was said on stderr. `everywhere` is run first by every process, the builders too."""
    (tmp_path / "toy.py").write_text(TOY)

    def use(everywhere="", **environment):
        (tmp_path / "sitecustomize.py").write_text(everywhere)
        environment |= {CACHE_VARIABLE: str(tmp_path / "cache"), "PYTHONDONTWRITEBYTECODE": "1"}
        return python(USE_TOY, PYTHONPATH=str(tmp_path), **environment)[1]

    return use


@pytest.mark.parametrize(
    "owner, name, value",
    [
        (sys.implementation, "cache_tag", "cpython-399"),
        (kernel_cache.platform, "python_version", lambda: "3.99.1"),
        (numba, "__version__", "0.1"),
        (numba.config, "CPU_FEATURES", "-fma"),
        (binding, "get_host_cpu_name", lambda: "another"),
        (binding, "get_host_cpu_features", binding.FeatureMap),
    ],
)
def test_whatever_decides_the_machine_code_decides_the_folder(tmp_path, monkeypatch, owner, name, value):
    monkeypatch.setattr(kernel_cache, "cache_root", lambda: tmp_path)
    usual = kernel_cache.cache_folder.__wrapped__()
    assert kernel_cache.cache_folder.__wrapped__() == usual
    monkeypatch.setattr(owner, name, value)
    assert kernel_cache.cache_folder.__wrapped__() != usual


def test_two_kinds_of_processor_and_two_installs_share_a_home(use_toy, tmp_path):
    assert ["compiling" in use_toy(NUMBA_ENABLE_AVX=avx) for avx in "1010"] == [True, True, False, False]
    os.utime(tmp_path / "toy.py", (0, 0))
    assert use_toy(NUMBA_ENABLE_AVX="1") == ""


@needs_unix
def test_without_flock_the_cache_is_filled_and_used(use_toy):
    assert use_toy(WITHOUT_FLOCK).count("\n") == 1 and use_toy(WITHOUT_FLOCK) == ""
    assert python(f"{WITHOUT_FLOCK}\nimport aircomp; print(aircomp.solve([[2]]).status)")[0] == "optimal\n"


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
def test_a_damaged_cache_is_built_again(use_toy, tmp_path, suffix):
    use_toy()
    (file,) = tmp_path.glob(f"cache/*/*.{suffix}")
    file.write_bytes(file.read_bytes()[:60])
    assert use_toy().count("\n") == 1 and use_toy() == ""


def test_the_fast_build_works_with_this_numba(tmp_path):
    build = "import runpy; runpy.run_module('aircomp._numerics.build', run_name='__main__')"
    python(build, "aircomp._numerics.entry:objective", **{CACHE_VARIABLE: str(tmp_path)})
    assert list(tmp_path.glob("*/*objective*.nbc"))


def test_a_fast_build_that_fails_says_why_and_the_ordinary_one_takes_over(use_toy):
    said = use_toy("from numba.core import codegen; del codegen.JITCodeLibrary")
    assert "the fast build failed" in said and "no attribute 'JITCodeLibrary'" in said and "Traceback" not in said
    assert use_toy() == ""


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
