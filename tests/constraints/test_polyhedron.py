"""Method "adaptive" with linear constraints, recomputed from its trace, and `gap_bound`."""

import copy

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import Bounds, LinearConstraint, linprog
from scipy.special import logsumexp

from largestep import Status, solve, verify
from largestep.objectives import Logistic
from planted import Planted


def run(problem, given=2, **options):
    return solve(**problem.keywords(given), method="adaptive", trace=True, **options)


def least_eps(problem, x, s):
    """max s·(u − x) − ψ(u) + ψ(x) over the feasible u within 100 of x, by a linear program."""
    dim, (lower, upper), eye = len(x), problem.linear_limits, np.eye(len(x))
    rows = np.block(
        [[problem.A, 0 * problem.A], [-problem.A, 0 * problem.A], [eye, -eye], [-eye, -eye]]
    )
    ends = np.r_[upper, -lower, np.zeros(2 * dim)]
    box = np.c_[np.maximum(problem.bounds.lb, x - 100), np.minimum(problem.bounds.ub, x + 100)]
    found = linprog(
        np.r_[-s, problem.l1],
        rows[np.isfinite(ends)],
        ends[np.isfinite(ends)],
        bounds=[*box, *[(0, None)] * dim],
    )
    return -found.fun - s @ x + problem.l1 @ np.abs(x)


@pytest.mark.parametrize("l1", [False, True])
@pytest.mark.parametrize("order", [1, 2, 3])
def test_each_step_is_one_of_the_framework(order, l1):
    slack_steps = 0
    for seed in range(8):
        problem = Planted(seed, 8, 0, seed % 2 == 1, l1)
        result = run(problem, order=order, metric="euclidean", restart=False, tol=1e-6)
        trace, x_star, least = result.trace, problem.x_star, problem.whole(problem.x_star)
        assert result.success and verify(result, x_star, least)
        energy = trace.A * (trace.fun - least) + np.sum((trace.v - x_star) ** 2, axis=1) / 2
        for k in np.flatnonzero(trace.certified):
            x, w, lam, eps, A = (
                trace.x_step[k],
                trace.w[k],
                trace.lam[k],
                trace.eps[k],
                trace.A[k - 1],
            )
            a = (trace.guess[k] + np.sqrt(trace.guess[k] ** 2 + 4 * trace.guess[k] * A)) / 2
            h = x - (A * trace.x[k - 1] + a * trace.v[k - 1]) / (A + a)
            assert np.sum((lam * w + h) ** 2) + 2 * lam * eps <= result.sigma**2 * (h @ h) * (
                1 + 1e-6
            )
            assert k > 10 or least_eps(problem, x, w - problem.jac(x)) <= eps + 1e-7
            assert energy[k] <= energy[k - 1] + 1e-12 * trace.A[k]
        slack_steps += np.count_nonzero(trace.eps > 1e-9)
    assert slack_steps > 0 or not l1


@pytest.mark.parametrize("given", [0, 1, 2])
def test_the_defaults_reach_the_solution(given):
    for seed in range(20):
        problem = Planted(seed, 3 + seed, 0, seed % 2 == 1, seed % 3 == 1)
        result = run(problem, given)
        problem.check(result, 1e-7 if given else 1e-5)
        assert verify(result, problem.x_star, problem.whole(problem.x_star)), verify(result)


@pytest.mark.parametrize("order", [1, 2, 3])
def test_a_damped_step_is_large(order):
    """On a maximum that is barely smoothed, the lazy steps fail, and the tensor step is needed."""
    rng = np.random.default_rng(0)
    A, b, mu = rng.standard_normal((60, 12)), rng.standard_normal(60), 0.002
    fun = lambda x: mu * logsumexp((A @ x - b) / mu)
    given = {"autodiff": "numpy", "constraints": LinearConstraint(np.ones(12), 5)}
    paper = {"order": order, "metric": "euclidean", "restart": False, "trace": True}
    result = solve(fun, np.full(12, 3.0), method="adaptive", **paper, **given)
    other, trace = solve(fun, np.full(12, 3.0), **given), result.trace
    damped = trace.certified & (trace.lam < trace.guess)
    assert result.success and verify(result, other.x, other.fun)
    assert result.fun == pytest.approx(other.fun, abs=1e-10)
    assert damped.any() and result.nmodels > 0
    assert np.all((trace.lam * trace.step_norm ** (order - 1) >= trace.theta)[damped])


