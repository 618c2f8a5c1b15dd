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
from aircomp._model.scenario import RIS_PARAMETERS
from aircomp._user_code.sources import is_users_module, package_left_in_place

_PLAIN = (type(None), bool, int, float, complex, str, bytes, type(...), range)
_NOT_BEHAVIOUR = {"__dict__", "__weakref__", "__module__", "__firstlineno__", "__slotnames__", "_abc_impl", "__doc__"}
# Stored fingerprints hold the private path at which a public name first stood, so one that moves keeps that path here.
_STORED_NAMES = {
    "aircomp._problems.solution.Solution": "aircomp._solvers.solution.Solution",
    "aircomp._api.transceiver": "aircomp._model.transceiver.transceiver",
}
# Of public objects. At its default such an attribute is passed over, since stored fingerprints were made without it.
_LATER_ATTRIBUTES = {"phase_bits", "phases", "error_variance", "fixed_positions", *RIS_PARAMETERS}


class Fingerprint:
    def __init__(self) -> None:
        self._digest = hashlib.sha256()
        self._seen: dict[int, tuple[int, object]] = {}  # their order; it holds on to them, so no id is used twice
        self._names: set[str] = set()
        self.modules: set[types.ModuleType] = set()
        self.left_in_place: set[Path] = set()

    def hexdigest(self) -> str:
        return self._digest.hexdigest()[:16]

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
                self._number(value)
                parts = list(self._parts(value))
                self._digest.update(f"{type(value).__name__} {len(parts)}".encode())
                waiting += parts
            else:
                self._digest.update(f"again {self._seen[id(value)][0]}\0".encode())

    def _number(self, value: object) -> None:
        self._seen.setdefault(id(value), (len(self._seen), value))

    def _is_users(self, module: types.ModuleType) -> bool:
        if package := package_left_in_place(module):
            self.left_in_place.add(package)
        return is_users_module(module)

    def _installed_name(self, value: types.FunctionType | type) -> str:
        name = f"{value.__module__}.{value.__qualname__}"
        return _STORED_NAMES.get(name, name)

    def _class_members(self, value: type) -> list[tuple[str, object]]:
        return [item for item in vars(value).items() if item[0] not in _NOT_BEHAVIOUR]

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
            if type(value).__module__.startswith("aircomp.") and state[2:] and isinstance(state[2], dict):
                state = *state[:2], _without_later_defaults(type(value), state[2]), *state[3:]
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
            yield from (value.__bases__, self._class_members(value))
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


def _without_later_defaults(kind: type, attributes: dict[str, object]) -> dict[str, object]:
    def is_default(name: str, value: object) -> bool:
        return name in _LATER_ATTRIBUTES and isinstance(value, _PLAIN) and value == getattr(kind, name, ...)

    return {name: value for name, value in attributes.items() if not is_default(name, value)}


def _global_names(code: types.CodeType) -> set[str]:
    inner = [_global_names(constant) for constant in code.co_consts if isinstance(constant, types.CodeType)]
    return set(code.co_names).union(*inner)
