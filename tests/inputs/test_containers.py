"""Paths, lists, pools and the doubts about them."""

import h5py
import matio
import numpy as np
import pandas as pd
import pytest
import scipy.io
import scipy.sparse
from files import (
    assert_first_way_out,
    cell,
    needs_octave,
    octave,
    printed_readings,
    refusal,
    save_mat,
    save_v73,
    structs,
)
from support import rayleigh

from aircomp import load_channels

STACK = np.stack([rayleigh(4, 3, seed) for seed in range(5)])
H, LAST = STACK[0], "antennas,devices,realizations"
COLUMNS = [column[:, None] for column in H.T]
equal = np.testing.assert_array_equal
both_versions = pytest.mark.parametrize("save", [save_mat, save_v73])


@pytest.fixture
def path(tmp_path):
    return tmp_path / "a.mat"


@both_versions
@pytest.mark.parametrize(
    "variables, variable, axes, expected",
    [
        ({"h": list(STACK)}, "h{2}", None, STACK[1:2]),
        ({"h": list(STACK)}, "h{2:end}", None, STACK[1:]),
        ({"h": list(STACK)}, None, LAST, STACK),
        ({"h": list(STACK)}, None, "realizations,antennas,devices", STACK),
        ({"h": [H]}, None, None, STACK[:1]),
        ({"h": COLUMNS}, "h{devices}", None, STACK[:1]),
        ({"h": [H[:, :1], H[:, 1:]]}, "h{devices}", "antennas,devices", STACK[:1]),
        ({"h": [H[:, :2], H[:, 1:]]}, "h{devices}", "antennas,devices", H[None][:, :, [0, 1, 1, 2]]),
        ({"h": [STACK[:, :2], STACK[:, 2:]]}, "h{antennas}", "realizations,antennas,devices", STACK),
        ({"h": [{"H": one} for one in STACK]}, "h.H", None, STACK),
        ({"h": cell([one[:, [k]] for k in range(3) for one in STACK], (5, 3))}, "h{4,devices}", None, STACK[3:4]),
        ({"H": STACK.transpose(1, 2, 0)}, "H(:,:,3)", None, STACK[2:3]),
        ({"H": STACK.transpose(1, 2, 0)}, "H(1:2,[1 3],:)", LAST, STACK[:, :2, ::2]),
        ({"H": {"real": H.real, "imag": H.imag}}, "H", None, STACK[:1]),
        ({"h_re": list(STACK.real), "h_im": list(STACK.imag)}, None, None, STACK),
        ({"user_real": H.real, "user_imag": H.imag}, None, None, STACK[:1]),
        ({"CSI_I": H.real, "CSI_Q": H.imag}, None, None, STACK[:1]),
        ({"A": H.real, "B": H.imag}, "A,B", LAST, STACK[:1]),
        ({"A": H.real, "B": H.imag}, "A,B", "complex,antennas,devices", STACK[:1]),
        ({"h1": H.real, "h2": H.imag}, "h1,h2", "realizations,antennas,devices", np.stack([H.real, H.imag])),
        ({"S": scipy.sparse.csc_array(H * (H.real > -1))}, None, None, [H * (H.real > -1)]),
        ({"s": {"S": scipy.sparse.csc_array(H.real)}}, None, None, [H.real]),
        ({"H": H, "names": [np.array(["a"]), np.array(["b"])]}, None, None, STACK[:1]),
    ],
)
def test_readings(path, save, variables, variable, axes, expected):
    save(path, **variables)
    equal(load_channels(path, variable, axes), expected)


