"""Methods I and II against the paper, recomputed from x, v, lam and A alone."""

from math import factorial

import numpy as np
import pytest
from numpy.linalg import norm
from numpy.testing import assert_allclose

import largestep
import problems
import reference
from largestep import Status, solve
from largestep.objectives import Logistic
from problems import findings

SIGMAS = {"sigma_hat": 0.05, "sigma_l": 0.2, "sigma_u": 0.6}
every_variant = pytest.mark.parametrize(
    ("method", "p", "subproblem"),
    [(m, p, s) for m in ("I", "II") for p in (1, 2, 3, 4) for s in ("inexact", "exact")],
)


def check_theory(result, problem, x_star, method, p, subproblem, ells):
    trace, f_star = result.trace, problem.fun(x_star)
    lower, upper, sigma = reference.window(p, subproblem, **SIGMAS)
    gaps = np.array([problem.fun(x) for x in trace.x]) - f_star
    energy = trace.A * gaps + norm(trace.v - x_star, axis=1) ** 2 / 2
    assert trace.A[0] == (method == "II") and np.isnan(trace.lam[0])
    assert len(trace.x) == result.nit + 1 >= 4 and trace.certified[1:-1].all()
    assert_allclose(trace.fun - f_star, gaps, atol=1e-14)

    for k in np.flatnonzero(trace.certified):
        lam, x, ell = trace.lam[k], trace.x[k], ells[k]
        a, centre = reference.extrapolate(trace.x[k - 1], trace.v[k - 1], trace.A[k - 1], lam)
        h, g = x - centre, problem.jac(x)
        r = norm(h)
        assert lower * (1 - 1e-9) <= ell * lam * r ** (p - 1) <= upper * (1 + 1e-9)
        assert norm(lam * g + h) <= sigma * r * (1 + 1e-9)

        model = reference.Model(problem, centre, p)
        if subproblem == "inexact":
            residual = model.regularised(h, 1 / lam, ell / factorial(p))[1]
            assert lam * norm(residual) <= SIGMAS["sigma_hat"] * r + 1e-15 * lam
        else:
            residual = model.regularised(h, 0, ell * (p + 1) / factorial(p))[1]
            assert norm(residual) <= 1e-8 * norm(model.g) + 1e-15

        if method == "I":
            assert_allclose(trace.A[k], trace.A[k - 1] + a, rtol=1e-12)
        else:
            gamma, before = 1 / trace.A[k], 1 / trace.A[k - 1]
            alpha = 1 - gamma / before
            assert_allclose(alpha**2, lam * (1 - alpha) * before, rtol=1e-9)
            a = alpha / gamma
        assert_allclose(trace.v[k], trace.v[k - 1] - a * g, atol=1e-9 + 1e-15 * a)

        fall = (1 - sigma**2) / 2 * trace.A[k] / lam * r**2
        assert energy[k] <= energy[k - 1] - fall + 1e-15 * trace.A[k] + 1e-12
        theta = lower / np.max(ells[1 : k + 1])
        growth = (k / (p + 1)) ** ((3 * p + 1) / 2)
        least = theta * ((1 - sigma**2) / (2 * energy[0])) ** ((p - 1) / 2) * growth
        assert trace.A[k] >= least
        assert gaps[k] <= energy[0] / trace.A[k] + 1e-15

    assert gaps[-1] - 1e-15 <= result.gap_bound(norm(x_star - trace.x[0])) < np.inf
    assert largestep.verify(result, x_star, f_star)


@every_variant
@pytest.mark.parametrize("given", [True, False], ids=["given ell", "estimated ell"])
def test_every_step_obeys_the_paper(small_logistic, method, p, subproblem, given):
    X, y, problem, x_star = small_logistic
    objective = Logistic(X, y, l2=1e-3)
    ell = objective.lipschitz(p) if given else None
    x0, v0 = np.full(6, 1.5), np.linspace(-1, 1, 6)
    result = solve(
        objective, x0, method=method, order=p, subproblem=subproblem, lipschitz=ell, v0=v0,
        tol=1e-6, trace=True, **SIGMAS,
    )  # fmt: skip
    assert result.success and norm(problem.jac(result.x)) <= 1e-6
    assert np.array_equal(result.trace.x[-1], result.x) and np.array_equal(result.trace.v[0], v0)
    ells = np.full(result.nit + 1, ell) if given else result.trace.lipschitz
    check_theory(result, problem, x_star, method, p, subproblem, ells)


@every_variant
@pytest.mark.parametrize("forms", [("hess", "deriv3", "deriv4"), ("hessp", "tensors")])
def test_callables_obey_the_paper(small_logistic, method, p, subproblem, forms):
    X, y, problem, x_star = small_logistic
    ell = Logistic(X, y, l2=1e-3).lipschitz(p)
    result = solve(
        problem.fun, np.ones(6), method=method, order=p, subproblem=subproblem, lipschitz=ell,
        tol=1e-5, trace=True, **SIGMAS, **problem.callables("jac", *forms),
    )  # fmt: skip
    assert result.success
    check_theory(result, problem, x_star, method, p, subproblem, np.full(result.nit + 1, ell))


