import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from aircomp import InputError, load_channels
from aircomp._channel_files.formats.complex_text import parse_complex
from aircomp._experiments.experiment_file import read_experiment_file

MATRIX = np.array([[1.5 + 2j, -0.25 - 1e-3j, 3], [2j, 4.5 - 1j, -1 + 0.5j]])
CLEAN = "1.5+2i,-0.25-1e-3i,3\n2i,4.5-1i,-1+0.5i\n"
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")
ENCODINGS = ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"]


def load_text(tmp_path, text, encoding="utf-8"):
    (tmp_path / "a.csv").write_bytes(text.encode(encoding))
    return load_channels(tmp_path / "a.csv")[0]


@pytest.mark.parametrize("encoding", ENCODINGS)
@pytest.mark.parametrize(
    "text",
    [
        CLEAN,
        EUROPEAN,
        CLEAN.replace("i", "j").replace("\n", "\r\n"),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace(",", "\t"),
        CLEAN.replace(",", "  "),
        CLEAN.replace("+", " + ").replace(",", " , "),
        CLEAN.replace("+", " + ").replace(",", "   "),
        CLEAN.replace("-", "−"),
        "\n\n" + CLEAN.replace("\n", "\n\n") + ",,\n",
        CLEAN.replace("\n", ",\n"),
        "Messung Süd, 2024\n\nuser 1,user 2,user 3\n" + CLEAN,
        "sep=;\nKanäle;;\n" + EUROPEAN,
        "# made by a script\n" + CLEAN,
        ",a,b,c\nfirst,1.5+2i,-0.25-1e-3i,3\nsecond,2i,4.5-1i,-1+0.5i",
        '"1,5+2i","-0,25-1e-3i",3\n2i,"4,5-1i","-1+0,5i"',
        "re1,im1,re2,im2,re3,im3\n1.5,2,-0.25,-1e-3,3,0\n0,2,4.5,-1,-1,0.5",
        pd.DataFrame(MATRIX).to_csv(),
        pd.DataFrame(MATRIX).to_csv(index=False),
    ],
)
def test_csv_as_people_save_it(tmp_path, text, encoding):
    np.testing.assert_array_equal(load_text(tmp_path, text, encoding), MATRIX)


@pytest.mark.parametrize("delimiter", [",", " ", ";"])
@pytest.mark.parametrize("matrix", [MATRIX, MATRIX[:1], MATRIX[:, :1], MATRIX.real])
def test_what_numpy_writes(tmp_path, matrix, delimiter):
    np.savetxt(tmp_path / "a.csv", matrix, delimiter=delimiter, header="channels")
    np.testing.assert_array_equal(load_channels(tmp_path / "a.csv")[0], matrix)


@pytest.mark.parametrize("names", ["ReH1,ImH1,ReH2,ImH2", "Hr1,Hi1,Hr2,Hi2", "I0,Q0,I1,Q1", "real,imag,real,imag"])
def test_paired_columns_are_joined(tmp_path, names):
    np.testing.assert_array_equal(load_text(tmp_path, f"{names}\n1.5,2,3.5,4"), [[1.5 + 2j, 3.5 + 4j]])


def test_one_column_with_decimal_commas(tmp_path):
    np.testing.assert_array_equal(load_text(tmp_path, "1,5+2,5i\n0,5-1,25i\n"), [[1.5 + 2.5j], [0.5 - 1.25j]])