@both_versions
@pytest.mark.parametrize(
    "variables, variable, axes, reason, expected",
    [
        ({"h": COLUMNS}, None, None, "holds vectors", STACK[:1]),
        ({"h": [column.T for column in COLUMNS]}, "h", None, "holds vectors", STACK[:1]),
        ({"h": COLUMNS}, None, "devices,antennas", "holds vectors", STACK[:1]),
        ({"h": COLUMNS}, "h{devices}", "devices,antennas", "both the path and --axes", STACK[:1]),
        ({"h": list(STACK.T)}, None, "antennas,realizations", "lack antennas or devices", None),
        ({"h": list(STACK.T)}, "h{devices}", "devices,antennas,realizations", "both the path", STACK),
        ({"ue": structs(h=list(STACK.T))}, "ue.h", None, "say what the elements", STACK),
        ({"ue": structs(h=COLUMNS)}, None, None, "what the elements", STACK[:1]),
        ({"user": [{"h": one} for one in STACK.T]}, "user.h", None, "speaks of devices", STACK),
        ({"h": [[one[:, [k]] for k in range(3)] for one in STACK]}, None, None, "within containers", STACK),
        ({"h": cell([one[:, [k]] for k in range(3) for one in STACK], (5, 3))}, "h{devices}", None, "subscript", STACK),
        ({"snr": np.arange(1.0, 6)[None], "ue": structs(h=COLUMNS)}, None, None, "several variables", STACK[:1]),
        ({"H": STACK[:, :, 0]}, None, "realizations,antennas,devices", "which one is not clear", STACK[:, :, :1]),
        ({"H_re": H.real, "H_im": H.imag}, "H_im,H_re", None, "real part must come first", STACK[:1]),
        ({"I": H.real, "Q": H.imag}, "Q,I", None, "real part must come first", STACK[:1]),
        ({"H": H.real, "pilot": STACK[1]}, None, None, "several variables", STACK[:1].real + 0j),
        ({"h": cell(list(H.T.reshape(-1, 1, 1)), (4, 3))}, None, None, "holds vectors", STACK[:1]),
        ({"A": H.real, "B": H.imag}, "A,B", "devices,antennas,realizations", "or two devices", None),
        ({"h1": STACK.T[0], "h2": STACK.T[1]}, "h1,h2", None, "first of --axes", STACK[:, :, :2]),
        ({"h": list(STACK)}, "h{6}", None, "within 1:5", STACK),
        ({"s": structs(H=list(STACK))}, "s(realizations).h", None, "unknown field 'h'", STACK),
    ],
)
def test_doubts(path, save, variables, variable, axes, reason, expected):
    save(path, **variables)
    message = refusal(path, variable, axes)
    assert reason in message and printed_readings(message)
    if expected is not None:
        assert_first_way_out(message, expected)


def test_a_v73_struct_array_counts_realizations_by_default(path):
    save_v73(path, sim=structs(H=list(STACK)))
    equal(load_channels(path), STACK)


@pytest.mark.parametrize(
    "variables, variable, reason",
    [
        ({"h": [H[:, :1], H[:3, :1]]}, "h{devices}", "elements 1 and 2 do not fit together"),
        ({"h": [list(STACK), list(STACK[:2])]}, "h{complex}{realizations}", "differ in the number of realizations"),
        ({"h": [H.real] * 3}, "h{complex}", "must have length 2"),
        ({"h": [H, H]}, "h{complex}", "since one is complex"),
        ({"h": [H, np.empty((0, 0))]}, "h", "element 2: it is empty"),
        ({"h": [H, [H, H]]}, "h", "element 2: it is a container"),
        ({"h": [H]}, "h{device", "cannot read"),
        ({"h": [H]}, "h{devises}", "Did you mean 'devices'"),
        ({"H": H}, "H(antennas,devices)", "named with --axes"),
    ],
)
def test_faults(path, variables, variable, reason):
    save_mat(path, **variables)
    assert reason in refusal(path, variable)


@pytest.mark.parametrize(
    "names", [("H_abs", "H_phase"), ("mag", "ang"), ("Hphase", "Hmag"), ("gain_dB", "theta"), "AB"]
)
@pytest.mark.parametrize("turn", [2 * np.pi, 360])
def test_a_magnitude_and_a_phase_are_not_joined(path, names, turn):
    save_mat(path, **dict(zip(names, (np.abs(H), np.angle(H) * turn / 2 / np.pi), strict=True)))
    assert "a magnitude and a phase" in refusal(path, ",".join(names))


