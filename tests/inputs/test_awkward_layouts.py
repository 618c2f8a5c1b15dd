"""Layouts that researchers really use, from tests/data/awkward."""

import csv
import importlib.util
import json
import shutil
import subprocess
import sys
from pathlib import Path

import matio
import numpy as np
import pandas as pd
import pytest
from files import assert_first_way_out, needs_octave, octave, printed_readings, refusal, run_last_line
from support import ROOT

from aircomp import load_channels

DATA = ROOT / "tests/data/awkward"
CASES = list(csv.DictReader((DATA / "cases.tsv").read_text("utf-8").splitlines(), delimiter="\t"))
CONVERTED = {"nested_dict.npy": ".npz", "parts_json.json": ".npz", "two_sheets.xlsx": ".csv"}
# It is not imported here, since the reader must do that.
needs_filters = pytest.mark.skipif(not importlib.util.find_spec("hdf5plugin"), reason="needs hdf5plugin")


def expected_of(name):
    return np.load((DATA / name).with_suffix(".expected.npy"))


def copy_of(name, folder):
    if name != "beside_strings.mat":
        return Path(shutil.copy(DATA / name, folder))
    strings = np.array([["one", "two"]], np.dtypes.StringDType())
    others = {"names": strings, "day": np.array([["2024-05-01"]], "datetime64[ms]"), "log": pd.DataFrame({"a": [1.0]})}
    matio.save_to_mat(str(folder / name), others | {"H": expected_of(name)[0]}, version="v7")
    return folder / name


def cases(must):
    chosen = [case for case in CASES if case["must"] == must]
    marks = {"magnitude_phase.mat": needs_octave, "hdf5_filter.h5": needs_filters}
    return [pytest.param(case, id=case["file"], marks=marks.get(case["file"], ())) for case in chosen]


def arguments(case):
    return {"variable": case["variable"] or None, "axes": case["axes"] or None} | json.loads(case["options"] or "{}")


@pytest.mark.parametrize("case", cases("read"))
def test_it_is_read(case, tmp_path):
    channels = load_channels(copy_of(case["file"], tmp_path), **arguments(case))
    np.testing.assert_array_equal(channels, expected_of(case["file"]), strict=True)


@pytest.mark.parametrize("case", cases("read or refuse"))
def test_it_is_refused_and_the_first_way_out_reads_it(case, tmp_path):
    path = copy_of(name := case["file"], tmp_path)
    message = refusal(path, **arguments(case))
    if name == "magnitude_phase.mat":
        octave(f"load {name}; {message.splitlines()[-1]}", tmp_path)
        reading = load_channels(tmp_path / "joined.mat")
    elif name in CONVERTED:
        run_last_line(message, tmp_path)
        converted = path.with_suffix(CONVERTED[name])
        reading = (
            load_channels(converted, **arguments(case))
            if converted.suffix == ".npz"
            else printed_readings(refusal(converted))[0]
        )
    else:
        reading = printed_readings(message)[0]
    np.testing.assert_allclose(reading, expected_of(name), rtol=1e-14, strict=True)


def test_no_case_is_left_out():
    assert len(cases("read")) + len(cases("read or refuse")) == len(CASES) == 50


@pytest.mark.parametrize(
    "name",
    [
        "octave_hdf5_stack.h5",
        "octave_two_variables.txt",
        "beside_strings.mat",
        "cell_per_device.mat",
        "nested_cells.mat",
        "struct_per_realization.mat",
        "struct_per_device.mat",
        "deepmimo.mat",
        "variable_per_device.mat",
        "savetxt_blocks.txt",
        "user_id_column.csv",
        "real_imag_last_axis.npy",
        "real_imag_second_axis.npy",
        "appended_arrays.npy",
        "named_dimensions.nc",
        "number_heading.csv",
        "parts_per_device.h5",
        "row_per_realization.csv",
    ],
)
def test_the_first_command_of_inspect_is_right(name, tmp_path, command, no_ray):
    folder = tmp_path / "it's $(here)"
    folder.mkdir()
    status, output, _ = command("inspect", copy_of(name, folder))
    assert status == 0
    assert_first_way_out(output, expected_of(name))


def test_inspect_has_commands_for_mixed_cells_and_for_a_pool(command):
    assert len(printed_readings(command("inspect", DATA / "inspect_mixed_cells.mat")[1])) == 4
    groups, others = printed_readings(command("inspect", DATA / "inspect_pool.csv")[1])
    assert (groups.shape, others.shape) == ((100, 66, 10), (6, 1000, 10))
    np.testing.assert_array_equal(groups[:1, :, :6], expected_of("inspect_pool.csv"))


def test_inspect_lists_all_and_loads_no_ray(tmp_path):
    code = "import sys, aircomp.cli\ntry: aircomp.cli.main()\nfinally: print('ray' in sys.modules)"
    output = subprocess.check_output([sys.executable, "-c", code, "inspect", DATA / "deepmimo.mat"], text=True)
    assert "user{1:3}.channel  1×4×5 complex" in output and "user{1:3}.loc      1×3 real" in output
    assert output.endswith("False\n")


def save_with_torch(path, H):
    torch = pytest.importorskip("torch")
    torch.save({"H": torch.tensor(H.conj(), requires_grad=True).conj(), "epoch": 3}, path)


def save_as_json(path, H):
    path.write_text(json.dumps(H.tolist(), default=lambda entry: {"re": entry.real, "im": entry.imag}))


def save_with_octave(option):
    def save(path, H):
        matio.save_to_mat(str(path.with_name("plain.mat")), {"H": H}, version="v7")
        octave(f"load plain.mat; save {option} saved H", path.parent)
        path.with_name("saved").rename(path)

    return save


@pytest.mark.parametrize(
    "name, save, converted",
    [
        pytest.param("a.pt", save_with_torch, "a.npz", marks=pytest.mark.slow),
        ("a.json", save_as_json, "a.npz"),
        ("a.xlsx", lambda path, H: pd.DataFrame(H.astype(str)).to_excel(path), "a.csv"),
        ("a.pkl", lambda path, H: pd.to_pickle(H, path), "a.npz"),
        ("a.npy", lambda path, H: np.save(path, {"H": H, "K": 3}), "a.npz"),
        ("a.npz", lambda path, H: np.savez(path, H=H.astype(object)), "a_converted.npz"),
        ("a.parquet", lambda path, H: pd.DataFrame(H.astype(str), columns=list("abc")).to_parquet(path), "a.csv"),
        pytest.param("a.mat", save_with_octave("-binary"), "a_converted.mat", marks=needs_octave),
        pytest.param("a.mat.gz", save_with_octave("-z"), "a.mat", marks=needs_octave),
    ],
)
def test_the_line_for_a_format_that_is_not_read_converts_it(tmp_path, name, save, converted):
    (folder := tmp_path / "it's $(here)").mkdir()
    H = expected_of("cell_free.mat")
    save(folder / name, H[0])
    run_last_line(refusal(folder / name), tmp_path)
    np.testing.assert_array_equal(load_channels(folder / converted), H)
