"""With fewer rows than columns, solve in the space that the rows span.

Every gradient lies in the span of the rows, x₀ and v₀. In an orthonormal basis Q of that span the
problem has the same loss and penalty with the small matrix XQ, and every method takes the same
steps. Q is never formed: with B the spanning vectors and BBᵀ = LLᵀ, Q = BᵀL⁻ᵀ and BQ = L.
"""

import dataclasses

import numpy as np
from scipy.linalg import lapack

from .._base.types import EPSILON, Array
from ._matrix import DataMatrix
from ._rows import NativeSource, Rows

_MOST_ROWS = 1000
_FEWEST_COLUMNS = 64  # Below this the full Hessian is cheap anyway.
# Q is orthonormal to about epsilon over the smallest pivot of the scaled BBᵀ.
_SMALLEST_PIVOT = 1e-7


def _worthwhile(matrix: DataMatrix) -> bool:
    if matrix.rows > min(_MOST_ROWS, 0.8 * matrix.columns) or matrix.columns < _FEWEST_COLUMNS:
        return False
    return not matrix.is_sparse or matrix.rows**2 <= 20 * matrix.data.nnz + 1e4


class RowSpace(NativeSource):
    """The reduced problem, whose start is `x0` and `v0`."""

    def __init__(self, rows: Rows, x0: Array, v0: Array, threads: int) -> None:
        matrix = rows.matrix
        self._threads, self._outputs = threads, rows.loss.outputs
        self._columns = matrix.transposed()
        starts = np.concatenate([x0, v0]).reshape(2 * self._outputs, -1)
        weights = starts[:, : matrix.columns]
        used = weights.any(axis=1)
        self._extra = weights[used]
        coordinates = self._factor(self._gram())
        self.usable = coordinates.size > 0
        if not self.usable:
            return

        small = DataMatrix(matrix.name, coordinates[: matrix.rows], matrix.intercept)
        super().__init__(
            dataclasses.replace(rows, matrix=small, column_squares=small.column_squares())
        )
        reduced = np.zeros((len(starts), small.columns))
        reduced[used] = coordinates[matrix.rows :]
        self.x0, self.v0 = np.hstack([reduced, starts[:, matrix.columns :]]).reshape(2, -1)

    def _gram(self) -> Array:
        design, extra = self._columns.design, self._extra
        gram = design.gram(np.ones(self._columns.rows), self._threads)
        if not len(extra):
            return gram
        cross = np.array([design.transpose_times(e, False, self._threads) for e in extra])
        return np.block([[gram, cross.T], [cross, extra @ extra.T]])

    def _factor(self, gram: Array) -> Array:
        """The spanning vectors' coordinates in Q; empty if they are too nearly dependent."""
        lengths = np.sqrt(np.diag(gram))
        lengths[lengths == 0] = 1
        scaled = gram / lengths / lengths[:, None]
        factor, order, rank, _ = lapack.dpstrf(scaled, tol=20 * len(gram) * EPSILON, lower=1)
        if rank == 0 or not factor[rank - 1, rank - 1] ** 2 >= _SMALLEST_PIVOT:
            return np.empty(0)
        order -= 1
        lower = np.tril(factor[:, :rank]) * lengths[order, None]
        self._basis, self._lower = order[:rank], np.asfortranarray(lower[:rank])
        coordinates = np.empty((len(gram), rank))
        coordinates[order] = lower
        return coordinates

    def lift(self, x: Array) -> Array:
        rows, rank = self._columns.columns, len(self._basis)
        parts = []
        for u in x.reshape(self._outputs, -1):
            mix = np.zeros(rows + len(self._extra))
            mix[self._basis] = lapack.dtrtrs(self._lower, u[:rank], lower=1, trans=1)[0]
            w = self._columns.design.times(mix[:rows], False, self._threads)
            parts += [w + mix[rows:] @ self._extra if len(self._extra) else w, u[rank:]]
        return np.concatenate(parts)


def in_row_space(rows: Rows, x0: Array, v0: Array, threads: int) -> RowSpace | None:
    if not _worthwhile(rows.matrix):
        return None
    space = RowSpace(rows, x0, v0, threads)
    return space if space.usable else None
