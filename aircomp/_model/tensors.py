"""The arrays of PyTorch and JAX as NumPy's. Neither is imported here."""

import sys
from typing import Any

import numpy as np


def is_tensor(value: object) -> bool:
    return isinstance(value, getattr(sys.modules.get("torch"), "Tensor", ()))


def without_tensors(values: Any) -> Any:
    """A tensor may need gradients, lie on a GPU, be conjugated lazily, or have a type that NumPy lacks."""
    if is_tensor(values):
        values = values.detach().cpu().to_dense()
        if values.is_complex() or values.is_floating_point():
            values = values.cdouble() if values.is_complex() else values.double()
        return values.numpy(force=True)
    if "bfloat16" in str(getattr(values, "dtype", "")):
        return np.asarray(values).astype(float)
    if type(values) in (list, tuple) and "torch" in sys.modules:
        return [one if isinstance(one, int | float | complex) else without_tensors(one) for one in values]
    return values
