"""Φ summed in Python from pieces of rows: on Dask workers, or in an orthonormal basis."""

import numpy as np
import scipy.linalg

from .._base.backend import core
from .._base.box_l1 import BoxL1
from .._base.oracle import PythonOracle
from .._base.types import EPSILON, Array, VectorMap
from ._reformulation import UNCHANGED, Reformulation
from ._rows import Rows, RowSet, add, has_minimiser

# Up to this size a Hessian costs less than a second round, so every evaluation brings one.
_LARGEST_EAGER = 400
_LARGEST_MATRIX = 3000
# Each step of refinement gains eight digits or more, so these reach rounding from any start.
_MOST_REFINEMENTS = 6


def _evaluate(
    rows: Rows, threads: int, form: Reformulation, x: Array, with_hessian: bool
) -> tuple[Array, ...]:
    total = (np.zeros(()),) * 3
    for model in form.losses(rows):
        value, gradient = model.evaluate(x, threads)
        total = add(total, (value, gradient, model.hessian(x, threads) if with_hessian else 0))
    return total


def _derivative(
    rows: Rows, threads: int, form: Reformulation, order: int, x: Array, h: Array
) -> tuple[Array]:
    parts = (model.derivative(order, x, h, threads) for model in form.losses(rows))
    return (sum(parts, np.zeros(len(x))),)


def _squares_gradient(rows: Rows, threads: int, form: Reformulation, x: Array) -> tuple[Array]:
    return (form.squares_gradient(rows, threads, x),)


class Sum:
    """Φ in the coordinates of a reformulation. Each call is one round over the rows."""

    def __init__(self, rows: RowSet, form: Reformulation = UNCHANGED, threads: int = 1) -> None:
        self.rows, self._form, self._threads = rows, form, threads
        self._ridge = form.penalty(rows)
        self.dim = rows.loss.outputs * len(self._ridge)

    def _penalise(self, x: Array) -> Array:
        each = x.reshape(-1, len(self._ridge))
        return np.ravel(each * self._ridge if self._ridge.ndim == 1 else each @ self._ridge)

    def expand(self, x: Array, with_hessian: bool) -> tuple[float, Array, Array]:
        """The value, the gradient and the Hessian, which is a mere zero unless it is asked for."""
        parts = self.rows.fold(_evaluate, add, self._threads, self._form, x, with_hessian)
        value, gradient, hessian = (part / self.rows.total for part in parts)
        if with_hessian:
            block = np.diag(self._ridge) if self._ridge.ndim == 1 else self._ridge
            hessian = hessian + np.kron(np.eye(self.rows.loss.outputs), block)
        slope = self._penalise(x)
        return float(value + x @ slope / 2), gradient + slope, hessian

    def squares_gradient(self, x: Array) -> Array:
        total = self.rows.fold(_squares_gradient, add, self._threads, self._form, x)[0]
        return np.asarray(total / self.rows.total + self._penalise(x))

    def derivative(self, order: int, x: Array, h: Array) -> Array:
        total = self.rows.fold(_derivative, add, self._threads, self._form, order, x, h)[0]
        result: Array = total / self.rows.total
        return result + self._penalise(h) if order == 2 else result


class SummedOracle(PythonOracle):
    """Prices work in rounds: a Hessian that came with its gradient is free."""

    convex = scaled = trusted_gradient = True
    product_cost = 1.0

    def __init__(
        self, total: Sum, order: int, lift: VectorMap, box_l1: BoxL1 | None = None
    ) -> None:
        super().__init__(total.dim)
        self._sum, self._lift, self.box_l1 = total, lift, box_l1
        self._eager = order > 1 and self.dim <= _LARGEST_EAGER
        if self.dim <= _LARGEST_MATRIX:
            self.matrix_cost = 0 if self._eager else self.dim / 100
        self._recent: dict[bytes, Array] = {}
        self._rounds = self._hessians = self._evaluations = 0

    def charge(self, passes: int, matrices: int) -> None:
        """Count work that the core did not ask for."""
        self._rounds += passes
        self._evaluations += passes
        self._hessians += matrices

    def counts(self, run: core.Run) -> dict[str, int]:
        own = {"nfev": self._evaluations, "njev": self._evaluations, "nhev": self._hessians}
        rounds = {} if isinstance(self._sum.rows, Rows) else {"nrounds": self._rounds}
        return super().counts(run) | own | rounds

    def has_minimiser(self) -> bool | None:
        return has_minimiser(self._sum.rows, self.box_l1)

    def lift(self, x: Array) -> Array:
        return self._lift(x)

    def _expand(self, x: Array, with_hessian: bool) -> tuple[float, Array]:
        self._rounds += 1
        value, gradient, hessian = self._sum.expand(x, with_hessian)
        if with_hessian:
            self._hessians += 1
            # A line search may end at a trial before its last.
            kept = list(self._recent.items())[-3:] if self._eager else []
            self._recent = dict([*kept, (x.tobytes(), hessian)])
        return value, gradient

    def evaluate(self, x: Array, ceiling: float) -> tuple[float, Array]:
        self._evaluations += 1
        return self._expand(x, self._eager)

    def hessian(self, x: Array, rough: bool) -> Array:
        if x.tobytes() not in self._recent:
            self._expand(x, True)
        return self._recent[x.tobytes()]

    def derivative(self, x: Array, order: int) -> VectorMap:
        def apply(h: Array) -> Array:
            self._rounds += 1
            return self._sum.derivative(order, x, h)

        return apply


class QuadraticOracle(SummedOracle):
    """Least squares, whose one Hessian is known and has kept half of its digits.

    `settle` minimises along the directions in which the Hessian overstates the curvature.
    """

    solves_directly = True

    def __init__(self, total: Sum, hessian: Array, settle: VectorMap, lift: VectorMap) -> None:
        super().__init__(total, 2, lift)
        self._settle = settle
        self._hessian, self._eager, self.matrix_cost = hessian, False, 0

    def hessian(self, x: Array, rough: bool) -> Array:
        return self._hessian

    def direct_solution(self, start: core.Point) -> Array:
        """Newton's step with iterative refinement, to rounding rather than to eight digits."""
        factor = scipy.linalg.cho_factor(self._hessian, check_finite=False)
        x, gradient, last = start.x, start.gradient, 0.0
        for _ in range(_MOST_REFINEMENTS):
            step = scipy.linalg.cho_solve(factor, gradient, check_finite=False)
            x, length = self._settle(x - step), np.sqrt(abs(gradient @ step))
            # The error that is left is about length·(length/last), in the Hessian's norm.
            size = np.sqrt(abs(x @ self._hessian @ x))
            if last and (length * (length / last) <= EPSILON * size or 2 * length > last):
                break
            gradient, last = self._sum.squares_gradient(x), length
            self.charge(1, 0)
        return x
