"""Runs that end at no solution, and start again."""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import Bounds, LinearConstraint, brentq

from largestep import Status, solve, verify

# From x0 the row rises to a hump at (2, 0), where it is still violated. It holds around (5, 0).
X0 = [3.0, 1.0]
square = lambda x: x @ x
humps = lambda x: (
    (np.exp(-((x[0] - 2) ** 2)) + 3 * np.exp(-((x[0] - 5) ** 2))) * np.exp(-(x[1] ** 2)) - 2
)
ineq = lambda fun: {"type": "ineq", "fun": fun}
# It has no solution, and a local minimum of the violation near each multiple of 2π/5.
ripples = ineq(lambda x: np.cos(5 * x[0]) - 2 - 0.1 * (x[0] - 3) ** 2)


def recording(function, calls):
    return lambda x: (calls.append(x.copy()), function(x))[1]


def over_the_hump(calls, **more):
    exact = {"jac": lambda x: 2 * x, "hess": lambda x: 2 * np.eye(2), "autodiff": "numpy"}
    return solve(recording(square, calls), X0, constraints=ineq(humps), **exact, **more)


def test_a_local_minimum_of_the_violation_is_not_the_end():
    calls = []
    result = over_the_hump(calls, trace=True)
    assert result.success and "found from another start" in result.message
    assert_allclose(result.x, [brentq(lambda t: humps([t, 0]), 3, 5), 0], atol=1e-7)
    assert np.abs(result.trace.x - [2, 0]).max(axis=1).min() < 1e-2
    assert result.nfev == len(calls) and np.array_equal(calls[-1], result.x)
    assert verify(result)


@pytest.mark.parametrize("autodiff", [None, "numpy"])
def test_the_least_violation_of_all_the_runs_is_returned(autodiff):
    result = solve(square, [1.3], constraints=ripples, autodiff=autodiff, trace=True)
    seen = -ripples["fun"](result.trace.x.T)
    assert result.status == Status.INFEASIBLE and verify(result)
    assert result.maxcv == pytest.approx(seen.min()) and result.maxcv < 1.1 < seen[:3].min()


def test_the_same_end_twice_is_enough():
    result = solve(square, [3.0, 1.0], constraints=ineq(lambda x: -1 - x @ x))
    assert result.status == Status.INFEASIBLE
    assert result.message.endswith("A run from another start near x0 did no better.")


def test_linear_rows_need_no_other_start():
    rows = LinearConstraint([[1, 1], [1, 1]], [1, -np.inf], [np.inf, 0])
    result = solve(square, X0, constraints=rows)
    assert result.status == Status.INFEASIBLE and "another start" not in result.message


def test_the_other_starts_keep_to_the_bounds_and_the_kept_rows():
    calls = []
    kept = LinearConstraint([1, 1], ub=2.7, keep_feasible=True)
    bounds = Bounds([0.2, 1], [2, 1.5])
    result = solve(recording(square, calls), [1.3, 1], bounds=bounds, constraints=[ripples, kept])
    assert result.status == Status.INFEASIBLE and "other_starts" in result.certificate["findings"]
    assert np.all((bounds.lb <= calls) & (calls <= bounds.ub)) and np.sum(calls, 1).max() <= 2.7


def test_a_start_outside_the_domain_is_passed_over():
    fun = lambda x: -math.sqrt(0.01 - x[1] ** 2)
    result = solve(fun, [1.0, 0.0], constraints=ineq(lambda x: -1 - (x[0] - 1) ** 2))
    assert result.status == Status.INFEASIBLE and "another start" not in result.message
    assert_allclose(result.x, [1, 0], atol=1e-4)


def test_the_limits_count_all_the_runs():
    whole, statuses = over_the_hump([]), set()
    for most in range(2, whole.nfev):
        calls = []
        result = over_the_hump(calls, maxfun=most)
        assert result.nfev == len(calls) <= most
        assert result.status != Status.INFEASIBLE or result.x[0] == pytest.approx(2, abs=1e-2)
        statuses.add(result.status)
    assert {Status.MAXITER, Status.INFEASIBLE} <= statuses
    for most in range(whole.nit):
        assert over_the_hump([], maxiter=most).nit == most


def test_a_callback_ends_a_later_run():
    def stop(x):
        if x[0] > 4:
            raise StopIteration

    result = over_the_hump([], callback=stop)
    assert result.status == Status.CALLBACK and result.x[0] > 4


def test_a_lower_point_with_no_multipliers_beats_a_higher_solution():
    """The feasible set is the point (1, 0) and the half-plane x ≥ 1.5."""
    row = ineq(lambda x: ((x[0] - 1) ** 2 + x[1] ** 2) * (x[0] - 1.5))
    fun = lambda x: x[0] + x[1] ** 2
    result = solve(fun, [1.2, 0.1], constraints=row, autodiff="numpy", trace=True)
    assert np.abs(result.trace.x - [1.5, 0]).max(axis=1).min() < 1e-6
    assert_allclose(result.x, [1, 0], atol=1e-5)
    assert "No Lagrange multipliers" in result.message
