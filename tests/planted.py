"""Problems with constraints that are built from their solutions, and the optimality conditions."""

import numpy as np
import scipy.sparse as sp
from numpy.testing import assert_allclose
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint

INF = np.inf


def _limits(rng, values, kinds, degenerate):
    """For each kind of row: its limits, and a multiplier that fits them."""
    gaps = rng.uniform(0.3, 1, (2, len(values)))
    far = np.where(rng.random((2, len(values))) < 0.5, INF, gaps)
    lower = values - np.where(np.isin(kinds, ["equal", "lower"]), 0, far[0])
    upper = values + np.where(np.isin(kinds, ["equal", "upper"]), 0, far[1])
    signs = np.select([kinds == "lower", kinds == "upper", kinds == "equal"], [-1, 1, -1])
    weak = degenerate & (rng.random(len(values)) < 0.3)
    return lower, upper, np.where(weak, 0, signs * rng.uniform(0.3, 2, len(values)))


class Planted:
    """A strictly convex Φ, linear rows, balls, bounds and l1. `x_star` is the only solution.

    A `degenerate` one has active rows with no multipliers, and dependent rows.
    """

    def __init__(self, seed, dim=6, curved=2, degenerate=False, l1=False):
        rng = np.random.default_rng(seed)
        self.x_star = x = rng.standard_normal(dim)
        self.l1 = l1 * rng.uniform(0, 1, dim)
        x[: dim // 3] *= not l1
        kinds = rng.choice(
            ["equal", "lower", "upper", "free"], dim // 2 + 1, p=[0.2, 0.2, 0.2, 0.4]
        )
        self.A = rng.standard_normal((len(kinds), dim))
        if degenerate:
            kinds[:2] = "equal", "upper"
            self.A = np.vstack([self.A, 3 * self.A[0], self.A[0] + self.A[1]])
            kinds = np.r_[kinds, ["equal", "upper"]]
        *self.linear_limits, y = _limits(rng, self.A @ x, kinds, degenerate)
        self.centres = x + rng.standard_normal((curved, dim))
        kinds = rng.choice(["upper", "free"], curved, p=[0.7, 0.3])
        _, self.radii, z = _limits(rng, self.rows(x), kinds, degenerate)
        kinds = rng.choice(["lower", "upper", "free"], dim, p=[0.1, 0.1, 0.8])
        *ends, s = _limits(rng, x, kinds, degenerate)
        self.bounds = Bounds(*ends)
        s = s + self.l1 * np.where(x == 0, rng.uniform(-0.9, 0.9, dim), np.sign(x))
        self.slope = -(y @ self.A + z @ self.rows_jac(x) + s)
        self.B = rng.standard_normal((dim + 2, dim)) / np.sqrt(dim)
        self.x0 = x + 2 * rng.standard_normal(dim)
        self.points = []

    def fun(self, x):
        u = x - self.x_star
        return np.sum(np.logaddexp(self.B @ u, -(self.B @ u))) + self.slope @ u + 0.1 * (u @ u)

    def jac(self, x):
        u = x - self.x_star
        return np.tanh(self.B @ u) @ self.B + self.slope + 0.2 * u

    def hess(self, x):
        weights = 1 - np.tanh(self.B @ (x - self.x_star)) ** 2
        return self.B.T * weights @ self.B + 0.2 * np.eye(len(x))

    def whole(self, x):
        return self.fun(x) + self.l1 @ np.abs(x)

    def rows(self, x):
        return np.sum((x - self.centres) ** 2, axis=1)

    def rows_jac(self, x):
        return 2 * (x - self.centres)

    def rows_hess(self, x, v):
        return 2 * v.sum() * np.eye(len(x))

    def _watched(self, function):
        def call(x, *more):
            if isinstance(x, np.ndarray) and x.dtype == float:
                self.points.append(x.copy())
            return function(x, *more)

        return call

    def keywords(self, order, sparse=False, watched=True):
        """For `solve`, with derivatives up to this order. Each call's x is added to `points`."""
        watch = self._watched if watched else lambda function: function
        own = dict([("jac", watch(self.jac)), ("hess", watch(self.hess))][:order])
        of_rows = dict([("jac", watch(self.rows_jac)), ("hess", watch(self.rows_hess))][:order])
        constraints = [
            LinearConstraint(sp.csr_matrix(self.A) if sparse else self.A, *self.linear_limits)
        ]
        if len(self.centres):
            constraints.append(NonlinearConstraint(watch(self.rows), -INF, self.radii, **of_rows))
        more = {"bounds": self.bounds, "constraints": constraints, "l1": self.l1}
        return {"fun": watch(self.fun), "x0": self.x0} | own | more

    def check(self, result, accuracy):
        x = result.x
        states = [(self.A @ x, self.A, *self.linear_limits)]
        if len(self.centres):
            states.append((self.rows(x), self.rows_jac(x), -INF, self.radii))
        states.append((x, np.eye(len(x)), self.bounds.lb, self.bounds.ub))
        check_conditions(result, self.jac(x), states, accuracy, self.l1)
        assert_allclose(x, self.x_star, atol=accuracy)
        points = np.array([x, *self.points])
        assert np.all((self.bounds.lb <= points) & (points <= self.bounds.ub))


def check_conditions(result, gradient, states, accuracy, l1=0):
    """From x and v alone. Each state has the values, the Jacobian and the two limits."""
    assert result.success, result.message
    x, residual = result.x, gradient.copy()
    for v, found, (values, jacobian, lower, upper) in zip(
        result.v, result.constr, states, strict=True
    ):
        assert_allclose(found, values, atol=1e-12)
        assert np.all((lower - 1e-10 <= values) & (values <= upper + 1e-10))
        slacks = np.where(v > 0, upper - values, np.where(v < 0, values - lower, 0))
        assert np.abs(v * slacks).max(initial=0) <= accuracy
        residual += v @ jacobian
    at_kink = np.abs(x) <= accuracy
    residual += np.where(at_kink, np.clip(-residual, -l1, l1), l1 * np.sign(x))
    assert np.abs(residual).max() <= 10 * accuracy
