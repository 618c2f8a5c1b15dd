"""A folder of Parquet files that anyone may read while it is written.

New rows go into the newest file, which is written again whole and swapped in, until it is full. A row is replaced
within the file that holds it. No file is ever removed or merged, so no reader sees a row twice or misses one.

pandas takes its columns from the first file, so before rows with a new column are written, every file gets that column.
"""

import contextlib
import itertools
import re
import uuid
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import NamedTuple

import pyarrow as pa
import pyarrow.parquet as pq

from aircomp._errors import RunError
from aircomp._results.files import InUse, atomic_file, open_to_read
from aircomp._results.schema import KEY_COLUMNS, MOST_OPEN_COLUMNS, REQUIRED_COLUMNS, Key, conformed, keys_of, widened

_FULL_BYTES = 12 * 2**20
_OUR_NAME = re.compile(r"part-\d+-[0-9a-f]+\.parquet")


class DamagedFile(Exception):
    pass


def parquet_files(folder: Path) -> list[Path]:
    """What pandas would read. Ours come first, since of two rows with one key the first is the one that counts."""
    paths = sorted(folder.iterdir() if folder.is_dir() else (), key=lambda p: (not _OUR_NAME.fullmatch(p.name), p))
    return [path for path in paths if path.is_file() and not path.name.startswith((".", "_"))]


def stored_schema(folder: Path, base: pa.Schema) -> pa.Schema:
    """`base`, and the open columns of all the folder's files."""
    return widened(base, *filter(None, map(_schema_of, parquet_files(folder))))


def _schema_of(path: Path) -> pa.Schema | None:
    """None for a file that is not ours, or damaged. Whoever reads its rows says so."""
    with contextlib.suppress(pa.ArrowException, OSError, ValueError), open_to_read(path) as source:
        schema = pq.read_schema(source)
        return schema if set(KEY_COLUMNS) <= set(schema.names) else None
    return None


def read_file(path: Path, schema: pa.Schema, columns: list[str] | None = None) -> pa.Table:
    """A file that was written before some of the columns were gets those too."""
    try:
        with open_to_read(path) as source:
            file = pq.ParquetFile(source, page_checksum_verification=True)
            lacking = set(schema.names) - set(file.schema_arrow.names)
            if missing := lacking & REQUIRED_COLUMNS:
                raise DamagedFile(f"it has no column {min(missing)!r}")
            names = columns or schema.names
            table = file.read(None if lacking & set(names) else names, use_threads=False)
            return conformed(table, pa.schema(map(schema.field, names)))
    except (pa.ArrowException, OSError, ValueError) as error:
        # The system's errors, such as a lack of permission, say nothing about the file's contents.
        if isinstance(error, MemoryError) or getattr(error, "errno", None):
            raise
        raise DamagedFile(str(error).partition("\n")[0]) from error


def write_file(path: Path, table: pa.Table, patient: bool = True) -> None:
    words = [field.name for field in table.schema if field.type == pa.string()]
    with atomic_file(path, patient, outside=True) as file:  # Polars reads even hidden files
        pq.write_table(table, file, write_page_checksum=True, use_dictionary=words, row_group_size=8192)


def upgrade_files(folder: Path, schema: pa.Schema, patient: bool = True) -> None:
    """Give every file all the columns. Each is swapped in whole, or not at all."""
    for path in parquet_files(folder):
        with contextlib.suppress(DamagedFile, pa.ArrowInvalid, OSError):  # such a file is left as it is
            if set(schema.names) - set(pq.read_schema(path).names):
                write_file(path, read_file(path, schema), patient)


class _Newest(NamedTuple):
    path: Path
    tables: list[pa.Table]


