"""The rows of a Parquet file of formats 1 to 5, as today's."""

from collections.abc import Callable

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from aircomp._model.scenario import snr_db

# What the others follow from.
SOURCE_COLUMNS = "status", "devices", "power_dbm", "noise_dbm", "served"


def _all_served(old: pa.Table) -> pa.Array:
    failed = old["status"].to_numpy() == "error"
    offsets = np.append(0, np.cumsum(old["devices"].to_numpy() * ~failed))
    return pa.ListArray.from_arrays(
        pa.array(offsets, pa.int32()), np.ones(offsets[-1], bool), mask=pa.array(failed, pa.bool_())
    )


# Of the columns that came after format 1, these follow from the others.
_DERIVED: dict[str, Callable[[pa.Table], object]] = {
    "snr_db": lambda old: snr_db(old["power_dbm"].to_numpy(), old["noise_dbm"].to_numpy()),
    "served": lambda old: pc.list_value_length(_all_served(old)),
    "served_mask": _all_served,
    "normalize": lambda old: pa.repeat(False, len(old)),
}
# The rest get their defaults, as any column does that a table lacks.
MAY_BE_ABSENT = {*_DERIVED, "problem", "weights", "device_power_dbm", "transmit_real", "transmit_imag", "mse_target"}


def migrated(old: pa.Table, wanted: list[str]) -> pa.Table:
    """With the `wanted` columns that can be derived, nulls for NaN, and no MSE where nobody is served."""
    columns = {name: old[name] for name in old.column_names}
    columns |= {name: _DERIVED[name](old) for name in wanted if name in _DERIVED and name not in columns}
    for field in old.schema:
        if field.type == pa.float64():
            columns[field.name] = pc.if_else(pc.is_nan(old[field.name]), None, old[field.name])
    if {"mse", "served"} <= set(old.column_names):
        serves_nobody = pc.fill_null(pc.equal(old["served"], 0), False)
        columns["mse"] = pc.if_else(serves_nobody, None, columns["mse"])
    return pa.table(columns)
