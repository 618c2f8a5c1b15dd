import io
import pickle
import re
import zipfile

import h5py
import numpy as np
import pytest
import scipy.io
from files import save_mat, save_v73
from support import rayleigh

from aircomp import InputError, load_channels

STACK = np.stack([rayleigh(3, 4, seed) for seed in range(5)])
MATLAB_ORDER = STACK.transpose(1, 2, 0)
LAST = "antennas,devices,realizations"


def save_hdf5(path, **variables):
    with h5py.File(path, "w") as file:
        file.update(variables)


SAVERS = {
    "a.npy": lambda path, H: np.save(path, H),
    "a.npz": np.savez_compressed,
    "a.mat": save_mat,
    "v73.mat": save_v73,
    "a.h5": save_hdf5,
}


@pytest.mark.parametrize("name", SAVERS)
@pytest.mark.parametrize(
    "array, axes, expected",
    [
        (STACK[0], None, STACK[:1]),
        (STACK[0].T, "devices,antennas", STACK[:1]),
        (STACK[0], LAST, STACK[:1]),
        (STACK[:1], None, STACK[:1]),
        (MATLAB_ORDER, LAST, STACK),
        (STACK.transpose(2, 1, 0), "devices,antennas,realizations", STACK),
        (STACK, "realizations,antennas,devices", STACK),
        (MATLAB_ORDER[None], LAST, STACK),
        (STACK[:, None, :, :, None, None], "realizations,antennas,devices", STACK),
        (STACK[:, None, :1], "realizations,1,antennas,devices", STACK[:, :1]),
    ],
)
def test_formats_and_axes(tmp_path, name, array, axes, expected):
    SAVERS[name](tmp_path / name, H=array)
    np.testing.assert_array_equal(load_channels(tmp_path / name, axes=axes), expected, strict=True)


@pytest.mark.parametrize("save", [save_mat, save_v73])
def test_cell_arrays(tmp_path, save):
    ragged = [rayleigh(antennas, 4) for antennas in (16, 32, 64)]
    save(tmp_path / "a.mat", same=list(STACK), ragged=ragged)
    np.testing.assert_array_equal(load_channels(tmp_path / "a.mat", "same"), STACK)
    for loaded, saved in zip(load_channels(tmp_path / "a.mat", "ragged"), ragged, strict=True):
        np.testing.assert_array_equal(loaded, saved)


@pytest.mark.parametrize("real, imag", [("H_real", "H_imag"), ("Hre", "Him"), ("real_H", "imag_H"), ("Hr", "Hi")])
@pytest.mark.parametrize("variable", [None, "H", "{},{}"])
def test_separate_parts(tmp_path, real, imag, variable):
    save_mat(tmp_path / "a.mat", **{real: STACK[0].real, imag: STACK[0].imag, "K": 4})
    np.testing.assert_array_equal(
        load_channels(tmp_path / "a.mat", variable and variable.format(real, imag)), STACK[:1]
    )


def test_a_field_of_a_struct(tmp_path):
    save_mat(tmp_path / "a.mat", data={"H": STACK[0], "note": "text"})
    np.testing.assert_array_equal(load_channels(tmp_path / "a.mat"), STACK[:1])


def with_entry(index, value):
    edited = MATLAB_ORDER.copy()
    edited[index] = value
    return edited


@pytest.mark.parametrize(
    "variables, arguments, message",
    [
        ({"H": MATLAB_ORDER}, {}, "variable H: it is a stack of shape 3×4×5.*--axes"),
        ({"H": STACK[0], "G": STACK, "n": 1}, {}, r"several variables.*H \(3×4\), G \(5×3×4\)\n"),
        ({"Hd_w": STACK[0]}, {"variable": "hd_w"}, "Did you mean 'Hd_w'"),
        ({"H": "text"}, {}, "variable H: it must hold numbers, not text"),
        ({"H": [STACK[0], "text"]}, {}, "variable H: element 2: .*not text"),
        (
            {"H": with_entry((1, 2, 3), np.nan)},
            {"axes": LAST},
            "variable H: realization 3: .*NaN at antenna 1, device 2",
        ),
        ({"H": with_entry((slice(None), 2, 4), 0)}, {"axes": LAST}, "variable H: realization 4: device 2 .*all-zero"),
        ({"H": MATLAB_ORDER}, {"axes": "antennas,devices"}, "does not fit"),
        ({"H": np.ones((1, 3, 1, 4))}, {"axes": LAST}, "several ways"),
        ({"H": np.ones((2000, 2))}, {}, "size limit"),
        ({"H": np.ones((0, 2))}, {}, "empty"),
    ],
)
def test_faults_are_placed(tmp_path, variables, arguments, message):
    save_mat(tmp_path / "a.mat", **variables)
    with pytest.raises(InputError, match=f"{re.escape(str(tmp_path / 'a.mat'))}.*{message}"):
        load_channels(tmp_path / "a.mat", **arguments)


@pytest.mark.parametrize("name", SAVERS)
def test_a_file_cut_anywhere_is_refused(tmp_path, name):
    SAVERS[name](path := tmp_path / name, H=MATLAB_ORDER)
    whole = path.read_bytes()
    for length in [*range(0, len(whole), 37), len(whole) - 1]:
        path.write_bytes(whole[:length])
        with pytest.raises(InputError, match=f"{name}.*(truncated|empty)"):
            load_channels(path, axes=LAST)


def test_nothing_is_unpickled(tmp_path, monkeypatch):
    np.save(tmp_path / "a.npy", np.array([[{}, {}]], object))
    (tmp_path / "b.npy").write_bytes(pickle.dumps(STACK))
    for name in ("load", "loads"):
        monkeypatch.setattr(pickle, name, lambda *_, **__: pytest.fail("unpickled"))
    for name in ("a.npy", "b.npy"):
        with pytest.raises(InputError, match="never unpickled"):
            load_channels(tmp_path / name)


def test_huge_arrays_are_refused_from_their_headers(tmp_path, monkeypatch):
    header = io.BytesIO()
    np.lib.format.write_array_header_1_0(header, {"descr": "<c16", "fortran_order": False, "shape": (16, 16, 10**9)})
    with zipfile.ZipFile(tmp_path / "a.npz", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("H.npy", header.getvalue())
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_dataset("H", (16, 16, 10**9), complex, compression="gzip")
    save_mat(tmp_path / "a.mat", H=np.zeros((16, 16, 140_000), np.int8))
    save_mat(tmp_path / "cell.mat", H=[np.zeros((16, 16, 140))])
    monkeypatch.setattr("aircomp._channel_files.formats.mat_file._LARGEST_CONTAINER_BYTES", 2**18)
    monkeypatch.setattr(scipy.io, "loadmat", lambda *_, **__: pytest.fail("loaded"))
    for name in ("a.npz", "a.h5", "a.mat", "cell.mat"):
        with pytest.raises(InputError, match="size limit"):
            load_channels(tmp_path / name, axes=LAST)