@pytest.mark.parametrize(
    "text, message",
    [
        (CLEAN.replace("4.5", "four"), "line 2, column 2: 'four-1i' is not a number"),
        (CLEAN.replace("1.5+2i", "x"), "line 1, column 1"),
        (CLEAN.replace("4.5-1i", ""), "line 2, column 2: the value is missing"),
        (CLEAN[:-9], "line 2 has 2 values, but line 1 has 3"),
        (CLEAN.replace("4.5-1i", "NaN"), "NaN at antenna 1, device 1"),
        ("N/A,N/A,N/A\n" + CLEAN, "line 1, column 1"),
        ("1+2x,3+4x,5x\n" + CLEAN, "line 1, column 1"),
        ("1,2,3\n" + CLEAN.replace(",3", ",3i"), "may be column numbers"),
        ("1,2.5i,3i\n2,1.5,2i\n3,1i,1.5", "may be row numbers"),
        ("1.234,5;2\n3;4", "decimal mark"),
        ('"1,234",2\n5,4', "decimal mark"),
        ("1,05,2,5\n3,5,1,25", "decimal comma"),
        ("1 +2i 3 -4i", "spaces both between and inside"),
        ("(1,2);(3,4)", "not a number"),
        ("1.5,(0.25)", "not a number"),
        ("a,b,c\n1.5,2,\n3,4.5,", "names 3 columns"),
        ("antenna,device,re,im\n0,0,.1,.2\n0,1,.3,.4\n1,0,.5,.6\n1,1,.7,.8", "one entry a line"),
        ("mag1,phase1\n1.5,0.5", "names phases"),
        ("re1,im1,re2\n1.5,0.5,2.5", "do not pair up"),
        ("a,b\n", "no numbers"),
        ("", "no numbers"),
    ],
)
def test_csv_that_could_be_misread_is_refused(tmp_path, text, message):
    with pytest.raises(InputError, match=f"a.csv.*{message}"):
        load_text(tmp_path, text)


finite = st.floats(allow_nan=False, allow_infinity=False)


@settings(max_examples=200)
@given(finite, finite, st.sampled_from(["i", "j", "I", "*i", " j"]), st.sampled_from(["", " "]), st.booleans())
def test_every_spelling_parses_exactly(real, imag, unit, space, brackets):
    text = f"{real!r}{space}{'-' if imag < 0 else '+'}{space}{abs(imag)!r}{unit}"
    assert parse_complex(f"({text})" if brackets else text) == complex(real, imag)


@settings(max_examples=600)
@given(st.text("0123456789+-.eEij() _", max_size=9) | st.text(max_size=9))
def test_the_parser_agrees_with_python_on_any_text(text):
    try:
        expected = complex(text.lower().replace("i", "j").replace(" ", "").replace("+-", "-").replace("−", "-"))
    except ValueError:
        expected = None
    parsed = parse_complex(text)
    if parsed is not None and np.isfinite(parsed):
        assert parsed == expected or set(text) & set("\t\n\r\x0b\x0c*")
    elif expected is not None and text.isascii() and not set(text) & set(" _n") and "+-" not in text:
        assert not np.isfinite(expected) or not any(map(str.isdigit, text))


@pytest.mark.parametrize("text", ["1 2", "1+2", "1i+2i", "1_0", "1e", "--1", "1..2", "i", "()", "(1", "1+*i", "٣"])
def test_near_numbers_are_not_numbers(text):
    assert parse_complex(text) is None


@pytest.mark.parametrize("encoding", ENCODINGS)
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_toml_as_people_save_it(tmp_path, encoding, line_end):
    text = "# Süd\nseed = 3\n\n[scenario]\nrician_factor = [0, 2.5]\n".replace("\n", line_end)
    (tmp_path / "a.toml").write_bytes(text.encode(encoding))
    assert read_experiment_file(tmp_path / "a.toml") == {"seed": 3, "rician_factor": [0, 2.5]}


@pytest.mark.parametrize(
    "text, message",
    [
        ("realisations = 5", "Did you mean 'realizations'"),
        ("[scenario]\nantenas = 5", "Did you mean 'antennas'"),
        ("[scenario]\nseed = 5", "above [scenario]"),
        ("devices = 4\n[scenario]\ndevices = 5", "twice"),
        ("[[methods]]\nmethod = 'bnb'\ntolerence = 1e-3", "Did you mean 'tolerance'"),
        ("rician_factor = 2,5", "decimals with a point"),
        ("rician_factor = [2,5, 3,5]", "decimal commas"),
        ("devices = [4; 8]", "not semicolons"),
        ("methods = [“bnb”]", "typographic quotes"),
        ("devices = 'four'", "whole number"),
        ("devices = []", "no values"),
        ("methods = 3", "unknown method 3"),
        ("", "no experiment"),
    ],
)
def test_toml_mistakes_are_named(tmp_path, command, no_ray, text, message):
    (tmp_path / "a.toml").write_text(text, "utf-8")
    status, _, errors = command("sweep", tmp_path / "a.toml", "--out", tmp_path / "out")
    assert status == 2 and message in errors
