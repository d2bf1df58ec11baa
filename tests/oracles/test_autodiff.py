"""Derivatives from JAX and PyTorch."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from largestep import solve
from largestep._arguments.problem import parse_problem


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
    given = parse_problem(automatic[1], x, (1e-3,), autodiff=automatic[0], order=4).derivatives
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
    # Two traces compare the precisions, and each of the four orders takes one more.
    assert result.nfev > 8 and traces == [np.float32] + 5 * [np.float64]
    assert jax.numpy.ones(1).dtype == np.float32


def test_torch_keeps_its_settings():
    torch = pytest.importorskip("torch")
    with torch.no_grad():
        assert solve(lambda x: torch.cosh(x - 1).sum(), np.zeros(3), autodiff="torch").success
        assert not torch.is_grad_enabled()
    assert torch.get_default_dtype() == torch.float32
    with pytest.raises(ValueError, match="detach"):
        solve(lambda x: x.detach().sum(), np.zeros(3), autodiff="torch")
