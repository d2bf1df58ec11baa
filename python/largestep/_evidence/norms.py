"""The norms that a result's steps were taken in, recomputed from its stored metrics."""

import functools
from typing import Any

import numpy as np
import scipy.linalg
import scipy.sparse
import scipy.sparse.linalg

from .._base.scales import generic_direction
from .._base.types import EPSILON, Array

# The run's solve with M and ours are off by this much of its condition number, as so few steps of
# inverse iteration estimate it.
_SOLVE_ROUNDING, _INVERSE_ITERATIONS = 4 * EPSILON, 3


def norm(vector: Array) -> float:
    """Without the overflow and underflow of squaring. Its powers overflow to inf, not an error."""
    return np.float64(scipy.linalg.norm(vector, check_finite=False))


def dot(a: Array, b: Array) -> float:
    """Without BLAS, whose idle threads would go on to take the cores of a run."""
    return float((a * b).sum())


class Norm:
    """‖h‖² = hᵀMh for a diagonal M, which by default is I."""

    rounding = 0.0  # The relative error of a norm or a solve, beyond that of a Euclidean norm.

    def __init__(self, diagonal: Array | float = 1.0) -> None:
        self._roots = np.sqrt(diagonal)

    def __call__(self, h: Array) -> float:
        return norm(self._roots * h)

    def solve(self, w: Array) -> Array:
        """M⁻¹w"""
        u: Array = w / self._roots / self._roots
        return u

    def size(self, x: Array) -> float:
        """At least the norm of any vector whose entries are no larger than those of x."""
        return norm(self._roots * x)


class MatrixNorm(Norm):
    """M is scaled to a unit diagonal. Raises `LinAlgError` if it is not positive definite."""

    def __init__(self, matrix: Any) -> None:
        super().__init__(matrix.diagonal())
        scale = scipy.sparse.diags(1 / self._roots)
        self._scaled = scale @ matrix @ scale
        self._solve = _factorised(self._scaled)
        self._largest = float(abs(self._scaled).sum(axis=1).max())
        z = generic_direction(len(self._roots))
        for _ in range(_INVERSE_ITERATIONS):
            z = self._solve(z / norm(z))
        self.rounding = _SOLVE_ROUNDING * self._largest * norm(z)

    def __call__(self, h: Array) -> float:
        length = super().__call__(h)
        unit = self._roots * h / (length or 1)
        return length * float(np.sqrt(unit @ (self._scaled @ unit)))

    def solve(self, w: Array) -> Array:
        u: Array = self._solve(w / self._roots) / self._roots
        return u

    def size(self, x: Array) -> float:
        return float(np.sqrt(self._largest)) * super().size(x)


def _factorised(matrix: Any) -> Any:
    if not scipy.sparse.issparse(matrix):
        factor = scipy.linalg.cho_factor(matrix, check_finite=False)
        return functools.partial(scipy.linalg.cho_solve, factor, check_finite=False)
    # With no pivoting, U's diagonal is that of M = LDLᵀ.
    try:
        lu = scipy.sparse.linalg.splu(matrix.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0)
    except RuntimeError:  # SuperLU's word for a singular matrix.
        raise np.linalg.LinAlgError from None
    if not (np.array_equal(lu.perm_r, lu.perm_c) and (lu.U.diagonal() > 0).all()):
        raise np.linalg.LinAlgError
    return lu.solve


EUCLIDEAN = Norm()


def _norm_of(metric: Any) -> Norm | None:
    """None unless it is a positive vector, or a symmetric and positive definite matrix."""
    diagonal = metric if metric.ndim == 1 else metric.diagonal()
    if not np.all((diagonal > 0) & (diagonal < np.inf)):
        return None
    if metric.ndim == 1:
        return Norm(metric)
    try:
        return None if (metric != metric.T).sum() else MatrixNorm(metric)
    except np.linalg.LinAlgError:
        return None


def norms_of(metrics: list[Any]) -> list[Norm] | None:
    """None if one of them is no metric. Epochs that share theirs share its factorisation."""
    distinct = {id(metric): metric for metric in metrics}
    with np.errstate(all="ignore"):  # Altered numbers may overflow.
        found = {key: made for key, metric in distinct.items() if (made := _norm_of(metric))}
    return [found[id(metric)] for metric in metrics] if len(found) == len(distinct) else None
