"""Method "adaptive": its certificates recomputed in NumPy, its thrift, and its hard cases."""

from math import factorial

import numpy as np
import pytest
from numpy.linalg import norm
from numpy.testing import assert_allclose
from scipy.optimize import minimize

import lyapunov
import problems
from composite import Obstacle, Planted
from largestep import Status, solve, verify
from largestep._arguments.problem import parse_problem
from largestep._base.backend import core
from largestep._oracles.callable_oracle import CallableOracle
from largestep.objectives import LeastSquares, Logistic, LogSumExp, Multinomial, PNorm

orders = pytest.mark.parametrize("p", [1, 2, 3, 4])


def test_fewer_hessians_than_trust_exact_with_every_step_certified():
    for name, f, tol in problems.hessian_count_problems():
        ours = solve(f.fun, f.x0, method="adaptive", tol=tol, trace=True, **f.callables())
        peer = minimize(f.fun, f.x0, method="trust-exact", tol=tol, **f.callables())
        assert ours.success and norm(f.jac(ours.x)) <= tol and ours.nhev <= peer.nhev, name
        assert ours.trace.certified[1:].all() and verify(ours).steps == ours.nit, name
        known = {"chain": 1.0, "log-sum-exp": 0.0}.get(name.split(",")[0])
        x_star = f.minimiser(ours.x) if known is None else np.full(len(f.x0), known)
        lyapunov.check_run(ours, f.fun, f.jac, x_star)
        assert verify(ours, x_star, f.fun(x_star)), name


@orders
@pytest.mark.parametrize("restart", [False, True])
@pytest.mark.parametrize("metric", ["euclidean", "hessian"])
def test_damped_steps_obey_the_theorem(p, restart, metric):
    f = problems.centred_log_sum_exp(200, 30, 0.01)
    objective = LogSumExp(f.A, f.b, f.mu)
    options = {"order": p, "metric": metric, "restart": restart, "tol": 1e-7, "trace": True}
    result = solve(objective, f.x0, method="adaptive", **options)
    tally, trace = lyapunov.check_run(result, f.fun, f.jac, np.zeros(30)), result.trace
    assert result.success and tally.pairs >= 2 and tally.full + tally.damped == result.nit
    assert verify(result, np.zeros(30), f.fun(np.zeros(30)))
    assert np.diff(trace.nhev).max() <= 2 + (metric == "hessian")
    if metric == "euclidean":
        damped = trace.lam < trace.guess
        assert trace.lipschitz[damped].max() <= 10**p * objective.lipschitz(p)
        # The window's lower end is σ_l p!/2, and the default σ_l is above 0.15.
        assert np.all((trace.theta * trace.lipschitz)[damped] >= 0.15 * factorial(p) / 2)


def test_a_stale_hessian_cannot_spoil_a_step():
    """With a matrix that is not the Hessian at all, the true gradient still certifies each one."""
    f = problems.logistic(*problems.random_logistic(100, 8, correlation=0.9), 1e-3)
    wrong = np.diag(np.geomspace(1e-3, 10, 8))
    result = solve(f.fun, np.ones(8), (), "adaptive", f.jac, lambda x: wrong, tol=1e-8, trace=True)
    assert result.success
    lyapunov.check_run(result, f.fun, f.jac, f.minimiser())


@orders
def test_a_given_constant_sets_what_counts_as_large(p):
    f = problems.centred_log_sum_exp(200, 30, 0.01)
    objective = LogSumExp(f.A, f.b, f.mu)
    options = {"method": "adaptive", "order": p, "metric": "euclidean", "tol": 1e-6, "trace": True}
    result = solve(objective, f.x0, lipschitz=objective.lipschitz(p), **options)
    damped = result.trace.lam < result.trace.guess
    assert result.success and damped.any()
    assert np.all(result.trace.lipschitz[damped] == objective.lipschitz(p))
    assert solve(objective, f.x0, lipschitz=1e-9, **options).status == Status.LIPSCHITZ_TOO_SMALL


@orders
def test_each_order_calls_its_own_derivatives(small_logistic, p):
    problem, called = small_logistic[2], set()

    def spy(name):
        return lambda *arrays: (called.add(name), getattr(problem, name)(*arrays))[1]

    names = ["hess", "deriv3", "deriv4"]
    options = {"method": "adaptive", "order": p, "metric": "euclidean", "tol": 1e-8}
    result = solve(
        problem.fun, np.ones(6), jac=problem.jac, **options, **{n: spy(n) for n in names}
    )
    assert result.success and called == set(names[: p - 1])


@orders
@pytest.mark.parametrize("given", [(), ("jac",), ("jac", "hessp"), ("jac", "hess")])
def test_the_default_rule_gives_eight_digits(small_logistic, p, given):
    _, _, f, x_star = small_logistic
    result = solve(f.fun, f.x0, method="adaptive", order=p, **{n: getattr(f, n) for n in given})
    assert result.success and result.method == "adaptive"
    assert_allclose(result.x, x_star, rtol=2e-8 if given else 2e-7)


@orders
def test_matrix_free_with_variables_in_other_units(p):
    size = 20_000
    units = 10 ** np.random.default_rng(0).uniform(-4, 4, size)
    pull = lambda z: np.r_[0, np.diff(z)] - np.r_[np.diff(z), 0]
    fun = lambda x: np.cosh(x * units - 1).sum() + (np.diff(x * units) ** 2).sum() / 2
    jac = lambda x: units * (np.sinh(x * units - 1) + pull(x * units))
    hessp = lambda x, h: units * (np.cosh(x * units - 1) * h * units + pull(h * units))
    result = solve(
        fun, np.zeros(size), (), "adaptive", jac, None, hessp, order=p, tol=1e-4, trace=True
    )
    assert result.success and result.nhev == 0 and result.nhpev + result.njev < size / 10
    assert all(metric.shape == (size,) for metric in result.metrics)
    assert verify(result, 1 / units, size)


