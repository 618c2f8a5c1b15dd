import json

import numpy as np
import pytest
from support import assert_same_rows, needs_two_cpus, stored_rows

import aircomp


@needs_two_cpus
def test_rows_match_single_solves_whatever_the_worker_count(tmp_path):
    arguments = {"antennas": [2, 5], "devices": 7, "noise_dbm": [-90, -100], "realizations": 30, "seed": 4}
    rows = aircomp.sweep(**arguments, workers=2, out=tmp_path)
    assert len(rows) == 4 * 3 * 30
    assert_same_rows(rows, aircomp.sweep(**arguments, workers=1))
    assert_same_rows(rows, stored_rows(tmp_path))
    for row in rows.sample(40, random_state=0).itertuples():
        H = aircomp.Scenario(antennas=row.antennas, devices=row.devices).channels(4, row.realization)
        alone = aircomp.solve(H, row.method)
        assert (row.objective, row.lower_bound, row.status) == (alone.objective, alone.lower_bound, alone.status)
        assert row.mse == pytest.approx(alone.objective * 10 ** (row.noise_dbm / 10 - 3), rel=1e-14)
        np.testing.assert_array_equal(row.beamformer_real + 1j * row.beamformer_imag, alone.beamformer)
    manifest = json.loads((tmp_path / "manifest.json").read_text("utf-8"))
    assert manifest["format_version"] == 6 and manifest["versions"]["aircomp"] == aircomp.__version__
    assert len(list((tmp_path / "results").iterdir())) == 1
