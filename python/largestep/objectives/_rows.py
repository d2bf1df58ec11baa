"""The rows of a problem that are in this process's memory."""

from dataclasses import dataclass

import numpy as np
import scipy.linalg

from .._base.backend import core, default_threads
from .._base.source import Source
from .._base.types import Array
from ._losses import Loss
from ._matrix import DataMatrix

_LARGEST_EIGENPROBLEM = 1500


@dataclass
class Rows:
    """Σ weightᵢ·loss(row i) + (l2/2)‖w‖². The core reads these arrays in place."""

    loss: Loss
    matrix: DataMatrix
    column_squares: Array
    targets: Array
    weights: Array
    offsets: Array  # Empty if there are none.
    l2: float

    @property
    def dim(self) -> int:
        return self.loss.outputs * len(self.column_squares)

    def model(self) -> core.LinearModel:
        """A new evaluator with its own scratch space, valid while these rows live."""
        arrays = self.column_squares, self.targets, self.weights, self.offsets
        return self.loss.build(core.RowData(self.matrix.design, *arrays, self.l2))

    def source(self, order: int) -> Source:
        return NativeSource(self)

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


class NativeSource(Source):
    def __init__(self, rows: Rows) -> None:
        self._rows = rows

    def objective(self) -> core.Objective:
        return self._rows.model()

    def has_minimiser(self) -> bool | None:
        """A penalty holds the coefficients; only the data can hold an intercept."""
        rows, classes = self._rows, self._rows.loss.classes
        if rows.loss.kernel == "power":
            return True
        if rows.matrix.intercept:
            if classes is None:
                held = (rows.weights * rows.targets).any()
            else:
                labels = np.maximum(rows.targets, 0).astype(np.intp)
                held = np.bincount(labels, rows.weights, len(classes)).all()
            if not held:
                return False
        return True if rows.l2 > 0 else None
