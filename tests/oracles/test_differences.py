"""Derivatives from finite differences."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import problems
from largestep import Status, solve


@pytest.mark.parametrize("order", [1, 2, 3, 4])
@pytest.mark.parametrize(
    "coarsen",
    [np.float32, lambda f: float(np.float32(f)), lambda f: round(f, 7), lambda f: f + 1e9],
    ids=["float32", "hidden float32", "rounded", "large constant"],
)
def test_steps_follow_the_functions_precision(small_logistic, coarsen, order):
    problem, x_star = small_logistic[2:]
    result = solve(lambda x: coarsen(problem.fun(x)), problem.x0, order=order)
    assert result.success
    assert_allclose(result.x, x_star, atol=2e-3)


@pytest.mark.parametrize("order", [1, 2, 3, 4])
def test_single_precision_gradient(small_logistic, order):
    problem, x_star = small_logistic[2:]
    single = lambda f: lambda x: np.float32(f(np.float32(x).astype(float)))
    result = solve(single(problem.fun), problem.x0, jac=single(problem.jac), order=order)
    assert result.success
    assert_allclose(result.x, x_star, atol=1e-5)


def test_a_gradient_lost_in_rounding_confirms_no_tolerance():
    result = solve(lambda x: 1e15 + (x[0] - 3) ** 2, [0.0], tol=1e-8)
    assert result.status == Status.PRECISION_LOSS and "jac" in result.message


@pytest.mark.parametrize("method", ["auto", "adaptive", "I"])
def test_products_replace_a_dear_hessian(method):
    scales = np.linspace(1, 10, 3000)
    fun, jac = (lambda x: scales @ np.cosh(x - 1)), (lambda x: scales * np.sinh(x - 1))
    result = solve(fun, np.zeros(3000), jac=jac, method=method)
    assert result.success and result.nhev == 0 and result.njev < 1000
    assert_allclose(result.x, 1, rtol=2e-8)


def test_a_matrix_replaces_products_that_cost_more():
    A, b = problems.random_regression(200, 60)
    mixing = np.linalg.qr(A[:60])[0]
    problem = problems.huber(A * np.logspace(0, -4, 60) @ mixing, b)
    result = solve(problem.fun, problem.x0, jac=problem.jac, tol=1e-10)
    assert result.success and result.nhev > 0 and result.njev < 3000
