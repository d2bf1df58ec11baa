"""Where a run's numbers come from: the core's own kernels, or code in Python."""

import abc
import math
from typing import Any

import numpy as np

from .backend import core
from .box_l1 import BoxL1
from .types import EPSILON, Array, VectorMap

# With tol=None, Newton's step may be this large beside each variable's own size.
ACCURACY = 1e-8
# The three arrays of a canonical CSR matrix, and whether it is known to fit in memory when dense.
SparseForm = tuple[Any, Any, Any, bool]


class Oracle(abc.ABC):
    """What the methods need to know of an objective. The defaults are the cautious ones."""

    convex = False  # Known to be.
    solves_directly = False
    finest_accuracy = 0.0  # That its derivatives can confirm at a fair cost.
    precision = EPSILON  # The relative error of a value.
    # The errors of the gradient and of the Hessian's diagonal, where they come from differences.
    gradient_errors = curvature_errors = np.empty(0)
    derivative_error = 1e-12  # The relative error of the model's derivatives.
    gradient_is_users = False
    box_l1: BoxL1 | None = None  # What is added to the smooth function.

    @abc.abstractmethod
    def smooth_part(self) -> core.Oracle: ...

    def compiled(self) -> core.Oracle:
        """A new oracle for the core, with the bounds and l1."""
        oracle = self.smooth_part()
        if self.box_l1 is not None:
            oracle.set_box_l1(self.box_l1.compiled)
        return oracle

    @property
    def gradient_error(self) -> float:
        return math.hypot(*self.gradient_errors.tolist())

    def has_minimiser(self) -> bool | None:
        """None if that is not known."""
        return None

    def direct_solution(self, start: core.Point) -> Array:
        """A first iterate for "auto", if it `solves_directly`: by linear algebra alone."""
        raise NotImplementedError

    def set_limits(self, seconds: float, calls: float) -> None:
        """Call the user's function no later, and no more often. The core has its own time limit."""
        return

    def counts(self, run: core.Run) -> dict[str, int]:
        """The fields of `Result` that count work."""
        calls, matrices, products, models = run.counts
        return {
            "nfev": calls,
            "njev": calls,
            "nhev": matrices,
            "nhpev": products,
            "nmodels": models,
        }

    def value_noise(self, value: float) -> float:
        """The error of such a value, as far as it is known without new calls."""
        return self.precision * abs(value)

    def steps_are_stale(self) -> bool:
        """Whether the last gradient, from differences, is no evidence until they are refined."""
        return False

    def refine(self, x: Array, curvature: bool) -> bool:
        """Fit the differences to x, also those for `curvature`; true if the derivatives changed."""
        return False

    def end_at(self, x: Array) -> None:
        """The run is over, and x is its answer."""
        return

    def lift(self, x: Array) -> Array:
        """A new array with the user's coordinates of a point or a gradient."""
        return x.copy()

    def culprit(self, point: core.Point) -> str:
        """The name of what is not finite at or around the point."""
        return "The objective"


class PythonOracle(Oracle):
    """The protocol that cpp/bindings/python_oracle.cpp calls.

    cpp/oracle/description.hpp says what each attribute means.
    """

    hessian_error = 1e-8
    matrix_cost = math.inf
    product_cost = math.inf
    rough_is_exact = True
    differenced = values_only = matrix_from_products = False
    scaled = trusted_gradient = False
    direct_calls: core.UserCalls | None = None  # If set, the core calls these and not `evaluate`.

    def __init__(self, dim: int) -> None:
        self.dim = dim

    def smooth_part(self) -> core.Oracle:
        # Not kept here: the collector cannot see a cycle that passes through C++.
        return core.PythonOracle(self, self.dim, self.direct_calls)

    def describe(self) -> tuple[tuple[float, ...], ...]:
        """What it can supply, what is known of Φ, and what a Hessian costs."""
        exact = not self.values_only, not self.differenced, self.rough_is_exact
        return (
            (*exact, self.matrix_from_products),
            (self.convex, self.scaled, self.trusted_gradient, self.precision, self.hessian_error),
            (self.matrix_cost, self.product_cost),
        )

    @abc.abstractmethod
    def evaluate(self, x: Array, ceiling: float) -> tuple[float, Array | None]:
        """The value, and the gradient unless the value is not below `ceiling`."""

    def is_too_rough(self, x: Array, step: Array) -> bool:
        return False

    def curvatures(self) -> Array:
        return np.empty(0)

    @abc.abstractmethod
    def hessian(self, x: Array, rough: bool) -> Array | SparseForm | VectorMap:
        """A dense array, a sparse matrix, or the product."""

    @abc.abstractmethod
    def derivative(self, x: Array, order: int) -> VectorMap | Array:
        """h ↦ D^order Φ(x)[h, ..., h], or the full array of that derivative."""
