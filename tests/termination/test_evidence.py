"""Verdicts that need more evidence than a short Newton step."""

import re

import numpy as np
import pytest
from numpy.testing import assert_allclose

from largestep import Status, solve
from largestep.objectives import LeastSquares, LogSumExp
from problems import findings

with_jac = pytest.mark.parametrize("names", [(), ("jac",)], ids=["fun", "jac"])


@pytest.mark.parametrize("method", ["auto", "adaptive", "I", "II"])
@pytest.mark.parametrize("slope", [1.0, 1e3, 1e5, 1e8])
def test_a_steep_line_has_no_minimiser(method, slope):
    result = solve(LogSumExp(np.full((2, 1), slope), [0, 1]), method=method)
    assert result.status == Status.NO_MINIMISER


@pytest.mark.parametrize("names", [("jac",), ("jac", "hessp")])
@pytest.mark.parametrize("d", [102, 400, 1500])
@pytest.mark.parametrize("pattern", ["ones", "halves", "random"])
def test_a_saddle_along_a_mix_of_many_variables_is_left(names, d, pattern):
    """No gradient on the way has a part along u, where Φ is a double well."""
    rng = np.random.default_rng(d)
    signs = {"ones": np.ones(d // 2), "halves": np.sign(np.arange(d // 2) - d / 4 + 0.1)}
    u = np.repeat(signs.get(pattern, rng.choice([-1.0, 1], d // 2)), 2) / np.sqrt(d)
    target = np.tile([1.0, -1], d // 2)
    across = lambda x: x - (u @ x) * u
    given = {
        "jac": lambda x: 2 * (across(x) - target) + 4 * (u @ x) * ((u @ x) ** 2 - 1) * u,
        "hessp": lambda x, h: 2 * across(h) + (12 * (u @ x) ** 2 - 4) * (u @ h) * u,
    }
    fun = lambda x: np.sum((across(x) - target) ** 2) + ((u @ x) ** 2 - 1) ** 2
    result = solve(fun, np.zeros(d), **{name: given[name] for name in names})
    assert result.success and result.fun < 1e-12


@with_jac
def test_a_curved_valley_is_flat(names):
    """Only the product of the first two variables is determined."""
    given = {"jac": lambda x: np.append(2 * (x[0] * x[1] - 6) * x[1::-1], 2 * (x[2] - 1))}
    fun = lambda x: 1 + (x[0] * x[1] - 6) ** 2 + (x[2] - 1) ** 2
    result = solve(fun, [1.0, 2, 3], **{name: given[name] for name in names})
    assert result.success and list(result.flat_mask) == [True, True, False]


@with_jac
@pytest.mark.parametrize("unused", [0, 1])
def test_a_quartic_valley_is_not_flat(names, unused):
    """Its Hessian is singular at the minimiser, which is unique all the same."""
    u, v = lambda x: x[0] + x[1] - 3, lambda x: x[0] - x[1] + 1
    given = {"jac": lambda x: np.r_[2 * u(x) + 4 * v(x) ** 3 * np.array([1, -1]), [0] * unused]}
    x0 = np.append([3.0, -1], [5] * unused)
    result = solve(lambda x: u(x) ** 2 + v(x) ** 4, x0, **{name: given[name] for name in names})
    assert result.success and list(result.flat_mask) == [False, False] + [True] * unused
    assert_allclose(result.x[:2], [1, 2], atol=1e-3)


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("shift", [10, 100, 1000])
def test_a_lasso_on_nearly_equal_columns_succeeds(seed, shift):
    rng = np.random.default_rng(seed)
    X = rng.standard_normal((200, 20)) * 0.01 + rng.standard_normal((200, 1)) + shift
    y = X[:, 0] - shift
    result = solve(LeastSquares(X, y), l1=1e-3)
    slopes, used = X.T @ (X @ result.x - y) / 200, result.x != 0
    assert result.success and np.abs(slopes[~used]).max() <= 1e-3
    hessian = X[:, used].T @ X[:, used] / 200
    step = np.linalg.solve(hessian, slopes[used] + 1e-3 * np.sign(result.x[used]))
    assert np.abs(step).max() <= 1e-7 * np.abs(result.x).max()


@pytest.mark.parametrize("tol", [1e-6, 0])
@pytest.mark.parametrize("method", ["auto", "I"])
def test_the_message_quotes_the_results_own_gradient_norm(method, tol):
    """Wide data is solved in other coordinates, where the norm differs by rounding."""
    rng = np.random.default_rng(0)
    objective = LeastSquares(rng.standard_normal((20, 300)), rng.standard_normal(20), l2=0.1)
    result = solve(objective, method=method, tol=tol)
    assert findings(result)[0] == ("small_gradient" if tol else "tol_below_noise")
    assert re.search(r"gradient norm (\S+)", result.message)[1] == f"{result.optimality:.2e}"
