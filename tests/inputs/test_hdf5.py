"""HDF5 files with named axes, links and filters, and those that are still open."""

import subprocess
import sys

import h5py
import numpy as np
import pytest
from files import assert_first_way_out, refusal
from support import rayleigh

from aircomp import InputError, load_channels

STACK = np.stack([rayleigh(3, 4, seed) for seed in range(5)])
H = STACK[0]
equal = np.testing.assert_array_equal


@pytest.fixture
def path(tmp_path):
    return tmp_path / "a.h5"


def as_labels(dataset, names):
    for dimension, name in zip(dataset.dims, names, strict=True):
        dimension.label = name


def as_scales(dataset, names):
    for dimension, name, length in zip(dataset.dims, names, dataset.shape, strict=True):
        (scale := dataset.file.create_dataset(name, data=np.arange(length))).make_scale()
        dimension.attach_scale(scale)


def as_attribute(spelled):
    return lambda dataset, names: dataset.attrs.create("dims", spelled(names))


@pytest.mark.parametrize(
    "name_axes",
    [
        as_labels,
        as_scales,
        *map(as_attribute, [list, ", ".join, " x ".join, " ".join, lambda names: np.array(names, "S")]),
    ],
)
@pytest.mark.parametrize(
    "array, names, expected",
    [
        (H.T, ["user", "antenna"], STACK[:1]),
        (H.T, ["n_devices", "Antennas"], STACK[:1]),
        (H.T, ["tx", "rx"], STACK[:1]),
        (STACK.transpose(2, 0, 1), ["UE", "time", "ant"], STACK),
        (np.stack([H.T.real, H.T.imag], axis=2), ["user", "antenna", "complex"], STACK[:1]),
        (H, ["antenna", "user"], None),
        (H[None], ["time", "antenna", "user"], None),
        (H, ["x", "y"], None),
    ],
)
def test_named_axes(path, name_axes, array, names, expected):
    with h5py.File(path, "w") as file:
        name_axes(file.create_dataset("H", data=array), names)
    if expected is None:
        equal(load_channels(path), [H])
    else:
        assert "by their names" in (message := refusal(path, "H"))
        assert_first_way_out(message, expected)


def test_prose_in_an_attribute_names_no_axis(path):
    with h5py.File(path, "w") as file:
        file.create_dataset("H", data=H).attrs.update(
            note="4 users, 3 antennas",
            title="user channels",
            about="Channels of users, measured",
            empty=h5py.Empty("f"),
        )
    equal(load_channels(path), [H])


def test_soft_links_are_followed_but_not_to_other_files(path, tmp_path):
    with h5py.File(tmp_path / "other.h5", "w") as file:
        file["H"] = STACK[1]
    with h5py.File(path, "w") as file:
        file.update({"runs/7/H": H, "outside": h5py.ExternalLink(str(tmp_path / "other.h5"), "H")})
        targets = {"best": "/runs/7/H", "last": "/runs/7", "lost": "/none", "loop": "/loop", "indirect": "/outside"}
        file.update({name: h5py.SoftLink(target) for name, target in targets.items()})
    for variable in (None, "best", "/best", "last/H", "runs/7/H"):
        equal(load_channels(path, variable), [H])
    for variable in ("outside", "indirect", "lost", "loop"):
        assert "a link to" in refusal(path, variable)


@pytest.mark.parametrize("mode", ["r", "r+"])
def test_a_file_that_is_open_in_this_process(path, mode):
    with h5py.File(path, "w") as file:
        file["H"] = H
        equal(load_channels(path), [H])
    with h5py.File(path, mode) as file:
        equal(load_channels(path), [H])
        equal(file["H"], H)


@pytest.mark.parametrize("version", ["earliest", "latest"])
def test_a_file_that_another_process_is_writing(path, capsys, version):
    with h5py.File(path, "w", libver=version) as file:
        file["H"] = H
    code = "import sys, h5py; file = h5py.File(sys.argv[1], 'r+'); print(flush=True); sys.stdin.read(); file.close()"
    with subprocess.Popen([sys.executable, "-c", code, path], stdin=subprocess.PIPE, stdout=subprocess.PIPE) as writer:
        writer.stdout.readline()
        try:
            equal(load_channels(path), [H])
            assert "another program is writing" in capsys.readouterr().err
        except InputError as error:
            assert version == "latest" and "another program has it open" in str(error)
    equal(load_channels(path), [H])


def test_a_filter_that_is_lacking_is_named(path):
    with h5py.File(path, "w") as file:
        dataset = file.create_dataset("H", H.shape, H.dtype, chunks=H.shape, compression=300, allow_unknown_filter=True)
        dataset.id.write_direct_chunk((0, 0), b"compressed")
    message = refusal(path)
    assert "compressed with 300" in message and "pip install hdf5plugin" in message and "damaged" not in message
