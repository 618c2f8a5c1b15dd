"""Methods that come with packages of their own, or are written in torch or JAX."""

import ast
import importlib.util
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from support import ROOT, assert_same_rows, needs_two_cpus, rayleigh

import aircomp
from aircomp._experiments.definition import define
from aircomp._user_code import sources

SMALL = {"antennas": 3, "devices": 4, "realizations": 4, "workers": 1}  # each takes two seconds to start


def packed(spec):
    return define({"methods": [spec]}).methods[0].code


def needs(package):
    return pytest.mark.skipif(not importlib.util.find_spec(package), reason=f"needs {package}")


def write_package(folder, files):
    """Each of its modules uses the next, so the method reaches them all."""
    (package := folder / f"lab{files}").mkdir()
    (package / "__init__.py").write_text("")
    for number in range(files):
        (package / f"m{number}.py").write_text(f"import lab{files}\ndef column(H): return H[:, {number % 2}]\n")
    code = f"import importlib\nALL = [importlib.import_module(f'lab{files}.m{{n}}') for n in range({files})]\n"
    (folder / "mine.py").write_text(f"import lab{files}\n{code}def design(H): return ALL[-1].column(H)")
    return package


def test_each_file_of_a_package_is_read_a_few_times_at_most(tmp_path, monkeypatch):
    package, counts = write_package(tmp_path, 1500), {"read": 0, "listed": 0, "parsed": 0}
    for owner, name, count in ((Path, "read_bytes", "read"), (Path, "rglob", "listed"), (ast, "parse", "parsed")):

        def counted(*arguments, original=getattr(owner, name), count=count):  # noqa: B008
            counts[count] += 1
            return original(*arguments)

        monkeypatch.setattr(owner, name, counted)
    first = packed(f"{tmp_path}/mine.py:design")
    assert len(first.sources) == 1502 and counts["listed"] == 1 and max(counts.values()) < 2 * 1500
    (package / "__init__.py").write_text("EDITED = 1")
    edited = packed(f"{tmp_path}/mine.py:design")
    assert edited.fingerprint != first.fingerprint


def test_a_package_too_large_to_send_is_used_where_it_lies(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(sources, "MOST_FILES", 20)
    package = write_package(tmp_path, 30)
    assert list(packed(spec := f"{tmp_path}/mine.py:design").sources) == ["mine.py"]
    assert set(aircomp.sweep(**SMALL, methods=spec)["status"]) == {"feasible"}
    assert f"{package}, which is not sent" in capsys.readouterr().err
    monkeypatch.chdir(tmp_path)
    first = packed("lab30.m1:column").fingerprint
    (package / "m1.py").write_text("def column(H): return H[:, 2]")
    del sys.modules["lab30.m1"]
    assert packed("lab30.m1:column").fingerprint != first


def test_modules_that_refer_to_one_another(tmp_path):
    (tmp_path / "ring").mkdir()
    (tmp_path / "ring/__init__.py").write_text("import ring.tools\nCOLUMN = 1")
    (tmp_path / "ring/tools.py").write_text("import ring\ndef column(H): return H[:, ring.COLUMN]")
    (tmp_path / "mine.py").write_text("import ring\nring.COLUMN = 2\ndef design(H): return ring.tools.column(H)")
    rows = aircomp.sweep(**SMALL, methods=[f"{tmp_path}/mine.py:design", lambda H: H[:, 2]])
    assert list(rows["objective"][:4]) == list(rows["objective"][4:])


def test_too_much_code_in_all_is_refused(tmp_path):
    (tmp_path / "mine.py").write_text("def design(H):\n import table")
    with open(tmp_path / "table.py", "w") as file:
        file.truncate(2**27)
    with pytest.raises(aircomp.InputError, match="table.py, the code to send to the workers is past the limit"):
        packed(f"{tmp_path}/mine.py:design")


@pytest.mark.parametrize(
    "old, new", [("-m", "+m"), ("= 3", "= 4"), ("0.5", "0.6"), ("m / np", "m * np"), ("[-1]", "[0]")]
)
def test_any_edit_in_a_script_changes_the_fingerprint(tmp_path, old, new):
    def in_a_script(text):
        (tmp_path / "script.py").write_text(text)
        exec(compile(text, str(tmp_path / "script.py"), "exec"), namespace := {"__name__": "__main__"})
        return packed(namespace["design"]).fingerprint

    text = (ROOT / "tests/data/rich-code.txt").read_text("utf-8")
    assert in_a_script(text) == in_a_script(f"UNUSED = 1\n{text}") != in_a_script(f"\n{text.replace(old, new)}")


NETWORK = """
import torch
torch.manual_seed(0)
NET = torch.nn.Linear(4, 1, dtype=torch.complex128)
def design(H): return NET(torch.tensor(H).conj()).conj()
"""


@pytest.mark.slow
@needs("torch")
@needs_two_cpus
def test_torch_is_seeded_even_in_the_call_that_imports_it():
    def design(H):
        import torch

        return torch.tensor(H) @ torch.randn(4, dtype=torch.complex128, requires_grad=True).conj()

    arguments = {"channels": np.stack([rayleigh(3, 4)] * 30), "methods": [design]}
    rows = aircomp.sweep(**arguments, workers=1)
    assert rows["objective"].nunique() == 30
    assert_same_rows(rows, aircomp.sweep(**arguments, workers=2))


@pytest.mark.slow
@needs("torch")
def test_a_network_is_known_by_its_weights(tmp_path):
    (tmp_path / "net.py").write_text(NETWORK)
    spec = f"{tmp_path}/net.py:design"
    code = "import sys; from aircomp._experiments.definition import define; "
    code += "print(define({'methods': sys.argv[1]}).methods[0].code.fingerprint)"
    assert subprocess.check_output([sys.executable, "-c", code, spec], text=True).strip() == packed(spec).fingerprint
    assert set(aircomp.sweep(**SMALL, methods=spec)["status"]) == {"feasible"}
    network = sys.modules["torch"].nn.Linear(2, 1)
    before = packed(design := lambda H: network(H)).fingerprint
    network.bias.data += 1
    assert packed(design).fingerprint != before


@pytest.mark.slow
@needs("jax")
def test_results_of_jax():
    def design(H):
        import jax.numpy as jnp

        return {"beamformer": jnp.array([1, 2, -0.5], jnp.bfloat16), "served": jnp.arange(4) < 2}

    def in_numpy(H):
        return {"beamformer": [1, 2, -0.5], "served": np.arange(4) < 2}

    rows = aircomp.sweep(**SMALL, problem="best-subset", served=2, methods=[design, in_numpy])
    assert list(rows["objective"][:4]) == list(rows["objective"][4:])
