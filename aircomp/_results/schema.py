"""The columns of stored rows. docs/results.md describes them.

A new column needs a new format version, and an entry in `LATER_COLUMNS` that gives its value in older files.
"""

from collections.abc import Callable, Mapping

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from aircomp._model.scenario import snr_db
from aircomp._problems.arrays import NamedArray
from aircomp._results.manifest import LATER_PARAMETERS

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
TRACES = pa.schema([*_IDENTITY, ("point", _TEXT), ("iteration", _WHOLE), *_BOUNDS, ("problem", _TEXT)])


def _all_served(old: pa.Table) -> pa.Array:
    failed = old["status"].to_numpy() == "error"
    offsets = np.append(0, np.cumsum(old["devices"].to_numpy() * ~failed))
    return pa.ListArray.from_arrays(
        pa.array(offsets, pa.int32()), np.ones(offsets[-1], bool), mask=pa.array(failed, pa.bool_())
    )


LATER_COLUMNS: dict[str, Callable[[pa.Table], object]] = {
    "problem": lambda old: [LATER_PARAMETERS["problem"]] * len(old),
    "snr_db": lambda old: snr_db(old["power_dbm"].to_numpy(), old["noise_dbm"].to_numpy()),
    **dict.fromkeys(("weights", "device_power_dbm", "transmit_real", "transmit_imag"), lambda old: [None] * len(old)),
    "mse_target": lambda old: [None] * len(old),
    "served": lambda old: pc.list_value_length(_all_served(old)).cast(_WHOLE),
    "served_mask": _all_served,
    "normalize": lambda old: [False] * len(old),
}

KEY_COLUMNS = ["point", "method", "realization"]
Key = tuple[str, str, int]
UNFINISHED = ("error", "time_limit", "iteration_limit")


def array_columns(array: NamedArray) -> list[str]:
    """Each row has a list in them. Parquet has no complex numbers."""
    return [f"{array.column}_real", f"{array.column}_imag"] if array.dtype is complex else [array.column]


def table_of(schema: pa.Schema, count: int, varying: Mapping[str, object], constant: Mapping[str, object]) -> pa.Table:
    """A table from whole columns and from single values that hold for every row. Other columns are null."""
    if count == 0:
        return schema.empty_table()  # Arrow cannot repeat a list zero times
    columns = [
        pa.array(varying[field.name], field.type)
        if field.name in varying
        else pa.repeat(pa.scalar(constant.get(field.name), field.type), count)
        for field in schema
    ]
    return pa.Table.from_arrays(columns, schema=schema)


def keys_of(table: pa.Table) -> list[Key]:
    return list(zip(*(table[name].to_pylist() for name in KEY_COLUMNS), strict=True))
