"""Open a file by its format, and say where a fault in it lies."""

import contextlib
import csv
import io
import zipfile
from collections.abc import Iterator
from pathlib import Path

import h5py

from aircomp._channel_files.formats import conversions, octave_text
from aircomp._channel_files.formats.arrays import PICKLED, npy_contents, npz_contents
from aircomp._channel_files.formats.csv_file import csv_contents
from aircomp._channel_files.formats.hdf5_file import hdf5_contents
from aircomp._channel_files.formats.mat_file import mat_contents
from aircomp._channel_files.text import read_text
from aircomp._channel_files.values import NUMBERS, Contents, by_name
from aircomp._errors import InputError

_TEXT_SUFFIXES = (".csv", ".tsv", ".txt", ".dat")
SUFFIXES = (".npy", ".npz", ".mat", ".h5", ".hdf5", ".hdf", *_TEXT_SUFFIXES)
_HEAD_BYTES, _LARGEST_CSV_BYTES, _LARGEST_OCTAVE_BYTES = 4096, 16 * 2**20, 256 * 2**20
_BYTE_ORDER_MARKS = b"\xef\xbb\xbf\xfe\xff"


@contextlib.contextmanager
def opened(path: Path, variable: str | None, is_one_matrix: bool = False) -> Iterator[Contents]:
    """A table's rows and columns are picked as it is parsed, so `variable` is needed here already."""
    with contextlib.ExitStack() as cleanup:
        with blamed_on(str(path)):
            contents = _contents(path, variable, is_one_matrix, cleanup)
            kinds = {name: value.kind for name, value in contents.variables.items()}
            if PICKLED in kinds.values() and (NUMBERS not in kinds.values() or kinds.get(variable or "") == PICKLED):
                is_archive = list(kinds) != ["array"]
                raise conversions.refusal(path, conversions.OBJECT_NPZ if is_archive else conversions.OBJECT_NPY)
        yield contents


def _contents(path: Path, variable: str | None, is_one_matrix: bool, cleanup: contextlib.ExitStack) -> Contents:
    """By its first bytes, or else by its suffix."""
    file, suffix = cleanup.enter_context(io.BufferedReader(io.FileIO(path), _HEAD_BYTES)), path.suffix.lower()
    if not (head := file.peek()) and suffix not in _TEXT_SUFFIXES:
        raise InputError("the file is empty")
    if head.startswith(b"\x93NUMPY"):
        return npy_contents(path)
    if head.startswith(b"MATLAB 7.3") or h5py.is_hdf5(path):
        return hdf5_contents(path, variable or "", cleanup)
    if head.startswith(b"MATLAB 5"):
        return mat_contents(file)
    if conversion := conversions.conversion_for(path, head):
        raise conversions.refusal(path, conversion)
    if octave_text.START.search(b"\n".join(head.replace(b"\0", b"").lstrip(_BYTE_ORDER_MARKS).splitlines())):
        parser = octave_text.Parser(read_text(path, _LARGEST_OCTAVE_BYTES, "latin1"))
        return Contents(by_name(parser.variables()), drops_axes=True)
    # `save -ascii` writes plain numbers, whatever the file is called.
    if suffix in _TEXT_SUFFIXES or (suffix == ".mat" and not head.translate(None, b"0123456789+-.eE \t\r\n")):
        return csv_contents(read_text(path, _LARGEST_CSV_BYTES, code_page="cp1252"), variable, is_one_matrix)
    if suffix == ".npz":
        return npz_contents(zipfile.ZipFile(file))
    if suffix == ".mat":
        return mat_contents(file)
    if suffix in SUFFIXES:
        raise EOFError(f"it does not start as a {suffix} file does")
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
    except csv.Error as error:
        raise InputError(f"{place}: {error}") from error
    except Exception as error:  # each library has its own ways to fail on a broken file
        raise InputError(f"{place} is truncated or damaged ({type(error).__name__}: {error})") from error
