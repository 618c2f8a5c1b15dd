"""From folders to a DataFrame for the user, and from that to `Rows`, however the user has picked or joined it."""

import hashlib
import json
import math
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from aircomp._errors import InputError
from aircomp._model.scenario import CHANNEL_MODELS, PARAMETERS
from aircomp._problems.table import design_arrays
from aircomp._reports.rows import (
    READ_TOGETHER,
    Line,
    MethodOfRows,
    Points,
    Rows,
    distinct_count,
    in_order,
    values_by_point,
)
from aircomp._reports.statistics import EXCESS_COLUMNS, LINE, has_optimum, with_excess
from aircomp._results.column_names import is_ours
from aircomp._results.joining import Folders, disagreeing
from aircomp._results.labels import variant_name
from aircomp._results.manifest import DEVICE_COLUMNS, OPTIONAL_PARAMETERS, Manifest
from aircomp._results.schema import KEY_COLUMNS, array_columns
from aircomp._text import printable

NEEDED_COLUMNS = [*KEY_COLUMNS, "status", "problem", "solver", "tolerance", "objective", "lower_bound"]
_OF_A_METHOD = "method", "solver", "fingerprint", "tolerance", "randomizations", "normalize"
_ATTRIBUTE = "aircomp"


class _Record(NamedTuple):
    """What the rows cannot say. It lies in `attrs`, which pandas drops when it joins rows with another record."""

    digest: str  # of the folders, so that no others have the same record
    points: Points
    missing: list[tuple[str, str, int]]
    points_with_rows: int


def missing_rows(manifest: Manifest, rows: pd.DataFrame) -> dict[Line, int]:
    found = rows[KEY_COLUMNS].drop_duplicates().groupby(LINE, observed=True).size().to_dict()
    planned = {(point, name): count for point, own in manifest.realizations.items() for name, count in own.items()}
    return {line: count - found.get(line, 0) for line, count in planned.items() if count > found.get(line, 0)}


def with_record(rows: pd.DataFrame, folders: Folders, missing: dict[Line, int]) -> pd.DataFrame:
    digest = hashlib.sha256(repr([(folder.name, folder.manifest) for folder in folders.all]).encode()).hexdigest()
    lacking = [(*line, count) for line, count in missing.items()]
    # As text, since pandas copies it at every step, and writes it into Parquet files.
    rows.attrs[_ATTRIBUTE] = json.dumps(_Record(digest[:16], folders.points, lacking, rows["point"].nunique()))
    return rows


def load_results(paths: Sequence[Path], complex_arrays: bool) -> pd.DataFrame:
    notes = (folders := Folders(paths)).notes
    rows = folders.read(None, notes).sort_values(KEY_COLUMNS, kind="stable", ignore_index=True)
    folders.check_nothing_is_left_out()
    if missing := missing_rows(folders.manifest, rows):
        notes.append(f"{sum(missing.values())} rows are missing. Run their command again to compute them")
    for note in notes:
        print(f"aircomp: {printable(note)}", file=sys.stderr)
    rows = with_excess(_with_complex_arrays(rows) if complex_arrays else rows)
    rows = rows.astype(dict.fromkeys(rows.select_dtypes("category"), rows["status"].dtype))
    return with_record(rows, folders, missing)


def _with_complex_arrays(rows: pd.DataFrame) -> pd.DataFrame:
    for array in design_arrays():
        if array.dtype is complex and (columns := array_columns(array))[0] in rows:
            place, values = min(map(rows.columns.get_loc, columns)), np.full(len(rows), None)
            for number, (real, imaginary) in enumerate(zip(*map(rows.pop, columns), strict=True)):
                values[number] = real + 1j * imaginary if isinstance(real, np.ndarray) else None
            rows.insert(place, array.column, values)
    return rows


def checked_rows(frame: Any) -> Rows:
    if not isinstance(frame, pd.DataFrame):
        raise InputError(f"rows must be a DataFrame from aircomp.load_results or sweep, not {frame!r:.60}")
    if lacking := [name for name in NEEDED_COLUMNS if name not in frame]:
        raise InputError(f"the rows lack the column {lacking[0]}. Read them with aircomp.load_results, and keep it")
    if frame.empty:
        raise InputError("there are no rows")
    if frame.columns.has_duplicates:
        raise InputError(f"the rows have two columns called {frame.columns[frame.columns.duplicated()][0]}")
    for name in "point", "method":
        if not all(isinstance(value, str) for value in frame[name].unique()):
            raise InputError(f"every row needs a text as its {name}. To rename methods, give `methods` their labels")
    record = _Record(*json.loads(frame.attrs[_ATTRIBUTE])) if _ATTRIBUTE in frame.attrs else None
    record = record if record and frame["point"].isin(list(record.points)).all() else None
    frame = frame.reset_index(drop=True) if record else _with_points_by_seed(frame.reset_index(drop=True))
    _check_one_method_a_name(frame, has_record=record is not None)
    can_pair = record is not None or _is_of_one_source(frame)
    if not set(EXCESS_COLUMNS) <= set(frame):
        frame = with_excess(frame) if can_pair else frame.assign(**dict.fromkeys(EXCESS_COLUMNS, math.nan))
    methods = {row["method"]: _method_of(row) for row in frame.drop_duplicates("method").to_dict("records")}
    points = _with_changed_columns(record.points, frame) if record else _inferred_points(frame)
    return Rows(frame, _missing_among(frame, record), in_order(points), methods, has_optimum(frame), can_pair)


