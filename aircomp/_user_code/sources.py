"""Which code is the user's own, and the files of it that a function needs on a worker."""

import ast
import os
import re
import sys
import sysconfig
import types
from functools import cache
from pathlib import Path

from aircomp._errors import InputError

MOST_FILES, MOST_BYTES = 5000, 16 * 2**20  # of one package
_MOST_BYTES_IN_ALL = 64 * 2**20


@cache
def why_left_in_place(package: Path) -> str | None:
    """Some packages outside site-packages are libraries all the same, and are treated as installed."""
    files, size, is_compiled = 0, 0, False
    for folder, _, names in os.walk(package):
        is_compiled |= any(name.endswith((".so", ".pyd")) for name in names)
        sources = [path for name in names if name.endswith(".py") and os.path.isfile(path := f"{folder}/{name}")]
        files, size = files + len(sources), size + sum(map(os.path.getsize, sources))
        if files > MOST_FILES or size > MOST_BYTES:
            return f"it has more than {MOST_FILES} Python files or {MOST_BYTES // 2**20} MiB of them"
    return "it is compiled" if is_compiled and any(package.parent.glob("*.dist-info")) else None


@cache
def is_installed(file: str) -> bool:
    return bool({"site-packages", "dist-packages"} & set(Path(file).parts)) or file.startswith(
        sysconfig.get_path("stdlib")
    )


def _is_outside_installation(module: types.ModuleType) -> bool:
    file = getattr(module, "__file__", None)
    if module.__name__.partition(".")[0] == "aircomp" or not isinstance(file, str) or not file.endswith(".py"):
        return False
    return not is_installed(file)


def package_left_in_place(module: types.ModuleType | None) -> Path | None:
    top = module and sys.modules.get(module.__name__.partition(".")[0])
    if not top or not _is_outside_installation(top) or (file := Path(top.__file__ or "")).name != "__init__.py":
        return None
    return file.parent if why_left_in_place(file.parent) else None


def is_users_module(module: types.ModuleType | None) -> bool:
    """False for what is installed, which every worker is expected to have."""
    if module is None:
        return False
    return module.__name__ == "__main__" or (_is_outside_installation(module) and not package_left_in_place(module))


class SourceScanner:
    """Follows import statements, since one inside a function runs only on the worker. It reads each file once."""

    def __init__(self) -> None:
        self.sources: dict[str, bytes] = {}  # all that it has found, by their paths from where they are imported
        self.files: set[Path] = set()
        self.left_in_place: set[Path] = set()
        self._units: dict[Path, tuple[dict[str, bytes], set[str]]] = {}
        self._bytes, self._neighbours = 0, cache(_neighbours)

    def nearby(self, file: Path, module_name: str) -> dict[str, bytes]:
        """The file, and each module or package beside it that it imports, directly or not."""
        root = file.parents[module_name.count(".") + (file.name == "__init__.py")]
        own = {file.relative_to(root).as_posix(): self._read(file)} if file.is_file() else {}
        waiting = _imported(own, self._neighbours(root)) | {module_name.partition(".")[0]}
        self._keep(own)
        found, seen = own, set[str]()
        while waiting:
            seen.add(top := waiting.pop())
            sources, imports = self._unit(root, top)
            found |= sources
            waiting |= imports - seen
        return found

    def _unit(self, root: Path, top: str) -> tuple[dict[str, bytes], set[str]]:
        if (place := root / top) not in self._units:
            files = [root / f"{top}.py"]
            if (place / "__init__.py").is_file() and why_left_in_place(place):
                self.left_in_place.add(place)
            elif (place / "__init__.py").is_file():
                files += place.rglob("*.py")
            sources = {file.relative_to(root).as_posix(): self._read(file) for file in files if file.is_file()}
            self._units[place] = sources, _imported(sources, self._neighbours(root), top)
            self._keep(sources)
        return self._units[place]

    def _keep(self, sources: dict[str, bytes]) -> None:
        for name in sources.keys() - self.sources.keys():
            self.sources[name] = sources[name]
            self._bytes += len(sources[name])

    def _read(self, file: Path) -> bytes:
        if self._bytes + file.stat().st_size > _MOST_BYTES_IN_ALL:
            raise InputError(
                f"with {file}, the code to send to the workers is past the limit of {_MOST_BYTES_IN_ALL // 2**20} MiB. "
                "Install the packages that it imports"
            )
        self.files.add(file)
        return file.read_bytes()


def _neighbours(root: Path) -> set[str]:
    try:
        return {name.removesuffix(".py") for name in os.listdir(root)} - {"aircomp"}
    except OSError:
        return set()


def _imported(sources: dict[str, bytes], candidates: set[str], own: str = "") -> set[str]:
    """Parsing is slow, so a file is parsed only if it mentions a candidate that has not been found yet."""
    names = {own}
    for text in sources.values():
        if (set(re.findall(r"\w+", text.decode(errors="replace"))) & candidates) - names:
            try:
                nodes = list(ast.walk(ast.parse(text)))
            except (SyntaxError, ValueError):
                continue
            modules = [alias.name for node in nodes if isinstance(node, ast.Import) for alias in node.names]
            modules += [node.module or "" for node in nodes if isinstance(node, ast.ImportFrom) and not node.level]
            names |= {module.partition(".")[0] for module in modules} & candidates
    return names - {own}
