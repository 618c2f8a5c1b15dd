"""Text files that hold more than one plain matrix."""

import io

import numpy as np
import pandas as pd
import pytest
from files import assert_first_way_out, printed_readings, refusal
from support import rayleigh

from aircomp import load_channels

STACK = np.stack([rayleigh(4, 3, seed) for seed in range(3)])
H = STACK[0]
PARTS = H.view(float)
PAIRS = ["re1", "im1", "re2", "im2", "re3", "im3"]
USERS, ROWS = ["h1", "h2", "h3"], ["north", "south", "east", "west"]


def frame(matrix=H, columns=USERS, index=None):
    return pd.DataFrame(matrix, columns=columns, index=index)


def with_row(table, label, values):
    return pd.concat([table, pd.DataFrame([values], columns=table.columns, index=[label])])


def savetxt(matrix, **options):
    np.savetxt(text := io.StringIO(), matrix, **{"delimiter": ","} | options)
    return text.getvalue()


@pytest.fixture
def written(tmp_path):
    def write(text):
        (tmp_path / "a.csv").write_text(text)
        return tmp_path / "a.csv"

    return write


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


def test_the_titles_of_blocks_overrule_a_first_axis_that_contradicts_them(written):
    path = written("".join(savetxt(one, header=f"Realization {number}") for number, one in enumerate(STACK)))
    assert_first_way_out(refusal(path, axes="antennas,devices,realizations"), STACK)
    path = written(savetxt(H.real, header="real part") + savetxt(H.imag, header="imaginary part"))
    assert_first_way_out(refusal(path, axes="realizations,antennas,devices"), STACK[:1])


def test_blocks_of_several_shapes(written):
    matrices = [rayleigh(antennas, 3) for antennas in (2, 4, 8)]
    path = written("\n".join(map(savetxt, matrices)))
    for loaded, saved in zip(printed_readings(refusal(path))[0], matrices, strict=True):
        np.testing.assert_array_equal(loaded, saved)


def test_random_tables_raise_no_doubt(written):
    rng = np.random.default_rng(0)
    for _ in range(300):
        matrix = rayleigh(*map(int, rng.integers(1, 7, 2)), int(rng.integers(1000))) * 10.0 ** rng.integers(-6, 2)
        matrix = matrix.real if rng.random() < 0.3 else matrix
        np.testing.assert_array_equal(load_channels(written(savetxt(matrix))), [matrix])
