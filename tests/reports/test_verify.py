import pandas as pd
import pytest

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
