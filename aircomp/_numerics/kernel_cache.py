"""Where the kernels' machine code is kept.

Numba keys its cache on one file's path and stamp. It would miss a change to a function in another file, and compile
again for every copy of the package, so ours is keyed on all the kernels' source.
"""

import contextlib
import hashlib
import platform
import sys
from functools import cache
from pathlib import Path
from typing import Any

import llvmlite
import numba
from llvmlite import binding

from aircomp._cache import WRITABLE_BY_OTHERS, usable_folder


@cache
def cache_folder() -> Path:
    digest = hashlib.sha256(repr(_toolchain()).encode())
    here = Path(__file__).parent
    for source in sorted([*here.glob("*.py"), *here.parent.glob("*/kernels/*.py")]):
        digest.update(source.read_bytes())
    return usable_folder(f"kernels-{digest.hexdigest()[:16]}")


def _toolchain() -> tuple[object, ...]:
    """All that decides the machine code. Machines that share a home and differ in any of it get a folder each."""
    try:
        features = binding.get_host_cpu_features().flatten()
    except RuntimeError:  # LLVM cannot tell on every system
        features = ""
    python = sys.implementation.cache_tag, platform.python_version(), getattr(sys, "abiflags", "")
    processor = binding.get_process_triple(), binding.get_host_cpu_name(), features
    names = "CPU_NAME", "CPU_FEATURES", "ENABLE_AVX", "BOUNDSCHECK", "OPT"
    settings = [getattr(numba.config, name, None) for name in names]
    return python, numba.__version__, llvmlite.__version__, processor, settings


def cached_files() -> list[Path]:
    return list(cache_folder().glob("*.nb[ic]"))


def unsound_files() -> list[Path]:
    """Those that lack their checksum, or differ from it. Numba would run damaged machine code without a word."""
    unsound = []
    for path in cached_files():
        with contextlib.suppress(OSError):
            if _checksum(path) == _checksum_path(path).read_bytes():
                continue
        unsound.append(path)
    return unsound


def write_checksums() -> None:
    """For files that have just been compiled."""
    for path in unsound_files():
        with contextlib.suppress(OSError):  # it is then compiled again next time
            _checksum_path(path).write_bytes(_checksum(path))
            for file in (path, _checksum_path(path)):  # the umask may allow what makes a cache unsafe
                file.chmod(file.stat().st_mode & ~WRITABLE_BY_OTHERS)


def _checksum(path: Path) -> bytes:
    return hashlib.sha256(path.read_bytes()).hexdigest().encode()


def _checksum_path(path: Path) -> Path:
    return path.with_name(f"{path.name}.sha256")


def keep_on_disk(dispatcher: Any) -> bool:
    """False where this Numba will not use our folder. The dispatcher is then unfit, as its cache could be stale."""
    try:
        usual = numba.config.CACHE_LOCATOR_CLASSES
        numba.config.CACHE_LOCATOR_CLASSES = f"{__name__}._Locator"
        try:
            dispatcher.enable_caching()
        finally:
            numba.config.CACHE_LOCATOR_CLASSES = usual
        return dispatcher.stats.cache_path == str(cache_folder())
    except (AttributeError, ImportError, RuntimeError, TypeError):
        return False


class _Locator:
    """What Numba asks of a cache's place."""

    def __init__(self, function: Any, file: str) -> None:
        self._line, self._py_file = function.__code__.co_firstlineno, file

    @classmethod
    def from_function(cls, function: Any, file: str) -> "_Locator":
        return cls(function, file)

    def get_cache_path(self) -> str:
        return str(cache_folder())

    def ensure_cache_path(self) -> None:
        cache_folder().mkdir(parents=True, exist_ok=True)

    def get_source_stamp(self) -> int:
        return 0  # the folder's name stands for the source, and a file's date differs between two installs

    def get_disambiguator(self) -> str:
        return str(self._line)