@pytest.mark.parametrize("kind", ["bounds", "l1", "both"])
@pytest.mark.parametrize("curvature", ["hess", "hessp"])
@pytest.mark.parametrize("seed", range(6))
def test_bounds_and_l1_give_the_exact_face(seed, curvature, kind):
    problem = Planted(seed, 130 if curvature == "hessp" else 25, kind)
    term, x_star = problem.term, problem.x_star
    given = term.guarded(problem, "jac", curvature) | term.arguments
    result = solve(x0=problem.x0, method="adaptive", tol=1e-9, trace=True, **given)
    assert result.success and term.optimality(result.x, problem.jac(result.x)) <= 1e-9
    held = (x_star == term.lower) | (x_star == term.upper) | (x_star == 0)
    assert np.array_equal(result.x[held], x_star[held])
    lyapunov.check_run(result, problem.whole, problem.jac, x_star, term)
    assert verify(result, x_star, problem.whole(x_star))


def test_an_obstacle_with_a_sparse_hessian():
    problem = Obstacle(40)
    given = problem.term.guarded(problem, "jac", "hess") | problem.term.arguments
    result = solve(x0=problem.x0, method="adaptive", tol=1e-9, trace=True, **given)
    assert result.success and problem.term.optimality(result.x, problem.jac(result.x)) <= 1e-9
    assert verify(result) and result.nit < 30


def test_native_objectives_of_every_shape_agree_with_auto():
    rng = np.random.default_rng(1)
    wide, tall = rng.standard_normal((30, 900)), rng.standard_normal((3000, 40))
    for objective, l1 in [
        (Logistic(wide, wide[:, 0] > 0, 1e-3, True), None),
        (Logistic(wide, wide[:, 0] > 0, 0, True), 0.02),
        (LeastSquares(wide, wide[:, :3].sum(axis=1)), 0.05),
        (
            Multinomial(tall, (tall[:, :12] + rng.gumbel(size=(3000, 12))).argmax(axis=1), 1e-4),
            None,
        ),
        (PNorm(tall / 50, tall[:, 0] ** 2 / 50, 4), None),
    ]:
        result = solve(objective, method="adaptive", l1=l1, trace=True)
        expected = solve(objective, l1=l1).x
        assert result.success and verify(result), objective
        assert_allclose(result.x, expected, atol=1e-7 * np.abs(expected).max())


@orders
@pytest.mark.parametrize("restart", [False, True])
def test_the_centre_may_leave_the_domain(p, restart):
    costs = np.linspace(0, 9, 12)
    fun, jac = lambda x: x @ (np.log(x) + costs), lambda x: np.log(x) + 1 + costs
    options = {"order": p, "metric": "euclidean", "restart": restart, "tol": 1e-6, "trace": True}
    result = solve(fun, np.full(12, 20.0), (), "adaptive", jac, lambda x: np.diag(1 / x), **options)
    assert result.success
    lyapunov.check_run(result, fun, jac, np.exp(-1 - costs))


def test_v0_is_the_first_centre(small_logistic):
    _, _, f, x_star = small_logistic
    result = solve(
        f.fun, np.ones(6), method="adaptive", v0=-np.ones(6), trace=True, **f.callables()
    )
    assert result.success and np.array_equal(result.trace.v[0], -np.ones(6))
    lyapunov.check_run(result, f.fun, f.jac, x_star)


@pytest.mark.parametrize("method", ["adaptive", "I"])
def test_noise_at_the_minimiser_is_not_taken_for_a_bulge(method):
    """Here Φ is the rounding that is left of terms of size 1."""
    fun = lambda x: (np.logaddexp(0, x - 2) - np.log(2) - (x - 2) / 2).sum()
    for seed in range(10):
        x0 = np.random.default_rng(seed).normal(2, 3, 3)
        options = {"method": method, "metric": "hessian", "restart": True}
        assert solve(fun, x0, jac=lambda x: np.tanh(x / 2 - 1) / 2, **options).success


def test_a_flat_start_in_very_different_units():
    units = np.array([1e-9, 1, 1e12])
    fun = lambda x: np.logaddexp(x / units - 1, 1 - x / units).sum()
    result = solve(
        fun,
        units * [900, -700, 800],
        jac=lambda x: np.tanh(x / units - 1) / units,
        method="adaptive",
    )
    assert result.success
    assert_allclose(result.x, units, rtol=1e-7)


def test_a_failed_step_leaves_the_guess_on_its_ladder(small_logistic):
    f, blind = small_logistic[2], []
    problem = parse_problem(lambda x: np.nan if blind else f.fun(x), np.ones(6), jac=f.jac)
    oracle = CallableOracle(problem.derivatives, problem.x0, 2, False, None)
    run = core.Run(oracle.compiled(), 2, 1, None)
    search, start = (
        core.AdaptiveSearch(run, 0.3, 0.9, 0.95, 0.05, None, False),
        run.evaluate(problem.x0),
    )
    first = search.step(start, start.x, 0, 0)
    state = first.lowest, start.x - first.lam * first.subgradient, first.lam, 0
    blind.append(True)
    assert search.step(*state).outcome != core.Outcome.accepted
    blind.clear()
    assert search.step(*state).guess == lyapunov.ALPHA * first.lam
