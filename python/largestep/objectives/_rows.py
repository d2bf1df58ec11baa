"""The rows of a problem that are in this process's memory."""

import functools
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Protocol, TypeVar

import numpy as np
import scipy.linalg
from numpy.typing import NDArray

from .._base.backend import core
from .._base.box_l1 import BoxL1
from .._base.machine import default_threads
from .._base.oracle import Oracle
from .._base.types import Array, Mask, VectorMap
from ._losses import Loss
from ._matrix import DataMatrix

_LARGEST_EIGENPROBLEM = 1500
_GOLDEN_RATIO = (5**0.5 - 1) / 2  # Its multiples spread evenly, and fit no period in the data.
_T = TypeVar("_T")


class RowSet(Protocol):
    """The rows of a problem, in one block or in many."""

    loss: Loss
    l2: float | Array

    @property
    def dim(self) -> int: ...

    @property
    def columns(self) -> int:
        """Without the intercept."""

    @property
    def total(self) -> float:
        """What a sum with the blocks' weights must be divided by."""

    def fold(
        self, task: Callable[..., _T], join: Callable[..., _T], threads: int, *arguments: Any
    ) -> _T:
        """task(rows, threads, *arguments) for each block, with the results joined."""

    def has_minimiser(self) -> bool | None: ...


def add(*parts: tuple[Any, ...]) -> tuple[Any, ...]:
    return tuple(sum(terms) for terms in zip(*parts, strict=True))


def coefficients(rows: RowSet) -> Mask:
    """The unknowns that are not intercepts."""
    table = np.ones(rows.dim, bool).reshape(rows.loss.outputs, -1)
    table[:, rows.columns :] = False
    return table.ravel()


def has_minimiser(rows: RowSet, box_l1: BoxL1 | None) -> bool | None:
    """A loss that is a sum is bounded below, so a finite box or l1 confines a coefficient."""
    known = rows.has_minimiser()
    if box_l1 is None or known:
        return known
    confined = (np.isfinite(box_l1.lower) & np.isfinite(box_l1.upper)) | (
        (box_l1.l1 > 0) & rows.loss.is_sum
    )
    if known is False:
        return None if box_l1.affects[~coefficients(rows)].any() else False
    return (
        True
        if confined.all() or (isinstance(rows, Rows) and confined[coefficients(rows)].all())
        else None
    )


def spread_evenly(weights: Array, count: int) -> NDArray[np.intp]:
    """Up to this many rows that have weight, from all over the data."""
    places = np.arange(count) * _GOLDEN_RATIO % 1
    picked = (places * len(weights)).astype(np.intp)
    if not weights[picked].all():
        counted = np.flatnonzero(weights)
        picked = counted[(places * len(counted)).astype(np.intp)] if counted.size else counted
    return picked


@dataclass
class Rows:
    """Σ weightᵢ·loss(row i) + (l2/2)‖w‖². The core reads these arrays in place."""

    loss: Loss
    matrix: DataMatrix
    column_squares: Array
    targets: Array
    weights: Array
    offsets: Array  # Empty if there are none.
    l2: float | Array  # For all columns, or for each.

    @property
    def dim(self) -> int:
        return self.loss.outputs * len(self.column_squares)

    @property
    def columns(self) -> int:
        return self.matrix.columns

    @property
    def total(self) -> float:
        return 1.0

    def model(self) -> core.LinearModel:
        """A new evaluator with its own scratch space, valid while the rows live."""
        return self.model_on(self.matrix.design, self.column_squares)

    def model_on(self, design: core.Design, column_squares: Array) -> core.LinearModel:
        """The same for another view of the matrix."""
        arrays = column_squares, self.targets, self.weights, self.offsets
        return self.loss.build(core.RowData(design, *arrays, np.array(self.l2, ndmin=1)))

    def fold(
        self, task: Callable[..., _T], join: Callable[..., _T], threads: int, *arguments: Any
    ) -> _T:
        return task(self, threads, *arguments)

    def evaluate(self, x: Array) -> tuple[float, Array]:
        return self.model().evaluate(x, default_threads())

    def hessian(self, x: Array) -> Array:
        return self.model().hessian(x, default_threads())

    def derivative(self, order: int, x: Array, h: Array) -> Array:
        return self.model().derivative(order, x, h, default_threads())

    def moment_bound(self, p: int) -> float:
        """A bound on Σ weightᵢ|xᵢ·h|^(p+1) for unit h (on its largest term, for log-sum-exp).

        |xᵢ·h|^(p+1) ≤ ‖xᵢ‖^(p−1)(xᵢ·h)², so an eigenvalue of a weighted Gram matrix will do.
        """
        matrix, threads = self.matrix, default_threads()
        width = len(self.column_squares)
        squares = matrix.design.times(np.ones(width), True, threads)
        if self.loss.kernel == "log_sum_exp":
            return float(squares.max() ** ((p + 1) / 2))
        weights = self.weights * squares ** ((p - 1) / 2)
        if width <= _LARGEST_EIGENPROBLEM:
            return float(scipy.linalg.eigvalsh(matrix.design.gram(weights, threads))[-1])
        # Both the trace and the largest row sum of |X|ᵀW|X| bound the eigenvalue.
        sizes = DataMatrix(matrix.name, abs(matrix.data), matrix.intercept)
        row_sums = weights * sizes.design.times(np.ones(width), False, threads)
        largest = sizes.design.transpose_times(row_sums, False, threads).max()
        return float(min(weights @ squares, largest))

    def with_l2(self, l2: float) -> "Rows":
        other = replace(self, l2=l2)
        other._loses_intercept = self._loses_intercept
        return other

    @functools.cached_property
    def _loses_intercept(self) -> bool:
        """A penalty holds the coefficients; only the data can hold an intercept."""
        if self.loss.is_coercive or not self.matrix.intercept:
            return False
        if (classes := self.loss.classes) is None:
            return not (self.weights * self.targets).any()
        labels = np.maximum(self.targets, 0).astype(np.intp)
        return not np.bincount(labels, self.weights, len(classes)).all()

    def has_minimiser(self) -> bool | None:
        if self._loses_intercept:
            return False
        least = self.l2.min() if isinstance(self.l2, np.ndarray) else self.l2
        return True if least > 0 or self.loss.is_coercive else None


class NativeOracle(Oracle):
    convex = True

    def __init__(
        self, rows: Rows, model: Callable[[], core.Oracle], lift: VectorMap, box_l1: BoxL1 | None
    ) -> None:
        self._rows, self._model, self._lift, self.box_l1 = rows, model, lift, box_l1

    def smooth_part(self) -> core.Oracle:
        return self._model()

    def has_minimiser(self) -> bool | None:
        return has_minimiser(self._rows, self.box_l1)

    def lift(self, x: Array) -> Array:
        return self._lift(x)
