"""With fewer rows than columns, solve in the space that the rows span.

Every gradient lies in the span of the rows, x₀ and v₀. In an orthonormal basis Q of that span the
problem has the same loss and penalty with the small matrix XQ, and every method takes the same
steps. Most of Q is never formed: with B the spanning vectors and BBᵀ = LLᵀ, Q = BᵀL⁻ᵀ and BQ = L.
BBᵀ cannot tell a vector that nearly depends on the others from one that does, so what such vectors
add to the span is computed from the data, and kept.
"""

import dataclasses

import numpy as np
import scipy.linalg

from .._base.scales import generic_direction
from .._base.types import Array
from ._conditioning import DEPENDENT, PivotedCholesky
from ._matrix import DataMatrix
from ._rows import Rows, RowSet

_MOST_ROWS = 1000
_FEWEST_COLUMNS = 64  # Below this the full Hessian is cheap anyway.
# Q is orthonormal to about epsilon over the smallest pivot of the scaled BBᵀ.
_SMALLEST_PIVOT = 1e-5
# The stored part of Q may have this many entries, or as many as the data.
_MOST_STORED = 2e7
_CHUNK_COLUMNS = 1024  # NumPy widens float32 by a copy, so it gets the data in chunks.


def _worthwhile(matrix: DataMatrix) -> bool:
    if matrix.rows > min(_MOST_ROWS, 0.8 * matrix.columns) or matrix.columns < _FEWEST_COLUMNS:
        return False
    return not matrix.is_sparse or matrix.rows**2 <= 20 * matrix.data.nnz + 1e4


class RowSpace:
    """`rows` is the reduced problem, whose start is `x0` and `v0`, if it is `usable`."""

    def __init__(self, rows: Rows, x0: Array, v0: Array, threads: int) -> None:
        matrix = rows.matrix
        self._threads, self._outputs = threads, rows.loss.outputs
        self._columns = matrix.transposed()
        starts = np.concatenate([x0, v0]).reshape(2 * self._outputs, -1)
        weights = starts[:, : matrix.columns]
        used = weights.any(axis=1)
        self._extra = weights[used]
        self._factor = PivotedCholesky(self._gram(), _SMALLEST_PIVOT)
        self._stored = np.empty((matrix.columns, 0))
        coordinates = self._coordinates() if self._factor.strong.size else None
        self.usable = coordinates is not None
        if coordinates is None:
            return

        small = DataMatrix(matrix.name, coordinates[: matrix.rows], matrix.intercept)
        self.rows = dataclasses.replace(rows, matrix=small, column_squares=small.column_squares())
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

    def _chunks(self) -> list[slice]:
        return [slice(j, j + _CHUNK_COLUMNS) for j in range(0, self._columns.rows, _CHUNK_COLUMNS)]

    def _combine(self, mix: Array) -> Array:
        """Bᵀ·mix"""
        own, extra = np.split(mix, [self._columns.columns])
        if mix.shape[1] == 1:
            combined = self._columns.design.times(own[:, 0], False, self._threads)[:, None]
        else:
            combined = np.vstack([self._columns.data[chunk] @ own for chunk in self._chunks()])
        return combined + self._extra.T @ extra if len(extra) else combined

    def _split(self, mix: Array) -> tuple[Array, Array]:
        """Bᵀ·mix, as coordinates in the strong vectors' span and the part outside it."""
        vectors, data = self._combine(mix), self._columns.data
        inside = np.zeros((len(self._factor.strong), mix.shape[1]))
        for _ in range(2):  # The first projection is only as exact as Q is orthonormal.
            own = sum(data[chunk].T @ vectors[chunk] for chunk in self._chunks())
            part = self._factor.project(np.vstack([own, self._extra @ vectors]))
            inside, vectors = inside + part, vectors - self._combine(self._factor.mix(part))
        return inside, vectors

    def _coordinates(self) -> Array | None:
        """Those of the spanning vectors in Q, or None if too much of Q would be stored."""
        factor, weak = self._factor, self._factor.weak
        coordinates = factor.coordinates.copy()
        if weak.size:
            remainders = factor.remainders()
            generic = remainders @ generic_direction(len(weak))[:, None]
            if np.linalg.norm(self._split(generic)[1]) > DEPENDENT:  # Else all are plain repeats.
                if len(weak) * self._columns.rows > max(_MOST_STORED, self._columns.data.size):
                    return None
                inside, outside = self._split(remainders)
                coordinates[weak] += inside.T
                # Pivoting grades the new coordinates, so a Hessian's diagonal shows their size.
                axes, triangle, _ = scipy.linalg.qr(outside, mode="economic", pivoting=True)
                self._stored = axes[:, np.abs(np.diag(triangle)) > DEPENDENT]
                added = np.zeros((len(coordinates), self._stored.shape[1]))
                added[weak] = outside.T @ self._stored
                coordinates = np.hstack([coordinates, added])
        return np.asarray(coordinates * factor.lengths[:, None])

    def lift(self, x: Array) -> Array:
        rank, stored = len(self._factor.strong), self._stored.shape[1]
        parts = []
        for u in x.reshape(self._outputs, -1):
            w = self._combine(self._factor.mix(u[:rank, None]))[:, 0]
            parts += [
                w + self._stored @ u[rank : rank + stored] if stored else w,
                u[rank + stored :],
            ]
        return np.concatenate(parts)


def in_row_space(rows: RowSet, x0: Array, v0: Array, threads: int) -> RowSpace | None:
    if not isinstance(rows, Rows) or not _worthwhile(rows.matrix):
        return None
    space = RowSpace(rows, x0, v0, threads)
    return space if space.usable else None