def _missing_among(frame: pd.DataFrame, record: _Record | None) -> dict[Line, int]:
    methods, present = set(frame["method"]), set(frame["point"])
    missing = {}
    if record is None or any(name not in methods for _, name, _ in record.missing):  # it may have been renamed
        counts = frame.groupby(LINE, observed=True)["realization"].nunique()
        fewer = counts.groupby(level="point", observed=True).transform("max") - counts
        missing = fewer[fewer > 0].to_dict()
    if record:
        # Once the user has picked points, those without any row are not known to be among them.
        points = record.points.keys() if len(present) == record.points_with_rows else present
        missing |= {
            (point, name): count for point, name, count in record.missing if point in points and name in methods
        }
    return missing


def _with_points_by_seed(frame: pd.DataFrame) -> pd.DataFrame:
    if "seed" not in frame or frame["seed"].nunique() < 2:
        return frame
    return frame.assign(point=frame["point"].astype(str) + "@" + frame["seed"].astype(str))


def _check_one_method_a_name(frame: pd.DataFrame, has_record: bool) -> None:
    doubled = disagreeing(frame)
    if not has_record:
        kinds = frame[[name for name in _OF_A_METHOD if name in frame]].drop_duplicates()
        doubled += list(kinds.loc[kinds["method"].duplicated(), "method"])
    if doubled:
        raise InputError(f"the rows of {doubled[0]} are of two methods, or of two sets of channels. {READ_TOGETHER}")


def _is_of_one_source(frame: pd.DataFrame) -> bool:
    """Whether a point and its seed are sure to mean the same instances throughout."""
    may_be_drawn_by_user = frame[[name for name in DEVICE_COLUMNS if name in frame]].notna().any(axis=None)
    is_built_in = {"channel_model", "seed"} <= set(frame) and frame["channel_model"].isin(CHANNEL_MODELS).all()
    return is_built_in and not may_be_drawn_by_user


def _method_of(row: dict[str, Any]) -> MethodOfRows:
    name = row["method"]
    own = {key: value for key, value in row.items() if f"[{key}=" in name or f",{key}=" in name}
    own = own if name.endswith(variant_name("", own)) else {}
    return MethodOfRows(row["solver"], name.removesuffix(variant_name("", own)), own, row["tolerance"])


def _inferred_points(frame: pd.DataFrame) -> Points:
    """A further column could be a metric, or follow from the others. So it counts only if it tells points apart."""
    points: Points = {point: {} for point in frame["point"].unique()}
    levels = sorted({"noise_dbm", "snr_db"} & set(frame), key=lambda name: (frame[name].nunique(), name))
    doubtful = [*levels[1:], "served", "relative_error_variance"]
    certain = [name for name in ("problem", "channel_model", *PARAMETERS, *OPTIONAL_PARAMETERS) if name not in doubtful]
    further = [name for name in frame if isinstance(name, str) and not is_ours(name)]
    for name in (name for name in dict.fromkeys([*certain, *doubtful, *further, "seed"]) if name in frame):
        if (name in certain or distinct_count(points) < len(points)) and (values := values_by_point(frame, name)):
            finer = {point: shown | {name: values[point]} for point, shown in points.items()}
            varies = name in certain and len(set(values.values()) - {None}) > 1
            if varies or distinct_count(finer) > distinct_count(points):
                points = finer
    return points


def _with_changed_columns(points: Points, frame: pd.DataFrame) -> Points:
    """The user may have rescaled or renamed values. Only the record names a function for the weights or powers."""
    points = {point: dict(shown) for point, shown in points.items()}
    for name in (name for name in next(iter(points.values())) if name in frame):
        for point, value in (values_by_point(frame, name) or {}).items():
            shown = points[point][name]
            if None not in (value, shown) and isinstance(value, str) == isinstance(shown, str) and value != shown:
                points[point][name] = value
    return points
