import ast
import subprocess
import sys

from support import ROOT


def imports_of(path):
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.ImportFrom):
            yield node.module
        elif isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)


def test_checker_needs_only_numpy():
    packages = {name.partition(".")[0] for name in imports_of(ROOT / "aircomp/checker.py")}
    assert packages - sys.stdlib_module_names == {"numpy"}


def test_a_plain_solve_loads_neither_ray_nor_cvxpy():
    code = "import aircomp, sys; aircomp.solve([[1, 2]]); print(*{'ray', 'cvxpy', 'pandas'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == ""
