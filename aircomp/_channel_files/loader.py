"""From a file in any of the formats to checked channels, and a sentence on how it was read."""

import contextlib
import math
from collections import Counter
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import NamedTuple

import h5py
import numpy as np

from aircomp._channel_files.axes import as_stack, label_axes, parse_axes
from aircomp._channel_files.csv_file import read_csv
from aircomp._channel_files.hdf5_file import hdf5_variables
from aircomp._channel_files.mat_file import mat_variables
from aircomp._channel_files.numpy_file import npy_variables, npz_variables
from aircomp._channel_files.stacks import check_entries, check_stack
from aircomp._channel_files.variables import Variable, choose
from aircomp._errors import InputError
from aircomp._model.matrix import Complex, numeric_array

_BY_SUFFIX = {".npy": npy_variables, ".npz": npz_variables, ".mat": mat_variables}
_BY_SUFFIX |= dict.fromkeys((".h5", ".hdf5", ".hdf"), hdf5_variables)
_BY_CONTENT = {b"\x93NUMPY": npy_variables, b"MATLAB 7.3": hdf5_variables, b"MATLAB 5": mat_variables}
_TEXT_SUFFIXES = (".csv", ".tsv", ".txt", ".dat")


class Reading(NamedTuple):
    channels: Complex | list[Complex]
    variable: str
    account: str


def read_channels(
    path: Path, variable: str | None, axes: object, allow_blocked: bool, others: Collection[str] = ()
) -> Reading:
    """`others` are variables that are known to hold something else."""
    named_axes, remarks = parse_axes(axes), list[str]()
    is_text = path.suffix.lower() in _TEXT_SUFFIXES
    with contextlib.ExitStack() as cleanup:
        if is_text:
            matrix, remarks = read_csv(path)
            if variable is not None:
                raise InputError(f"{path} is a text file, which has no variables to choose from")
            chosen = Variable("", matrix.shape, "numbers", lambda: matrix)
        else:
            with _blamed_on(str(path)):
                variables = cleanup.enter_context(_variables(path))
                candidates = [one for one in variables if variable or one.name not in others]
                chosen = choose(candidates, variable, remarks)
        place = str(path) if is_text else f"{path}, variable {chosen.name}"
        with _blamed_on(place):
            stacks, labels = _stacks(chosen, named_axes, allow_blocked)
    shapes = Counter(stack.shape[1:] for stack in stacks for _ in stack)
    found = [
        f"{count} realization{'s' * (count > 1)} of {n} antennas × {k} devices" for (n, k), count in shapes.items()
    ]
    if not any(stack.imag.any() for stack in stacks):
        remarks.append("all values are real")
    form = "×".join(map(str, chosen.shape)) + (" cell, each with" if chosen.kind == "cell" else " with")
    account = f"read {place} ({form} axes {','.join(labels)}) as {'; '.join([', '.join(found), *remarks])}"
    if len(shapes) > 1:
        return Reading([matrix for stack in stacks for matrix in stack], chosen.name, account)
    return Reading(stacks[0] if len(stacks) == 1 else np.concatenate(stacks), chosen.name, account)


def read_variable(path: Path, name: str) -> np.ndarray | list[np.ndarray]:
    """Any array of the file. A cell gives a list."""
    if path.suffix.lower() in _TEXT_SUFFIXES:
        raise InputError(f"{path} is a text file, which has no variable {name!r}")
    with _blamed_on(str(path)), _variables(path) as variables:
        chosen = choose(variables, name, [])
        check_entries(math.prod(chosen.shape))
        return chosen.load()


def _variables(path: Path) -> contextlib.AbstractContextManager[list[Variable]]:
    with open(path, "rb") as file:
        head = file.read(16)
    if not head:
        raise InputError("the file is empty")
    reader = next((reader for mark, reader in _BY_CONTENT.items() if head.startswith(mark)), None)
    reader = reader or (hdf5_variables if h5py.is_hdf5(path) else _BY_SUFFIX.get(path.suffix.lower()))
    if reader is None:
        raise InputError(f"its format is not known. Use one of {', '.join([*_BY_SUFFIX, *_TEXT_SUFFIXES])}")
    return reader(path)


def _stacks(
    variable: Variable, axes: tuple[str, ...] | None, allow_blocked: bool
) -> tuple[list[Complex], tuple[str, ...]]:
    check_entries(math.prod(variable.shape))
    if variable.kind != "cell":
        labels = label_axes(variable.shape, axes)
        stack = as_stack(numeric_array("it", variable.load()), labels)
        check_stack(stack, allow_blocked)
        return [stack], labels
    stacks, entries = [], 0
    for index, cell in enumerate(variable.load()):
        with _blamed_on(f"cell {index} (counting from 0)"):
            if isinstance(cell, list):
                raise InputError("it is a cell array itself, and nested ones are not read")
            array = numeric_array("it", cell)
            check_entries(entries := entries + array.size)
            labels = label_axes(array.shape, axes)
            stacks.append(as_stack(array, labels))
            check_stack(stacks[-1], allow_blocked)
    if not stacks:
        raise InputError("it is empty")
    return stacks, labels


@contextlib.contextmanager
def _blamed_on(place: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from error
    except (FileNotFoundError, PermissionError, IsADirectoryError) as error:
        raise InputError(f"cannot read {place}: {error.strerror}") from error
    except Exception as error:  # each library has its own ways to fail on a broken file
        raise InputError(f"{place} is truncated or damaged ({type(error).__name__}: {error})") from error