@pytest.mark.parametrize("third", ["deriv3", "tensors"])
def test_exact_regulariser_keeps_the_error_ratio_at_a_half(third):
    """On (x − 1)⁴/4 the Taylor remainder is as large as ℓ = 6 allows."""
    problem = problems.p_norm(np.ones((1, 1)), np.ones(1), 4)
    derivatives = problem.callables("jac", "hess", third)
    options = {"method": "I", "order": 3, "lipschitz": 6, "subproblem": "exact", "tol": 1e-9}
    result = solve(problem.fun, [3.0], trace=True, **options, **derivatives)
    assert result.success and "lipschitz_too_small" not in findings(result)
    ells = np.full(result.nit + 1, 6.0)
    check_theory(result, problem, np.ones(1), "I", 3, "exact", ells)


@pytest.mark.parametrize("method", ["I", "II", "adaptive", "auto"])
@pytest.mark.parametrize("p", [2, 3, 4])
def test_a9a(data_folder, method, p):
    from sklearn.preprocessing import normalize

    X, y = problems.load_svm(data_folder, "a9a")
    result = solve(Logistic(normalize(X), y, l2=1e-4), method=method, order=p)
    assert result.success
    assert abs(result.fun - 0.3361787035767108) <= (1e-12 if method == "auto" else 1e-8)


@pytest.mark.parametrize("p", [2, 3])
def test_search_needs_few_models(data_folder, p):
    from sklearn.preprocessing import normalize

    X, y = problems.load_svm(data_folder, "a9a")
    result = solve(Logistic(normalize(X), y, l2=1e-4), method="I", order=p, lipschitz=0.1, tol=1e-7)
    assert result.success and result.nmodels <= 2 * result.nit


def test_higher_order_takes_fewer_iterations():
    X, y = problems.breast_cancer(standardise=True)
    objective = Logistic(X / norm(X, axis=1, keepdims=True), y, l2=1e-4)
    counts = [
        solve(objective, method="I", order=p, lipschitz=objective.lipschitz(p), tol=1e-7).nit
        for p in (1, 2, 3, 4)
    ]
    assert counts == sorted(set(counts), reverse=True)


@pytest.mark.parametrize("method", ["I", "II"])
@pytest.mark.parametrize("p", [1, 2, 3, 4])
def test_too_small_a_constant_is_reported(small_logistic, method, p):
    objective = Logistic(*small_logistic[:2], l2=1e-3)
    ell = objective.lipschitz(p) / 1e6
    result = solve(objective, np.ones(6), method=method, order=p, lipschitz=ell)
    assert result.status == Status.LIPSCHITZ_TOO_SMALL and not result.success
    assert "lipschitz" in result.message
    seen = float(result.message.split("at least ")[1].split(",")[0])
    assert ell < seen <= objective.lipschitz(p)


def test_a_slightly_small_constant_is_noted():
    result = solve(lambda x: x @ x, [1.0], jac=lambda x: 2 * x, method="I", order=1, lipschitz=1.6)
    assert result.success and "lipschitz=1.6 is too small (a step saw 2)" in result.message


@pytest.mark.parametrize("p", [1, 2, 3, 4])
@pytest.mark.parametrize("distance", [1, 1e-1, 1e-3])
def test_the_estimate_stays_near_the_true_constant(small_logistic, p, distance):
    X, y, _, x_star = small_logistic
    objective = Logistic(X, y, l2=1e-3)
    trace = solve(objective, x_star + distance, method="I", order=p, maxiter=3, trace=True).trace
    assert trace.lipschitz[1] <= 2 * objective.lipschitz(p)


@pytest.mark.parametrize("p", [1, 2, 3, 4])
@pytest.mark.parametrize("subproblem", ["inexact", "exact"])
@pytest.mark.parametrize("start", [0.0, 1e-3, 1.0, 300.0])
def test_the_estimate_keeps_under_its_cap(small_logistic, p, subproblem, start):
    """ℓ_k ≤ max(ℓ₀, 10^p ℓ), with the first guess ℓ₀ of docs/theory.md."""
    X, y, problem, _ = small_logistic
    objective, x0 = Logistic(X, y, l2=1e-3), np.full(6, start)
    g = problem.jac(x0)
    curvature = g @ problem.hess(x0) @ g / (g @ g)
    size = max(norm(x0), min(norm(g) / curvature, 1) if p > 1 else 1)
    cap = max(factorial(p) * norm(g) / size**p, 10**p * objective.lipschitz(p))
    options = {"method": "I", "order": p, "subproblem": subproblem, "tol": 1e-7, "trace": True}
    trace = solve(objective, x0, **options).trace
    ells = trace.lipschitz[trace.certified]
    assert len(ells) > 2 and ells.max() <= cap
    assert np.all(ells[1:] >= (0.9 if p == 1 else 0.25) * ells[:-1] * (1 - 1e-12))


@pytest.mark.parametrize("p", [1, 2, 3, 4])
def test_the_first_guess_may_be_far_above_the_true_constant(p):
    """On (x − 10⁶)²/2 from 2 the first step passes, so its ℓ is the guess p!‖∇Φ‖/‖ṽ‖^p."""
    derivatives = {"jac": lambda x: x - 1e6, "hess": lambda x: np.eye(1)}
    options = {"method": "I", "order": p, "maxiter": 1, "trace": True}
    trace = solve(lambda x: (x[0] - 1e6) ** 2 / 2, [2.0], **derivatives, **options).trace
    assert_allclose(trace.lipschitz[1], factorial(p) * (1e6 - 2) / 2**p)
