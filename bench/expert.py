"""Objectives in NumPy, as someone who cares about speed writes them for SciPy.

The value, the gradient and the curvature at a point share one product with the data and one
exponential. An intercept is a stored column of ones, whose cost is not counted.
"""

import abc
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp

# From the predictors: the sum of the losses, their slopes, and a function for their curvatures.
Terms = Callable[[Any], tuple[float, Any, Callable[[], Any]]]
# Beyond this share of stored entries, BLAS forms a Gram matrix sooner than a sparse product does.
_DENSE_ENOUGH = 0.03


def with_ones(X: Any) -> Any:
    ones = np.ones((X.shape[0], 1))
    return sp.hstack([X, ones], "csr") if sp.issparse(X) else np.hstack([X, ones])


class Objective(abc.ABC):
    x0: Any

    def __init__(self) -> None:
        self._at: Any = None
        self._find_weights: Any = None
        self._weights: Any = None

    @abc.abstractmethod
    def _evaluate(self, x: Any) -> tuple[float, Any, Callable[[], Any]]:
        """The value, the gradient, and a function for what the curvature needs."""

    def both(self, x: Any) -> tuple[float, Any]:
        value, gradient, self._find_weights = self._evaluate(x)
        self._at, self._weights = x.tobytes(), None
        return value, gradient

    def jac(self, x: Any) -> Any:
        return self.both(x)[1]

    def weights(self, x: Any) -> Any:
        if x.tobytes() != self._at:
            self.both(x)
        if self._weights is None:
            self._weights = self._find_weights()
        return self._weights


class Linear(Objective):
    """Σ loss(aᵢ·x) + (l2/2)‖x‖², in which an intercept is the last entry and has no penalty."""

    def __init__(self, A: Any, terms: Terms, l2: float = 0, intercept: bool = False) -> None:
        super().__init__()
        self.A, self._terms = with_ones(A) if intercept else A, terms
        self._At = self.A.T.tocsr() if sp.issparse(A) else self.A.T
        self.x0 = np.zeros(self.A.shape[1])
        self._ridge = l2 * (np.arange(len(self.x0)) < A.shape[1])
        self._rows = self.A
        if sp.issparse(A) and _DENSE_ENOUGH * np.prod(A.shape) < A.nnz and A.shape[1] <= A.shape[0]:
            self._rows = self.A.toarray()

    def _evaluate(self, x: Any) -> Any:
        value, slopes, curvatures = self._terms(self.A @ x)
        pull = self._ridge * x
        return value + pull @ x / 2, self._At @ slopes + pull, curvatures

    def hess(self, x: Any) -> Any:
        if sp.issparse(self._rows):
            gram = (self._At @ self.A.multiply(self.weights(x)[:, None])).toarray()
        else:
            scaled = self._rows * np.sqrt(self.weights(x))[:, None]
            gram = scaled.T @ scaled  # NumPy calls dsyrk for this.
        gram.flat[:: len(x) + 1] += self._ridge
        return gram

    def hessp(self, x: Any, h: Any) -> Any:
        return self._At @ (self.weights(x) * (self.A @ h)) + self._ridge * h


def logistic(y: Any) -> Terms:
    against, share = np.where(y == np.max(y), -1.0, 1.0), 1 / len(y)

    def terms(z: Any) -> Any:
        z *= against
        e = np.exp(-np.abs(z))
        larger = 1 / (1 + e)
        value = np.maximum(z, 0).sum() + np.log1p(e).sum()
        slopes = np.where(z > 0, share, share * e) * larger * against
        return share * value, slopes, lambda: share * e * larger * larger

    return terms


def poisson(y: Any) -> Terms:
    def terms(z: Any) -> Any:
        mean = np.exp(z)
        return (mean.sum() - y @ z) / len(y), (mean - y) / len(y), lambda: mean / len(y)

    return terms


def squares(b: Any) -> Terms:
    def terms(z: Any) -> Any:
        slopes = (z - b) / len(b)
        return slopes @ (z - b) / 2, slopes, lambda: np.full(len(b), 1 / len(b))

    return terms


def power(b: Any, q: int) -> Terms:
    """|z − b|^q/q, by products, which are far quicker than a general power."""

    def terms(z: Any) -> Any:
        r = z - b
        bend = size = np.abs(r)
        for _ in range(q - 3):
            bend = bend * size
        slopes = bend * r
        return slopes @ r / q, slopes, lambda: (q - 1) * bend

    return terms


