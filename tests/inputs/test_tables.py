"""Text files that hold more than one plain matrix."""

import numpy as np
import pandas as pd
import pytest
from files import assert_first_way_out, printed_readings, refusal, savetxt
from support import rayleigh

from aircomp import load_channels

STACK = np.stack([rayleigh(4, 3, seed) for seed in range(3)])
H = STACK[0]
PARTS = H.view(float)
PAIRS = ["re1", "im1", "re2", "im2", "re3", "im3"]
USERS, ROWS = ["h1", "h2", "h3"], ["north", "south", "east", "west"]


def frame(matrix=H, columns=USERS, index=None):
    return pd.DataFrame(matrix, columns=columns, index=index)


@pytest.fixture
def written(tmp_path):
    def write(text):
        (tmp_path / "a.csv").write_text(text)
        return tmp_path / "a.csv"

    return write


def with_row(table, label, values):
    return pd.concat([table, pd.DataFrame([values], columns=table.columns, index=[label])])


@pytest.mark.parametrize(
    "text",
    [
        frame().assign(rssi=[38, 39, 41, 40]).to_csv(),
        frame().assign(foo=[0.1, 0.2, 0.3, 0.5]).to_csv(index=False),
        frame().assign(noise=H[:, 0] / 9).to_csv(),
        frame().assign(d1=1.5, d2=2.5, d3=[3.5, 1, 2, 3]).to_csv(),
        frame().assign(when="2024-05-01 12:00").to_csv(),
        frame().assign(x=[1.5, 2, 3, 4], y=0.5)[["h1", "x", "h2", "y", "h3"]].to_csv(),
        frame(columns=["alice", "bob", "carol"]).assign(height=[1.5, 1.7, 1.2, 0.4]).to_csv(),
        frame(columns=["alice", "bob", "carol"]).assign(all=H.sum(axis=1)).to_csv(),
        frame(PARTS, PAIRS).assign(RSSI=[-38.5, -39, -41, -40]).to_csv(index=False),
        frame(PARTS, PAIRS).assign(SiteID=[7, 3, 9, 4])[["SiteID", *PAIRS]].to_csv(index=False),
        frame(index=[17, 230, 4051, 8]).to_csv(header=False),
        frame(index=[1, 2, 3, 4]).to_csv(header=False),
        frame().assign(level=-38.5).to_csv(header=False, index=False),
        savetxt(np.column_stack([[17, 230, 4051, 8], PARTS]), header=",".join(["id", *PAIRS])),
        with_row(frame(index=ROWS), "Mean", H.mean(axis=0)).to_csv(),
        with_row(frame(index=ROWS), "Std. dev.", H.std(axis=0)).to_csv(),
        with_row(frame(index=ROWS), "Yhteensä", H.sum(axis=0).round(4)).to_csv(),
        with_row(frame(index=["a1", "a2", "a3", "a4"]), "gain", [1j, 2, 3]).to_csv(),
        savetxt([*H, H.sum(axis=0)]),
        savetxt([H.mean(axis=0), *H]),
    ],
)
def test_what_is_no_channel_is_refused_and_the_command_leaves_it_out(written, text):
    message = refusal(written(text))
    assert "Leave " in message
    assert_first_way_out(message, STACK[:1])


@pytest.mark.parametrize(
    "text",
    [
        frame(H.T, ["ant0", "ant1", "ant2", "ant3"]).to_csv(),
        frame(H.T, list("abcd")).rename_axis("user").to_csv(),
        frame(H.T, list("abcd"), ["UE 1", "UE 2", "UE 3"]).to_csv(),
    ],
)
def test_names_that_contradict_the_default_axes(written, text):
    assert_first_way_out(refusal(written(text)), STACK[:1])


@pytest.mark.parametrize(
    "text, expected",
    [
        (savetxt(PARTS, header=",".join(PAIRS)), H),
        (savetxt(PARTS, header=" ".join(PAIRS), delimiter=" "), H),
        (savetxt(H, header="at time zero", delimiter=" "), H),
        (frame(PARTS.T, list("abcd"), PAIRS).to_csv(), H.T),
        (frame(PARTS, [f"{user}_{part}" for user in ("al", "bo", "cy") for part in ("real", "img")]).to_csv(), H),
        (frame(columns=["user\n1", "user\n2", "user\n3"], index=['a "b"\nc', "d", "e", "f"]).to_csv(), H),
        (frame(columns=["alice", "bob", "carol"]).to_csv(), H),
        (frame(H / H[:, :1]).to_csv(), H / H[:, :1]),
        (savetxt(H[:1]) + "\n" + savetxt(H[1:]), H),
        (savetxt(H).replace("\n", "\n\n"), H),
        ("1,0\n0,1\n1,1\n", [[1, 0], [0, 1], [1, 1]]),
        (savetxt([H[0]] * 4), [H[0]] * 4),
    ],
)
def test_these_are_read_without_question(written, text, expected):
    np.testing.assert_array_equal(load_channels(written(text)), [expected])


