"""A data matrix, checked and handed to the core without a copy where its layout allows."""

import sys
from typing import Any

import numpy as np
import scipy.sparse
from numpy.typing import NDArray

from .._base import validate
from .._base.backend import core
from .._base.machine import default_threads
from .._base.sparse import canonical_csr
from .._base.types import Array

_MISSING = "Remove or impute NaN and infinite values."
_LAST_KEPT_BIT = 1 << 29  # Of a double that is rounded to the digits of a single.


def check_shape(name: str, shape: tuple[int, ...]) -> None:
    if len(shape) != 2:
        raise ValueError(
            f"{name} must have two dimensions (rows, columns), but has shape {shape}. "
            f"For a single column, use {name}.reshape(-1, 1)."
        )
    if 0 in shape:
        missing = "rows" if shape[0] == 0 else "columns"
        raise ValueError(f"{name} has no {missing} (shape {shape}). Pass at least one.")


def _readable_dense(array: Any) -> Any:
    """Rows or columns must be contiguous; the other stride may be anything positive."""
    item = array.itemsize
    strides = [s if n > 1 else item for s, n in zip(array.strides, array.shape, strict=True)]
    if array.flags.aligned and item in strides and all(s > 0 and s % item == 0 for s in strides):
        return array
    return np.array(array, order="C")


def _from_sparse_package(name: str, array: Any) -> Any:
    check_shape(name, array.shape)
    if array.fill_value != 0:
        raise ValueError(f"{name} has the fill value {array.fill_value}. Pass {name}.todense().")
    return array.to_scipy_sparse()


def _view_sparse(matrix: Any, intercept: bool) -> "core.Design | None":
    if matrix.format != "csr" or len(matrix.indptr) != matrix.shape[0] + 1:
        return None
    parts = matrix.data, matrix.indices, matrix.indptr
    if not all(part.flags.c_contiguous and part.flags.aligned for part in parts):
        return None
    if parts[0].dtype not in (np.float32, np.float64) or parts[1].dtype != parts[2].dtype:
        return None
    if parts[1].dtype not in (np.int32, np.int64):
        return None
    return core.sparse_design(*parts, matrix.shape[1], intercept, default_threads())


class DataMatrix:
    """`data` is a dense array or a canonical CSR matrix, and `design` is the core's view of it."""

    def __init__(self, name: str, data: Any, intercept: bool) -> None:
        self.name, self.intercept = name, intercept
        if hasattr(type(data), "to_scipy_sparse"):  # From the package `sparse`.
            data = _from_sparse_package(name, data)
        self.is_sparse = scipy.sparse.issparse(data)
        if not self.is_sparse:
            data = validate.real_array(name, data, keep_single=True)
        check_shape(name, data.shape)
        self.rows, self.columns = map(int, data.shape)
        if self.is_sparse:
            design = _view_sparse(data, intercept)
            if design is None:
                data = canonical_csr(name, data)
                design = _view_sparse(data, intercept)
            # The user may give their matrix new arrays; the core goes on reading these.
            held = data.data, data.indices, data.indptr
            data = scipy.sparse.csr_matrix(data.shape, dtype=data.dtype)
            data.data, data.indices, data.indptr = held
        else:
            data = _readable_dense(data).view()
            design = core.dense_design(data, intercept)
        assert design is not None
        self.data, self.design = data, design

    def column_squares(self) -> Array:
        """Σᵢ xᵢⱼ². The same pass shows whether every entry is finite."""
        squares = self.design.transpose_times(np.ones(self.rows), True, default_threads())
        if not np.isfinite(squares).all():
            raise self._bad_entry()
        # Rounding hides the order in which the threads summed. It must not take a sum to zero.
        rounded = (squares.view(np.int64) + _LAST_KEPT_BIT // 2) & -_LAST_KEPT_BIT
        return np.maximum(rounded.view(np.float64), np.minimum(squares, sys.float_info.min))

    def ranges(self, rows: NDArray[np.intp]) -> tuple[Array, Array]:
        """Each column's least and greatest entry in these rows; zeros if one is not stored."""
        if not self.is_sparse:
            values = self.data[rows]
            return values.min(axis=0).astype(np.float64), values.max(axis=0).astype(np.float64)
        starts = self.data.indptr
        places = np.concatenate([np.arange(starts[i], starts[i + 1]) for i in rows])
        columns, values = self.data.indices[places], self.data.data[places]
        full = np.bincount(columns, minlength=self.columns) == len(rows)
        low, high = np.zeros((2, self.columns))
        table = values[full[columns]].reshape(len(rows), -1)
        low[full], high[full] = table.min(axis=0), table.max(axis=0)
        return low, high

    def _bad_entry(self) -> ValueError:
        ones = np.ones(self.columns + self.intercept)
        row_squares = self.design.times(ones, True, default_threads())
        row = int(np.argmax(np.nan_to_num(row_squares, nan=np.inf, posinf=np.inf)))
        values = self.data[row].toarray().ravel() if self.is_sparse else self.data[row]
        column = int(np.argmax(np.nan_to_num(np.abs(values), nan=np.inf, posinf=np.inf)))
        remedy = "Its square overflows; rescale it." if np.isfinite(values[column]) else _MISSING
        where = validate.place(self.name, (row, column))
        return ValueError(f"{where} is {values[column]}. {remedy}")

    def transposed(self) -> "DataMatrix":
        """Without the intercept."""
        return DataMatrix(self.name, self.data.T.tocsr() if self.is_sparse else self.data.T, False)

    def __reduce__(self) -> tuple[Any, ...]:
        return DataMatrix, (self.name, self.data, self.intercept)
