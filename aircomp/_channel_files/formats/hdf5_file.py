"""HDF5. MATLAB's v7.3 and Octave's `-hdf5` are layouts within it."""

import contextlib
from collections.abc import Iterator
from pathlib import Path

import h5py

from aircomp._channel_files.formats.matlab_hdf5 import matlab_value
from aircomp._channel_files.formats.octave_hdf5 import is_octave_variable, octave_value
from aircomp._channel_files.values import Contents, Value


@contextlib.contextmanager
def hdf5_contents(path: Path, variable: str | None) -> Iterator[Contents]:
    with h5py.File(path, "r", locking=False) as file:
        contents, variables = Contents({}), dict[str, Value]()
        # Octave's own datasets can be named too, and then have the order in which they are stored.
        as_stored = "/value" in (variable or "")
        for name, item in _members(file, "", {file.id}):
            if is_octave_variable(item) and as_stored:
                variables |= {inner: matlab_value(one) for inner, one in _members(item, name + "/", set())}
                contents.against_default = "Octave stores its arrays with their axes reversed", "devices,antennas"
                contents.warnings = ["WARNING: these are Octave's axes reversed; without /value they are Octave's own"]
            else:
                variables[name] = octave_value(item) if is_octave_variable(item) else matlab_value(item)
                contents.drops_axes |= is_octave_variable(item) or "MATLAB_class" in item.attrs
        contents.variables = variables
        yield contents


def _members(group: h5py.Group, prefix: str, seen: set[object]) -> Iterator[tuple[str, h5py.HLObject]]:
    """Plain groups are only part of a name. Links are not followed, since they may lead to other files."""
    for name in group:
        if name.startswith("#") or not isinstance(group.get(name, getlink=True), h5py.HardLink):
            continue
        item = group[name]
        if item.id in seen or isinstance(item, h5py.Datatype):
            continue
        seen.add(item.id)
        if isinstance(item, h5py.Dataset) or "MATLAB_class" in item.attrs or is_octave_variable(item):
            yield prefix + name, item
        else:
            yield from _members(item, f"{prefix}{name}/", seen)