@pytest.mark.parametrize(
    "text",
    [
        "\n".join(map(savetxt, STACK)),
        "".join(savetxt(one, header=f"draw {number}") for number, one in enumerate(STACK)),
        "".join(f"Draw {number}\n{savetxt(one)}" for number, one in enumerate(STACK)),
        "".join(frame(one).to_csv() for one in STACK),
        "".join(frame(one, None).to_csv(index=False) for one in STACK),
        ",".join(PAIRS) + "\n" + "\n".join(savetxt(one.view(float)) for one in STACK),
    ],
)
@pytest.mark.parametrize("axes", [None, "antennas,devices"])
def test_blocks_are_never_taken_for_one_matrix_unasked(written, text, axes):
    readings = printed_readings(refusal(written(text), axes=axes))
    np.testing.assert_array_equal(readings[0], STACK)
    assert any(np.array_equal(reading, STACK.reshape(1, 12, 3)) for reading in readings)


def test_doubled_carriage_returns_do_not_hide_the_blocks(tmp_path):
    text = "".join(frame(one).to_csv(lineterminator="\r\r\n") for one in STACK)
    (path := tmp_path / "a.csv").write_bytes(text.encode())
    assert "3 blocks" in refusal(path, axes="antennas,devices")
    np.testing.assert_array_equal(load_channels(path, axes="realizations,antennas,devices"), STACK)


def test_the_titles_of_blocks_overrule_a_first_axis_that_contradicts_them(written):
    path = written("".join(savetxt(one, header=f"Realization {number}") for number, one in enumerate(STACK)))
    assert_first_way_out(refusal(path, axes="antennas,devices,realizations"), STACK)
    path = written(savetxt(H.real, header="real part") + savetxt(H.imag, header="imaginary part"))
    assert_first_way_out(refusal(path, axes="realizations,antennas,devices"), STACK[:1])


def titled(**blocks):
    return "".join(savetxt(np.atleast_2d(one), header=title.replace("_", " ")) for title, one in blocks.items())


def two_headings(matrix, *levels, **options):
    return frame(matrix, pd.MultiIndex.from_product(levels)).to_csv(**options)


SPLIT = np.hstack([H.real, H.imag])


@pytest.mark.parametrize(
    "text, expected",
    [
        (two_headings(SPLIT, ["re", "im"], range(3), index=False), H),
        (two_headings(SPLIT, ["re", "im"], range(3)), H),
        (two_headings(PARTS, range(1, 4), ["re", "im"], index=False), H),
        (two_headings(PARTS, range(3), ["I", "Q"]), H),
        (two_headings(SPLIT, ["real", "imag"], ["al", "bo", "cy"]), H),
        ("Real,,,Imag,,\nal,bo,cy,al,bo,cy\n" + savetxt(SPLIT), H),
        ("Real,,,Imag,,\n1,2,3,1,2,3\n" + savetxt(SPLIT), H),
        ("I0,Q0,I1,Q1,I2,Q2\nV,V,V,V,V,V\n" + savetxt(PARTS), H),
        ("at time zero\nh1 h2 h3\n" + savetxt(H, delimiter=" "), H),
        ("re,im,re,im\n1,0,2,1\n0.5,0.25,1.5,2.5\n", [[1, 2 + 1j], [0.5 + 0.25j, 1.5 + 2.5j]]),
        ("alice,bob\n0,1\n0,2\n1,2\n1,3\n", [[0, 1], [0, 2], [1, 2], [1, 3]]),
        (frame(PARTS, [f"{part} {k}" for k in "123" for part in ("In-phase", "Quadrature")]).to_csv(), H),
        (titled(real=H[0].real, imag=H[0].imag), H[:1]),
        (titled(**{f"antenna_{number}": row for number, row in enumerate(H)}), H),
    ],
)
def test_every_heading_and_title_has_its_say(written, text, expected):
    np.testing.assert_array_equal(load_channels(written(text)), [expected])


