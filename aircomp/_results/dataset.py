"""A folder of Parquet files that anyone may read while it is written.

New rows go into the newest file, which is written again whole and swapped in, until it is full. A row is replaced
within the file that holds it. No file is ever removed or merged, so no reader sees a row twice or misses one.

Polars and DuckDB read a file's index, and then open it again for the rows. So new rows are a further row group, and the
earlier groups keep their bytes and places. For every file but the first, Polars also relies on the size that it saw
when it listed the folder. So names count down, and the file that grows is always the first.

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
from aircomp._migrations import rows as earlier_rows
from aircomp._results.files import InUse, atomic_file, open_to_read
from aircomp._results.manifest import FORMAT_VERSION
from aircomp._results.schema import KEY_COLUMNS, MOST_OPEN_COLUMNS, REQUIRED_COLUMNS, Key, conformed, keys_of, widened

_FULL_BYTES, _MOST_GROUPS, _MOST_GROUP_ROWS = 12 * 2**20, 64, 8192
_FORMAT_MARK = {b"aircomp_format": str(FORMAT_VERSION).encode()}
_OUR_NAME = re.compile(r"part-(?:0-(\d+)|\d+)-[0-9a-f]+\.parquet")  # "0-" sorts before any count upwards
_FIRST_NUMBER = 999_999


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


def _is_current(schema: pa.Schema) -> bool:
    """Each file is marked, since an upgrade may be killed between two."""
    return _FORMAT_MARK.items() <= (schema.metadata or {}).items()


def read_file(path: Path, schema: pa.Schema, columns: list[str] | None = None) -> pa.Table:
    """A file that was written before some of the columns were gets those too."""
    try:
        with open_to_read(path) as source:
            file = pq.ParquetFile(source, page_checksum_verification=True)
            stored, names = file.schema_arrow, columns or schema.names
            is_current, present = _is_current(stored), set(stored.names)
            required = REQUIRED_COLUMNS if is_current else REQUIRED_COLUMNS - earlier_rows.MAY_BE_ABSENT
            if missing := required.intersection(schema.names) - present:
                raise DamagedFile(f"it has no column {min(missing)!r}")
            needed = dict.fromkeys(names if is_current else [*names, *earlier_rows.SOURCE_COLUMNS])
            table = file.read([name for name in needed if name in present], use_threads=False)
            table = table if is_current else earlier_rows.migrated(table, names)
            return conformed(table, pa.schema(map(schema.field, names)))
    except (pa.ArrowException, OSError, ValueError) as error:
        # The system's errors, such as a lack of permission, say nothing about the file's contents.
        if isinstance(error, MemoryError) or getattr(error, "errno", None):
            raise
        raise DamagedFile(str(error).partition("\n")[0]) from error


def write_file(path: Path, *groups: pa.Table, patient: bool = True) -> None:
    schema = groups[0].schema.with_metadata(_FORMAT_MARK)
    words = [field.name for field in schema if field.type == pa.string()]
    with (
        atomic_file(path, patient, outside=True) as file,  # Polars reads even hidden files
        pq.ParquetWriter(file, schema, write_page_checksum=True, use_dictionary=words) as writer,
    ):
        for group in filter(len, groups):
            writer.write_table(group, _MOST_GROUP_ROWS)


def upgrade_files(folder: Path, schema: pa.Schema, patient: bool = True) -> None:
    """Give every file today's format and all the columns. Each is swapped in whole, or not at all."""
    for path in parquet_files(folder):
        with contextlib.suppress(DamagedFile, pa.ArrowInvalid, OSError):  # such a file is left as it is
            if not _is_current(stored := pq.read_schema(path)) or set(schema.names) - set(stored.names):
                write_file(path, read_file(path, schema), patient=patient)


class _Newest(NamedTuple):
    path: Path
    groups: list[pa.Table]  # that it has
    unsaved: list[pa.Table]


class Dataset:
    def __init__(self, folder: Path, base: pa.Schema) -> None:
        self.folder, self._base, self.schema = folder, base, stored_schema(folder, base)
        self._files_lack_columns = False
        ours = filter(None, (_OUR_NAME.fullmatch(path.name) for path in parquet_files(folder)))
        lowest = min((int(name[1]) for name in ours if name[1]), default=_FIRST_NUMBER + 1)
        self._numbers = itertools.count(lowest - 1, -1)
        self._newest = self._fresh()
        self._bytes = 0
        self._paths_by_key: dict[Key, Path] = {}
        self._replacements: dict[Path, list[pa.Table]] = {}

    @property
    def is_full(self) -> bool:
        return self._bytes >= _FULL_BYTES

    def expect_again(self, keys: Iterable[Key], path: Path) -> None:
        """Rows that are added with these keys will replace those in `path`."""
        self._paths_by_key.update(dict.fromkeys(keys, path))

    def continue_first_file(self) -> None:
        """Call before adding rows, so that a run in many instalments still leaves few files."""
        path = next(iter(parquet_files(self.folder)), None)
        if not path or path in self._paths_by_key.values():
            return
        table, index = read_file(path, self.schema), pq.read_metadata(path)
        ends = [0, *itertools.accumulate(index.row_group(number).num_rows for number in range(index.num_row_groups))]
        groups = [table[start:end].combine_chunks() for start, end in itertools.pairwise(ends)]
        if table.nbytes < _FULL_BYTES and len(groups) < _MOST_GROUPS:
            self._newest, self._bytes = _Newest(path, groups, []), table.nbytes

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
            self._newest.unsaved.append(table)
            self._bytes += table.get_total_buffer_size()  # `nbytes` takes a hundred times as long

    def save(self, patient: bool = True) -> None:
        """Safe to call again after an interruption at any point, and after `InUse`."""
        with contextlib.suppress(InUse):  # that must not keep new rows from being saved
            self._upgrade(patient=False)
        if self._newest.unsaved:
            self._save_newest()
        for path, tables in list(self._replacements.items()):
            new = self._joined(tables)
            replaced, old = set(keys_of(new)), read_file(path, self.schema)
            kept = old.filter([key not in replaced for key in keys_of(old)])
            write_file(path, pa.concat_tables([kept, new]), patient=patient)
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
        path, groups, unsaved = self._newest
        groups = [*(conformed(group, self.schema) for group in groups), self._joined(unsaved).combine_chunks()]
        try:
            write_file(path, *groups, patient=False)
        except InUse:  # it stays as it is, and what it lacks begins the next file
            rest = pa.concat_tables(groups).slice(len(read_file(path, self.schema, self.schema.names[:1])))
            self._newest, self._bytes = self._fresh()._replace(unsaved=[rest]), rest.nbytes
            write_file(path := self._newest.path, *(groups := [rest.combine_chunks()]))
        self._newest = _Newest(path, groups, [])
        if self.is_full or len(groups) >= _MOST_GROUPS:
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
        return _Newest(self.folder / f"part-0-{next(self._numbers):06}-{uuid.uuid4().hex[:8]}.parquet", [], [])
