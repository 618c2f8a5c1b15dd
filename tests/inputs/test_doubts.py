"""Content that would be discarded, or is not all of one kind, is a doubt. Channels that only look odd are none."""

import io

import h5py
import numpy as np
import pandas as pd
import pytest
import scipy.io
from files import assert_first_way_out, printed_readings, refusal, run_last_line, save_mat, savetxt
from support import rayleigh

from aircomp import load_channels

STACK = np.stack([rayleigh(3, 4, seed) for seed in range(5)])
H, FIRST = STACK[0], "realizations,antennas,devices"
equal = np.testing.assert_array_equal
delimiters = pytest.mark.parametrize("delimiter", [",", ";", "\t", " "])


@pytest.fixture
def written(tmp_path):
    def write(text):
        (tmp_path / "a.csv").write_text(text, "utf-8")
        return tmp_path / "a.csv"

    return write


def text_of(rows, delimiter=","):
    """Each number as it is typed: a real one has no imaginary part."""
    return "".join(delimiter.join(map(str, row)) + "\n" for row in rows)


def transposed(rows):
    return list(zip(*rows, strict=True))


@pytest.mark.parametrize(
    "matrix, delimiter", [(H, ","), (H.real, ";"), (H * 1e-6, "\t"), (H[:2, :3], " "), (rayleigh(8, 6), ",")]
)
@pytest.mark.parametrize("heading", [[17, 3, 40, 8, 22, 5], [2, 3, 5, 7, 4, 6], [2.41, 2.42, 2.43, 2.44, 2.45, 2.46]])
def test_a_heading_of_numbers(written, delimiter, matrix, heading):
    rows = [heading[: matrix.shape[1]], *matrix.tolist()]
    assert_first_way_out(refusal(written(text_of(rows, delimiter))), matrix[None] + 0j)
    assert_first_way_out(refusal(written(text_of(transposed(rows), delimiter))), matrix.T[None] + 0j)


@pytest.mark.parametrize(
    "text, matrix",
    [
        (text_of([[2.4, 0.9, 5.8, 3.5], *H]), H),
        (text_of([[2412.5, 2437.5, 2462.5, 5180.5], *H.real]), H.real),
        (text_of([[0, 0, 1, 1], [0, 1, 0, 1], *H]), H),
        (text_of([[1, 2, 3, 4], *H]), H),
        (text_of([[17, 3, 40, 8], *(H * 100).round()]), (H * 100).round()),
        (text_of([[0, 17, 3, 40, 8], *([number, *row] for number, row in zip((5, 2, 9), H, strict=True))]), H),
        (text_of([*H, [17, 3, 40, 8]]), H),
        (savetxt([[4, 2, 5, 1], *H]), H),
        (savetxt([[2.4, 0.9, 5.8, 3.5], *H]), H),
        (savetxt([[2.4, 0.9, 5.8, 3.5], *H.real]), H.real),
        (savetxt([np.linspace(0, np.pi, 4), *H]), H),
        (text_of([[2.41, 0.9, 5.8, 3.5], *H.round(2)]), H.round(2)),
        (text_of([[4, 2, 5, 1], *H.round(1)]), H.round(1)),
        (savetxt([[0.1, 0.2, 0.3, 0.4], *H]), H),
        (pd.DataFrame(H, [7, 9, 4], [17, 3, 40, 8]).to_csv(index=False), H),
    ],
)
def test_other_rows_of_numbers(written, text, matrix):
    assert_first_way_out(refusal(written(text)), matrix[None] + 0j)


def save_hdf5(path, H):
    with h5py.File(path, "w") as file:
        file["H"] = H


SAVERS = {
    "a.npy": np.save,
    "a.mat": lambda path, H: save_mat(path, data={"H": H}),
    "a.h5": save_hdf5,
    "a.csv": np.savetxt,
}
POSITIONS = np.array([[138.15, 36.04], [35.43, 68.38], [45.47, -167.17]])


@pytest.mark.parametrize("name", SAVERS)
def test_positions_beside_the_gains(tmp_path, name):
    SAVERS[name](path := tmp_path / name, np.hstack([H, POSITIONS]))
    assert_first_way_out(refusal(path, axes="devices,antennas"), H.T[None])
    SAVERS[name](path, np.vstack([POSITIONS.T, H.T]))
    assert_first_way_out(refusal(path), H.T[None])


@pytest.mark.parametrize("last", [[1.5] * 3, [0] * 3, np.sqrt([2, 5, 3])], ids=["fixed", "zero", "small"])
def test_a_height_goes_with_the_coordinates_beside_it(written, last):
    path = written(savetxt(np.column_stack([H, POSITIONS, last])))
    assert_first_way_out(refusal(path, axes="devices,antennas"), H.T[None])