@pytest.mark.parametrize("names", [("gain", "theta"), ("A", "phi"), ("H_dB", "H_deg")])
def test_a_magnitude_alone_is_never_suggested(path, names):
    save_mat(path, **dict(zip(names, (np.abs(H), np.angle(H)), strict=True)))
    message = refusal(path)
    assert "H = {} .* exp(1i * {})".format(*names) in message and not printed_readings(message)


@pytest.mark.parametrize(
    "name, matrices, hint", [("h_users", STACK.T, "h_users{devices}"), ("h", [H.real, H.imag], "h{complex}")]
)
def test_cells_that_may_count_something_else_are_read_with_a_warning(path, capsys, name, matrices, hint):
    save_mat(path, **{name: list(matrices)})
    equal(load_channels(path), matrices)
    assert f"write {hint}" in capsys.readouterr().err


def test_one_part_alone_is_read_with_a_warning(path, capsys):
    save_mat(path, data={"H_re": H.real, "H_im": H.imag})
    equal(load_channels(path, "data.H_re"), [H.real])
    assert "WARNING: this is one of a real and an imaginary part" in capsys.readouterr().err


@pytest.mark.parametrize("version", ["v7", "v7.3"])
def test_objects_beside_the_channels_and_within_their_struct(path, version):
    others = {
        "names": np.array([["one", "two"]], np.dtypes.StringDType()),
        "day": np.array([["2024-05-01"]], "datetime64[ms]"),
        "log": pd.DataFrame({"a": [1.0, 2.0]}),
    }
    for variables in (others | {"H": H}, {"data": others | {"H": H}}):
        matio.save_to_mat(str(path), variables, version=version)
        equal(load_channels(path), STACK[:1])
    assert "must hold numbers, not" in refusal(path, "data.day")


@needs_octave
@pytest.mark.parametrize("option", ["-text", "-hdf5", "-v7"])
def test_each_type_that_octave_saves(tmp_path, option):
    values = {
        "sparse([1 0; 0 2i; 3 0])": [[1, 0], [0, 2j], [3, 0]],
        "sparse([1 0; 4 2])": [[1, 0], [4, 2]],
        "2i * eye(3, 2)": [[2j, 0], [0, 2j], [0, 0]],
        "int8([1 2 3; 4 5 6])": [[1, 2, 3], [4, 5, 6]],
        "single([1.5 2; 3 4])": [[1.5, 2], [3, 4]],
        "1:0.5:2": [[1, 1.5, 2]],
        "2i": [[2j]],
        "num2cell(1:12){11}": [[11]],
    }
    others = (
        'text = "a\\n# name: v1\\n# type: scalar\\n7"; rows = ["ab"; "cd"]; none = struct(); yes = true(2); e = {};'
    )
    others += "v0 = 9; f = @(x) x + v0; clear v0;" * (option != "-v7")
    code = "".join(f"v{number} = {value}; " for number, value in enumerate(values, 1))
    octave(f"{code} {others} c = num2cell(1:12); save {option} a.mat", tmp_path)
    for number, expected in enumerate(values.values(), 1):
        equal(load_channels(tmp_path / "a.mat", f"v{number}"), [expected])
    equal(load_channels(tmp_path / "a.mat", "c{devices}"), [[range(1, 13)]])
    assert "unknown variable" in refusal(tmp_path / "a.mat", "v0")


@needs_octave
def test_octave_text_that_is_cut_short_and_its_other_files(tmp_path):
    save_mat(tmp_path / "in.mat", H=H, h=list(STACK))
    octave("load in.mat; save a.mat h; save -hdf5 a.h5 H; R = real(H); save -ascii -double b.mat R", tmp_path)
    whole = (tmp_path / "a.mat").read_bytes().rstrip()
    for length in range(len(whole) - 1, 0, -41):
        (tmp_path / "a.mat").write_bytes(whole[:length])
        refusal(tmp_path / "a.mat")
    np.testing.assert_allclose(load_channels(tmp_path / "b.mat"), [H.real], rtol=1e-15)
    equal(load_channels(tmp_path / "a.h5", "H/value", "devices,antennas"), STACK[:1])
    assert_first_way_out(refusal(tmp_path / "a.h5", "H/value"), STACK[:1])