class Dataset:
    def __init__(self, folder: Path, base: pa.Schema) -> None:
        self.folder, self._base, self.schema = folder, base, stored_schema(folder, base)
        self._files_lack_columns = False
        self._numbers = itertools.count(len(parquet_files(folder)))
        self._newest = self._fresh()
        self._unsaved = False
        self._bytes = 0
        self._paths_by_key: dict[Key, Path] = {}
        self._replacements: dict[Path, list[pa.Table]] = {}

    @property
    def is_full(self) -> bool:
        return self._bytes >= _FULL_BYTES

    def expect_again(self, keys: Iterable[Key], path: Path) -> None:
        """Rows that are added with these keys will replace those in `path`."""
        self._paths_by_key.update(dict.fromkeys(keys, path))

    def continue_smallest_file(self) -> None:
        """Call before adding rows, so that a run in many instalments still leaves few files."""
        path = min(parquet_files(self.folder), key=lambda path: path.stat().st_size, default=None)
        if (
            path
            and path not in self._paths_by_key.values()
            and (table := read_file(path, self.schema)).nbytes < _FULL_BYTES
        ):
            self._newest, self._bytes = _Newest(path, [table]), table.nbytes

    def create(self) -> None:
        """Let readers see the columns before the first row arrives."""
        if not parquet_files(self.folder):
            write_file(self._newest.path, self.schema.empty_table())

    def add(self, table: pa.Table) -> None:
        if table.schema != self.schema:
            self._widen(table.schema)
            table = conformed(table, self.schema)
        if self._paths_by_key:
            paths = [self._paths_by_key.get(key) for key in keys_of(table)]
            for path in filter(None, set(paths)):
                self._replacements.setdefault(path, []).append(table.filter([other == path for other in paths]))
            table = table.filter(pa.array([path is None for path in paths], pa.bool_()))
        if len(table):
            self._unsaved = True
            self._newest.tables.append(table)
            self._bytes += table.get_total_buffer_size()  # `nbytes` takes a hundred times as long

    def save(self, patient: bool = True) -> None:
        """Safe to call again after an interruption at any point, and after `InUse`."""
        with contextlib.suppress(InUse):  # that must not keep new rows from being saved
            self._upgrade(patient=False)
        if self._unsaved and self._newest.tables:
            self._save_newest()
        for path, tables in list(self._replacements.items()):
            new = self._joined(tables)
            replaced, old = set(keys_of(new)), read_file(path, self.schema)
            kept = old.filter([key not in replaced for key in keys_of(old)])
            write_file(path, pa.concat_tables([kept, new]), patient)
            del self._replacements[path]
        self._upgrade(patient)

    def _widen(self, schema: pa.Schema) -> None:
        if set(schema.names) <= set(self.schema.names):
            return
        if len(wider := widened(self._base, self.schema, schema)) > len(self._base) + MOST_OPEN_COLUMNS:
            raise RunError(
                f"{self.folder} would have more than {MOST_OPEN_COLUMNS} columns of parameters and metrics. "
                "Return the same metrics on every call. What was stored before is intact"
            )
        self.schema, self._files_lack_columns = wider, True

    def _upgrade(self, patient: bool) -> None:
        if self._files_lack_columns:
            upgrade_files(self.folder, self.schema, patient)
            self._files_lack_columns = False

    def _joined(self, tables: list[pa.Table]) -> pa.Table:
        return pa.concat_tables(conformed(table, self.schema) for table in tables)

    def _save_newest(self) -> None:
        self._newest.tables[:] = [table := self._joined(self._newest.tables).combine_chunks()]
        try:
            write_file(self._newest.path, table, patient=False)
        except InUse:  # it stays as it is, and what it lacks begins the next file
            rest = table.slice(len(read_file(self._newest.path, self.schema, self.schema.names[:1])))
            self._newest, self._bytes = self._fresh()._replace(tables=[rest]), rest.nbytes
            write_file(self._newest.path, rest)
        self._unsaved = False
        if self.is_full:
            self._newest, self._bytes = self._fresh(), 0

    def remove(self, unwanted: Callable[[pa.Table], list[bool]], keep: Callable[[pa.Table], None] | None) -> None:
        """Take rows out, before any are added. They go to `keep` first."""
        for path in parquet_files(self.folder):
            table = read_file(path, self.schema)
            if any(mask := unwanted(table)):
                if keep:
                    keep(table.filter(mask))
                write_file(path, table.filter([not flag for flag in mask]))

    def _fresh(self) -> _Newest:
        return _Newest(self.folder / f"part-{next(self._numbers):05}-{uuid.uuid4().hex[:8]}.parquet", [])
