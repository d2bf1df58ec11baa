"""SciPy sparse matrices, checked before SciPy's or our compiled code trusts their indices."""

from typing import Any

import numpy as np
import scipy.sparse

from . import validate
from .types import Array

# Up to this size, or beyond this share of nonzeros, a dense factorisation is about as quick.
_LARGEST_KEPT_DENSE, _SPARSE_SHARE = 100, 0.02


def _check_indices(name: str, part: str, indices: Any, size: int) -> None:
    indices = np.asarray(indices)
    if indices.size == 0 or 0 <= indices.min() <= indices.max() < size:
        return
    remedy = f"The sparse index is out of range: it must lie in [0, {size}). Rebuild {name}."
    validate.require_all(f"{name}.{part}", indices, (indices >= 0) & (indices < size), remedy)


def check_structure(name: str, matrix: Any) -> None:
    rows, columns = matrix.shape
    if matrix.format == "coo":
        if not len(matrix.row) == len(matrix.col) == len(matrix.data):
            raise ValueError(f"{name}.row, .col and .data differ in length. Rebuild {name}.")
        _check_indices(name, "row", matrix.row, rows)
        _check_indices(name, "col", matrix.col, columns)
    elif matrix.format in ("csr", "csc", "bsr"):
        height, width = getattr(matrix, "blocksize", (1, 1))
        lines, size = (
            (columns, rows) if matrix.format == "csc" else (rows // height, columns // width)
        )
        starts, stored = matrix.indptr, min(len(matrix.indices), len(matrix.data))
        remedy = f"It must have {lines + 1} entries that rise from 0 to {stored}. Rebuild {name}."
        if len(starts) != lines + 1 or starts[0] != 0:
            raise ValueError(f"{name}.indptr is not valid. {remedy}")
        good = (np.diff(starts, prepend=0) >= 0) & (starts <= stored)
        validate.require_all(f"{name}.indptr", starts, good, remedy)
        _check_indices(name, "indices", matrix.indices[: starts[-1]], size)


def canonical_csr(name: str, matrix: Any) -> Any:
    """A real CSR copy with sorted indices and no duplicates."""
    check_structure(name, matrix)
    if matrix.dtype.kind not in "biuf":
        raise ValueError(f"{name} has dtype {matrix.dtype}. Pass real numbers.")
    # Widen first: duplicates of a small integer type could overflow when they are summed.
    if matrix.dtype not in (np.float32, np.float64):
        matrix = matrix.copy().tocoo()
        matrix.data = matrix.data.astype(np.float64)
    csr = matrix.tocsr(copy=True)
    # A new matrix, since the flags that say "sorted" may be stale.
    csr = scipy.sparse.csr_matrix((csr.data, csr.indices, csr.indptr), shape=csr.shape)
    csr.sum_duplicates()
    return csr


def sparse_parts(square: Array) -> tuple[Array, Any, Any] | None:
    """The values, indices and row starts of a large array that is nearly all zeros."""
    size = len(square)
    if size <= _LARGEST_KEPT_DENSE:
        return None
    nonzero = square != 0
    if np.count_nonzero(nonzero) > _SPARSE_SHARE * square.size:
        return None
    rows, columns = np.divmod(np.flatnonzero(nonzero), size)
    return square[rows, columns], columns, np.searchsorted(rows, np.arange(size + 1))
