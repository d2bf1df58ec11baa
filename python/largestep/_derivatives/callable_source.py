"""A source from the user's callables: each derivative comes from the best means at hand."""

import copy
import dataclasses
import math
from typing import Any

import numpy as np
from scipy.optimize import HessianUpdateStrategy

from .._base.backend import core, require_memory
from .._base.scales import generic_direction, typical_sizes
from .._base.source import PythonSource
from .._base.types import SINGLE_EPSILON, Array, VectorMap
from .directional_differences import DirectionalDifferences
from .gradient_differences import LARGEST_FITTED, GradientDifferences
from .user_functions import LARGE_HESSIAN, Derivatives, UserFunctions
from .value_differences import ValueDifferences

# Up to this size a Hessian may be formed from differences or by automatic differentiation.
_LARGEST_FORMED = 2000


def _from_products(product: VectorMap, dim: int) -> Array:
    columns = np.array([product(unit).copy() for unit in np.eye(dim)])
    symmetric: Array = (columns + columns.T) / 2
    return symmetric


class CallableSource(PythonSource):
    convex = False

    def __init__(self, given: Derivatives, x0: Array, order: int) -> None:
        super().__init__(len(x0))
        if order == 1:  # Chosen to avoid the Hessian, so not even the success test may call it.
            given = dataclasses.replace(given, hess=None, hessp=None)
        self._given, self._x0, self._order = given, x0, order
        self.user = UserFunctions(given, self.dim)
        self.gradient_is_users = self.user.has_gradient
        self._differenced = not self.user.has_gradient and given.jac != "cs"
        self._gradients = self._matrices = 0
        self._last_gradient: tuple[Array, Array] | None = None
        self._tensors_at: tuple[Array, list[Array]] | None = None
        self._last_asked = "hess"

        self._strategy = None
        self._strategy_at: tuple[Array, Array] | None = None
        if isinstance(given.hess, HessianUpdateStrategy):
            require_memory(self.dim, "Leave hess out: largestep has its own quasi-Newton steps.")
            self._strategy = copy.deepcopy(given.hess)
            self._strategy.initialize(self.dim, "hess")
            self.rough_is_exact = False
        self._price_hessians()
        self._detect_single_precision()
        self._of_values = None
        self._steps: ValueDifferences | GradientDifferences
        if self._differenced:
            self._steps = self._of_values = ValueDifferences(self.user.value, x0, self.precision)
            self.gradient_errors = self._of_values.gradient_errors
            if math.isfinite(self.user.value(x0)):
                self._of_values.fit(x0, far=False)
        else:
            self._steps = GradientDifferences(self.gradient, x0, self.precision)
        self.differences = DirectionalDifferences(self.gradient, self._steps.spacing)

    def _price_hessians(self) -> None:
        """Guess costs from the size alone, as for a function of d × d data written in NumPy."""
        given, d, automatic = self._given, self.dim, self._given.automatic_hessian
        if callable(given.hess) and not automatic:
            # A Hessian too large to be dense must be sparse or an operator.
            self.matrix_cost = (1e4 + 5 * d**2 + 0.1 * d**3) / (8e3 + d**2) if d < 1e4 else 10
        elif d <= (_LARGEST_FORMED if automatic or given.hessp is None else LARGEST_FITTED):
            self.matrix_cost = 2 + d / 4 if automatic else d
        if given.hessp is not None or not callable(given.hess):
            self.product_cost = 1
        differenced = given.hessp is None and not callable(given.hess)
        self._hessian_is_differenced = differenced
        if differenced:
            self.hessian_error = math.inf
        self.watch_convexity = not self._differenced
        supplied = [True, not differenced, given.deriv3 or given.tensors, given.deriv4]
        if not all(supplied[: self._order]) or self._differenced:
            self.derivative_error = 1e-4

    def _detect_single_precision(self) -> None:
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

    def end_at(self, x: Array) -> None:
        self.user.end_at(x)

    def value_noise(self, value: float) -> float:
        return self._of_values.noise(value) if self._of_values else super().value_noise(value)

    def gradient(self, x: Array) -> Array:
        if self.user.has_gradient:
            return self.user.gradient(x)
        if self._last_gradient is None or not np.array_equal(x, self._last_gradient[0]):
            self._gradients += 1
            differentiate = self._of_values.gradient if self._of_values else self.user.complex_step
            self._last_gradient = (x, differentiate(x))
        return self._last_gradient[1]

    def evaluate(self, x: Array, ceiling: float) -> tuple[float, Array | None]:
        value, gradient = self.user.evaluate(x, ceiling)
        if gradient is not None or not -math.inf < value < ceiling:
            return value, gradient
        if not self._of_values:
            return value, self.gradient(x)
        self._gradients += 1
        self._last_gradient = None
        return value, self._of_values.fitted_gradient(x, value)

    def refine(self, x: Array, curvature: bool) -> bool:
        needed = self._differenced or (curvature and self._hessian_is_differenced)
        if not needed:
            return False
        changed, self._last_gradient = self._steps.fit(x, far=True), None
        return changed

    def hessian(self, x: Array, rough: bool) -> Array | tuple[Any, Any, Any] | VectorMap:
        if not callable(self._given.hess):
            self._matrices += self._order > 1  # Order 1 has no Hessian but the success test's.
            require_memory(self.dim, LARGE_HESSIAN)
            if self._given.hessp is not None:
                self._last_asked = "hessp"
                return _from_products(self.user.directional("hessp", x), self.dim)
            self._last_asked = "The differenced Hessian"
            if rough and self._strategy:
                return self._updated(x)
            matrix = self._steps.hessian(x)
            self.curvature_errors = self._steps.curvature_errors
            return matrix
        self._last_asked = "hess"
        form = self.user.hessian(x)
        if isinstance(form, np.ndarray):
            return form
        if callable(form):
            self.matrix_cost = 20
            product: VectorMap = form
            return _from_products(product, self.dim) if self.dim <= LARGEST_FITTED else product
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