LONG = frame(STACK.reshape(12, 3), index=pd.MultiIndex.from_product([range(3), range(4)], names=["trial", "antenna"]))
IN_PARTS = {f"{name}_{r}": part(STACK[r]) for r in range(3) for name, part in (("Re", np.real), ("Im", np.imag))}


@pytest.mark.parametrize(
    "text, expected",
    [
        (titled(imag=H.imag, real=H.real), STACK[:1]),
        (f"Im(H)\n{savetxt(H.imag)}Re(H)\n{savetxt(H.real)}", STACK[:1]),
        (titled(**IN_PARTS), STACK),
        (titled(H=H, weights=[1.5, 2, 3]), STACK[:1]),
        (titled(d=[[1.5], [2], [3]], H=H), STACK[:1]),
        (titled(draw_1=STACK[0], draw_2=STACK[1], mean=STACK[:2].mean(axis=0)), STACK[:2]),
        (titled(training_phase_1=STACK[0], training_phase_2=STACK[1]), STACK[:2]),
        (titled(**{f"user_{number}": column for number, column in enumerate(H.T)}), STACK[:1]),
        (titled(**{f"trial_{number}": one[0] for number, one in enumerate(STACK)}), STACK[:, :1]),
        ("rssi,h1,h2,h3\ndBm,V,V,V\n" + savetxt(np.column_stack([[1.5, 0.2, 0.3, 0.7], H.real])), STACK[:1].real + 0j),
        (LONG.to_csv(), STACK),
        (LONG.sort_index(level=1).to_csv(), STACK),
        (LONG.droplevel(1).rename_axis("run").assign(rssi=-38.5).to_csv(), STACK),
        ("".join(f"{number}\n{savetxt(one)}" for number, one in enumerate(STACK)), STACK),
        ("".join(f"4 3\n{savetxt(one, delimiter=' ')}" for one in STACK), STACK),
        ("".join(f"t = {r / 2:g} s\n{savetxt(one, delimiter=' ')}" for r, one in enumerate(STACK)), STACK),
        ("---\n".join(map(savetxt, STACK)), STACK),
    ],
)
def test_titles_and_long_tables_lead_to_the_right_command(written, text, expected):
    assert_first_way_out(refusal(written(text)), expected)


POLAR = np.stack([np.abs(H), np.angle(H)], axis=2).reshape(4, 6)


@pytest.mark.parametrize(
    "text, line",
    [
        (titled(magnitude=np.abs(H), phase=np.angle(H)), "block1 .* exp(1i * block2)"),
        (titled(angle_of_H=np.angle(H), gain_of_H=np.abs(H)), "block2 .* exp(1i * block1)"),
        ("rssi1,phase1,rssi2,phase2,rssi3,phase3\n" + savetxt(POLAR), "x(:,[1 3 5]) .* exp(1i * x(:,[2 4 6]))"),
        ("mag0,phase0\nlin,lin\n" + savetxt(POLAR[:, :2]), "x(:,1) .* exp(1i * x(:,2))"),
        (frame(POLAR[:, :2], ["|h1|", "arg(h1)"]).to_csv(), "x(:,2) .* exp(1i * x(:,3))"),
    ],
)
@pytest.mark.parametrize("axes", [None, "complex,antennas,devices"])
def test_a_magnitude_and_a_phase_get_the_line_that_joins_them(written, text, line, axes):
    message = refusal(written(text), axes=axes)
    assert line in message and not printed_readings(message)


def test_blocks_are_picked_by_number(written):
    path = written("\n".join(map(savetxt, STACK)))
    np.testing.assert_array_equal(load_channels(path, "table{2}(1:2,:)"), STACK[1:2, :2])
    np.testing.assert_array_equal(load_channels(path, "table{2:end}", "realizations,antennas,devices"), STACK[1:])
    assert "within 1:3" in refusal(path, "table{4}")


def test_blocks_of_several_shapes(written):
    matrices = [rayleigh(antennas, 3) for antennas in (2, 4, 8)]
    path = written("\n".join(map(savetxt, matrices)))
    for loaded, saved in zip(printed_readings(refusal(path))[0], matrices, strict=True):
        np.testing.assert_array_equal(loaded, saved)


def test_random_tables_raise_no_doubt(written):
    rng = np.random.default_rng(0)
    for _ in range(100):
        matrix = rayleigh(*map(int, rng.integers(1, 7, 2)), int(rng.integers(1000))) * 10.0 ** rng.integers(-6, 2)
        matrix = matrix.real if rng.random() < 0.3 else matrix
        np.testing.assert_array_equal(load_channels(written(savetxt(matrix))), [matrix])
