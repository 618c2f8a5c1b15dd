"""The columns of stored rows. docs/results.md describes them.

Every file of results has those of `RESULTS`. After them come the open columns, which a run adds as it needs them:
parameters, metrics and further arrays of a design. Where a file lacks one, it is null.
"""

from collections.abc import Mapping
from typing import Any

import pyarrow as pa

from aircomp._problems.arrays import NamedArray
from aircomp._results.manifest import OPTIONAL_PARAMETERS

_TEXT, _WHOLE, _REAL = pa.string(), pa.int64(), pa.float64()
_SCENARIO = (
    "power_dbm noise_dbm rician_factor path_loss_exponent reference_gain_db height_m center_x_m center_y_m radius_m"
)
_BOUNDS = [(name, _REAL) for name in ("mse", "mse_lower_bound", "objective", "lower_bound")]
_IDENTITY = [("method", _TEXT), ("antennas", _WHOLE), ("devices", _WHOLE), ("seed", _WHOLE), ("realization", _WHOLE)]

RESULTS = pa.schema(
    [
        *_IDENTITY,
        *_BOUNDS,
        ("gap", _REAL),
        ("status", _TEXT),
        ("iterations", _WHOLE),
        ("nodes", _WHOLE),
        ("seconds", _REAL),
        ("actors", _WHOLE),
        ("beamformer_real", pa.list_(_REAL)),
        ("beamformer_imag", pa.list_(_REAL)),
        ("error", _TEXT),
        ("point", _TEXT),
        ("channel_model", _TEXT),
        *[(name, _REAL) for name in _SCENARIO.split()],
        ("solver", _TEXT),
        ("fingerprint", _TEXT),
        ("tolerance", _REAL),
        ("time_limit", _REAL),
        ("max_iterations", _WHOLE),
        ("randomizations", _WHOLE),
        ("problem", _TEXT),
        ("snr_db", _REAL),
        *[(name, pa.list_(_REAL)) for name in ("weights", "device_power_dbm", "transmit_real", "transmit_imag")],
        ("mse_target", _REAL),
        ("served", _WHOLE),
        ("served_mask", pa.list_(pa.bool_())),
        ("normalize", pa.bool_()),
    ]
)
WITH_PHASES = pa.schema([*RESULTS, *[(name, pa.list_(_REAL)) for name in ("phases_real", "phases_imag")]])
TRACES = pa.schema([*_IDENTITY, ("point", _TEXT), ("iteration", _WHOLE), *_BOUNDS, ("problem", _TEXT)])


# A file without one of these is damaged.
REQUIRED_COLUMNS = {*RESULTS.names, *TRACES.names}
MOST_OPEN_COLUMNS = 1000
_CLOSED = set(RESULTS.names)

KEY_COLUMNS = ["point", "method", "realization"]
Key = tuple[str, str, int]
AT_A_LIMIT = ("time_limit", "iteration_limit", "proof_limit")
UNFINISHED = ("error", *AT_A_LIMIT)


def widened(base: pa.Schema, *others: pa.Schema) -> pa.Schema:
    """`base` with the further columns of `others`, by name. One that starts with _ is a library's own."""
    known = set(base.names)
    fields = [field for schema in reversed(others) for field in schema if not field.name.startswith("_")]
    further = {field.name: field.type for field in fields if field.name not in known and field.type != pa.null()}
    return pa.schema([*base, *sorted(further.items())])


def conformed(table: pa.Table, schema: pa.Schema) -> pa.Table:
    """With exactly the columns of `schema`. One that it lacks is null, or has its parameter's default."""
    if table.schema == schema:
        return table
    present = set(table.column_names)

    def column(field: pa.Field) -> object:
        if field.name in present:
            return table[field.name].cast(field.type)
        value = OPTIONAL_PARAMETERS.get(field.name)
        return pa.nulls(len(table), field.type) if value is None else pa.array([value] * len(table), field.type)

    return pa.Table.from_arrays([column(field) for field in schema], schema=schema)


def array_columns(array: NamedArray) -> list[str]:
    """Each row has a list in them. Parquet has no complex numbers."""
    return [f"{array.column}_real", f"{array.column}_imag"] if array.dtype is complex else [array.column]


def table_of(schema: pa.Schema, count: int, varying: Mapping[str, object], constant: Mapping[str, object]) -> pa.Table:
    """A table from whole columns and from single values that hold for every row. Other columns are null.

    So is a NaN, since only pandas would take that for a missing value.
    """
    if count == 0:
        return schema.empty_table()  # Arrow cannot repeat a list zero times
    columns = [
        pa.array(varying[field.name], field.type, from_pandas=field.type == _REAL)
        if field.name in varying
        else pa.repeat(pa.scalar(constant.get(field.name), field.type), count)
        for field in schema
    ]
    return pa.Table.from_arrays(columns, schema=schema)


def results_table(count: int, varying: Mapping[str, Any], constant: Mapping[str, object]) -> pa.Table:
    """As `table_of`. What `RESULTS` lacks becomes an open column, unless it has no value."""
    further = [(name, _open_type(varying.get(name, [constant.get(name)]))) for name in {*varying, *constant} - _CLOSED]
    return table_of(widened(RESULTS, pa.schema(further)) if further else RESULTS, count, varying, constant)


def _open_type(values: Any) -> pa.DataType:
    """All numbers are doubles, so that a later run's 0.5 fits beside an earlier one's 1."""
    found = values.type if isinstance(values, pa.Array) else pa.infer_type(values)
    return _REAL if pa.types.is_integer(found) else found


def keys_of(table: pa.Table) -> list[Key]:
    return list(zip(*(table[name].to_pylist() for name in KEY_COLUMNS), strict=True))
