"""pandas and Polars frames of numbers as arrays. NumPy would read mixed columns as objects."""

from typing import Any

import numpy as np
from numpy.typing import NDArray


def frame_as_array(frame: Any, keep_single: bool) -> NDArray[Any] | None:
    """In at most one copy, with NaN for what is missing. None for anything but such a frame."""
    if getattr(frame, "ndim", None) == 2 and hasattr(frame, "iloc") and hasattr(frame, "to_numpy"):
        return _from_pandas(frame, keep_single)
    return _from_polars(frame, keep_single) if hasattr(type(frame), "get_columns") else None


def _from_pandas(frame: Any, keep_single: bool) -> NDArray[Any] | None:
    types = set(frame.dtypes)
    if not types or any(t.kind not in "biuf" or hasattr(t, "fill_value") for t in types):
        return None  # Those with a fill value are sparse.
    single = keep_single and np.result_type(*(getattr(t, "numpy_dtype", t) for t in types)) == "f"
    missing = {} if all(isinstance(t, np.dtype) for t in types) else {"na_value": np.nan}
    return np.asarray(frame.to_numpy(np.float32 if single else np.float64, **missing))


def _from_polars(frame: Any, keep_single: bool) -> NDArray[Any] | None:
    types = set(frame.dtypes)
    if not types or not all(t.is_numeric() or t.to_python() is bool for t in types):
        return None
    single = keep_single and np.asarray(frame.head(0)).dtype == np.float32
    table = np.empty(frame.shape, np.float32 if single else np.float64, order="F")
    for j, column in enumerate(frame.get_columns()):
        table[:, j] = column.cast(float).to_numpy()
    return table
