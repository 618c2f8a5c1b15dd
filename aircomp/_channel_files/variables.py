"""The arrays in a file, known by name and shape before any is loaded, and the choice among them."""

import math
import re
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from aircomp._errors import InputError, unknown

_REAL_NAME = re.compile(r"(.*?)(real|Real|REAL|re|Re|RE|r|R)([^a-z].*)?")
_IMAGINARY = {"real": "imag", "re": "im", "r": "i"}


class Variable(NamedTuple):
    name: str
    shape: tuple[int, ...]
    kind: str  # "numbers", "cell", or what else it holds
    load: Callable[[], np.ndarray | list[np.ndarray]]  # a cell gives a list

    def __str__(self) -> str:
        size = "×".join(map(str, self.shape)) or "scalar"
        return f"{self.name} ({size}{'' if self.kind == 'numbers' else ' ' + self.kind})"


def kind_of(dtype: np.dtype) -> str:
    return {"O": "Python objects, which are never unpickled", "U": "text", "S": "text"}.get(
        dtype.kind, "numbers" if dtype.kind in "iufc" else str(dtype)
    )


def choose(variables: list[Variable], name: str | None, remarks: list[str]) -> Variable:
    by_name = {variable.name: variable for variable in variables}
    pairs = {stem: pair for variable in variables for stem, pair in _pairs(variable, by_name)}
    halves = {half for pair in pairs.values() for half in pair.name.split(",")}
    if name is None:
        chosen = _only_candidate([*pairs.values(), *(one for one in variables if one.name not in halves)])
    elif (name := name.lstrip("/")) in by_name:
        chosen = by_name[name]
        if name in halves:
            remarks.append(
                "WARNING: this is one of a real and an imaginary part; name both, with a comma, to join them"
            )
    elif name in pairs:
        chosen = pairs[name]
    elif len(parts := [part.strip() for part in name.split(",")]) == 2 and set(parts) <= by_name.keys():
        chosen = _joined(by_name[parts[0]], by_name[parts[1]])
    else:
        raise InputError(
            f"{str(unknown('variable', name, by_name)).partition(' Choose')[0]} It has: {_list(variables)}"
        )
    if chosen.kind not in ("numbers", "cell"):
        raise InputError(f"variable {chosen.name} must hold numbers, not {chosen.kind}")
    return chosen


def _list(variables: list[Variable]) -> str:
    return ", ".join(map(str, variables[:100])) + (", …" if len(variables) > 100 else "")


def _only_candidate(variables: list[Variable]) -> Variable:
    usable = [one for one in variables if one.kind in ("numbers", "cell")]
    arrays = [one for one in usable if one.kind == "cell" or (len(one.shape) > 1 and math.prod(one.shape) > 1)]
    if len(candidates := arrays or usable or variables) == 1:
        return candidates[0]
    if not usable:
        raise InputError(f"it holds no array of numbers{': it has ' + _list(variables) if variables else ''}")
    raise InputError(f"it has several variables, so choose one with --variable: {_list(candidates)}")


def _pairs(real: Variable, by_name: dict[str, Variable]) -> list[tuple[str, Variable]]:
    """H_real with H_imag, Hre with Him, and so on, under the name that they share."""
    if not (match := _REAL_NAME.fullmatch(real.name)):
        return []
    before, word, after = match[1], match[2], match[3] or ""
    other = _IMAGINARY[word.lower()]
    for spelling in (other, other.title(), other.upper()):
        imag = by_name.get(before + spelling + after)
        if imag and imag.shape == real.shape and imag.kind == real.kind == "numbers":
            return [((before + after).strip("_./"), _joined(real, imag))]
    return []


def _joined(real: Variable, imag: Variable) -> Variable:
    if real.shape != imag.shape or not real.kind == imag.kind == "numbers":
        raise InputError(f"a real and an imaginary part must be arrays of numbers of one shape, not {real} and {imag}")

    def load() -> np.ndarray:
        first, second = np.asarray(real.load()), np.asarray(imag.load())
        if np.iscomplexobj(first) or np.iscomplexobj(second):
            raise InputError("these cannot be a real and an imaginary part, since one is complex. Choose one of them")
        joined = first.astype(complex)
        joined.imag = second
        return joined

    return Variable(f"{real.name},{imag.name}", real.shape, "numbers", load)
