"""A source from the user's callables: each derivative comes from the best means at hand."""

import copy
import math
from typing import Any

import numpy as np
from scipy.optimize import HessianUpdateStrategy

from .._base.backend import core, require_memory
from .._base.scales import generic_direction, typical_sizes
from .._base.source import PythonSource
from .._base.types import SINGLE_EPSILON, Array, VectorMap
from .differences import CentralGradient, GradientDifferences
from .user_functions import LARGE_HESSIAN, Derivatives, UserFunctions

# Up to this size a Hessian may be formed from differences or by automatic differentiation.
_LARGEST_FORMED = 2000
_MOST_REFINEMENTS = 100


class CallableSource(PythonSource):
    convex = False

    def __init__(self, given: Derivatives, x0: Array, order: int) -> None:
        super().__init__(len(x0))
        self._given, self._x0, self._order = given, x0, order
        self.user = UserFunctions(given, self.dim)
        self.gradient_is_users = self.user.has_gradient
        self._central = None
        if not self.user.has_gradient and given.jac != "cs":
            self._central = CentralGradient(self.user.value, x0)
        self.differences = GradientDifferences(self.gradient, lambda x: self.sizes(x, x0))
        self._gradients = self._matrices = self._refinements = 0
        self._last_gradient: tuple[Array, Array] | None = None
        self._tensors_at: tuple[Array, list[Array]] | None = None
        self._refined_at: Array | None = None
        self._last_asked = "hess"

        self._strategy = None
        self._strategy_at: tuple[Array, Array] | None = None
        if isinstance(given.hess, HessianUpdateStrategy):
            require_memory(self.dim, "Leave hess out: largestep has its own quasi-Newton steps.")
            self._strategy = copy.deepcopy(given.hess)
            self._strategy.initialize(self.dim, "hess")
            self.rough_is_exact = False
        self._price_hessians()
        self._calibrate()

    def _price_hessians(self) -> None:
        """Guess costs from the size alone, as for a function of d × d data written in NumPy."""
        given, d, automatic = self._given, self.dim, self._given.automatic_hessian
        if callable(given.hess) and not automatic:
            # A Hessian too large to be dense must be sparse or an operator.
            self.matrix_cost = (1e4 + 5 * d**2 + 0.1 * d**3) / (8e3 + d**2) if d < 1e4 else 10
        elif d <= _LARGEST_FORMED and (automatic or given.hessp is None):
            self.matrix_cost = 2 + d / 4 if automatic else d
        if given.hessp is not None or not callable(given.hess):
            self.product_cost = 1
        differenced = given.hessp is None and not callable(given.hess)
        if differenced:
            self.hessian_error = math.inf
        self.watch_convexity = self._central is None
        supplied = [True, not differenced, given.deriv3 or given.tensors, given.deriv4]
        if not all(supplied[: self._order]) or self._central:
            self.derivative_error = 1e-4

    def _calibrate(self) -> None:
        """Find out whether the function works in single precision, and fit the differences."""

        def looks_single(x: Array) -> bool:
            value = self.user.value(x)
            return math.isfinite(value) and value == float(np.float32(value))

        # A round start gives a round value in any precision, so a second point decides.
        x0 = self._x0
        if looks_single(x0) and self.user.value(x0) != 0:
            nearby = x0 + 1e-3 * typical_sizes(x0, x0) * generic_direction(self.dim)
            if looks_single(nearby) and self.user.value(nearby) != self.user.value(x0):
                self.precision = SINGLE_EPSILON
                self.hessian_error = max(100 * self.hessian_error, 1e-4)
                self.derivative_error = 1e-2
        if self._central and math.isfinite(self.user.value(x0)):
            self._central.fit(x0)
            self.gradient_error = float(np.linalg.norm(self._central.errors))

    def set_deadline(self, deadline: float) -> None:
        self.user.deadline = deadline

    def counts(self, run: core.Run) -> dict[str, int]:
        return super().counts(run) | {
            "nfev": self.user.nfev,
            "njev": self.user.njev + self._gradients,
            "nhev": self.user.nhev + self._matrices,
        }

    def value(self, run: core.Run, x: Array) -> float:
        return self.user.value(x)

    def sizes(self, x: Array, x0: Array) -> Array:
        return self._central.sizes(x) if self._central else super().sizes(x, x0)

    def gradient(self, x: Array) -> Array:
        if self.user.has_gradient:
            return self.user.gradient(x)
        if self._last_gradient is None or not np.array_equal(x, self._last_gradient[0]):
            self._gradients += 1
            self._last_gradient = (x, (self._central or self.user.complex_step)(x))
        return self._last_gradient[1]

    def evaluate(self, x: Array, ceiling: float) -> tuple[float, Array | None]:
        value, gradient = self.user.evaluate(x, ceiling)
        if gradient is None and -math.inf < value < ceiling:
            gradient = self.gradient(x)
            # Following a gradient that is all error leads nowhere. Zero brings on `refine`.
            if self._central and np.all(np.abs(gradient) <= self._central.errors):
                gradient = np.zeros(self.dim)
        return value, gradient

    def refine(self, x: Array, stuck: bool) -> bool:
        # At any one point the steps are fitted once, since fitting is itself noisy.
        if self._refined_at is not None and np.array_equal(x, self._refined_at):
            return False
        changed, self._refined_at = False, x.copy()
        if self._central:
            old_errors = self._central.errors
            changed = self._central.fit(x) or bool(np.any(self._central.errors < old_errors / 4))
            self.gradient_error = float(np.linalg.norm(self._central.errors))
            self._last_gradient = None
        if (changed or stuck) and not math.isnan(self.differences.precision):
            changed = self.differences.fit(x) or changed
        self._refinements += changed
        return changed and self._refinements <= _MOST_REFINEMENTS

    def hessian(self, x: Array, rough: bool) -> Array | tuple[Any, Any, Any] | VectorMap:
        self._last_asked = "hess" if callable(self._given.hess) else "The differenced Hessian"
        if not callable(self._given.hess):
            self._matrices += 1
            require_memory(self.dim, LARGE_HESSIAN)
            return self._updated(x) if rough and self._strategy else self.differences.matrix(x)
        form = self.user.hessian(x)
        if isinstance(form, np.ndarray):
            return form
        if callable(form):
            self.matrix_cost = 20
            product: VectorMap = form
            return product
        self.matrix_cost = (1.5e5 + 200 * form.nnz) / (1e4 + 40 * self.dim)
        return form.data, form.indices, form.indptr

    def _updated(self, x: Array) -> Array:
        """The strategy's matrix, after the step from the last point that it saw."""
        assert self._strategy is not None
        gradient = self.gradient(x)
        if self._strategy_at is not None:
            step, change = x - self._strategy_at[0], gradient - self._strategy_at[1]
            if step.any() and change.any():
                self._strategy.update(step, change)
        self._strategy_at = (x, gradient)
        return np.asarray(self._strategy.get_matrix(), dtype=float)

    def derivative(self, x: Array, order: int) -> VectorMap | Array:
        name = {2: "hessp", 3: "deriv3", 4: "deriv4"}[order]
        if getattr(self._given, name) is not None:
            self._last_asked = name if order < 4 else "deriv3 or deriv4"
            return self.user.directional(name, x)
        if order > 2 and self._given.tensors is not None:
            if self._tensors_at is None or not np.array_equal(x, self._tensors_at[0]):
                self._tensors_at = (x, self.user.tensors(x, 3))
            if order - 3 < len(self._tensors_at[1]):
                self._last_asked = "tensors"
                return self._tensors_at[1][order - 3]
        if order == 2:
            self._last_asked = "The differenced Hessian"
            return self.differences.product(x)
        if order == 4 and self._given.deriv3 is not None:
            return self.differences.fourth_from_third(
                x, lambda y: self.user.directional("deriv3", y)
            )
        return self.differences.higher(x, order)

    def culprit(self, point: core.Point) -> str:
        if point.finite:
            return self._last_asked
        if not math.isfinite(point.value):
            return "fun"
        return "jac" if self.user.has_gradient else "The finite-difference gradient of fun"
