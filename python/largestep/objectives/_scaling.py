"""Centres and scales for columns whose size would hide the others, or their own variation."""

import functools
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from .._base.backend import core
from .._base.box_l1 import BoxL1
from .._base.types import Array, Mask
from ._reformulation import Reformulation
from ._rows import Rows, RowSet, add, spread_evenly

# A column is left alone while its root mean square is within this factor of 1. The curvatures
# then differ by no more than the Euclidean steps of the descent can bridge.
_WIDEST_SCALE = 2.0**20
# A column is centred once it lies this many ranges from zero. Nearer, its Gram matrix with the
# intercept keeps half of its digits.
_FARTHEST_CENTRE = 2.0**10
# The range of this many rows is a few standard deviations. They seldom all have one sign, unless
# the column's mean is about as large as its deviation.
_SURVEYED_ROWS = 16
# Data is off centre if the columns' means give them the first share of their mean squares on
# average, or give one column the second. Chance does neither, even with few rows.
_USUAL_MEAN_SHARE, _LARGEST_MEAN_SHARE = 0.2, 0.99
# The square of a scale must not overflow.
_LARGEST_EXPONENT = 500
# Beside this, every entry whose square is finite rounds away.
_BEYOND_ENTRIES = 2.0**600


@dataclass(frozen=True, eq=False)
class Scaling(Reformulation):
    """Columns (x − centre)·scale. The intercept makes up for the centres, so Φ stays the same."""

    centres: Array
    scales: Array
    squares: Array  # The new columns' mean squares, with the intercept's.

    def lower(self, x: Array) -> Array:
        w, b = np.split(x.reshape(-1, len(self.squares)), [len(self.scales)], axis=1)
        return np.hstack([w / self.scales, b + (w @ self.centres)[:, None]]).ravel()

    def lift(self, u: Array) -> Array:
        w, b = np.split(u.reshape(-1, len(self.squares)), [len(self.scales)], axis=1)
        w = w * self.scales
        return np.hstack([w, b - (w @ self.centres)[:, None]]).ravel()

    @property
    def gradient_gain(self) -> float:
        """A bound on the norm of the map from a gradient in u to the gradient in x."""
        return float(max(1 / self.scales.min(), 1) + np.linalg.norm(self.centres))

    def lower_box_l1(self, box_l1: BoxL1) -> BoxL1:
        """The centres must be zero, or the intercepts must have no bound and no l1."""
        each = np.ones(len(self.squares))
        each[: len(self.scales)] = self.scales
        return box_l1.scaled(np.resize(each, len(box_l1.l1)))

    def penalty(self, rows: RowSet) -> Array:
        ridge = super().penalty(rows)
        ridge[: rows.columns] *= self.scales**2
        return ridge

    def design(self, rows: Rows) -> core.Design:
        return rows.matrix.design.rescaled(self.centres, self.scales)

    def model(self, rows: Rows) -> core.LinearModel:
        return rows.model_on(self.design(rows), self.squares)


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

    @property
    def far_columns(self) -> Mask:
        """Those that must be centred. Only an intercept can make up for that."""
        if not self.low.size:
            return np.zeros(len(self.squares), bool)
        spread = np.where(self.high > self.low, self.high - self.low, 1)
        return np.abs(self.low) > _FARTHEST_CENTRE * spread

    @functools.cached_property
    def has_dominant_column(self) -> bool:
        return bool(self.sizes.max() > _WIDEST_SCALE**2 or self.far_columns.any())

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


def _moments(rows: Rows, threads: int, centres: Array, squared: bool) -> tuple[Array]:
    """Each column's weighted sum of x − centre, or of its square."""
    design = rows.matrix.design.rescaled(centres, np.ones(len(centres)))
    return (design.transpose_times(rows.weights, squared, threads),)


def _means(rows: RowSet, seen: Survey, wanted: Mask, threads: int) -> Array:
    """Those of the wanted columns that can be centred, and zeros."""
    if wanted.any():
        wanted = wanted & (rows.fold(_gaps, add, threads)[0] == 0)
    if not wanted.any():
        return np.zeros(rows.columns)
    # A mean that is measured from one of the entries leaves a constant column exactly zero.
    offsets = rows.fold(_moments, add, threads, seen.low, False)[0][: rows.columns]
    return np.where(wanted, seen.low + offsets / seen.weight, 0)


def is_off_centre(rows: RowSet, seen: Survey, threads: int) -> bool:
    """It takes a pass over the data only if some column kept to one side of zero in the survey."""
    one_sided = (seen.high > seen.low) & ((seen.low >= 0) | (seen.high <= 0))
    if not one_sided.any():
        return False
    varies = seen.high > seen.low
    shares = _means(rows, seen, varies, threads)[varies] ** 2 / seen.sizes[varies]
    return bool(shares.mean() > _USUAL_MEAN_SHARE or shares.max() > _LARGEST_MEAN_SHARE)


def measure_scaling(rows: RowSet, seen: Survey, centred: Mask, threads: int) -> Scaling:
    """Gives each coefficient about unit curvature. Powers of two scale without rounding."""
    centres = _means(rows, seen, centred, threads)
    squares = rows.fold(_moments, add, threads, centres, True)[0] / seen.weight
    exponents = -(np.frexp(squares[: len(centres)] + rows.l2)[1] // 2)
    scales = np.ldexp(1.0, np.clip(exponents, -_LARGEST_EXPONENT, _LARGEST_EXPONENT))
    squares[: len(centres)] *= scales**2
    return Scaling(centres, scales, squares)
