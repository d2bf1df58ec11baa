"""Centres and scales for columns whose size would hide the others, or their own variation."""

import functools
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from .._base.types import Array
from ._rows import Rows, RowSet, Scaling, add, spread_evenly

# A column is left alone while its root mean square is within this factor of 1. The curvatures
# then differ by no more than the Euclidean steps of the descent can bridge.
_WIDEST_SCALE = 2.0**20
# A column is centred once it lies this many ranges from zero. Nearer, its Gram matrix with the
# intercept keeps half of its digits.
_FARTHEST_CENTRE = 2.0**10
# The range of this many rows is a few standard deviations, and any centre within it will do.
_SURVEYED_ROWS = 16
# The square of a scale must not overflow.
_LARGEST_EXPONENT = 500
# Beside this, every entry whose square is finite rounds away.
_BEYOND_ENTRIES = 2.0**600


@dataclass(frozen=True)
class Survey:
    """What is known of some rows without a pass over them."""

    count: int
    weight: float
    squares: Array  # Σᵢ xᵢⱼ²
    low: Array  # The columns' ranges in a few rows; empty without an intercept.
    high: Array

    @functools.cached_property
    def sizes(self) -> Array:
        """The columns' mean squares."""
        return self.squares / self.count

    @functools.cached_property
    def has_dominant_column(self) -> bool:
        return bool(self.sizes.max() > _WIDEST_SCALE**2 or _far_from_zero(self).any())

    @functools.cached_property
    def tiny_columns(self) -> NDArray[np.intp]:
        return ((self.sizes > 0) & (self.sizes < _WIDEST_SCALE**-2)).nonzero()[0]


def survey(rows: Rows, threads: int) -> Survey:
    matrix = rows.matrix
    low = high = np.empty(0)
    if matrix.intercept:
        low, high = np.full(matrix.columns, np.inf), np.full(matrix.columns, -np.inf)
        if (picked := spread_evenly(rows.weights, _SURVEYED_ROWS)).size:
            low, high = matrix.ranges(picked)
    squares = rows.column_squares[: matrix.columns]
    return Survey(matrix.rows, float(rows.weights.sum()), squares, low, high)


def join_surveys(*parts: Survey) -> Survey:
    return Survey(
        sum(part.count for part in parts),
        sum(part.weight for part in parts),
        functools.reduce(np.add, (part.squares for part in parts)),
        functools.reduce(np.minimum, (part.low for part in parts)),
        functools.reduce(np.maximum, (part.high for part in parts)),
    )


def _far_from_zero(seen: Survey) -> Array:
    """Centres for the columns that need one, and zeros. Only an intercept can make up for them."""
    if not seen.low.size:
        return np.zeros(len(seen.squares))
    spread = np.where(seen.high > seen.low, seen.high - seen.low, 1)
    return np.where(np.abs(seen.low) > _FARTHEST_CENTRE * spread, seen.low, 0)


def needs_scaling(seen: Survey, l2: float | Array) -> bool:
    """A penalty gives a tiny column the curvature that it lacks."""
    if seen.has_dominant_column or not seen.tiny_columns.size:
        return seen.has_dominant_column
    return bool(np.broadcast_to(l2, seen.sizes.shape)[seen.tiny_columns].min() < _WIDEST_SCALE**-2)


def _gaps(rows: Rows, threads: int) -> tuple[Array]:
    """For each column, the rows with weight that store no entry, which no kernel would centre."""
    matrix = rows.matrix
    if not matrix.is_sparse:
        return (np.zeros(matrix.columns),)
    beyond, counted = np.full(matrix.columns, _BEYOND_ENTRIES), np.sign(rows.weights)
    pattern = matrix.design.rescaled(-beyond, 1 / beyond)  # Reads each stored entry as 1.
    return (counted.sum() - pattern.transpose_times(counted, False, threads)[: matrix.columns],)


def _squares(rows: Rows, threads: int, centres: Array) -> tuple[Array]:
    design = rows.matrix.design.rescaled(centres, np.ones(len(centres)))
    return (design.transpose_times(rows.weights, True, threads),)


def measure_scaling(rows: RowSet, seen: Survey, threads: int, centre: bool = True) -> Scaling:
    """Gives each coefficient about unit curvature. Powers of two scale without rounding."""
    centres = _far_from_zero(seen) * centre
    if centres.any():
        centres[rows.fold(_gaps, add, threads)[0] > 0] = 0
    squares = rows.fold(_squares, add, threads, centres)[0] / seen.weight
    exponents = -(np.frexp(squares[: len(centres)] + rows.l2)[1] // 2)
    scales = np.ldexp(1.0, np.clip(exponents, -_LARGEST_EXPONENT, _LARGEST_EXPONENT))
    squares[: len(centres)] *= scales**2
    return Scaling(centres, scales, squares)
