"""From `file.py:function` or `module:function` to the function."""

import ast
import contextlib
import hashlib
import importlib
import sys
import sysconfig
import types
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

from aircomp._errors import InputError, unknown


class Found(NamedTuple):
    function: Callable[..., Any]
    sources: dict[str, bytes]  # its own file, and the modules beside that which it imports, by relative path


def is_users_module(module: types.ModuleType | None) -> bool:
    """False for what is installed, which every worker is expected to have."""
    file = getattr(module, "__file__", None)
    if module is None or module.__name__.partition(".")[0] == "aircomp":
        return False
    if module.__name__ == "__main__":
        return True
    if not isinstance(file, str) or not file.endswith(".py"):
        return False
    installed = {"site-packages", "dist-packages"} & set(Path(file).parts)
    return not installed and not file.startswith(sysconfig.get_path("stdlib"))


@contextlib.contextmanager
def found_function(spec: str, base: Path) -> Iterator[Found]:
    """Relative to `base`. Its modules are forgotten after the block, so that an edit shows the next time."""
    where, _, name = spec.rpartition(":")
    file = (base / Path(where).expanduser()).resolve() if where.endswith(".py") else None
    if file and not file.is_file():
        raise InputError(f"cannot load {spec!r}: there is no file {file}")
    folder, known = file.parent if file else base.resolve(), set(sys.modules)
    # Python's bytecode cache would miss an edit of the same length within the same second.
    writes_bytecode, sys.dont_write_bytecode = sys.dont_write_bytecode, True
    sys.path.insert(0, str(folder))
    importlib.invalidate_caches()
    try:
        try:
            with contextlib.redirect_stdout(sys.stderr):
                module = _run_file(file) if file else importlib.import_module(where)
        except (Exception, SystemExit) as error:
            raise InputError(f"cannot load {spec!r}: {type(error).__name__}: {error}") from error
        own_file = Path(module.__file__ or "") if is_users_module(module) else None
        yield Found(_attribute(module, name, where), nearby_sources(own_file, module.__name__) if own_file else {})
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


def nearby_sources(file: Path, module_name: str) -> dict[str, bytes]:
    """Read from the import statements, since one inside a function runs only on the worker."""
    root = file.parents[module_name.count(".") + (file.name == "__init__.py")]
    sources: dict[str, bytes] = {}
    waiting = [file]
    while waiting:
        path = waiting.pop()
        if (name := str(path.relative_to(root))) in sources or not path.is_file():
            continue
        sources[name] = path.read_bytes()
        with contextlib.suppress(SyntaxError, ValueError):
            for top in _imported_names(ast.parse(sources[name])) - {"aircomp"} | {module_name.partition(".")[0]}:
                package = (root / top).rglob("*.py") if (root / top / "__init__.py").is_file() else []
                waiting += [root / f"{top}.py", *package]
    return sources


def _imported_names(tree: ast.AST) -> set[str]:
    names = set()
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            names |= {alias.name.partition(".")[0] for alias in node.names}
        elif isinstance(node, ast.ImportFrom) and node.module and not node.level:
            names.add(node.module.partition(".")[0])
    return names


def is_function(value: object) -> bool:
    return callable(value) or (isinstance(value, str) and ":" in value)


@contextlib.contextmanager
def resolved(function: Any, base: Path) -> Iterator[Callable[..., Any]]:
    if isinstance(function, str):
        with found_function(function, base) as found:
            yield found.function
    else:
        yield function
