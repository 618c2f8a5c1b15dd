"""A digest of a function and of everything of the user's that it reaches.

A pickle will not do: it holds file names, line numbers and object ids, which change when the code has not.
"""

import hashlib
import sys
import types
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from aircomp._model.matrix import is_tensor, without_tensors
from aircomp._user_code.finding import Found
from aircomp._user_code.sources import SourceScanner, is_users_module, package_left_in_place

_PLAIN = (type(None), bool, int, float, complex, str, bytes, type(...), range)
_NOT_BEHAVIOUR = {"__dict__", "__weakref__", "__module__", "__firstlineno__", "__slotnames__", "_abc_impl", "__doc__"}


class Fingerprint:
    def __init__(self) -> None:
        self._digest = hashlib.sha256()
        self._seen: dict[int, tuple[int, object]] = {}  # their order; it holds on to them, so no id is used twice
        self._names: set[str] = set()
        self.modules: set[types.ModuleType] = set()
        self.left_in_place: set[Path] = set()

    def hexdigest(self) -> str:
        return self._digest.hexdigest()[:16]

    def add_function(self, found: Found, scanner: SourceScanner) -> None:
        """With its file if that was named, and the files beside the modules that it reaches."""
        home = found.module or sys.modules.get(getattr(found.function, "__module__", None) or "")
        texts = sorted(nearby(home, scanner).values()) if home and found.module and is_users_module(home) else []
        if home and package_left_in_place(home):
            texts = [Path(home.__file__ or "").read_bytes()]
        self.add([found.function, texts])
        # What these modules import inside a function must be there as well, and an edit of it must count.
        modules = [module for module in self.modules if Path(getattr(module, "__file__", None) or "").is_file()]
        self._add_neighbours(sorted(modules, key=lambda module: module.__name__), scanner)

    def _add_neighbours(self, modules: list[types.ModuleType], scanner: SourceScanner) -> None:
        """Of a lone file, which may be the user's whole script, only what is reached counts. Of a package, all does."""
        for module in {module.__name__.partition(".")[0]: module for module in modules}.values():
            own = Path(module.__file__ or "").name
            self.add(sorted(text for path, text in nearby(module, scanner).items() if path != own))

    def add(self, root: object) -> None:
        waiting = [root]
        while waiting:
            value = waiting.pop()
            if is_tensor(value):  # whose pickle holds its address
                value = without_tensors(value)
            if isinstance(value, _PLAIN):
                self._digest.update(repr(value).encode(errors="replace") + b"\0")
            elif isinstance(value, np.ndarray) and not value.dtype.hasobject:
                self._digest.update(repr((value.dtype, value.shape)).encode() + value.tobytes())
            elif isinstance(value, tuple | frozenset | types.ModuleType) or id(value) not in self._seen:
                self._seen.setdefault(id(value), (len(self._seen), value))
                parts = list(self._parts(value))
                self._digest.update(f"{self._kind(value)} {len(parts)}".encode())
                waiting += parts
            else:
                self._digest.update(f"again {self._seen[id(value)][0]}\0".encode())

    def _kind(self, value: object) -> str:
        return type(value).__name__

    def _is_users(self, module: types.ModuleType) -> bool:
        if package := package_left_in_place(module):
            self.left_in_place.add(package)
        return is_users_module(module)

    def _installed_name(self, value: types.FunctionType | type) -> str:
        """Ours may move between private modules."""
        return f"{'aircomp' if is_aircomps(value) else value.__module__}.{value.__qualname__}"

    def _attributes(self, value: object, attributes: dict[str, object]) -> dict[str, object]:
        """Of one of our objects. Those at their defaults are left out, so that a new one changes no fingerprint."""
        return {
            name: one
            for name, one in attributes.items()
            if not (isinstance(one, _PLAIN) and one == getattr(type(value), name, ...))
        }

    def _parts(self, value: object) -> Iterator[object]:
        if isinstance(value, types.CodeType):
            self._names.update(value.co_names)
            yield from (value.co_code, value.co_consts, value.co_names, value.co_varnames, value.co_exceptiontable)
        elif isinstance(value, types.ModuleType):
            yield from self._module_parts(value)
        elif isinstance(value, types.FunctionType | type):
            yield from self._definition_parts(value)
        elif type(value) in (list, tuple):
            yield from value  # type: ignore[misc]
        elif isinstance(value, set | frozenset):
            yield from sorted(value, key=repr)
        elif type(value) is dict:
            yield from value.items()
        elif isinstance(value, property):
            yield value.fget
        elif wrapped := getattr(value, "py_func", None) or getattr(value, "__wrapped__", None):
            yield wrapped  # compiled by Numba, cached, or a static or class method
        else:
            try:
                state = value.__reduce_ex__(4)
            except Exception:
                return  # then it cannot be sent to a worker either, and that is reported
            if is_aircomps(type(value)) and state[2:] and isinstance(state[2], dict):
                state = *state[:2], self._attributes(value, state[2]), *state[3:]
            yield state if isinstance(state, str) else [list(p) if isinstance(p, Iterator) else p for p in state]

    def _module_parts(self, module: types.ModuleType) -> Iterator[object]:
        yield module.__name__
        if self._is_users(module):
            self.modules.add(module)
            # Whatever the code so far could have looked up in it.
            for name in sorted(self._names & vars(module).keys()):
                if not name.startswith("__"):
                    member = vars(module)[name]
                    yield f"again {self._seen[id(member)][0]}" if id(member) in self._seen else member

    def _definition_parts(self, value: types.FunctionType | type) -> Iterator[object]:
        module = sys.modules.get(value.__module__ or "")
        if module is not None and not self._is_users(module):
            yield self._installed_name(value)
            if "<" not in value.__qualname__:  # a local function or a lambda is not known by its name
                yield getattr(value, "__wrapped__", None)
                return
        elif module is not None:
            self.modules.add(module)
        if isinstance(value, type):
            yield from (value.__bases__, [item for item in vars(value).items() if item[0] not in _NOT_BEHAVIOUR])
            return
        names = _global_names(value.__code__)
        self._names.update(names)
        yield from (value.__code__, value.__defaults__, value.__kwdefaults__, vars(value))
        yield [(name, value.__globals__[name]) for name in sorted(names & value.__globals__.keys() - {"__file__"})]
        for cell in value.__closure__ or ():
            try:
                yield cell.cell_contents
            except ValueError:
                yield None


def nearby(module: types.ModuleType, scanner: SourceScanner) -> dict[str, bytes]:
    return scanner.nearby(Path(module.__file__ or ""), module.__name__)


def is_aircomps(value: types.FunctionType | type) -> bool:
    return (value.__module__ or "").startswith("aircomp.")


def _global_names(code: types.CodeType) -> set[str]:
    inner = [_global_names(constant) for constant in code.co_consts if isinstance(constant, types.CodeType)]
    return set(code.co_names).union(*inner)
