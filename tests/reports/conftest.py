import shutil

import pytest

import aircomp


@pytest.fixture(scope="module")
def finished_sweep(tmp_path_factory, simulated_pool):
    methods = {"bnb": "bnb", "<b>a_b&c%": "sdr", "=1+1": lambda H: H.sum(axis=1), r"_$\x{#~^é测": "sca"}
    aircomp.sweep(
        antennas=4, devices=[3, 12], methods=methods, realizations=20, out=(out := tmp_path_factory.mktemp("a"))
    )
    return out


@pytest.fixture
def folder(finished_sweep, tmp_path):
    return shutil.copytree(finished_sweep, tmp_path / "out")


@pytest.fixture
def rewrite(folder):
    """Changes the stored rows as a user with pandas would."""
    from support import stored_rows

    def rewrite(change):
        rows, (path,) = stored_rows(folder), (folder / "results").iterdir()
        changed = change(rows)
        (rows if changed is None else changed).to_parquet(path, index=False)

    return rewrite