def test_a_heading_in_only_one_block_gets_no_command_that_would_fail(written):
    message = refusal(written("17,3,40,8\n" + "\n".join(map(savetxt, STACK))), axes=FIRST)
    assert "line 1 has whole numbers" in message and not printed_readings(message)


def test_positions_in_each_matrix_of_a_stack(tmp_path):
    np.save(path := tmp_path / "a.npy", [np.hstack([one, POSITIONS]) for one in STACK])
    assert_first_way_out(refusal(path, axes=FIRST), STACK)


@pytest.mark.parametrize(
    "matrix, save",
    [
        (np.hstack([H, POSITIONS / 199]), np.save),
        (np.hstack([H.real, abs(POSITIONS) / 1.7]), np.save),
        (np.hstack([H, POSITIONS]), lambda path, H: save_mat(path, H=[H])),
    ],
)
def test_what_may_well_be_a_channel_or_cannot_be_left_out_gets_a_warning(tmp_path, capsys, matrix, save):
    with open(path := tmp_path / "a", "wb") as file:
        save(file, matrix)
    equal(load_channels(path), [matrix])
    assert "WARNING: all was taken for channels, although device 5 has" in capsys.readouterr().err


STEERING = np.exp(1j * np.outer(range(4), [0, 0.7, 1.9, -2.3, 1.1]))


@pytest.mark.parametrize("name", ["a.npy", "a.csv", "typed.csv"])
@pytest.mark.parametrize(
    "matrix",
    [
        np.fft.fft(np.eye(8)).round(12) / 8**0.5,
        np.eye(4),
        STEERING,
        STEERING * [3.1, 0.2, 40, 1.5, 0.7],
        H / H[:1],
        np.vstack([[0.8123, 1.3457, 0.2761, 0.9052], H[1:].round(4)]),
        (H * 300).round(),
        H * [1, 0, 1, 1],
        H * [1, 1e-4, 1e3, 1],
        np.array([[1, 2j], [0.5, 1 + 1j]]),
    ],
    ids=["DFT", "identity", "steering", "gains", "ratios", "phases", "quantised", "blocked", "path loss", "small"],
)
def test_channels_that_are_partly_real_or_whole_are_read_in_silence(tmp_path, capsys, name, matrix):
    if name == "typed.csv":
        (tmp_path / name).write_text(text_of([[one if one.imag else one.real for one in row] for row in matrix]))
    else:
        SAVERS[name](tmp_path / name, matrix)
    equal(load_channels(tmp_path / name, problem="power-control"), [matrix])
    assert not capsys.readouterr().err


def test_rounding_for_a_text_file_raises_no_doubt(written, capsys):
    pool = np.random.default_rng(0).standard_normal((1000, 2)).round(2) * 2
    pool[5], near = (1, -2), H * [1, 1, 300, 1]
    equal(load_channels(written(savetxt(pool, fmt="%.2f")), axes="devices,antennas", problem="power-control"), [pool.T])
    np.testing.assert_allclose(load_channels(written(savetxt(near, fmt="%.5g").replace("+-", "-"))), [near], rtol=1e-4)
    assert not capsys.readouterr().err


@pytest.mark.parametrize("delimiter", [",", ";", "\t"])
@pytest.mark.parametrize("unit", ["i", "j"])
@pytest.mark.parametrize("matrix", [H, H[:1], H[:, :1]], ids=range(3))
def test_imaginary_parts_in_cells_of_their_own(written, delimiter, unit, matrix):
    real, imag = matrix.real.astype(str), np.char.add(matrix.imag.astype(str), unit)
    in_turn = np.stack([real, imag], axis=2).reshape(len(matrix), -1)
    numbered = [[number, *row] for number, row in enumerate(in_turn, 1)]
    for rows in (in_turn, np.hstack([real, imag]), np.vstack([real, imag]), *[numbered] * (len(matrix) > 1)):
        assert_first_way_out(refusal(written(text_of(rows, delimiter))), matrix[None])
    equal(load_channels(written(text_of([["re", "im"] * matrix.shape[1], *in_turn], delimiter))), [matrix])


