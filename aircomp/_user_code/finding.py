"""From `file.py:function` or `module:function` to the function."""

import contextlib
import hashlib
import importlib
import sys
import types
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

from aircomp._errors import InputError, unknown
from aircomp._user_code.sources import is_users_module


class Found(NamedTuple):
    function: Callable[..., Any]
    module: types.ModuleType | None = None  # the one that was named, if any
    folder: Path | None = None  # from which that one imports


@contextlib.contextmanager
def found_function(spec: str, base: Path) -> Iterator[Found]:
    """Relative to `base`. Within the block, it can import the modules beside it."""
    where, _, name = spec.rpartition(":")
    file = (base / Path(where).expanduser()).resolve() if where.endswith(".py") else None
    if file and not file.is_file():
        raise InputError(f"cannot load {spec!r}: there is no file {file}")
    with importable_from(folder := file.parent if file else base.resolve()):
        try:
            with contextlib.redirect_stdout(sys.stderr):
                module = _run_file(file) if file else importlib.import_module(where)
        except (Exception, SystemExit) as error:
            raise InputError(f"cannot load {spec!r}: {type(error).__name__}: {error}") from error
        yield Found(_attribute(module, name, where), module, folder)


@contextlib.contextmanager
def importable_from(folder: Path) -> Iterator[None]:
    """The user's modules from there are forgotten after the block, so that an edit shows the next time."""
    known = set(sys.modules)
    # Python's bytecode cache would miss an edit of the same length within the same second.
    writes_bytecode, sys.dont_write_bytecode = sys.dont_write_bytecode, True
    sys.path.insert(0, str(folder))
    importlib.invalidate_caches()
    try:
        yield
    finally:
        sys.path.remove(str(folder))
        sys.dont_write_bytecode = writes_bytecode
        for added in set(sys.modules) - known:
            added_file = getattr(sys.modules[added], "__file__", None) or ""
            if is_users_module(sys.modules[added]) and Path(added_file).is_relative_to(folder):
                del sys.modules[added]


def _run_file(file: Path) -> types.ModuleType:
    # Not under the file's own name, which may be that of a module in use.
    module = types.ModuleType("aircomp_user_" + hashlib.sha256(bytes(file.name, "utf-8", "replace")).hexdigest()[:8])
    module.__file__ = str(file)
    sys.modules[module.__name__] = module
    exec(compile(file.read_bytes(), file, "exec"), vars(module))
    return module


def _attribute(module: types.ModuleType, name: str, where: str) -> Callable[..., Any]:
    target: Any = module
    for part in name.split("."):
        if not hasattr(target, part):
            choices = [key for key, value in vars(module).items() if callable(value) and not key.startswith("_")]
            raise unknown(f"function in {where}:", name, choices)
        target = getattr(target, part)
    if not callable(target):
        raise InputError(f"{name} in {where} is {type(target).__name__}, not a function")
    return target


def is_function(value: object) -> bool:
    return callable(value) or (isinstance(value, str) and ":" in value)


@contextlib.contextmanager
def resolved(function: Any, base: Path) -> Iterator[Callable[..., Any]]:
    if isinstance(function, str):
        with found_function(function, base) as found:
            yield found.function
    else:
        yield function