def test_entropy_has_no_model_on_the_edge_of_the_simplex():
    energies = np.array([0, 1, 3, 6.0])
    result = solve(
        lambda x: x @ (np.log(x) + energies),
        np.full(4, 0.25),
        jac=lambda x: np.log(x) + 1 + energies,
        hess=lambda x: np.diag(1 / x),
        method="adaptive",
        bounds=Bounds(0),
        trace=True,
        constraints=LinearConstraint(np.ones(4), 1, 1),
    )
    assert result.success and verify(result)
    assert_allclose(result.x, np.exp(-energies) / np.exp(-energies).sum(), atol=1e-8)


def test_a_native_objective(small_logistic):
    objective = Logistic(*small_logistic[:2], l2=1e-3)
    rows = LinearConstraint(np.diff(np.eye(6), axis=0), 0)
    ours, other = (
        solve(objective, method=m, constraints=rows, trace=True) for m in ("adaptive", "auto")
    )
    assert ours.success and verify(ours, other.x, other.fun) and verify(other)
    assert_allclose(ours.x, other.x, atol=1e-7)


@pytest.mark.parametrize("method", ["adaptive", "auto"])
def test_the_bound_on_the_gap_holds_and_becomes_small(method):
    for seed in range(10):
        problem = Planted(seed, 7, 0, seed % 2 == 1, seed % 3 == 1)
        start = np.clip(problem.x0, problem.bounds.lb, problem.bounds.ub)
        radius, least = np.linalg.norm(start - problem.x_star), problem.whole(problem.x_star)
        for most in 1, 2, 4, None:
            result = solve(**problem.keywords(2), method=method, maxiter=most)
            assert result.fun - least <= result.gap_bound(radius) < np.inf
        assert result.gap_bound(radius) < 1e-6


@pytest.mark.parametrize(
    ("column", "change", "check"),
    [
        ("multipliers", lambda m: 2 * m, "multipliers"),
        ("x_step", lambda x: x + 1e-6, "constraints"),
        ("eps", lambda eps: eps + 1e3, "error"),
    ],
)
def test_verify_sees_a_changed_step(column, change, check):
    result = copy.deepcopy(run(Planted(1, 8, 0, True)))
    result.trace[column][1] = change(result.trace[column][1])
    assert (1, check) in [failure[:2] for failure in verify(result).failures]


def test_verify_sees_multipliers_on_rows_that_have_slack():
    result = copy.deepcopy(run(Planted(1, 8, 0)))
    result.certificate["row_upper"] = result.certificate["row_upper"] + 1
    result.certificate["row_lower"] = result.certificate["row_lower"] - 1
    assert "slack" in [failure[1] for failure in verify(result).failures]


def test_a_function_that_is_not_convex_is_refused():
    rows = LinearConstraint([1, 1], 1, 1)
    result = solve(
        lambda x: np.cos(4 * x[0]) - x[1] ** 2,
        [0.4, 0.6],
        method="adaptive",
        bounds=Bounds(-3, 3),
        constraints=rows,
    )
    assert result.status == Status.NOT_CONVEX and result.gap_bound(1) == np.inf


@pytest.mark.parametrize("name", ["v", "constr"])
def test_verify_sees_changed_multipliers_and_values(name):
    result = solve(**Planted(1).keywords(2), trace=True)
    assert verify(result)
    result[name][0][0] += 1
    assert [failure[1] for failure in verify(result).failures] == ["altered"]


@pytest.mark.parametrize("name", ["rows", "row_upper"])
def test_verify_needs_the_rows(name):
    result = run(Planted(1, 8, 0))
    del result.certificate[name]
    assert [failure[1] for failure in verify(result).failures] == ["shape"]
