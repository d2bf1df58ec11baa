"""Problems with bounds and l1, and their optimality conditions, in NumPy alone."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp
from scipy.optimize import Bounds

import problems


@dataclass
class Term:
    lower: np.ndarray
    upper: np.ndarray
    l1: np.ndarray

    @classmethod
    def of(cls, size, lower=-np.inf, upper=np.inf, l1=0.0):
        return cls(*(np.full(size, part, float) for part in (lower, upper, l1)))

    @property
    def arguments(self):
        return {"bounds": Bounds(self.lower, self.upper), "l1": self.l1}

    def contains(self, x):
        return bool(np.all((self.lower <= x) & (x <= self.upper)))

    def value(self, x):
        return self.l1 @ np.abs(x)

    def subdifferential(self, x):
        least = np.where(x == 0, -self.l1, self.l1 * np.sign(x))
        most = np.where(x == 0, self.l1, self.l1 * np.sign(x))
        return np.where(x == self.lower, -np.inf, least), np.where(x == self.upper, np.inf, most)

    def optimality(self, x, gradient):
        """The distance from zero to gradient + ∂ψ(x); infinite outside the box."""
        least, most = self.subdifferential(x)
        gaps = np.maximum(gradient + least, 0) + np.minimum(gradient + most, 0)
        return float(np.linalg.norm(gaps)) if self.contains(x) else np.inf

    def guard(self, function):
        """The function, but a failure of the test if it is called outside the box."""

        def guarded(x, *others):
            assert self.contains(np.real(x)), "a call outside the box"
            return function(x, *others)

        return guarded

    def guarded(self, problem, *names):
        return {name: self.guard(getattr(problem, name)) for name in ("fun", *names)}


def random_term(size, rng, kind):
    """`kind` is "bounds", "l1" or "both". Some variables have one bound, or none, or are fixed."""
    term = Term.of(size)
    if kind != "l1":
        centres, widths = 0.5 * rng.standard_normal(size), rng.exponential(1, size)
        widths[rng.random(size) < 0.08] = 0
        term.lower = np.where(rng.random(size) < 0.7, centres - widths / 2, -np.inf)
        term.upper = np.where(rng.random(size) < 0.7, centres + widths / 2, np.inf)
        term.lower[(rng.random(size) < 0.2) & (term.upper > 0)] = 0
    if kind != "bounds":
        term.l1 = rng.exponential(0.05, size) * (rng.random(size) < 0.85)
    return term


class Planted(problems.Problem):
    """A strictly convex function plus the linear one that makes `x_star` its minimiser with the
    term. The multipliers are clear of zero, but for a share of them that is `degenerate`."""

    def __init__(self, seed, size, kind, degenerate=0.0):
        rng = np.random.default_rng(seed)
        self.term = term = random_term(size, rng, kind)
        X, y = problems.random_logistic(4 * size + 10, size, seed, rng.choice([0, 0.6, 0.95]))
        X *= 10 ** rng.uniform(-0.5, 0.5, size)
        self._smooth = [
            problems.logistic(X, y, 1e-2),
            problems.poisson(X / np.sqrt(10 * size), y, 1e-3),
            problems.p_norm(X / np.sqrt(len(X)), y / np.sqrt(len(X)), 2),
        ][seed % 3]
        x = rng.standard_normal(size) * ((rng.random(size) < 0.6) | (term.l1 == 0))
        self.x_star = x = x.clip(term.lower, term.upper)
        least, most = term.subdifferential(x)
        shares = rng.uniform(0.1, 0.9, size)
        room = np.minimum(most - least, 1)
        weak = rng.random(size) < degenerate
        from_least, from_most = least + shares * room * ~weak, most - shares * room * ~weak
        pull = np.where(least > -np.inf, from_least, np.where(most < np.inf, from_most, shares))
        self._tilt = -pull - self._smooth.jac(x)
        self.x0 = 2 * rng.standard_normal(size) * (seed % 2)
        for name in "hess", "hessp", "deriv3", "deriv4", "tensors":
            setattr(self, name, getattr(self._smooth, name))

    def fun(self, x):
        return self._smooth.fun(x) + self._tilt @ x

    def jac(self, x):
        return self._smooth.jac(x) + self._tilt

    def whole(self, x):
        return self.fun(x) + self.term.value(x)


class Obstacle(problems.Problem):
    """A membrane over the unit square (or interval), pressed down onto two bumps."""

    def __init__(self, side, dimensions=2):
        mesh = 1 / (side + 1)
        line = sp.diags([-1.0, 2.0, -1.0], [-1, 0, 1], (side, side))
        self.matrix = sp.csr_matrix(sp.kronsum(line, line) if dimensions == 2 else line)
        places = np.meshgrid(*[mesh * np.arange(1, side + 1)] * dimensions)
        first, second = (sum((p - c) ** 2 for p in places).ravel() for c in (0.35, 0.7))
        self.term = Term.of(len(first), np.maximum(0.3 - 4 * first, 0.2 - 6 * second))
        self.load = np.full(len(first), 2 * mesh**2)
        self.x0 = np.maximum(self.term.lower, 0)

    def both(self, x):
        pull = self.matrix @ x
        return x @ (pull / 2 + self.load), pull + self.load

    def fun(self, x):
        return self.both(x)[0]

    def jac(self, x):
        return self.both(x)[1]

    def hess(self, x):
        return self.matrix

    def hessp(self, x, h):
        return self.matrix @ h
