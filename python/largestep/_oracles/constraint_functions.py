"""The user's constraints, made safe to call, and in the form that the core takes."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse
from scipy.sparse.linalg import LinearOperator

from .._base import validate
from .._base.backend import core
from .._base.box_l1 import BoxL1
from .._base.machine import require_memory
from .._base.sparse import canonical_csr, sparse_parts
from .._base.types import EPSILON, SINGLE_EPSILON, Array, Mask, UserFunction
from .complex_step import complex_step_slopes
from .edges import at_or_inside, is_domain_error
from .user_functions import as_shape


def core_form(matrix: Any) -> Any:
    """A dense array as it is, and a canonical CSR matrix as its three arrays."""
    return (matrix.data, matrix.indices, matrix.indptr) if scipy.sparse.issparse(matrix) else matrix


class RowsFunction:
    """`fun`, `jac` and `hess` of one constraint. cpp/bindings/constraints.cpp calls this."""

    def __init__(
        self, name: str, fun: UserFunction, args: tuple[Any, ...], jac: Any = None, hess: Any = None
    ) -> None:
        self.name, self.fun, self.args, self.jac, self.hess = name, fun, args, jac, hess
        self.pattern: Any = None  # Of the Jacobian, for differences.
        self.is_automatic = False  # The derivatives come from JAX or PyTorch.
        self.to_record = False
        self.tapes: core.Rows | None = None

    def begin(self, x0: Array, box: BoxL1 | None) -> int:
        """The first call, which shows how many rows there are."""
        self.box, self._x0 = box, x0
        try:
            returned = self.fun(x0.copy(), *self.args)
        except (ArithmeticError, ValueError) as error:
            if box is None or not self.has_left_domain(error, x0):
                raise
            self._x0 = box.start_inside(x0)
            returned = self.fun(self._x0.copy(), *self.args)
        self._first = self._numbers(returned).copy()
        is_single = getattr(returned, "dtype", None) == np.float32
        self.size, self._precision = len(self._first), SINGLE_EPSILON if is_single else EPSILON
        return self.size

    def _numbers(self, returned: Any) -> Array:
        if isinstance(returned, float):
            return np.array([returned])
        if returned is None:
            raise TypeError(f"{self.name} returned None. Return a number, or an array of them.")
        if isinstance(returned, list | tuple) and not all(isinstance(n, float) for n in returned):
            return np.concatenate([np.empty(0), *map(self._numbers, returned)])
        if np.asarray(returned).dtype == bool:
            raise TypeError(
                f"{self.name} returned a boolean, which does not say how far it is from holding. "
                "Return a number: for a >= b, return a - b."
            )
        return validate.real_array(f"{self.name}(x)", returned).ravel()

    def read(self, returned: Any) -> Array:
        values = self._numbers(returned)
        if len(values) != self.size:
            raise ValueError(
                f"{self.name} returned {len(values)} values, but {self.size} at x0. It must return "
                "the same number of values at every x."
            )
        return values

    def values(self, x: Array) -> Array:
        return self.read(self.fun(x.copy(), *self.args))

    def has_left_domain(self, error: BaseException, x: Array) -> bool:
        """On a bound, such an error stands for a value that is not finite."""
        box = self.box
        return bool(box and is_domain_error(error) and (box.off_edge(x, EPSILON) != x).any())

    may_be_domain_error = staticmethod(is_domain_error)

    def dense_jacobian(self, x: Array) -> Array:
        found = self._jacobian(x)
        return found if isinstance(found, np.ndarray) else np.asarray(found.toarray())

    def jacobian(self, x: Array) -> Any:
        try:
            return core_form(self._jacobian(x))
        except (ArithmeticError, ValueError) as error:
            if not self.has_left_domain(error, x):
                raise
            return np.full((self.size, len(x)), np.nan)

    def _jacobian(self, x: Array) -> Any:
        shape, name = (self.size, len(x)), f"The jac of {self.name}"
        if not callable(self.jac):
            slopes = complex_step_slopes(self.name, lambda z: self.fun(z, *self.args), x)
            return np.column_stack([self.read(column) for column in slopes])
        form = self.jac(x.copy(), *self.args)
        if not scipy.sparse.issparse(form):
            return as_shape(name, form, shape)
        if form.shape not in (shape, shape[1:] if self.size == 1 else shape):
            raise ValueError(f"{name} must return shape {shape}, but returned shape {form.shape}.")
        return canonical_csr(name, form.reshape(shape))

    def weighted_hessian(self, x: Array, weights: Array) -> Any:
        """A dense array or a canonical CSR matrix."""
        return at_or_inside(self.box, lambda y: self._hessian(y, weights), x)

    def hessian(self, x: Array, weights: Array) -> Any:
        if self.hess is None:
            return None
        form = self.weighted_hessian(x, weights)
        return (isinstance(form, np.ndarray) and sparse_parts(form)) or core_form(form)

    def _hessian(self, x: Array, weights: Array) -> Any:
        shape, name = (len(x), len(x)), f"The hess of {self.name}"
        form = self.hess(x.copy(), weights.copy())
        if not (scipy.sparse.issparse(form) or isinstance(form, LinearOperator)):
            return as_shape(name, form, shape)
        if form.shape != shape:
            raise ValueError(f"{name} must return shape {shape}, but returned shape {form.shape}.")
        if scipy.sparse.issparse(form):
            return canonical_csr(name, form)
        require_memory(len(x), f"Let the hess of {self.name} return a sparse matrix.")
        return np.array([as_shape(name, form.matvec(unit), x.shape) for unit in np.eye(len(x))])

    def compiled(self) -> core.Rows:
        if self.tapes is not None:
            return self.tapes
        has_jacobian, trusted = self.jac is not None, self.is_automatic or not callable(self.jac)
        pattern = None if self.pattern is None else core_form(self.pattern)
        return core.Rows.of_function(
            self, self._x0, self._first, has_jacobian, trusted, self._precision, pattern
        )


@dataclass(slots=True, eq=False)
class Constraint:
    """lower ≤ rows(x) ≤ upper. The rows are a function, a dense matrix or a canonical CSR one."""

    name: str
    rows: Any
    lower: Array
    upper: Array
    kept: Mask  # The rows that must hold at every iterate.

    @property
    def is_linear(self) -> bool:
        return not isinstance(self.rows, RowsFunction)

    @property
    def is_idle(self) -> bool:
        return bool(self.lower.max(initial=-np.inf) == -np.inf == -self.upper.min(initial=np.inf))

    def values(self, x: Array) -> Array:
        return np.asarray(self.rows @ x if self.is_linear else self.rows.values(x))

    def compiled(self) -> tuple[core.Rows, Array, Array, Array]:
        rows = self.rows
        found = (
            core.Rows.linear(core_form(rows), *rows.shape) if self.is_linear else rows.compiled()
        )
        return found, self.lower, self.upper, self.kept.astype(float)


class ActiveRows(NamedTuple):
    """The equalities, and the rows that have multipliers."""

    jacobian: Any  # As a CSR matrix.
    curved: list[tuple[RowsFunction, Array]]  # The nonlinear functions, with their multipliers.
