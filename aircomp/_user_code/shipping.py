"""A user's function, packed so that it runs on a worker where it is not installed."""

import atexit
import contextlib
import functools
import importlib
import io
import os
import pickle
import shutil
import sys
import tempfile
import types
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import cloudpickle

from aircomp._errors import InputError
from aircomp._user_code.finding import Found, OwnModules
from aircomp._user_code.fingerprint import Fingerprint
from aircomp._user_code.source_fingerprint import SourceFingerprint
from aircomp._user_code.sources import SourceScanner, is_users_module, package_left_in_place, why_left_in_place

# Stored fingerprints take in a package once for each of its modules that is reached. Past this, once is enough.
_MOST_REPEATED_BYTES = 32 * 2**20


@dataclass(frozen=True)
class PackedFunction:
    fingerprint: str  # of what runs, under this version of Python
    source_fingerprint: str | None  # under any version, if all its source can be had
    pickled: bytes = field(repr=False)
    sources: dict[str, bytes] = field(repr=False)
    left_in_place: tuple[Path, ...] = ()  # packages that are not sent

    def remarks(self, name: str) -> list[str]:
        return [
            f"{name} uses the package {package}, which is not sent to the workers, since {why_left_in_place(package)}. "
            "Every machine needs it there or installed, and an edit of it is not noticed"
            for package in self.left_in_place
        ]


class _Pickler(cloudpickle.Pickler):
    def __init__(self, file: io.BytesIO) -> None:
        super().__init__(file)
        self._by_value = cloudpickle.list_registry_pickle_by_value()

    def reducer_override(self, value: Any) -> Any:
        # A cached function is otherwise pickled by its name, which no worker knows.
        if isinstance(value, functools._lru_cache_wrapper) and is_users_module(sys.modules.get(value.__module__)):
            return _cached, (value.__wrapped__, value.cache_parameters())
        # A module is made first and filled afterwards, since those of a package often refer to one another.
        if isinstance(value, types.ModuleType) and value.__name__ in self._by_value:
            members = {name: member for name, member in vars(value).items() if name != "__builtins__"}
            return _empty_module, (value.__name__,), members
        return super().reducer_override(value)


def _empty_module(name: str) -> types.ModuleType:
    return types.ModuleType(name)


def _cached(function: Callable[..., Any], parameters: dict[str, Any]) -> Callable[..., Any]:
    return functools.lru_cache(**parameters)(function)


def _fingerprints(found: Found, scanner: SourceScanner) -> tuple[Fingerprint, SourceFingerprint]:
    def nearby(module: types.ModuleType) -> dict[str, bytes]:
        return scanner.nearby(Path(module.__file__ or ""), module.__name__)

    home = found.module or sys.modules.get(getattr(found.function, "__module__", None) or "")
    texts = sorted(nearby(home).values()) if home and found.module and is_users_module(home) else []
    if home and package_left_in_place(home):
        texts = [Path(home.__file__ or "").read_bytes()]
    fingerprints = exact, portable = Fingerprint(), SourceFingerprint()
    for fingerprint in fingerprints:
        fingerprint.add([found.function, texts])
    # What these modules import inside a function must be there as well, and an edit of it must count.
    modules = [module for module in exact.modules if Path(getattr(module, "__file__", None) or "").is_file()]
    repeated = 0
    for module in sorted(modules, key=lambda module: module.__name__):
        file = Path(module.__file__ or "")
        if repeated > _MOST_REPEATED_BYTES:
            if file not in scanner.files:
                nearby(module)
            continue
        others = sorted(text for path, text in nearby(module).items() if os.path.basename(path) != file.name)
        repeated += sum(len(text) + 100 for text in others)
        for fingerprint in fingerprints:
            fingerprint.add(others)
    if repeated > _MOST_REPEATED_BYTES:
        for fingerprint in fingerprints:
            fingerprint.add(sorted(scanner.sources.values()))
    return fingerprints


def pack(found: Found, name: str, is_sent: bool = True) -> PackedFunction:
    """One that is not sent has only its fingerprints, so it may hold what cannot be pickled."""
    fingerprint, portable = _fingerprints(found, scanner := SourceScanner())
    pickled = _pickled(found.function, fingerprint.modules, name) if is_sent else b""
    source_fingerprint = portable.hexdigest() if portable.is_complete else None
    left = tuple(sorted(scanner.left_in_place | fingerprint.left_in_place))
    return PackedFunction(fingerprint.hexdigest(), source_fingerprint, pickled, scanner.sources, left)


def _pickled(function: Callable[..., Any], modules: set[types.ModuleType], name: str) -> bytes:
    registered = set(cloudpickle.list_registry_pickle_by_value())
    ours = [one for one in modules if one.__name__ in sys.modules.keys() - registered and is_users_module(one)]
    try:
        for module in ours:
            cloudpickle.register_pickle_by_value(module)
        _Pickler(pickled := io.BytesIO()).dump(function)
    except Exception as error:
        raise InputError(
            f"{name} cannot be sent to the workers: {error}. Create what cannot be pickled inside the function, or "
            "run it with --in-process (in_process=True in Python)"
        ) from error
    finally:
        for module in ours:
            cloudpickle.unregister_pickle_by_value(module)
    return pickled.getvalue()


def unpack(packed: PackedFunction) -> tuple[Callable[..., Any], OwnModules | None]:
    """The function, and the modules that came with it."""
    modules = None
    if packed.sources:
        folder = Path(tempfile.mkdtemp(prefix="aircomp-code-"))
        atexit.register(shutil.rmtree, folder, ignore_errors=True)
        for name, text in packed.sources.items():
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            (folder / name).write_bytes(text)
        modules = OwnModules(folder)
    sys.path += {str(package.parent) for package in packed.left_in_place} - set(sys.path)
    importlib.invalidate_caches()
    with modules.importable() if modules else contextlib.nullcontext():
        return pickle.loads(packed.pickled), modules
