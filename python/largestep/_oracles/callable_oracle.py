"""An oracle from the user's callables: each derivative comes from the best means at hand."""

import copy
import dataclasses
import functools
import math

import numpy as np
import scipy.sparse
from scipy.optimize import HessianUpdateStrategy

from .._base.backend import core
from .._base.box_l1 import BoxL1
from .._base.machine import require_memory
from .._base.oracle import ACCURACY, PythonOracle, SparseForm
from .._base.scales import generic_direction, typical_sizes
from .._base.sparse import sparse_parts
from .._base.types import SINGLE_EPSILON, Array, VectorMap
from .directional_differences import DirectionalDifferences
from .gradient_differences import LARGEST_FITTED, GradientDifferences, symmetrised
from .rough_differences import RoughDifferences
from .user_functions import LARGE_HESSIAN, Derivatives, UserFunctions
from .value_differences import ValueDifferences

# Up to this size a Hessian may be formed from differences or by automatic differentiation.
LARGEST_FORMED = 2000
# From rough differences, each further digit of many variables costs a tenth of the run.
_ROUGH_ACCURACY = 1e-6
# Their steps are about this share of a variable's size.
_ROUGH_STEP = 1e-7


def _from_products(product: VectorMap, dim: int) -> Array:
    return symmetrised(np.array([product(unit).copy() for unit in np.eye(dim)]))


def _is_single(value: float) -> bool:
    """Whether it has no more digits than single precision holds."""
    return (math.frexp(value)[0] * 2 / SINGLE_EPSILON).is_integer()


def _dense_cost(d: int) -> float:
    """Of a Hessian and its factor, in evaluations of a function of d × d data in NumPy."""
    return (1e4 + 5 * d**2 + 0.1 * d**3) / (8e3 + d**2)


def _sparse_cost(d: int, nonzeros: int, scanned: int = 0) -> float:
    """The same for a function with a few terms for each variable."""
    return (1.5e5 + 200 * nonzeros + scanned) / (1e4 + 40 * d)


