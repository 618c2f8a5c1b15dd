"""Reading a result folder, which may be partial, damaged or still being written."""

from collections.abc import Iterator
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from aircomp._errors import InputError
from aircomp._results import manifest
from aircomp._results.dataset import DamagedFile, parquet_files, read_file, stored_schema
from aircomp._results.schema import KEY_COLUMNS, RESULTS, TRACES, WITH_PHASES, conformed


def damage_fault(folder: Path, damage: str) -> str:
    return (
        f"in {folder}, {damage}. Run the experiment again to compute its rows. To read only the others, move that "
        "file out of the folder"
    )


def result_folders(folder: Path) -> list[Path]:
    """`folder` itself, or those in it, as `reproduce` leaves them."""
    if (folder / manifest.NAME).exists():
        return [folder]
    if not folder.is_dir():
        raise InputError(f"{folder} is not a folder")
    if not (inner := sorted(path.parent for path in folder.glob(f"*/{manifest.NAME}"))):
        raise InputError(f"{folder} holds no aircomp results: there is no {manifest.NAME} in it")
    return inner


def result_columns(folder: Path) -> pa.Schema:
    return stored_schema(folder / "results", RESULTS)


def _sound_tables(
    folder: Path, columns: list[str] | None, damage: list[str], part: str, schema: pa.Schema | None = None
) -> Iterator[pa.Table]:
    """An empty table, and one for each file of "results" or "traces". One that cannot be read is named in `damage`."""
    schema = TRACES if part == "traces" else schema or result_columns(folder)
    yield schema.empty_table().select(columns or schema.names)
    for path in parquet_files(folder / part):
        try:
            yield read_file(path, schema, columns)
        except DamagedFile as error:
            damage.append(f"{part}/{path.name} is damaged ({error})")


def read_frame(
    folder: Path,
    columns: list[str] | None,
    damage: list[str],
    part: str = "results",
    compact: bool = False,
    schema: pa.Schema | None = None,
) -> pd.DataFrame:
    """`compact` makes text columns categorical. A `schema` for the results may have columns that this folder lacks."""
    table = pa.concat_tables(_sound_tables(folder, columns, damage, part, schema))
    return table.to_pandas(strings_to_categorical=compact, use_threads=False)


def first_rows(folder: Path, realizations: int) -> pd.DataFrame:
    """Those of every point and method."""
    wanted = pc.field("realization") < realizations
    tables = (conformed(table.filter(wanted), WITH_PHASES) for table in _sound_tables(folder, None, [], "results"))
    return pa.concat_tables(tables).to_pandas(use_threads=False)


def ordered_rows(folder: Path) -> pd.DataFrame:
    """Every row once, by point, method and realization. Points and methods are in the order first asked for."""
    damage: list[str] = []
    contents, rows = manifest.read_manifest(folder), read_frame(folder, None, damage)
    if damage:
        raise InputError(damage_fault(folder, damage[0]))
    ranks = {
        "point": {point: rank for rank, point in enumerate(contents.points)},
        "method": {method: rank for rank, method in enumerate(contents.methods)},
    }
    return rows.drop_duplicates(KEY_COLUMNS).sort_values(
        KEY_COLUMNS,
        key=lambda column: column.map(ranks[column.name]) if column.name in ranks else column,
        ignore_index=True,
    )
