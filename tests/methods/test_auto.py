import numpy as np
import pytest
from numpy.linalg import norm
from numpy.testing import assert_allclose
from scipy.optimize import minimize

import largestep
import lyapunov
import problems
from largestep import solve
from largestep._methods import auto
from largestep.objectives import Logistic, LogSumExp, PNorm
from problems import findings


def test_fewer_hessians_than_trust_exact():
    shares = []
    for name, problem, tol in problems.hessian_count_problems():
        derivatives = problem.callables()
        ours = solve(problem.fun, problem.x0, tol=tol, **derivatives)
        peer = minimize(problem.fun, problem.x0, method="trust-exact", tol=tol, **derivatives)
        assert ours.success and norm(problem.jac(ours.x)) <= tol, name
        assert ours.nhev <= peer.nhev, name
        shares.append(ours.nhev / peer.nhev)
    assert np.mean(shares) <= 0.5


@pytest.mark.parametrize("p", [1, 2, 3, 4])
def test_default_rule_gives_eight_digits(small_logistic, p):
    X, y, _, x_star = small_logistic
    result = solve(Logistic(X, y, l2=1e-3), order=p)
    assert result.success and result.method == "auto"
    assert_allclose(result.x, x_star, rtol=2e-8)


@pytest.mark.parametrize("p", [1, 2, 3, 4])
def test_each_order_calls_its_own_derivatives(small_logistic, p):
    problem, called = small_logistic[2], set()

    def spy(name):
        return lambda *arrays: (called.add(name), getattr(problem, name)(*arrays))[1]

    names = ["hess", "deriv3", "deriv4"]
    result = solve(problem.fun, problem.x0, jac=problem.jac, order=p, **{n: spy(n) for n in names})
    assert result.success and called == set(names[: p - 1])


@pytest.mark.parametrize("p", [1, 2, 3])
def test_the_safeguard_runs_as_the_proof_assumes(p):
    A, b = problems.chain_data(400)
    problem = problems.p_norm(A, b, 4)
    result = solve(PNorm(A, b, 4), order=p, tol=1e-9, trace=True)
    trace, x_star = result.trace, np.ones(400)
    assert result.success and trace.certified.sum() >= 2
    assert np.all(np.diff(trace.fun[:-1]) <= 1e-15)  # The last point only has to meet tol.
    assert largestep.verify(result, x_star, 0.0)

    lyapunov.check_run(result, problem.fun, problem.jac, x_star)
    level, waited = trace.grad_norm[0], 0
    for k in range(1, len(trace.fun)):
        waited += 1
        assert trace.certified[k] == (waited % 6 == 0)
        assert (trace.A[k] == trace.lam[k]) == (waited == 6)
        if (seen := min(trace.grad_norm[k], norm(trace.w[k]))) <= level / 2:
            level, waited = seen, 0


def test_the_safeguard_costs_few_hessians(monkeypatch):
    """One run's count moves by a tenth with any change of its path, so they are summed."""

    def runs():
        for seed in range(6):
            f = problems.centred_log_sum_exp(300, 40, 0.005, seed)
            yield solve(LogSumExp(f.A, f.b, f.mu), f.x0, tol=1e-8, trace=True)

    guarded = list(runs())
    monkeypatch.setattr(auto, "SAFEGUARD_PERIOD", 10**9)
    reports = [largestep.verify(result) for result in guarded]
    assert all(reports) and sum(report.steps for report in reports) >= 4 * len(reports)
    assert sum(result.nhev for result in guarded) <= 1.1 * sum(result.nhev for result in runs())


def test_a_krylov_solve_gives_way_to_a_matrix():
    """Far from its minimiser, this Hessian is so nearly singular that a solve has no end."""
    f = problems.centred_log_sum_exp(4000, 600, 0.2)
    result = solve(LogSumExp(f.A, f.b, f.mu), f.x0, tol=1e-8)
    assert result.success and result.nhpev < 600


def test_newtons_step_is_not_tried_in_a_second_norm():
    curvatures, centre = np.geomspace(1e-4, 1e4, 5), np.geomspace(1e-2, 1e-6, 5)
    result = solve(
        lambda x: 0.1 + curvatures @ (x - centre) ** 2 / 2,
        1.7 * centre,
        jac=lambda x: curvatures * (x - centre),
        hess=lambda x: np.diag(curvatures),
        tol=1e-12,
        trace=True,
    )
    assert result.success and result.nit == 1 and result.trace.nfev[1] == 2


def test_a_saddle_is_left():
    result = solve(
        lambda x: x[0] ** 2 + (x[1] ** 2 - 1) ** 2,
        [1.0, 0.0],
        jac=lambda x: np.array([2 * x[0], 4 * x[1] * (x[1] ** 2 - 1)]),
        hess=lambda x: np.diag([2, 12 * x[1] ** 2 - 4]),
    )
    assert result.success and "not_convex" in findings(result)
    assert_allclose(np.abs(result.x), [0, 1], atol=1e-8)