def test_two_picks_are_a_real_and_an_imaginary_part(written):
    picks = "table(:,1:2:end),table(:,2:2:end)"
    equal(load_channels(written(savetxt(H.view(float))), picks), [H])
    equal(load_channels(written("re1,im1,re2,im2\n" + savetxt(H.view(float)[:, :4])), picks), [H[:, :2]])
    equal(load_channels(written("\n".join(savetxt(one.view(float)) for one in STACK)), picks, FIRST), STACK)
    equal(load_channels(written(savetxt(H.real) + "\n" + savetxt(H.imag)), "table{1},table{2}"), [H])
    assert "cannot be a real or an imaginary part" in refusal(written(savetxt(H)), picks)
    polar = np.stack([abs(H), np.angle(H)], axis=2).reshape(3, -1)
    assert "a magnitude and a phase" in refusal(written(savetxt(polar)), picks)


def flat(spelling, stack=STACK):
    return pd.DataFrame({spelling.format(n=n, k=k): stack[:, n, k] for n, k in np.ndindex(3, 4)})


SPELLINGS = ["ant{n}_user{k}", "UE{k} Antenna{n}", "h_{n}_{k}", "h{n}{k}", "H({n},{k})", "tx{k}rx{n}", "u{k}_a{n}"]
IN_PARTS = pd.concat([flat("re_ant{n}_ue{k}", STACK.real), flat("im_ant{n}_ue{k}", STACK.imag)], axis=1)
LEVELS = pd.MultiIndex.from_product([["ant0", "ant1", "ant2"], ["user0", "user1", "user2", "user3"]])


@pytest.mark.parametrize(
    "text",
    [
        *(flat(spelling).to_csv(index=False) for spelling in SPELLINGS),
        flat(SPELLINGS[0]).to_csv(sep=";"),
        flat(SPELLINGS[0]).T.to_csv(),
        flat(SPELLINGS[1]).sort_index(axis=1).to_csv(),
        flat(SPELLINGS[0]).rename_axis("trial").to_csv(),
        flat(SPELLINGS[2]).assign(time=0.25).to_csv(),
        IN_PARTS.to_csv(index=False),
        pd.DataFrame(STACK.reshape(5, -1), columns=LEVELS).to_csv(),
    ],
)
def test_a_row_for_each_realization(written, text):
    assert_first_way_out(refusal(written(text)), STACK)


@pytest.mark.parametrize("axes", ["antennas,devices", "antennas,devices,realizations", FIRST])
def test_axes_that_contradict_such_headings(written, axes):
    assert_first_way_out(refusal(written(flat(SPELLINGS[1]).to_csv()), axes=axes), STACK)


def test_such_headings_with_one_antenna(written):
    assert_first_way_out(refusal(written(flat(SPELLINGS[0]).iloc[:, :4].to_csv())), STACK[:, :1])


@pytest.mark.parametrize(
    "names", [[f"h{k:02}" for k in range(20)], [f"cell{c}_user{k}" for c in range(2) for k in range(10)]]
)
def test_two_numbers_in_a_heading_that_count_only_devices(written, names):
    matrix = rayleigh(3, 20)
    equal(load_channels(written(pd.DataFrame(matrix, columns=names).to_csv())), [matrix])


FRAMES = [pd.DataFrame(one) for one in STACK]


@pytest.mark.parametrize(
    "text",
    [
        pd.concat(FRAMES).to_csv(),
        pd.concat(FRAMES).to_csv(sep="\t"),
        pd.concat(FRAMES).add_prefix("user").to_csv(),
        pd.concat(FRAMES).rename("ant{}".format).to_csv(),
        pd.concat(FRAMES).rename_axis("antenna").to_csv(),
        pd.concat(FRAMES, keys=range(5)).to_csv(),
        pd.concat(FRAMES, keys=list("abcde")).to_csv(),
    ],
)
def test_tables_below_one_another(written, text):
    equal(load_channels(written(text), axes=FIRST), STACK)
    assert_first_way_out(refusal(written(text)), STACK)


def test_tables_below_one_another_with_no_heading(written):
    assert_first_way_out(refusal(written(pd.concat(FRAMES).to_csv(header=False)), axes=FIRST), STACK)


def displayed(matrix):
    return "".join(
        "".join(f"  {z.real:7.4f} {'+-'[z.imag < 0]} {abs(z.imag):.4f}i" for z in row) + "\n" for row in matrix.tolist()
    )


SHOWN = H.round(4)
FACTOR = "   1.0e-04 *\n\n"
WIDE = f"  Columns 1 through 3\n\n{displayed(H[:, :3])}\n  Column 4\n\n{displayed(H[:, 3:])}"


