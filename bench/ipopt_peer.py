"""IPOPT, through `cyipopt`, on the arguments of `scipy.optimize.minimize` with exact Hessians."""

from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.optimize import Bounds, LinearConstraint, OptimizeResult

_SOLVED = (0, 1)  # To the tolerance, or to IPOPT's "acceptable" level.


def _pattern(matrix: Any, lower: bool = False) -> tuple[Any, Any]:
    found = sp.coo_matrix(matrix)
    found = sp.coo_matrix(sp.csr_matrix(sp.tril(found) if lower else found))
    return found.row, found.col


def _entries(matrix: Any, pattern: tuple[Any, Any]) -> Any:
    if sp.issparse(matrix) and not len(pattern[0]):
        return np.empty(0)
    return np.asarray((matrix.tocsr() if sp.issparse(matrix) else matrix)[pattern]).ravel()


class _Callbacks:
    """The structure is what three points near the start show."""

    def __init__(self, fun: Any, jac: Any, hess: Any, constraints: Any, points: Any) -> None:
        self.objective, self.gradient, self._hess, self._given = fun, jac, hess, constraints
        self.sizes = [len(self._values(c, points[0])) for c in constraints]
        self._patterns = [
            _pattern(sum(abs(self._jacobian(c, x)) for x in points)) for c in constraints
        ]
        self._fixed = [
            _entries(c.A, pattern) if isinstance(c, LinearConstraint) else None
            for c, pattern in zip(constraints, self._patterns, strict=True)
        ]
        weights = np.random.default_rng(0).uniform(1, 2, sum(self.sizes))
        self._lower = _pattern(sum(abs(self._lagrangian(x, weights, 1)) for x in points), True)

    def _values(self, constraint: Any, x: Any) -> Any:
        linear = isinstance(constraint, LinearConstraint)
        return np.atleast_1d(constraint.A @ x if linear else constraint.fun(x))

    def _jacobian(self, constraint: Any, x: Any) -> Any:
        return constraint.A if isinstance(constraint, LinearConstraint) else constraint.jac(x)

    def _lagrangian(self, x: Any, v: Any, factor: float) -> Any:
        total = factor * self._hess(x)
        for c, part in zip(self._given, np.split(v, np.cumsum(self.sizes)), strict=False):
            if not isinstance(c, LinearConstraint):
                total = total + c.hess(x, part)
        return total

    def constraints(self, x: Any) -> Any:
        return np.concatenate([self._values(c, x) for c in self._given])

    def jacobianstructure(self) -> tuple[Any, Any]:
        firsts = np.cumsum([0, *self.sizes])
        rows = [first + found[0] for first, found in zip(firsts, self._patterns, strict=False)]
        return np.concatenate(rows), np.concatenate([found[1] for found in self._patterns])

    def jacobian(self, x: Any) -> Any:
        each = zip(self._given, self._patterns, self._fixed, strict=True)
        return np.concatenate(
            [_entries(c.jac(x), pattern) if fixed is None else fixed for c, pattern, fixed in each]
        )

    def hessianstructure(self) -> tuple[Any, Any]:
        return self._lower

    def hessian(self, x: Any, v: Any, factor: float) -> Any:
        return _entries(self._lagrangian(x, v, factor), self._lower)


def prepare(fun: Any, x0: Any, jac: Any, hess: Any, constraints: Any, bounds: Any = None) -> Any:
    """Returns a function of IPOPT's options that solves. Finding the structure is not timed."""
    import cyipopt

    bounds = bounds or Bounds()
    lower, upper = np.broadcast_to(bounds.lb, x0.shape), np.broadcast_to(bounds.ub, x0.shape)
    low, high = np.maximum(lower, x0 - 0.1), np.minimum(upper, x0 + 0.1)
    points = np.random.default_rng(0).uniform(low, high, (3, len(x0)))
    callbacks = _Callbacks(fun, jac, hess, constraints, points)
    limits = [
        np.concatenate(
            [
                np.broadcast_to(getattr(c, end), size)
                for c, size in zip(constraints, callbacks.sizes, strict=True)
            ]
        )
        for end in ("lb", "ub")
    ]

    def solve(**options: Any) -> OptimizeResult:
        problem = cyipopt.Problem(len(x0), len(limits[0]), callbacks, lower, upper, *limits)
        for name, value in ({"print_level": 0, "sb": "yes"} | options).items():
            problem.add_option(name, value)
        x, found = problem.solve(x0)
        return OptimizeResult(x=x, fun=found["obj_val"], success=found["status"] in _SOLVED)

    return solve
