"""Whether a Gram matrix shows all the curvature that the data has."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import blas, lapack

from .._base.backend import core
from .._base.scales import generic_direction
from .._base.types import Array, VectorMap
from ._reformulation import Reformulation
from ._rows import Rows, RowSet, add, spread_evenly

# A pivot of a Gram matrix with unit diagonal keeps half of its digits down to this size.
_SMALLEST_PIVOT = 1e-8
# A combination of unit vectors that is this short is zero but for their rounding.
DEPENDENT = 1e-13
# With more columns, the solver seldom forms a Gram matrix, and one would cost more than the fit.
MOST_EXAMINED_COLUMNS = 1000
# This many rows for each column nearly always span what all the rows span.
_ROWS_PER_COLUMN = 4


class PivotedCholesky:
    """Splits vectors, known by their Gram matrix, into `strong` ones and `weak` ones that nearly
    depend on those. Coordinates refer to an orthonormal basis of the strong ones' span."""

    def __init__(self, gram: Array, smallest: float, threads: int | None = None) -> None:
        """With `threads`, the core first tries without pivoting. That is quicker, and LAPACK's idle
        threads would go on to slow the fit."""
        self.lengths = np.sqrt(np.diag(gram))
        self.lengths[self.lengths == 0] = 1
        scaled = gram / self.lengths
        scaled /= self.lengths[:, None]
        factor, order, rank = None, np.arange(1, len(gram) + 1), len(gram)
        # No pivot is below the least eigenvalue.
        if threads and core.cholesky(scaled, np.full(rank, -smallest), threads) is not None:
            factor = core.cholesky(scaled, np.zeros(rank), threads)
        if factor is None:
            factor, order, rank, _ = lapack.dpstrf(scaled, tol=smallest, lower=1)
        if not scaled.diagonal().max() > smallest:  # LAPACK does not test the first pivot.
            rank = 0
        self.strong, self.weak = order[:rank] - 1, order[rank:] - 1
        # The rows are the coordinates of the unit vectors. `_lower` has stray values above it.
        self._lower: Array = np.asfortranarray(factor[:rank, :rank])
        self.weak_coordinates: Array = factor[rank:, :rank]

    def coordinates(self) -> Array:
        """A row for each of the given vectors, divided by its length."""
        coordinates = np.tril(self._lower)
        if (self.strong == np.arange(len(self.strong))).all() and not self.weak.size:
            return coordinates
        order = np.argsort(np.concatenate([self.strong, self.weak]))
        return np.vstack([coordinates, self.weak_coordinates])[order]

    def _solve(self, columns: Array, transposed: bool) -> Array:
        """One column at a time. Several would wake BLAS's threads, which then slow the fit."""
        solved = np.empty(columns.shape, order="F")
        for k, column in enumerate(columns.T):
            solved[:, k] = blas.dtrsv(self._lower, column, lower=1, trans=transposed)
        return solved

    def project(self, products: Array) -> Array:
        """The coordinates of vectors (columns), from their products with all the given ones."""
        scaled = products[self.strong] / self.lengths[self.strong, None]
        return self._solve(scaled, False)

    def mix(self, coordinates: Array) -> Array:
        """The combinations (columns) of the given vectors that have these coordinates."""
        mix = np.zeros((len(self.lengths), coordinates.shape[1]))
        mix[self.strong] = self._solve(coordinates, True)
        return mix / self.lengths[:, None]

    def remainders(self) -> Array:
        """The combinations (columns) that take from each weak unit vector its strong part."""
        mix = -self.mix(self.weak_coordinates.T)
        mix[self.weak, np.arange(len(self.weak))] = 1 / self.lengths[self.weak]
        return mix


@dataclass(frozen=True)
class Conditioning:
    """`resolved` is false if the data has curvature that is lost in the rounding of `gram`."""

    resolved: bool
    gram: Array  # XᵀWX
    null: Array  # The directions (columns) that X maps to zero.
    passes: int

    def filled_gram(self) -> Array:
        """With curvature along those directions too, which changes no step's effect on Xw."""
        lengths = np.sqrt(np.where(np.diag(self.gram) > 0, np.diag(self.gram), 1))[:, None]
        axes = np.linalg.qr(self.null * lengths)[0] * lengths
        return np.asarray(self.gram + axes @ axes.T)

    def least_penalty(self, ridge: Array) -> VectorMap:
        """The map that moves a point along those directions, to where the penalty is least."""
        if not (self.null.size and ridge.any()):
            return np.copy
        root = np.sqrt(ridge)
        inverse = np.linalg.pinv(root[:, None] * self.null)
        return lambda x: x - self.null @ (inverse @ (root * x))


def _gram(rows: Rows, threads: int, form: Reformulation) -> tuple[Array]:
    return (form.design(rows).gram(rows.weights, threads),)


def _image(rows: Rows, threads: int, form: Reformulation, h: Array) -> tuple[float, Array]:
    """‖Xh‖² and XᵀXh, with weights."""
    design = form.design(rows)
    z = design.times(h, False, threads)
    weighted = rows.weights * z
    return float(weighted @ z), design.transpose_times(weighted, False, threads)


def sample_is_resolved(rows: Rows, threads: int) -> bool:
    """A cheap proof of good conditioning: more rows only add curvature."""
    size = _ROWS_PER_COLUMN * len(rows.column_squares)
    if rows.matrix.rows < 2 * size:
        return False
    picked, weights = spread_evenly(rows.weights, size), np.zeros(rows.matrix.rows)
    weights[picked] = rows.weights[picked]
    gram = rows.matrix.design.gram(weights, threads)
    squares = rows.weights.max() * rows.column_squares
    # No pivot is below the least eigenvalue. A column of zeros hides nothing.
    added = np.where(squares > 0, -_SMALLEST_PIVOT * squares, 1)
    return core.cholesky(gram, added, threads) is not None


def examine(rows: RowSet, form: Reformulation, ridge: Array, threads: int) -> Conditioning:
    gram = rows.fold(_gram, add, threads, form)[0] / rows.total
    nothing = np.empty((len(gram), 0))
    # That factorisation is far quicker than a pivoted one, and mostly settles it.
    added = ridge - _SMALLEST_PIVOT * (np.diag(gram) + ridge)
    if core.cholesky(gram, added, threads) is not None:
        return Conditioning(True, gram, nothing, 1)
    factor = PivotedCholesky(gram + np.diag(ridge), _SMALLEST_PIVOT)
    if not factor.weak.size:
        return Conditioning(True, gram, nothing, 1)
    if ridge.any():
        factor = PivotedCholesky(gram, _SMALLEST_PIVOT)
    if not factor.strong.size:
        return Conditioning(True, gram, np.eye(len(gram)), 1)

    # Only the data can tell weak columns from dependent ones. One generic combination serves for
    # all. The part of its image that the strong columns explain is the Gram matrix's rounding.
    remainders = factor.remainders()
    h = remainders @ generic_direction(len(factor.weak))
    square, products = (part / rows.total for part in rows.fold(_image, add, threads, form, h))
    left = square - np.sum(factor.project(products[:, None]) ** 2)
    dependent = left <= DEPENDENT**2 * np.max((h * factor.lengths) ** 2)
    return Conditioning(bool(dependent), gram, remainders, 2)
