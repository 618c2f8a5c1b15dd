"""Polars and DuckDB read a folder as pandas does, also while it is written."""

import threading

import duckdb
import numpy as np
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from support import stored_rows

import aircomp
from aircomp._results.dataset import Dataset
from aircomp._results.schema import RESULTS


def fails_once(H, realization):
    return {"beamformer": H[:, 0] * realization, "metrics": {"gain": abs(H[0, 0])}}


def test_missing_values_are_left_out_of_means_and_comparisons(tmp_path):
    arguments = {"antennas": 4, "devices": 12, "realizations": 6, "trace": True, "out": tmp_path}
    aircomp.sweep(**arguments, methods=["bnb", "sdr", "local-search", fails_once])
    rows, files = stored_rows(tmp_path), f"{tmp_path}/results/*.parquet"
    means, wide = rows.groupby("method")["mse"].mean().to_dict(), (rows["gap"] > 0.01).sum()
    assert rows["mse"].isna().sum() == 1 and rows["gap"].isna().sum() == 12

    table = pl.read_parquet(files)
    assert dict(table.group_by("method").agg(pl.mean("mse")).rows()) == pytest.approx(means)
    assert len(table.filter(pl.col("gap") > 0.01)) == wide
    assert dict(duckdb.sql(f"select method, avg(mse) from '{files}' group by 1").fetchall()) == pytest.approx(means)
    assert duckdb.sql(f"select count(*) from '{files}' where gap > 0.01").fetchall() == [(wide,)]
    for path in tmp_path.glob("*/*.parquet"):
        assert not any(column.is_nan().any() for column in pl.read_parquet(path) if column.dtype == pl.Float64)


def test_a_file_that_grows_still_fits_the_index_that_a_reader_has_read(tmp_path):
    """Polars and DuckDB read the index, and then open the file again. So this is what they see of a live folder."""
    arguments = {"antennas": 3, "devices": 4, "realizations": 70, "methods": "bnb,sca", "out": tmp_path / "all"}
    aircomp.sweep(**arguments)
    rows, seen, sizes = pq.read_table(tmp_path / "all/results").cast(RESULTS), [], {}
    (folder := tmp_path / "live").mkdir()
    for start in range(0, len(rows), 2):
        if start % 50 == 0:  # as on a resume
            (writer := Dataset(folder, RESULTS)).continue_first_file()
        writer.add(rows[start : start + 2])
        writer.save()
        for path, index, expected in seen[-3:]:
            assert pq.ParquetFile(path, metadata=index, page_checksum_verification=True).read() == expected
        newest, *others = sorted(folder.iterdir())
        assert all(sizes.setdefault(path, path.stat().st_size) == path.stat().st_size for path in others)
        seen.append((newest, pq.read_metadata(newest), pq.ParquetFile(newest).read()))
    assert pa.concat_tables(map(pq.read_table, [*others, newest])) == rows and len(others) == 1


def test_both_read_a_folder_of_many_files_while_it_is_written(tmp_path, monkeypatch):
    monkeypatch.setattr("aircomp._results.dataset._MOST_GROUPS", 40)
    (writer := Dataset(tmp_path / "live", pa.schema([("number", pa.int64())]))).create()
    files, reads = f"{tmp_path}/live/*.parquet", []

    def write():
        for start in range(0, 40_000, 100):
            writer.add(pa.table({"number": range(start, start + 100)}))
            writer.save()

    (thread := threading.Thread(target=write)).start()
    while thread.is_alive() or not reads:
        reads.append(pl.read_parquet(files)["number"].to_numpy())
        reads.append(duckdb.sql(f"select number from '{files}'").fetchnumpy()["number"])
    assert all(np.array_equal(np.sort(numbers), np.arange(len(numbers))) for numbers in reads)