class CallableOracle(PythonOracle):
    matrix_from_products = True

    def __init__(
        self,
        given: Derivatives,
        x0: Array,
        order: int,
        forward_differences: bool = False,
        box_l1: BoxL1 | None = None,
        in_core: bool = False,
    ) -> None:
        """`forward_differences` allows rough ones, for a method that has the curvature checked.

        With constraints the differences are taken `in_core`, and only values are asked for.
        """
        super().__init__(len(x0))
        if order == 1:  # Chosen to avoid the Hessian, so not even the termination test may call it.
            given = dataclasses.replace(given, hess=None, hessp=None)
        self._given, self._x0, self._order, self.box_l1 = given, x0, order, box_l1
        self._box = box_l1 if box_l1 and box_l1.is_bounded else None
        self._degree = max(order - 1, 1)  # As many derivatives are differences of the gradient.
        self.user = UserFunctions(given, self.dim, self._box, self._degree)
        self.gradient_is_users = self.user.has_gradient
        self.trusted_gradient = not self.user.has_gradient
        self.values_only = not self.user.has_gradient and given.jac != "cs"
        self.direct_calls = (
            self.user.calls if self.user.has_gradient or (in_core and self.values_only) else None
        )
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
        if (
            forward_differences
            and order <= 2
            and self.hessian_is_differenced
            and not self._strategy
        ):
            self.differenced, self.rough_is_exact = True, False
        self._gave_rough = False
        self._rough: RoughDifferences | None = None
        self._of_values: ValueDifferences | None = None
        if in_core:
            self.gradient_errors = np.zeros(self.dim * self.values_only)
            return
        if self.values_only and self.differenced and self._allows_rough_steps():
            self._rough = RoughDifferences(self.user.calls, x0, box_l1)
            self.gradient_errors = self._rough.gradient_errors
            self.finest_accuracy = _ROUGH_ACCURACY
        elif self.values_only:
            self._fitted(x0)

    def _allows_rough_steps(self) -> bool:
        shortest = self._given.shortest_step
        return self.precision < SINGLE_EPSILON and (
            shortest is None
            or bool(np.all(shortest <= _ROUGH_STEP * typical_sizes(self._x0, self._x0)))
        )

    def _extended(self, function: VectorMap, x: Array) -> Array:
        return self._box.extended(function, x, self._degree) if self._box else function(x)

    def _fitted(self, x: Array, far: bool = False) -> ValueDifferences:
        """The differences of values with measured steps, which replace the rough ones for good."""
        if self._of_values is None:
            # The paper's steps may let go of any variable, and need all of the Hessian.
            self._of_values = ValueDifferences(
                self.user.value,
                self._x0,
                self.precision,
                self.box_l1,
                self.differenced,
                self._given.shortest_step,
            )
            if self._rough:
                np.copyto(
                    self._of_values.steps, self._rough.steps, where=self._rough.curvatures != 0
                )
            self._rough, self.rough_is_exact = None, not self._strategy
            self.finest_accuracy = ACCURACY
            self.gradient_errors = self._of_values.gradient_errors
            if math.isfinite(self.user.value(x)):
                self._of_values.fit(x, far)
        return self._of_values

    @functools.cached_property
    def _of_gradients(self) -> GradientDifferences:
        return GradientDifferences(self.gradient, self._x0, self.precision)

    def _steps(self, x: Array) -> ValueDifferences | GradientDifferences:
        return self._fitted(x) if self.values_only else self._of_gradients

    @functools.cached_property
    def differences(self) -> DirectionalDifferences:
        return DirectionalDifferences(self.gradient, lambda x: self._steps(x).spacing(x))

    def _price_hessians(self) -> None:
        """Guess costs from the size alone, until a Hessian shows its form."""
        given, d, automatic = self._given, self.dim, self._given.automatic_hessian
        if callable(given.hess) and not automatic:
            # A Hessian too large to be dense must be sparse or an operator.
            self.matrix_cost = _dense_cost(d) if d < 1e4 else 10
        elif d <= (LARGEST_FORMED if automatic or given.hessp is None else LARGEST_FITTED):
            self.matrix_cost = 2 + d / 4 if automatic else (d + 1) / 2 if self.values_only else d
        if given.hessp is not None or not callable(given.hess):
            self.product_cost = 1
        differenced = given.hessp is None and not callable(given.hess)
        self.hessian_is_differenced = differenced
        if differenced:
            self.hessian_error = math.inf
        supplied = [True, not differenced, given.deriv3 or given.tensors, given.deriv4]
        if not all(supplied[: self._order]) or self.values_only:
            self.derivative_error = 1e-4

    def _detect_single_precision(self) -> None:
        x0 = self._x0
        first = self.user.value(x0)
        if first == 0 or not _is_single(first):
            return
        # A round start gives a round value in any precision, so a second point decides.
        step = 1e-3 * typical_sizes(x0, x0) * generic_direction(self.dim)
        second = self.user.value(self._box.nearby(x0, step) if self._box else x0 + step)
        if _is_single(second) and second != first:
            self.precision = SINGLE_EPSILON
            self.hessian_error = max(100 * self.hessian_error, 1e-4)
            self.derivative_error = 1e-2

    def set_limits(self, seconds: float, calls: float) -> None:
        self.user.calls.set_limits(seconds, self.user.calls.nfev + calls)

    def counts(self, run: core.Run) -> dict[str, int]:
        return super().counts(run) | self.calls_made()

    def calls_made(self) -> dict[str, int]:
        return {
            "nfev": self.user.calls.nfev,
            "njev": self.user.calls.njev + self._gradients,
            "nhev": self.user.nhev + self._matrices,
        }

    def end_at(self, x: Array) -> None:
        self.user.calls.end_at(x)

    def value_noise(self, value: float) -> float:
        differences = self._rough or self._of_values
        return differences.noise(value) if differences else super().value_noise(value)

    def is_too_rough(self, x: Array, step: Array) -> bool:
        return bool(self._rough and self._rough.is_too_rough(x, step))

    def curvatures(self) -> Array:
        return self._rough.curvatures if self._rough else super().curvatures()

    def gradient(self, x: Array) -> Array:
        if self.user.has_gradient:
            return self.user.gradient(x)
        return self._extended(self._own_gradient, x)

    def _own_gradient(self, x: Array) -> Array:
        if self._last_gradient is None or not np.array_equal(x, self._last_gradient[0]):
            self._gradients += 1
            found = self._fitted(x).gradient(x) if self.values_only else self.user.complex_step(x)
            self._last_gradient = (x, found)
        return self._last_gradient[1]

    def evaluate(self, x: Array, ceiling: float) -> tuple[float, Array | None]:
        value = self.user.value(x)
        if self._rough:
            self._rough.observe(x, value)
        if not -math.inf < value < ceiling:
            return value, None
        if not self.values_only:
            return value, self.gradient(x)
        self._gradients += 1
        self._last_gradient = None
        if self._rough and (gradient := self._rough.gradient(x, value)) is not None:
            self._gave_rough = True
            return value, gradient
        return value, self._fitted(x).fitted_gradient(x, value)

    def steps_are_stale(self) -> bool:
        return bool(self._of_values and self._of_values.are_stale)

    def refine(self, x: Array, curvature: bool) -> bool:
        if not (self.values_only or (curvature and self.hessian_is_differenced)):
            return False
        self._last_gradient = None
        # The method may still hold a rough gradient, even if the steps have been fitted since.
        was_rough, self._gave_rough = self._gave_rough, False
        if self._rough:
            self._fitted(x, far=True)
            return True
        return self._steps(x).fit(x, far=True) or was_rough

    def hessian(self, x: Array, rough: bool) -> Array | SparseForm | VectorMap:
        if not callable(self._given.hess):
            self._matrices += self._order > 1  # Order 1 has no Hessian but the termination test's.
            require_memory(self.dim, LARGE_HESSIAN)
            if self._given.hessp is not None:
                self._last_asked = "hessp"
                return _from_products(self.user.directional("hessp", x), self.dim)
            self._last_asked = "The differenced Hessian"
            return self._updated(x) if rough and self._strategy else self._differences(x, rough)
        self._last_asked = "hess"
        form = self.user.hessian(x)
        if callable(form):
            self.matrix_cost = 20
            product: VectorMap = form
            return _from_products(product, self.dim) if self.dim <= LARGEST_FITTED else product
        if not isinstance(form, np.ndarray):
            self.matrix_cost = _sparse_cost(self.dim, form.nnz)
            return form.data, form.indices, form.indptr, False
        parts = sparse_parts(form)
        if not self._given.automatic_hessian:
            self.matrix_cost = (
                _sparse_cost(self.dim, len(parts[0]), form.size) if parts else _dense_cost(self.dim)
            )
        return (*parts, True) if parts else form

    def dense_hessian(self, x: Array) -> Array:
        form = self.hessian(x, False)
        if isinstance(form, tuple):
            return np.asarray(scipy.sparse.csr_matrix(form[:3], (self.dim,) * 2).toarray(), float)
        return _from_products(form, self.dim) if callable(form) else form

    @property
    def has_products(self) -> bool:
        return self._given.hessp is not None

    def difference_steps(self, x: Array) -> Array:
        return self._steps(x).spacing(x)[0]

    def _differences(self, x: Array, rough: bool) -> Array:
        if rough and self._rough and (found := self._rough.hessian(x)):
            matrix, self.curvature_errors = found
            return matrix
        steps = self._steps(x)
        guessed = rough and isinstance(steps, GradientDifferences)
        matrix = self._of_gradients.rough_hessian(x) if guessed else steps.hessian(x)
        self.curvature_errors = steps.curvature_errors
        return matrix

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
                x,
                lambda y: (
                    lambda h: self._extended(lambda z: self.user.directional("deriv3", z)(h), y)
                ),
            )
        return self.differences.higher(x, order)

    def culprit(self, point: core.Point) -> str:
        if point.finite:
            return self._last_asked
        if not math.isfinite(point.value):
            return "fun"
        return "jac" if self.user.has_gradient else "The finite-difference gradient of fun"
