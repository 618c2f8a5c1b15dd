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


class OwnModules:
    """Those that a function imports from its folder.

    They are in `sys.modules` only while it runs. So an edit shows the next time, and two folders may each have a module
    of the same name.
    """

    def __init__(self, folder: Path) -> None:
        self._folder, self._modules = folder, dict[str, types.ModuleType]()

    @contextlib.contextmanager
    def importable(self, first: bool = False) -> Iterator[None]:
        """Installed modules go before them, unless they come `first`."""
        before = sys.modules.copy()
        sys.modules.update(self._modules)
        count = len(sys.modules)
        # Python's bytecode cache would miss an edit of the same length within the same second.
        writes_bytecode, sys.dont_write_bytecode = sys.dont_write_bytecode, True
        sys.path.insert(0 if first else len(sys.path), str(self._folder))
        try:
            yield
        finally:
            self._leave_path(first)
            sys.dont_write_bytecode = writes_bytecode
            if len(sys.modules) != count:
                added = {name: sys.modules[name] for name in sys.modules.keys() - before.keys()}
                self._modules |= {name: module for name, module in added.items() if self._is_own(module)}
            for name in self._modules:
                sys.modules.pop(name, None)
            sys.modules.update({name: before[name] for name in self._modules if name in before})

    def _leave_path(self, first: bool) -> None:
        """The user's program may have the same folder there, in a place that must stay."""
        if places := [place for place, entry in enumerate(sys.path) if entry == str(self._folder)]:
            del sys.path[places[0 if first else -1]]

    def _is_own(self, module: types.ModuleType) -> bool:
        return is_users_module(module) and Path(getattr(module, "__file__", None) or "").is_relative_to(self._folder)


@contextlib.contextmanager
def found_function(spec: str, base: Path) -> Iterator[Found]:
    """Relative to `base`. Within the block, it can import the modules beside it."""
    where, _, name = spec.rpartition(":")
    file = (base / Path(where).expanduser()).resolve() if where.endswith(".py") else None
    if file and not file.is_file():
        raise InputError(f"cannot load {spec!r}: there is no file {file}")
    folder = file.parent if file else base.resolve()
    importlib.invalidate_caches()
    with OwnModules(folder).importable(first=True):
        try:
            with contextlib.redirect_stdout(sys.stderr):
                module = _run_file(file) if file else importlib.import_module(where)
        except (Exception, SystemExit) as error:
            raise InputError(f"cannot load {spec!r}: {type(error).__name__}: {error}") from error
        yield Found(_attribute(module, name, where), module, folder)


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
