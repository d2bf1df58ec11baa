"""Tweedie's deviance at any power, in NumPy: for scores, and for fits that are not convex."""

from typing import Any

import numpy as np
import scipy.sparse
from scipy.special import xlogy

from .._arguments.problem import Problem, parse_problem
from .._base.types import Array

_LARGEST_FORMED = 500  # Beyond so many coefficients, the Hessian is known by its products.


def half_deviances(y: Array, mean: Array, power: float) -> Array:
    p = power
    if p == 0:
        return (y - mean) ** 2 / 2
    if p == 1:
        return np.asarray(xlogy(y, y) - xlogy(y, mean) - y + mean)
    if p == 2:
        return np.asarray(np.log(mean / y) + y / mean - 1)
    best = np.maximum(y, 0) ** (2 - p) / ((1 - p) * (2 - p))
    return np.asarray(best - y * mean ** (1 - p) / (1 - p) + mean ** (2 - p) / (2 - p))


class Deviance:
    """Σ weight·deviance/2 + (l2/2)‖coef‖², for weights that sum to 1."""

    def __init__(
        self, X: Any, y: Array, weights: Array, offset: Array, power: float, log: bool, l2: Array
    ) -> None:
        """`l2` has an entry for each unknown. One beyond the columns is the intercept's."""
        rows = slice(None) if weights.all() else weights > 0
        self._X, self._y, self._weights, self._offset = (a[rows] for a in (X, y, weights, offset))
        self._power, self._log, self._l2 = power, log, l2

    def _times(self, x: Array) -> Array:
        columns = self._X.shape[1]
        return np.asarray(self._X @ x[:columns] + x[columns:].sum())

    def _transposed(self, r: Array) -> Array:
        return np.append(self._X.T @ r, r.sum())[: len(self._l2)]

    def _mean(self, x: Array) -> Array:
        z = self._times(x) + self._offset
        return np.exp(z) if self._log else np.where(z > 0, z, np.nan)

    def _evaluate(self, x: Array) -> tuple[float, Array]:
        mean, p = self._mean(x), self._power
        value = self._weights @ half_deviances(self._y, mean, p) + x @ (self._l2 * x) / 2
        slopes = mean ** (self._log - p) * (mean - self._y)
        return float(value), self._transposed(self._weights * slopes) + self._l2 * x

    def _curvatures(self, x: Array) -> Array:
        mean, p, k = self._mean(x), self._power, int(self._log)
        bends = mean ** (2 * k - 1 - p) * ((1 + k - p) * mean - (k - p) * self._y)
        return np.asarray(self._weights * bends)

    def _product(self, x: Array, h: Array) -> Array:
        return self._transposed(self._curvatures(x) * self._times(h)) + self._l2 * h

    def _hessian(self, x: Array) -> Array:
        X, bends, hessian = self._X, self._curvatures(x), np.diag(self._l2)
        gram, columns = X.T @ (scipy.sparse.diags(bends) @ X), X.shape[1]
        hessian[:columns, :columns] += gram.toarray() if scipy.sparse.issparse(gram) else gram
        if len(x) > columns:
            hessian[-1] = hessian[:, -1] = self._transposed(bends)
        return hessian

    def problem(self, start: Array, l1: Array) -> Problem:
        hess = self._hessian if len(start) <= _LARGEST_FORMED else None
        hessp = None if hess else self._product
        return parse_problem(self._evaluate, start, jac=True, hess=hess, hessp=hessp, l1=l1)
