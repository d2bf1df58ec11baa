"""Finite differences, automatic differentiation and `check_derivatives`."""

import numpy as np
import pytest
from numpy.linalg import norm
from numpy.testing import assert_allclose

import problems
from largestep import Status, check_derivatives, solve
from largestep._arguments.problem import parse_problem
from largestep.objectives import Logistic

ALL = ("jac", "hess", "hessp", "deriv3", "deriv4", "tensors")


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


@pytest.mark.parametrize("method", ["auto", "I"])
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


@pytest.fixture(params=["jax", "torch"])
def automatic(request, small_logistic):
    """The library's name, and the logistic loss written in it with `l2` as an argument."""
    library = pytest.importorskip(request.param)
    X, y = small_logistic[:2]
    signed = X * (2 * y - 1)[:, None]
    xp = library.numpy if request.param == "jax" else library
    signed = signed if request.param == "jax" else library.from_numpy(signed)
    return request.param, lambda x, l2: xp.log1p(xp.exp(-signed @ x)).mean() + l2 / 2 * x @ x


def test_automatic_derivatives_are_double_precision(automatic, small_logistic):
    problem, (x, h) = small_logistic[2], np.random.default_rng(0).standard_normal((2, 6))
    given = parse_problem(automatic[1], x, (1e-3,), autodiff=automatic[0]).derivatives
    assert_allclose(given.fun(x)[1], problem.jac(x), atol=1e-14)
    assert_allclose(given.hess(x), problem.hess(x), atol=1e-14)
    for name in ("hessp", "deriv3", "deriv4"):
        assert_allclose(getattr(given, name)(x, h), getattr(problem, name)(x, h), atol=1e-13)


@pytest.mark.parametrize(("method", "order"), [("auto", 1), ("auto", 2), ("I", 3), ("II", 4)])
def test_autodiff_solves(automatic, small_logistic, method, order):
    result = solve(automatic[1], np.zeros(6), (1e-3,), method, autodiff=automatic[0], order=order)
    assert result.success and type(result.x) is np.ndarray
    assert_allclose(result.x, small_logistic[3], rtol=3e-8)


def test_autodiff_on_a_large_branching_polynomial(automatic):
    fun = lambda x: ((x - 2) ** 2).sum() if x[0] > -100 else x.sum()
    result = solve(fun, np.zeros(50_000), autodiff=automatic[0], order=4)
    assert result.success and result.nhev == 0
    assert_allclose(result.x, 2)


def test_jax_compiles_once_and_keeps_its_settings():
    jax = pytest.importorskip("jax")
    traces = []

    def fun(x):
        traces.append(x.dtype)
        return jax.numpy.cosh(x - 1).sum()

    result = solve(fun, np.zeros(3), autodiff="jax", method="I", order=4)
    assert result.nfev > 8 and len(traces) <= 5 and set(traces) == {np.dtype(float)}
    assert jax.numpy.ones(1).dtype == np.float32


def test_torch_keeps_its_settings():
    torch = pytest.importorskip("torch")
    with torch.no_grad():
        assert solve(lambda x: torch.cosh(x - 1).sum(), np.zeros(3), autodiff="torch").success
        assert not torch.is_grad_enabled()
    assert torch.get_default_dtype() == torch.float32
    with pytest.raises(ValueError, match="detach"):
        solve(lambda x: x.detach().sum(), np.zeros(3), autodiff="torch")


@pytest.mark.parametrize("names", [ALL, ("hess",), ("jac", "deriv4"), ("deriv3",)])
@pytest.mark.parametrize("start", [0.0, 0.7])
def test_right_derivatives_pass(small_logistic, names, start):
    problem = small_logistic[2]
    report = check_derivatives(problem.fun, np.full(6, start), **problem.callables(*names))
    assert report and report.ok and "agree" in str(report)


@pytest.mark.parametrize("name", ALL)
@pytest.mark.parametrize("factor", [-1, 1.01, np.nan])
def test_the_wrong_derivative_is_named(small_logistic, name, factor):
    problem = small_logistic[2]
    given = problem.callables(*ALL)
    given[name] = lambda *arrays: factor * getattr(problem, name)(*arrays)
    if name == "tensors":
        given[name] = lambda x: (problem.tensors(x)[0], factor * problem.tensors(x)[1])
    report = check_derivatives(problem.fun, np.full(6, 0.7), **given)
    assert not report and len(report.wrong) == 1 and str(report).startswith(name)


def test_check_at_a_minimiser_and_of_an_objective(small_logistic):
    X, y, problem, x_star = small_logistic
    assert norm(problem.jac(x_star)) < 1e-14
    assert check_derivatives(problem.fun, x_star, jac=problem.jac)
    assert check_derivatives(Logistic(X, y), x_star).errors.keys() >= {"jac", "deriv4"}
