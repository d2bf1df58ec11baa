"""Seeded random convex problems: success must be true, and it must come."""

import numpy as np
import pytest
from numpy.linalg import norm

import problems
from largestep import solve
from problems import findings


def random_problem(seed):
    """Φ(x) = scale·φ(x/length) for a φ that may be rank-deficient, with a start that may be far."""
    rng = np.random.default_rng(seed)
    d = int(rng.integers(1, 13))
    rank = d if seed % 3 else max(d // 2, 1)
    half = rng.standard_normal((2 * d + 3, rank)) @ rng.standard_normal((rank, d)) / np.sqrt(rank)
    A = np.vstack([half, -half])  # Opposite rows give every loss a finite minimiser.
    b = rng.standard_normal(len(A))
    kind = seed % 5
    inner = [
        lambda: problems.p_norm(A, b, 2),
        lambda: problems.p_norm(A, b, 4),
        lambda: problems.huber(A, b),
        lambda: problems.LogSumExp(A, b, 1.0),
        lambda: problems.poisson(A, rng.poisson(2, len(A)) + 0.5),
    ][kind]()
    scale, length = 10.0 ** rng.uniform(-8, 8), 10.0 ** rng.uniform(-8, 8)
    start = rng.standard_normal(d) * 10.0 ** rng.uniform(-1, 1 if kind == 4 else 4)
    functions = {
        "fun": lambda x: scale * inner.fun(x / length),
        "jac": lambda x: scale / length * inner.jac(x / length),
        "hess": lambda x: scale / length**2 * inner.hess(x / length),
        "hessp": lambda x, h: scale / length**2 * inner.hessp(x / length, h),
    }
    given = [("fun", "jac", "hess"), ("fun", "jac", "hessp"), ("fun", "jac"), ("fun",)][seed % 4]
    fitted = A @ inner.minimiser(np.zeros(d))

    def error(x):
        return norm(A @ x / length - fitted) / (norm(fitted) + 1e-2 * norm(A) * norm(x) / length)

    return {name: functions[name] for name in given}, start * length, functions["jac"], error


@pytest.mark.parametrize("seed", range(240))
def test_default_rule(seed):
    functions, x0, _, error = random_problem(seed)
    result = solve(x0=x0, order=(2, 2, 2, 2, 1, 3, 4)[seed % 7], **functions)
    assert result.success and "not_convex" not in findings(result), result.message
    assert error(result.x) <= (1e-6 if "jac" in functions else 1e-4)


@pytest.mark.parametrize("seed", range(240, 360))
def test_success_means_the_tolerance_was_met(seed):
    functions, x0, jac, _ = random_problem(seed)
    share = 10.0 ** -(seed % 19)
    tol = share * norm(jac(x0))
    method, order = ("auto", "I", "II")[seed // 3 % 3], (2, 2, 2, 2, 1, 3, 4)[seed % 7]
    result = solve(x0=x0, tol=tol, method=method, order=order, maxiter=300, **functions)
    assert result.fun <= functions["fun"](x0) or result.success
    if "jac" in functions:
        assert result.success == (norm(jac(result.x)) <= tol)
    elif result.success:
        assert norm(jac(result.x)) <= 3 * tol
    if method == "auto" and share >= 1e-5:
        assert result.success, result.message


@pytest.mark.parametrize("seed", range(360, 420))
def test_papers_methods_with_the_default_rule(seed):
    functions, x0, _, error = random_problem(seed)
    result = solve(x0=x0, method=("I", "II")[seed // 4 % 2], order=2 + seed % 7 % 3, **functions)
    assert result.success and "not_convex" not in findings(result), result.message
    assert error(result.x) <= (1e-6 if "jac" in functions else 1e-4)
