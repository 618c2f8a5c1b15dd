import re
import shutil

import numpy as np
import pandas as pd
import pytest
from support import ROOT

import aircomp

ROW = "devices=12, method bnb, realization 7: "


def target(rows):
    return rows.query("devices == 12 and method == 'bnb' and realization == 7").index.item()


def test_an_honest_folder_passes(folder, command):
    status, output, _ = command("verify", folder, "--sample=4")
    assert status == 0 and "160 rows, 4 fresh proofs" in output and "16 links simulated" in output


@pytest.mark.parametrize("factor", [1 + 1e-7, 1 - 1e-7, float("nan")])
@pytest.mark.parametrize(
    "column", ["mse", "objective", "lower_bound", "mse_lower_bound", "beamformer_real", "beamformer_imag", "power_dbm"]
)
def test_one_edited_value_is_found(folder, rewrite, command, column, factor):
    def edit(rows):
        rows.at[target(rows), column] = rows.at[target(rows), column] * factor

    rewrite(edit)
    status, output, _ = command("verify", folder, "--sample=0")
    assert status == 1
    assert output.count("FAILED") == output.count(ROW) > 0


@pytest.mark.parametrize(
    "change, fault",
    [
        (lambda rows: rows.drop(target(rows)), "the row is missing"),
        (lambda rows: pd.concat([rows, rows.loc[[target(rows)]]]), "the row is doubled"),
    ],
)
def test_missing_and_doubled_rows_are_found(folder, rewrite, command, change, fault):
    rewrite(change)
    status, output, _ = command("verify", folder, "--sample=0")
    assert status == 1 and ROW + fault in output


def forge(rows, names):
    """These methods all claim, consistently, that the heuristic's point is optimal."""
    heuristic = rows.query("devices == 12 and method == '=1+1' and realization == 7").iloc[0]
    for index in rows.query("devices == 12 and method in @names and realization == 7").index:
        for column in ("mse", "objective", "beamformer_real", "beamformer_imag"):
            rows.at[index, column] = heuristic[column]
        claim = heuristic["mse"], heuristic["objective"], 0.0, "optimal"
        rows.loc[index, ["mse_lower_bound", "lower_bound", "gap", "status"]] = claim


def test_a_forged_bound_is_contradicted_by_another_method(folder, rewrite, command):
    rewrite(lambda rows: forge(rows, ["bnb"]))
    status, output, _ = command("verify", folder, "--sample=0")
    assert status == 1 and ROW + "its lower bound" in output


def test_a_bound_forged_in_every_row_is_contradicted_by_a_fresh_proof(folder, rewrite, command):
    rewrite(lambda rows: forge(rows, list(rows["method"].unique())))
    assert command("verify", folder, "--sample=0")[0] == 0
    status, output, _ = command("verify", folder, "--sample=40")
    assert status == 1 and ROW + "its lower bound" in output and "of a fresh proof" in output


def test_each_sample_is_new_and_its_seed_repeats_it(folder, command, monkeypatch):
    samples = []

    def note(rows, *_):
        samples[-1].append((rows[0].point, rows[0].realization))
        return ()

    def seed_of_a_run(*options):
        samples.append([])
        return re.search(r"--seed (\d+)", command("verify", folder, *options)[1])[1]

    monkeypatch.setattr("aircomp._verification.folder.sample_faults", note)
    first, second = seed_of_a_run(), seed_of_a_run()
    assert first == seed_of_a_run("--seed", first) != second
    assert len(samples[0]) == 10 and samples[0] == samples[2] != samples[1]


def test_proofs_on_disk_are_checked_whatever_the_manifest_says(tmp_path, command):
    folder = shutil.copytree(ROOT / "tests/data/format-4", tmp_path / "out")
    (path := folder / "manifest.json").write_text(path.read_text("utf-8").replace('"proofs": true', '"proofs": false'))
    assert "passed (2 stored proofs" in command("verify", folder, "--sample=0")[1]
    table = np.load(proof := next((folder / "proofs").iterdir()))
    table[-1, 4] *= 2
    np.save(proof, table)
    status, output, _ = command("verify", folder, "--sample=0")
    assert status == 1 and "its stored proof was rejected" in output


def test_damaged_traces_are_found(tmp_path, command):
    folder = shutil.copytree(ROOT / "tests/data/format-1", tmp_path / "out")
    (path,) = (folder / "traces").iterdir()
    path.write_bytes(path.read_bytes()[:200])
    status, output, _ = command("verify", folder, "--sample=0")
    assert status == 1 and f"traces/{path.name} is damaged" in output


@pytest.mark.parametrize(
    "change, fault",
    [
        (lambda table: table, None),
        (lambda table: table.assign(mse_mean=table["mse_mean"] * 1.000001), "it has mse_mean = "),
        (lambda table: table.assign(excess_db_mean=table["excess_db_mean"] + 0.001), "it has excess_db_mean = 0.001"),
        (lambda table: table.assign(optimal_share=1.0), "it has optimal_share = 1.0, but the rows give"),
        (lambda table: table.assign(devices=table["devices"].to_numpy()[::-1]), "it has devices = 12"),
        (lambda table: table[:-1], "it has no line for point"),
        (lambda table: pd.concat([table, table[:1].assign(method="mine")]), "a line too many"),
        (lambda table: pd.concat([table[:1], table]), "line 3 is cut off, too long or doubled"),
        (lambda table: table.drop(columns="mse_mean"), "no column 'mse_mean'"),
    ],
)
def test_the_summary_must_follow_from_the_rows(folder, command, change, fault):
    command("report", folder)
    change(pd.read_csv(folder / "summary.csv")).to_csv(folder / "summary.csv", index=False)
    status, output, _ = command("verify", folder, "--sample=0")
    assert "1 summary" in output and status == bool(fault) and (fault or "passed") in output


@pytest.mark.parametrize("damage", [lambda data: b"", lambda data: data[:-30], lambda data: b"\xff" + data])
def test_a_damaged_summary_is_found_and_the_advice_mends_it(folder, command, damage):
    command("report", folder)
    (path := folder / "summary.csv").write_bytes(damage(path.read_bytes()))
    assert "summary.csv is damaged" in command("verify", folder, "--sample=0")[1]
    assert command("report", folder)[0] == command("verify", folder, "--sample=0")[0] == 0


def test_a_sweep_from_python_keeps_a_report_up_to_date(folder, command):
    command("report", folder)
    aircomp.sweep(antennas=4, devices=5, methods="bnb", realizations=2, out=folder)
    assert 5 in set(pd.read_csv(folder / "summary.csv")["devices"]) and command("verify", folder, "--sample=0")[0] == 0
