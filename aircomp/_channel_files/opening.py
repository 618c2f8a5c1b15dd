"""Open a file by its format, and say where a fault in it lies."""

import contextlib
from collections.abc import Iterator
from pathlib import Path

import h5py

from aircomp._channel_files.formats import conversions, octave_text
from aircomp._channel_files.formats.arrays import PICKLED
from aircomp._channel_files.formats.csv_file import csv_contents
from aircomp._channel_files.formats.hdf5_file import hdf5_contents
from aircomp._channel_files.formats.mat_file import mat_contents
from aircomp._channel_files.formats.numpy_file import npy_contents, npz_contents
from aircomp._channel_files.text import read_text
from aircomp._channel_files.values import NUMBERS, Contents
from aircomp._errors import InputError

_HDF5_SUFFIXES, _TEXT_SUFFIXES = (".h5", ".hdf5", ".hdf"), (".csv", ".tsv", ".txt", ".dat")
SUFFIXES = (".npy", ".npz", ".mat", *_HDF5_SUFFIXES, *_TEXT_SUFFIXES)
_LARGEST_CSV_BYTES, _LARGEST_OCTAVE_BYTES = 16 * 2**20, 256 * 2**20
_BYTE_ORDER_MARKS = b"\xef\xbb\xbf\xfe\xff"


@contextlib.contextmanager
def opened(path: Path, variable: str | None, is_one_matrix: bool = False) -> Iterator[Contents]:
    """A table's rows and columns are picked as it is parsed, so `variable` is needed here already."""
    with contextlib.ExitStack() as cleanup:
        with blamed_on(str(path)):
            contents = cleanup.enter_context(_reader(path, variable, is_one_matrix))
            kinds = {name: value.kind for name, value in contents.variables.items()}
            if PICKLED in kinds.values() and (NUMBERS not in kinds.values() or kinds.get(variable or "") == PICKLED):
                is_archive = list(kinds) != ["array"]
                raise conversions.refusal(path, conversions.OBJECT_NPZ if is_archive else conversions.OBJECT_NPY)
        yield contents


def _reader(path: Path, variable: str | None, is_one_matrix: bool) -> contextlib.AbstractContextManager[Contents]:
    with open(path, "rb") as file:
        head = file.read(4096)
    suffix = path.suffix.lower()
    if not head and suffix not in _TEXT_SUFFIXES:
        raise InputError("the file is empty")
    if head.startswith(b"\x93NUMPY"):
        return npy_contents(path)
    if head.startswith(b"MATLAB 7.3") or h5py.is_hdf5(path):
        return hdf5_contents(path, variable)
    if head.startswith(b"MATLAB 5"):
        return mat_contents(path)
    if conversion := conversions.conversion_for(path, head):
        raise conversions.refusal(path, conversion)
    if octave_text.START.search(b"\n".join(head.replace(b"\0", b"").lstrip(_BYTE_ORDER_MARKS).splitlines())):
        text = read_text(path, _LARGEST_OCTAVE_BYTES, code_page="latin1")
        return contextlib.nullcontext(octave_text.octave_text_contents(text))
    # `save -ascii` writes plain numbers, whatever the file is called.
    if suffix in _TEXT_SUFFIXES or (suffix == ".mat" and not head.translate(None, b"0123456789+-.eE \t\r\n")):
        text = read_text(path, _LARGEST_CSV_BYTES, code_page="cp1252")
        return contextlib.nullcontext(csv_contents(text, variable, is_one_matrix))
    if suffix in _HDF5_SUFFIXES:
        return hdf5_contents(path, variable)
    if reader := {".npy": npy_contents, ".npz": npz_contents, ".mat": mat_contents}.get(suffix):
        return reader(path)
    raise InputError(f"its format is not known. Use one of {', '.join(SUFFIXES)}")


@contextlib.contextmanager
def blamed_on(place: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        if not str(error).startswith(place):
            error.args = (f"{place}: {error}",)
        raise
    except (FileNotFoundError, PermissionError, IsADirectoryError) as error:
        raise InputError(f"cannot read {place}: {error.strerror}") from error
    except Exception as error:  # each library has its own ways to fail on a broken file
        raise InputError(f"{place} is truncated or damaged ({type(error).__name__}: {error})") from error
