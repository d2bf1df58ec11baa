"""With fewer rows than columns, solve in the space that the rows span.

Every gradient lies in the span of the rows, x₀ and v₀. In an orthonormal basis Q of that span the
problem has the same loss and penalty with the small matrix XQ, and every method takes the same
steps. Most of Q is never formed: with XXᵀ = LLᵀ, Q = XᵀL⁻ᵀ and XQ = L. XXᵀ cannot tell a row that
nearly depends on the others from one that does, so what such rows add to the span is computed from
the data, and stored. So is what the starts add.
"""

import dataclasses

import numpy as np
import scipy.linalg

from .._base.scales import generic_direction
from .._base.types import Array
from ._conditioning import DEPENDENT, PivotedCholesky
from ._matrix import DataMatrix
from ._reformulation import Reformulation
from ._rows import Rows, RowSet

_MOST_ROWS = 1000
_FEWEST_COLUMNS = 64  # Below this the full Hessian is cheap anyway.
# Q is orthonormal to about epsilon over the smallest pivot of the scaled BBᵀ.
_SMALLEST_PIVOT = 1e-5
# The stored part of Q may have this many entries, or as many as the data.
_MOST_STORED = 2e7


def _worthwhile(matrix: DataMatrix) -> bool:
    if matrix.rows > min(_MOST_ROWS, 0.8 * matrix.columns) or matrix.columns < _FEWEST_COLUMNS:
        return False
    return not matrix.is_sparse or matrix.rows**2 <= 20 * matrix.data.nnz + 1e4


def _axes_of(vectors: Array) -> Array:
    """An orthonormal basis for what is left of unit vectors (columns), without their rounding.

    Pivoting grades the coordinates, so a Hessian's diagonal shows their size.
    """
    axes, triangle, _ = scipy.linalg.qr(vectors, mode="economic", pivoting=True)
    return np.asarray(axes[:, np.abs(np.diag(triangle)) > DEPENDENT])


class RowSpace(Reformulation):
    """`rows` is the reduced problem, if it is `usable`. Its space also holds the two starts."""

    def __init__(self, rows: Rows, x0: Array, v0: Array, threads: int) -> None:
        matrix = rows.matrix
        self._threads, self._width = threads, len(rows.column_squares)
        self._columns = matrix.transposed()
        gram = self._columns.design.gram(np.ones(matrix.columns), threads)
        self._factor = PivotedCholesky(gram, _SMALLEST_PIVOT, threads)
        del gram  # It is as large as the coordinates that follow.
        self._stored = np.empty((matrix.columns, 0))
        coordinates = self._coordinates() if self._factor.strong.size else None
        self.usable = coordinates is not None
        if coordinates is None:
            return

        starts = x0 if np.array_equal(x0, v0) else np.concatenate([x0, v0])
        self._added = self._include(starts.reshape(-1, self._width)[:, : matrix.columns])
        # Exact zeros: rounding in their place would be scaled up like any small column, and fitted.
        if self._added:
            coordinates = self._blend(np.pad(coordinates, [(0, 0), (0, self._added)]))
        small = DataMatrix(matrix.name, coordinates, matrix.intercept)
        self.rows = dataclasses.replace(rows, matrix=small, column_squares=small.column_squares())

    def _combine(self, mix: Array) -> Array:
        """Xᵀ·mix"""
        flat = self._columns.design.times(mix.ravel("F"), False, self._threads)
        return flat.reshape(mix.shape[1], -1).T

    def _products(self, vectors: Array) -> Array:
        """X·vectors"""
        flat = self._columns.design.transpose_times(vectors.ravel("F"), False, self._threads)
        return flat.reshape(vectors.shape[1], -1).T

    def _split(self, vectors: Array) -> tuple[Array, Array]:
        """Vectors (columns), as coordinates in Q so far and the part outside it."""
        strong = np.zeros((len(self._factor.strong), vectors.shape[1]))
        stored = np.zeros((self._stored.shape[1], vectors.shape[1]))
        for _ in range(2):  # The first projection is only as exact as Q is orthonormal.
            part = self._factor.project(self._products(vectors))
            strong, vectors = strong + part, vectors - self._combine(self._factor.mix(part))
            if stored.size:
                part = self._stored.T @ vectors
                stored, vectors = stored + part, vectors - self._stored @ part
        return np.vstack([strong, stored]), vectors

    def _coordinates(self) -> Array | None:
        """Those of the rows in Q, or None if too much of Q would be stored."""
        factor, weak = self._factor, self._factor.weak
        coordinates = factor.coordinates()
        if weak.size:
            remainders = factor.remainders()
            generic = self._combine(remainders @ generic_direction(len(weak))[:, None])
            if np.linalg.norm(self._split(generic)[1]) > DEPENDENT:  # Else all are plain repeats.
                if len(weak) * self._columns.rows > max(_MOST_STORED, self._columns.data.size):
                    return None
                inside, outside = self._split(self._combine(remainders))
                coordinates[weak] += inside.T
                self._stored = _axes_of(outside)
                added = np.zeros((len(coordinates), self._stored.shape[1]))
                added[weak] = outside.T @ self._stored
                coordinates = np.hstack([coordinates, added])
        coordinates *= factor.lengths[:, None]
        return coordinates

    def _include(self, starts: Array) -> int:
        """Extends Q by what these vectors (rows) add to it, and counts the new axes."""
        if not starts.any():
            return 0
        units = [start / scipy.linalg.norm(start) for start in starts if start.any()]
        axes = _axes_of(self._split(np.transpose(units))[1])
        self._stored = np.hstack([self._stored, axes])
        return int(axes.shape[1])

    def _blend(self, coordinates: Array) -> Array:
        """Reflects each row, so that the starts' own axes and the first axis share equally in it.

        Alone, such an axis is a variable that ends at zero, where no relative accuracy is reached.
        """
        if not self._added:
            return coordinates
        normal = np.zeros(coordinates.shape[-1])
        normal[0], normal[-self._added :] = 1 - np.sqrt(1 + self._added), 1
        return np.asarray(
            coordinates - np.multiply.outer(coordinates @ normal, 2 * normal / (normal @ normal))
        )

    def lower(self, x: Array) -> Array:
        table, columns = x.reshape(-1, self._width), self._columns.rows
        w, b = table[:, :columns], table[:, columns:]
        u = self._split(w.T)[0].T if w.any() else np.zeros((len(w), self.rows.columns))
        return np.hstack([self._blend(u), b]).ravel()

    def lift(self, u: Array) -> Array:
        """Of any number of outputs."""
        table, columns = u.reshape(-1, len(self.rows.column_squares)), self.rows.columns
        c, rank = self._blend(table[:, :columns]).T, len(self._factor.strong)
        w = self._combine(self._factor.mix(c[:rank]))
        if self._stored.size:
            w += self._stored @ c[rank:]
        return np.hstack([w.T, table[:, columns:]]).ravel()


def in_row_space(rows: RowSet, x0: Array, v0: Array, threads: int) -> RowSpace | None:
    """None also if each column has its own penalty, whose gradient leaves that space."""
    if (
        not isinstance(rows, Rows)
        or isinstance(rows.l2, np.ndarray)
        or not _worthwhile(rows.matrix)
    ):
        return None
    space = RowSpace(rows, x0, v0, threads)
    return space if space.usable else None
