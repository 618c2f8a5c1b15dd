"""What a sweep says about the size of its proofs, and what it does at their limit."""

import re

from support import rayleigh, stored_rows

import aircomp
from aircomp._runner.proof_forecast import in_bytes

FORECAST = r"the proofs will take ([\d.]+) (.)B or more, going by the first (\d+) of (\d+); .*B are free"
UNITS = {"k": 1e3, "M": 1e6, "G": 1e9}


def test_the_disk_that_proofs_will_take_is_told_early_and_once(tmp_path, capsys):
    options = {"antennas": 3, "devices": 20, "channel_model": "rayleigh", "realizations": 200, "progress": False}
    aircomp.sweep(**options, methods="bnb,sdr", proofs=True, out=tmp_path, in_process=True)
    ((size, unit, seen, wanted),) = re.findall(FORECAST, capsys.readouterr().err)
    written = sum(path.stat().st_size for path in tmp_path.glob("proofs/*"))
    assert (seen, wanted) == ("10", "200") and 0.5 < float(size) * UNITS[unit] / written < 2
    aircomp.sweep(**options, methods="bnb", in_process=True)
    assert "proofs" not in capsys.readouterr().err


def test_a_row_stops_at_the_limit_and_a_retry_with_more_room_finishes_it(tmp_path, capsys, monkeypatch, command):
    monkeypatch.setenv("AIRCOMP_PROOF_GB", "0.02")
    options = {"channels": rayleigh(8, 48, 1), "methods": "bnb", "proofs": True, "out": tmp_path, "in_process": True}
    assert list(aircomp.sweep(**options)["status"]) == ["proof_limit"]
    assert "its proof reached 20 MB" in capsys.readouterr().err
    assert next(tmp_path.glob("proofs/*")).stat().st_size <= 2e7
    assert "passed (1 stored proof" in command("verify", tmp_path, "--sample=0")[1]
    monkeypatch.delenv("AIRCOMP_PROOF_GB")
    aircomp.sweep(**options, retry=True)
    assert list(stored_rows(tmp_path)["status"]) == ["optimal"]


def test_sizes_have_two_digits():
    assert list(map(in_bytes, (640, 1.04e6, 1.1e10, 3.456e14))) == ["0.64 kB", "1 MB", "11 GB", "350 TB"]
