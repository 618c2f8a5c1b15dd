"""Each page is followed from top to bottom, in a folder that has what a clone has."""

import contextlib
import io
import os
import re
import shlex
import shutil
import sys

import numpy as np
import pytest
import scipy.io
from snippets import PAGES, blocks, commands
from support import AIRCOMP, ROOT, run

import aircomp

# tests/cluster runs the first on clusters of its own, and test_site.py builds the second.
FOLLOWED = [page for page in PAGES if blocks(page) and page not in ("docs/clusters.md", "docs/api.md")]
# What each target that the manual names must end in.
STEPS = {"reproduce": [".venv/bin/aircomp", "reproduce", "--out"], "test": [".venv/bin/pytest", "-m", "not slow"]}


def last_step_of(*arguments):
    return shlex.split(run("make", "--dry-run", "--no-print-directory", *arguments, cwd=ROOT).splitlines()[-1])


class Reader:
    def __init__(self, command, is_full_size):
        self._command, self._is_full_size, self.namespace = command, is_full_size, {"__name__": "manual"}

    def python(self, code):
        with contextlib.redirect_stdout(io.StringIO()) as self._printed:
            exec(compile(code, "a snippet", "exec"), self.namespace)

    def text(self, output):
        assert self._printed.getvalue() == output

    def matlab(self, code):
        if not shutil.which("octave"):
            pytest.skip("needs Octave")
        run("octave", "--no-gui", "--no-init-file", "--no-history", "--eval", code)

    def toml(self, code):
        with open("snippet.toml", "w", encoding="utf-8") as file:
            file.write(code)
        self.aircomp("sweep", "snippet.toml")

    def sh(self, code):
        for program, *arguments in commands(code):
            if program == "aircomp":
                self.aircomp(*arguments)
            elif program == "python" and arguments[0].endswith("_figure.py") and not self._is_full_size:
                assert os.path.isfile(arguments[0])  # tests/reports runs it on fewer realizations
            elif program == "python":
                run(sys.executable, *arguments)
            # The rest would install aircomp or start these tests, so they are rehearsed.
            elif program == "make":
                assert last_step_of(*arguments)[: len(STEPS[arguments[0]])] == STEPS[arguments[0]]
            elif program == "pip":
                rehearsal = ["--dry-run", "--no-deps", "--no-index", "--no-build-isolation"]
                assert "does not provide" not in run(sys.executable, "-m", "pip", *arguments, *rehearsal)
            else:
                assert program == "pytest"
                assert last_step_of("test")[1:] == arguments

    def aircomp(self, *arguments):
        if self._is_full_size:
            print(run(*AIRCOMP, *arguments))
            return
        fewer = ["--realizations=2"] if arguments[0] in ("sweep", "reproduce") else []
        status, output, errors = self._command(*arguments, *fewer)
        assert status == 0, output + errors


@pytest.fixture(scope="module")
def clone(tmp_path_factory):
    """One for all pages, since what one page leaves behind must not trouble the next."""
    folder = tmp_path_factory.mktemp("clone")
    for name in ("aircomp", "examples"):
        shutil.copytree(ROOT / name, folder / name, ignore=lambda *_: ["__pycache__"])
    for name in ("pyproject.toml", "README.md"):
        shutil.copy(ROOT / name, folder)
    return folder


@pytest.fixture
def reader(request, command, clone, monkeypatch):
    is_full_size = request.config.getoption("--full-size")
    if not is_full_size:
        request.getfixturevalue("simulated_pool")
    monkeypatch.chdir(clone)
    return Reader(command, is_full_size)


@pytest.mark.parametrize("page", FOLLOWED)
def test_every_snippet_runs(page, reader):
    # What these two pages say that the reader has already.
    if page == "docs/results.md" and not os.path.exists("results/paper"):
        reader.aircomp("sweep", "--devices=5,10", "--out=results/paper/devices")
    if page == "docs/own-channels.md":
        scipy.io.savemat("channels.mat", {"H": np.dstack([aircomp.Scenario().channels(0, r) for r in range(5)])})
    for language, code in blocks(page):
        getattr(reader, language)(code)


def test_the_contributors_example_works_as_a_built_in_method(reader, monkeypatch):
    from aircomp._methods import table

    reader.python(blocks("CONTRIBUTING.md")[0][1])
    monkeypatch.setattr("aircomp._methods.baselines.principal", reader.namespace["principal"], raising=False)
    entry = table._Entry("Principal", "_methods.baselines:principal", ("uniform-forcing",))
    monkeypatch.setitem(table._BUILT_IN, "principal", entry)
    assert aircomp.solve([[3], [4j]], "principal").objective == pytest.approx(1 / 25)


def test_the_list_of_methods_says_what_each_fits():
    from aircomp._methods.table import methods_for, names
    from aircomp._problems.table import PROBLEMS, kind_named

    words = {"": [], "all": PROBLEMS, "UF": ["uniform-forcing"], "PC": ["power-control"], "yes": ["power-control"]}
    words |= {"selection": ["best-subset", "most-devices", "learning-bound"], "`most-devices`": ["most-devices"]}
    section = (ROOT / "docs/usage.md").read_text("utf-8").partition("## Methods")[2].partition("##")[0]
    table = {name: cells.split("|")[1:4] for name, cells in re.findall(r"^\| `(.*?)` \|(.*)", section, re.MULTILINE)}
    assert list(table) == names()
    for name, cells in table.items():
        said = [{problem for word in cell.split(",") for problem in words[word.strip()]} for cell in cells]
        plain, with_ris = ({one for one in PROBLEMS if name in methods_for(kind_named(one, ris))} for ris in (0, 1))
        is_robust = name in methods_for(kind_named("power-control", 0, True))
        assert said == [plain, with_ris, {"power-control"} if is_robust else set()], name


def test_the_clusters_page_has_only_commands_that_the_cluster_tests_know():
    known = (
        "RAY_UP_",
        "ray submit",
        "ray rsync-down",
        "ray down",
        "ray job submit",
        "sbatch",
        "export",
        "mkdir -p results",
        "docker compose",
    )
    assert all(" ".join(line).startswith(known) for _, code in blocks("docs/clusters.md") for line in commands(code))