def test_a_pool_is_cut_and_blocked_groups_are_skipped(tmp_path, capsys):
    pool = np.stack([rayleigh(2, 11, seed) for seed in range(2)])
    pool[1, :, 4] = 0
    np.save(path := tmp_path / "a.npy", pool)
    groups = np.stack([matrix[:, first : first + 3] for matrix in pool for first in (0, 3, 6)])
    axes = "realizations,antennas,devices"
    equal(load_channels(path, axes=axes, devices=3, problem="power-control"), groups)
    assert "left out the last 2 of 11 devices" in capsys.readouterr().err
    assert_first_way_out(refusal(path, axes=axes, devices=3), np.delete(groups, 4, axis=0))
    assert "left out 1 of 6 realizations" in capsys.readouterr().err
    assert "too few for groups of 12" in refusal(path, axes=axes, devices=12)
    assert "none is left" in refusal(path, "array(2,:,:)", skip_blocked=True)
    assert "devices must be at least 1" in refusal(path, axes=axes, devices=0)


def huge_dataset(group, name):
    dataset = group.create_dataset(name, (10**5, 16, 160), float, compression="gzip")
    dataset.attrs["MATLAB_class"] = np.bytes_("double")
    return dataset


def cell_of(group, name, item, count):
    dataset = group.create_dataset(name, data=np.full((count, 1), item.ref, object), dtype=h5py.ref_dtype)
    dataset.attrs["MATLAB_class"] = np.bytes_("cell")
    return dataset


def test_size_limits_hold_inside_containers_before_anything_is_loaded(tmp_path, monkeypatch):
    with h5py.File(tmp_path / "a.mat", "w") as file:
        refs = file.create_group("#refs#")
        cell_of(file, "one", cell_of(refs, "a", huge_dataset(refs, "b"), 2), 2)
        small = refs.create_dataset("c", data=np.ones((1, 4)))
        cell_of(file, "many", cell_of(refs, "d", cell_of(refs, "e", small, 1000), 1000), 1000)
        cell_of(file, "wide", small, 2000)
        loop = cell_of(file, "loop", small, 1)
        loop[0, 0] = loop.ref
    header = "# name: {}\n# type: {}\n# rows: {}\n# columns: {}\n".format
    (tmp_path / "a.txt").write_text(header("h", "cell", 1, 1) + header("<cell-element>", "matrix", 10**6, 10**6))
    save_mat(tmp_path / "sparse.mat", s={"h": [scipy.sparse.csc_array((10**6, 100))] * 2})
    save_mat(tmp_path / "deep.mat", s={"h": [[np.zeros((16, 16, 140))]]}, H=H)
    monkeypatch.setattr("aircomp._channel_files.formats.mat_file._LARGEST_CONTAINER_BYTES", 2**18)
    equal(load_channels(tmp_path / "deep.mat"), STACK[:1])
    monkeypatch.setattr("aircomp._channel_files.values.Array.load", lambda _: pytest.fail("loaded"))
    for name, variable, axes in [
        ("a.mat", "one{realizations}{devices}", "antennas,realizations,realizations"),
        ("a.mat", "many{realizations}{realizations}{devices}", "antennas"),
        ("a.mat", "wide{devices}", "antennas"),
        ("a.mat", "loop", None),
        ("a.txt", "h{1}", None),
        ("sparse.mat", "s.h", None),
    ]:
        assert "limit" in refusal(tmp_path / name, variable, axes)
    monkeypatch.setattr(scipy.io, "loadmat", lambda *_, **__: pytest.fail("decoded"))
    assert "size limit" in refusal(tmp_path / "deep.mat", "s.h{1}{1}", LAST)
