"""A user's function, packed so that it runs on a worker where it is not installed."""

import atexit
import contextlib
import functools
import importlib
import io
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
from aircomp._user_code.sources import SourceScanner, is_users_module, why_left_in_place


@dataclass(frozen=True)
class PackedFunction:
    fingerprint: str  # of what runs, under this version of Python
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


def pack(found: Found, name: str, replaced_defaults: list[str], is_sent: bool = True) -> PackedFunction:
    """One that is not sent has only its fingerprint, so it may hold what cannot be pickled.

    Which of its defaults a run replaces is part of what the function does.
    """
    fingerprint, scanner = Fingerprint(), SourceScanner()
    fingerprint.add_function(found, scanner)
    for argument in replaced_defaults:
        fingerprint.add(argument)
    pickled = _pickled(found.function, fingerprint.modules, name) if is_sent else b""
    left = tuple(sorted(scanner.left_in_place | fingerprint.left_in_place))
    return PackedFunction(fingerprint.hexdigest(), pickled, scanner.sources, left)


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