@pytest.mark.parametrize(
    "text, expected",
    [
        (f">> H\n\nH =\n\n{FACTOR}{displayed(H)}", [SHOWN * 1e-4]),
        (f"H =\n   1.0e+03 *\n{displayed(H)}", [SHOWN * 1e3]),
        (f"H =\n\n{FACTOR}{displayed(H)}".replace("i\n", "i\n\n"), [SHOWN * 1e-4]),
        (f"H =\n\n Common scale factor is 1e-04\n\n{displayed(H)}", [SHOWN * 1e-4]),
        (f"3×4 Matrix{{ComplexF64}}:\n{displayed(H)}".replace("i\n", "im\n"), [SHOWN]),
        (f"H =\n\n{WIDE}", [SHOWN]),
        (f"H =\n\n{FACTOR}{WIDE}", [SHOWN * 1e-4]),
        (f"H(:,:,1) =\n\n{FACTOR}{WIDE}\n\nH(:,:,2) =\n\n{WIDE}", [SHOWN * 1e-4, SHOWN]),
        (f"{FACTOR}{displayed(H)}\n{displayed(H)}", [SHOWN * 1e-4, SHOWN]),
        (
            f"H(:,:,1) =\n{FACTOR}{displayed(H)}\nH(:,:,2) =\n   1.0e-03 *\n\n{displayed(H)}",
            [SHOWN * 1e-4, SHOWN * 1e-3],
        ),
    ],
)
def test_what_matlab_displays(written, text, expected):
    np.testing.assert_allclose(load_channels(written(text), axes=FIRST if expected[1:] else None), expected, rtol=1e-14)


@delimiters
@pytest.mark.parametrize("spelling", ["({},{})", "( {}, {} )", "{} + {}im"])
def test_as_other_languages_write_complex_numbers(written, delimiter, spelling):
    rows = [[spelling.format(one.real, one.imag).replace("+ -", "- ") for one in row] for row in H.tolist()]
    equal(load_channels(written(text_of(rows, delimiter))), [H])


@pytest.mark.parametrize(
    "arrays, expected",
    [
        (STACK[:2], STACK[:2]),
        ([H, np.ones(4)], STACK[:1]),
        ([np.arange(1.0, 5), H], STACK[:1]),
        ([STACK[:2], STACK[2:]], STACK),
        ([*STACK[:2], np.array(7)], STACK[:2]),
        (H.T, STACK[:1]),
    ],
)
def test_arrays_that_were_saved_in_turn(tmp_path, arrays, expected):
    with open(tmp_path / "a.npy", "wb") as numpy_file, open(tmp_path / "a.mat", "wb") as mat_file:
        for array in arrays:
            np.save(numpy_file, array)
            scipy.io.savemat(mat_file, {"H": array})
    assert_first_way_out(refusal(tmp_path / "a.npy"), expected)
    assert printed_readings(message := refusal(tmp_path / "a.mat")) and f"{len(arrays)} arrays were saved" in message


@pytest.mark.parametrize(
    "name, save, reason",
    [
        ("a.npz", lambda file: np.savez(file, H=H), "several archives"),
        ("a.mat", lambda file: scipy.io.savemat(file, {"H": H}, format="4"), "several arrays of one name"),
    ],
)
def test_files_that_were_put_end_to_end(tmp_path, name, save, reason):
    save(file := io.BytesIO())
    (tmp_path / name).write_bytes(file.getvalue())
    equal(load_channels(tmp_path / name), [H])
    (tmp_path / name).write_bytes(file.getvalue() * 2)
    assert reason in refusal(tmp_path / name)


def test_appended_arrays_keep_the_given_axes_and_must_be_whole(tmp_path):
    with open(path := tmp_path / "a.npy", "wb") as file:
        for one in STACK:
            np.save(file, one.T)
    assert_first_way_out(refusal(path, axes="devices,antennas"), STACK)
    path.write_bytes(path.read_bytes()[:-20])
    assert "truncated" in refusal(path, "array{realizations}")


def test_a_list_of_real_and_imaginary_parts(tmp_path):
    parts = {f"h{k}_{name}": part(H[:, k]) for k in range(4) for name, part in (("re", np.real), ("im", np.imag))}
    np.savez(path := tmp_path / "a.npz", **parts)
    equal(load_channels(path, ",".join(parts), "devices,antennas"), [H])
    equal(load_channels(path, ",".join(sorted(parts, key=lambda name: name[-2:])), "devices,antennas"), [H])
    assert "not the other part of h3_re" in refusal(path, ",".join(list(parts)[:-1]), "devices,antennas")
    assert_first_way_out(refusal(path), STACK[:1])


def test_the_line_that_converts_objects_keeps_all_that_was_appended(tmp_path):
    with open(path := tmp_path / "a.npy", "wb") as file:
        for one in STACK:
            np.save(file, {"run": {"H": one, "note": None}})
    run_last_line(refusal(path), tmp_path)
    equal(load_channels(tmp_path / "a.npz", axes=FIRST), STACK)
