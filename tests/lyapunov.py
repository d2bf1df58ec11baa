"""The theorems of docs/theory.md, recomputed from a trace and the true function in NumPy alone."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp
from numpy.testing import assert_allclose
from scipy.linalg import solve_triangular

import reference

ALPHA = 4  # The ladder's factor.


def dense(metric):
    return (
        metric.toarray() if sp.issparse(metric) else np.diag(metric) if metric.ndim == 1 else metric
    )


def least_weight(p, theta, R, k):
    return theta / R ** (p - 1) * (k / (p + 1)) ** ((3 * p + 1) / 2)


def least_gradient(p, sigma, theta, R, k):
    return 1.5 * (1 + sigma) * R**p / theta * ((p + 1) / k) ** (3 * p / 2)


class Norms:
    """Those of M = LLᵀ; Euclidean if L is None."""

    def __init__(self, L):
        self.L = L

    def size(self, h):
        return np.linalg.norm(h if self.L is None else h @ self.L)

    def blur(self, x):
        """The rounding of x."""
        return 1e-14 * np.linalg.norm(x if self.L is None else np.abs(x) @ np.abs(self.L))

    def solve(self, w):
        if self.L is None:
            return w
        return solve_triangular(self.L.T, solve_triangular(self.L, w, lower=True))


@dataclass
class Tally:
    full: int = 0
    damped: int = 0
    pairs: int = 0


def check_run(result, fun, jac, x_star, term=None):
    """Every certified step of every sequence. `fun` includes the term, and `jac` does not."""
    trace, tally = result.trace, Tally()
    for epoch in np.unique(trace.epoch[trace.certified]):
        rows = np.flatnonzero(trace.certified & (trace.epoch == epoch))
        L = np.linalg.cholesky(dense(result.metrics[epoch])) if "metrics" in result else None
        check_sequence(result, rows, Norms(L), fun, jac, x_star, term, tally)
    return tally


def check_sequence(result, rows, norms, fun, jac, x_star, term, tally):
    trace, p, sigma, f_star = result.trace, result.order, result.sigma, fun(x_star)
    size, first_slope = norms.size, np.abs(jac(trace.x[0])).max()
    own_start = trace.epoch[rows[0]] == 0 and result.method != "auto"
    v, A = (trace.v if own_start else trace.x)[rows[0] - 1], float(result.method == "II")
    rounding = 1e-14 * (1 + abs(f_star))
    first = energy = A * (fun(trace.x[rows[0] - 1]) - f_star) + size(v - x_star) ** 2 / 2
    R = np.sqrt(2 * (first + A * rounding) / (1 - sigma**2)) + 1e-13 * size(x_star)
    guessed, guess = not np.isnan(trace.guess[rows[0]]), trace.lam[rows[0]]
    theta, flattest, unpaired, pairs = np.inf, np.inf, 0, 0
    for count, k in enumerate(rows, 1):
        lam, before, y, w = trace.lam[k], trace.x[k - 1], trace.x_step[k], trace.w[k]
        least, most = term.subdifferential(y) if term else (0, 0)
        slack = 1e-9 * np.abs(w).max() + 1e-13 * first_slope
        assert np.all((least - slack <= w - jac(y)) & (w - jac(y) <= most + slack))
        assert not term or (term.contains(y) and term.contains(trace.x[k]))

        guess = guess if guessed else lam
        full_a, v_tilde = reference.extrapolate(before, v, A, guess)
        u, h = norms.solve(w), y - v_tilde
        r, blur = size(h), norms.blur(y)
        assert size(lam * u + h) <= sigma * r * (1 + 1e-6) + blur
        if lam < guess or not guessed:
            assert lam * (r + blur) ** (p - 1) >= trace.theta[k] * (1 - 1e-6) > 0
            theta = min(theta, trace.theta[k])
        fall = (1 - sigma**2) / 2 * (A + full_a) * r**2 / max(lam, guess)

        a = full_a * min(1, lam / guess)
        assert_allclose(trace.A[k], A + a, rtol=1e-12)
        assert size(trace.v[k] - (v - a * u)) <= 1e-6 * a * size(u) + blur
        v, A, gap = trace.v[k], trace.A[k], fun(trace.x[k]) - f_star
        # "auto" ends at a y that meets tol, even if the iterate before was lower.
        ends_at_y = result.method == "auto" and k == result.nit and np.array_equal(trace.x[k], y)
        excused = ends_at_y and "small_gradient" in result.certificate["findings"]
        ceiling = fun(before) if guessed and not excused else np.inf
        assert gap <= min(fun(y), ceiling) - f_star + rounding
        after = A * gap + size(v - x_star) ** 2 / 2
        error = A * rounding + 1e-6 * energy + 1e-12 * size(x_star) * size(v - x_star)
        assert after <= energy - fall + error
        assert gap <= first / A + rounding
        energy, flattest = after, min(flattest, size(u))

        steps, counted = count, theta
        if guessed:
            assert_allclose(trace.guess[k], guess, rtol=1e-12)
            full = lam >= guess
            pairs += not full and unpaired > 0
            unpaired = unpaired + 1 if full else max(unpaired - 1, 0)
            guess = guess * ALPHA if full else guess / ALPHA
            tally.full, tally.damped = tally.full + full, tally.damped + (not full)
            lowest = min(trace.lam[rows[0]], theta / (ALPHA * R ** (p - 1)))
            highest = min(A, (1 + sigma) * R / flattest)
            assert count <= 2 * pairs + 1 + 2 * np.log(highest / lowest) / np.log(ALPHA) + 1e-9
            steps, counted = pairs, theta / ALPHA ** ((p + 1) / 2)
        if steps:
            assert least_weight(p, counted, R, steps) <= A
            assert flattest <= least_gradient(p, sigma, counted, R, steps)
    tally.pairs += pairs
