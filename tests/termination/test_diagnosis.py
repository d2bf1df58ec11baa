"""A failure says what was seen, soon, and no more than that."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit

from largestep import Status, solve
from problems import findings
from separable import solve_with

supplied = pytest.mark.parametrize("count", [0, 1, 2], ids=["fun", "jac", "hess"])


def solve_exact_fit(spread, shape, seed):
    X = np.random.default_rng(seed).standard_normal(shape)
    y = X @ np.arange(2.0, 2 + shape[1])

    def fun(p):
        return len(y) * np.log(spread(p[-1])) + np.sum((y - X @ p[:-1]) ** 2) / spread(p[-1]) ** 2

    return solve(fun, np.ones(shape[1] + 1))


@pytest.mark.parametrize("spread", [lambda s: s, np.exp, np.sqrt], ids=["sd", "log", "variance"])
@pytest.mark.parametrize("shape", [(8, 1), (12, 2), (30, 3)])
def test_a_likelihood_with_no_maximum_fails_soon(spread, shape):
    result = solve_exact_fit(spread, shape, 3)
    assert not result.success and result.nfev < 4000 and "pole" in findings(result)


def test_a_pole_is_seldom_missed_whatever_the_rounding():
    """With one coefficient, a run has few points before the residuals round to zero."""
    results = [solve_exact_fit(np.exp, (8, 1), seed) for seed in range(300)]
    assert sum("pole" not in findings(result) for result in results) < 20


@pytest.mark.parametrize("noise", [1e-3, 1e-5])
def test_a_likelihood_with_a_small_variance_has_its_maximum(noise):
    rng = np.random.default_rng(0)
    y = 4 + noise * rng.standard_normal(40)
    result = solve(lambda p: 40 * np.log(p[1]) + np.sum((y - p[0]) ** 2) / 2 / p[1] ** 2, [1.0, 1])
    assert result.success
    assert_allclose(result.x, [y.mean(), y.std()], rtol=1e-6)


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("start", [3.0, 8.0])
@pytest.mark.parametrize("maxiter", [3, 30, 1000])
def test_a_slow_run_is_not_said_to_have_no_minimiser(seed, start, maxiter):
    rng = np.random.default_rng(seed)
    X = rng.uniform(0, 4, (60, 3))
    y = np.exp(X @ rng.uniform(-0.5, 0.5, 3))
    result = solve(lambda b: np.sum((np.exp(X @ b) - y) ** 2), np.full(3, start), maxiter=maxiter)
    assert result.status != Status.NO_MINIMISER and "no_minimiser" not in findings(result)
    assert not result.success or result.fun < 1e-12 or result.flat_mask.any()
    assert result.fun < np.sum((np.exp(X @ np.full(3, start)) - y) ** 2) / 2


@supplied
@pytest.mark.parametrize("constant", [0.0, 5.0])
@pytest.mark.parametrize(
    "tail",
    [
        (lambda x: np.exp(-x), lambda x: -np.exp(-x), lambda x: np.exp(-x)),
        (lambda x: 1 / x, lambda x: -(x**-2), lambda x: 2 * x**-3),
    ],
    ids=["exponential", "reciprocal"],
)
def test_a_tail_beside_a_variable_that_converges(count, constant, tail):
    bowl = (lambda x: np.cosh(x - 2) + constant, lambda x: np.sinh(x - 2), lambda x: np.cosh(x - 2))
    functions = [
        lambda x, f=f, g=g: np.array([f(x[0]), g(x[1])]) for f, g in zip(tail, bowl, strict=True)
    ]
    result = solve_with(count, *functions, [1.0, 0.0])
    assert result.status == Status.NO_MINIMISER and result.nfev < 4000


@pytest.mark.parametrize("count", [0, 1])
@pytest.mark.parametrize("seed", range(12))
def test_a_tail_along_no_axis(count, seed):
    """One group of rows is separable, along a mixture of the columns."""
    rng = np.random.default_rng(seed)
    X, y = rng.standard_normal((80, 3)), rng.random(80) < 0.5
    X[:, 2] = y & (np.arange(80) < 20)
    X = (2 * y - 1)[:, None] * X @ np.linalg.qr(rng.standard_normal((3, 3)))[0]
    jac = (lambda x: -expit(-X @ x) @ X) if count else None
    result = solve(lambda x: np.logaddexp(0, -X @ x).sum(), np.zeros(3), jac=jac)
    assert result.status == Status.NO_MINIMISER


@supplied
def test_a_valley_that_falls_for_ever(count):
    functions = {
        "jac": lambda x: 1 + 2 * (x[0] - x[1]) * np.array([1, -1]),
        "hess": lambda x: 2 * np.array([[1, -1], [-1, 1]]),
    }
    fun = lambda x: x.sum() + (x[0] - x[1]) ** 2
    result = solve(fun, [1.0, 0.0], maxiter=200, **dict(list(functions.items())[:count]))
    assert not result.success and result.fun < -1e6


@supplied
@pytest.mark.parametrize("power", [2, 3, 5])
@pytest.mark.parametrize("constant", [0.0, 1.0])
def test_a_flat_bottom_is_no_tail(count, power, constant):
    hinge = (
        lambda x: np.maximum(x - 1, 0) ** power + constant,
        lambda x: power * np.maximum(x - 1, 0) ** (power - 1),
        lambda x: power * (power - 1) * (x > 1) * np.abs(x - 1) ** (power - 2),
    )
    result = solve_with(count, *hinge, [4.0])
    assert (
        result.success and "no_minimiser" not in findings(result) and result.fun < constant + 1e-12
    )


@pytest.mark.parametrize("scale", [1e-9, 1.0, 1e9])
def test_a_right_gradient_is_not_blamed_for_a_kink(scale):
    fun = lambda x: 10 * abs(x[0] + x[1]) / scale + np.hypot(1, (x[0] - x[1]) / scale - 4)

    def jac(x):
        gap = (x[0] - x[1]) / scale - 4
        return (10 * np.sign(x[0] + x[1]) + gap / np.hypot(1, gap) * np.array([1, -1])) / scale

    result = solve(fun, np.array([5.0, 70.0]) * scale, jac=jac, maxiter=300)
    assert result.status != Status.WRONG_DERIVATIVE
    assert result.fun < fun(np.array([5.0, 70.0]) * scale) / 2


@pytest.mark.parametrize("tol", [None, 1e-8])
@pytest.mark.parametrize("scale", [1e-9, 1.0, 1e9])
def test_a_gradient_that_vanishes_at_the_wrong_place(tol, scale):
    fun = lambda x: np.sum((x / scale - 1) ** 2 + (x / scale) ** 2)
    jac = lambda x: 2 * (x / scale - 1) / scale
    result = solve(fun, [3 * scale, 2 * scale], jac=jac, tol=tol and tol / scale)
    assert result.status == Status.WRONG_DERIVATIVE