def huber(b: Any, share: float) -> Terms:
    def terms(z: Any) -> Any:
        r = z - b
        root = np.sqrt(1 + r * r)
        scale = share / root
        return share * root.sum(), scale * r, lambda: scale / (root * root)

    return terms


def barrier(b: Any) -> Terms:
    def terms(z: Any) -> Any:
        room = b - z
        slopes = 1 / len(b) / room
        return -np.log(room).mean(), slopes, lambda: slopes / room

    return terms


def exponentials(z: Any) -> Any:
    e = np.exp(z - 0.1)
    return e.sum(), e, lambda: e


class Chain(Objective):
    """Σ link(xᵢ − xᵢ₋₁) with x₋₁ = 0, plus Σ own(xᵢ) if there is such a term."""

    def __init__(self, d: int, link: Terms, own: Terms | None = None) -> None:
        super().__init__()
        self.x0, self._link, self._own = np.zeros(d), link, own

    @staticmethod
    def _forward(x: Any) -> Any:
        jumps = x.copy()
        jumps[1:] -= x[:-1]
        return jumps

    @staticmethod
    def _back(pulls: Any) -> Any:
        total = pulls.copy()
        total[:-1] -= pulls[1:]
        return total

    def _evaluate(self, x: Any) -> Any:
        value, pulls, links = self._link(self._forward(x))
        if self._own is None:
            return value, self._back(pulls), lambda: (links(), 0)
        more, slopes, own = self._own(x)
        return value + more, self._back(pulls) + slopes, lambda: (links(), own())

    def hess(self, x: Any) -> Any:
        links, own = self.weights(x)
        matrix, step = np.zeros((len(x), len(x))), len(x) + 1
        matrix.flat[::step] = links + np.append(links[1:], 0) + own
        matrix.flat[1::step] = matrix.flat[len(x) :: step] = -links[1:]
        return matrix

    def hessp(self, x: Any, h: Any) -> Any:
        links, own = self.weights(x)
        product = self._back(links * self._forward(h))
        return product if self._own is None else product + own * h


class LogSumExp(Objective):
    def __init__(self, A: Any, b: Any, mu: float) -> None:
        super().__init__()
        self._A, self._b, self._mu, self.x0 = A, b, mu, np.ones(A.shape[1])

    def _evaluate(self, x: Any) -> Any:
        z = (self._A @ x - self._b) / self._mu
        top = z.max()
        p = np.exp(np.maximum(z - top, -200))  # Subnormal numbers are slow.
        total = p.sum()
        p /= total
        gradient = p @ self._A
        return self._mu * (top + np.log(total)), gradient, lambda: (p, gradient.copy())

    def hess(self, x: Any) -> Any:
        p, g = self.weights(x)
        scaled = self._A * np.sqrt(p)[:, None]
        return (scaled.T @ scaled - np.outer(g, g)) / self._mu

    def hessp(self, x: Any, h: Any) -> Any:
        p, g = self.weights(x)
        return (p * (self._A @ h - g @ h)) @ self._A / self._mu


class Multinomial(Objective):
    """With an intercept. The scores have a row for each class, so that the sums vectorise."""

    def __init__(self, X: Any, y: Any, l2: float) -> None:
        super().__init__()
        self._X = with_ones(X)
        if sp.issparse(X) and _DENSE_ENOUGH * np.prod(X.shape) < X.nnz:
            self._X = self._X.toarray()
        classes, labels = np.unique(y, return_inverse=True)
        self._true, self._classes = (labels, np.arange(len(y))), len(classes)
        self._ridge = np.tile(np.append(np.full(X.shape[1], l2), 0), len(classes))
        self.x0 = np.zeros(len(self._ridge))

    def _scores(self, x: Any) -> Any:
        return x.reshape(self._classes, -1) @ self._X.T

    def _back(self, rows: Any) -> Any:
        return (rows @ self._X).ravel() / rows.shape[1]

    def _evaluate(self, x: Any) -> Any:
        z = self._scores(x)
        z -= z.max(axis=0)
        p = np.exp(z)
        totals = p.sum(axis=0)
        p /= totals
        slopes, pull = p.copy(), self._ridge * x
        slopes[self._true] -= 1
        value = np.mean(np.log(totals) - z[self._true]) + pull @ x / 2
        return value, self._back(slopes) + pull, lambda: p

    def hessp(self, x: Any, h: Any) -> Any:
        p = self.weights(x)
        u = p * self._scores(h)
        return self._back(u - p * u.sum(axis=0)) + self._ridge * h
