"""Methods I and II where momentum carries ṽ out of the domain, and with ℓ = 0."""

import numpy as np
import pytest
from numpy.linalg import norm
from numpy.testing import assert_allclose

import reference
from largestep import Status, solve, verify
from largestep.objectives import LeastSquares, Logistic
from problems import findings

SIGMAS = {"sigma_hat": 0.05, "sigma_l": 0.2, "sigma_u": 0.6}
methods = pytest.mark.parametrize("method", ["I", "II"])
orders = pytest.mark.parametrize("order", [1, 2, 3, 4])


def entropy(costs):
    """Terms, their first two derivatives, and the minimiser."""
    c = np.array(costs)
    return (
        lambda x: x * np.log(x) + c * x,
        lambda x: np.log(x) + 1 + c,
        lambda x: 1 / x,
        np.exp(-1 - c),
    )


def barrier(costs):
    """Its derivatives are finite outside the domain."""
    c = np.array(costs)
    return lambda x: c * x - np.log(x), lambda x: c - 1 / x, lambda x: x**-2, 1 / c


def walled(centre):
    """A hyperbola that is cut off at zero, so that nothing warns of the edge."""
    c = np.array(centre)
    terms = lambda x: np.where(x > 0, np.sqrt(1 + (x - c) ** 2), np.inf)
    return terms, lambda x: (x - c) / np.hypot(1, x - c), lambda x: np.hypot(1, x - c) ** -3, c


def run(problem, start, count, **options):
    """Solves with `count` derivatives, checks the answer, and counts the ṽ outside the domain."""
    terms, jac, hess, x_star = problem
    fun = lambda x: terms(x).sum()
    given = dict([("jac", jac), ("hess", lambda x: np.diag(hess(x)))][:count])
    result = solve(fun, np.full(len(x_star), start), trace=True, **given, **SIGMAS, **options)
    assert result.success and verify(result, x_star, fun(x_star))
    assert_allclose(result.x, x_star, rtol=1e-5)

    trace, p, outside = result.trace, result.order, 0
    lower, upper, sigma = reference.window(p, options.get("subproblem", "inexact"), **SIGMAS)
    assert trace.certified[1:-1].all()
    for k in np.flatnonzero(trace.certified):
        lam, w = trace.lam[k], jac(trace.x[k]) if count else trace.w[k]
        a, centre = reference.extrapolate(trace.x[k - 1], trace.v[k - 1], trace.A[k - 1], lam)
        r, rounding = norm(trace.x[k] - centre), 1e-14 * norm(centre)
        assert norm(lam * w + trace.x[k] - centre) <= sigma * r * (1 + 1e-9) + rounding
        if r > 1e9 * rounding:
            assert (
                lower * (1 - 1e-8) <= trace.lipschitz[k] * lam * r ** (p - 1) <= upper * (1 + 1e-8)
            )
        assert_allclose(trace.v[k], trace.v[k - 1] - a * w, atol=1e-12 * start)
        outside += centre.min() <= 0
    return outside


@methods
@orders
@pytest.mark.parametrize("count", [0, 1, 2], ids=["fun", "jac", "hess"])
@pytest.mark.parametrize("problem", [entropy([2.5]), barrier([40.0])], ids=["entropy", "barrier"])
def test_one_variable_from_far_away(method, order, count, problem):
    assert run(problem, 30.0, count, method=method, order=order) > 0


@methods
@pytest.mark.parametrize(
    ("problem", "order", "count"),
    [
        (entropy([0, 1, 2.0]), 1, 1),
        (entropy([0, 2, 4.0]), 2, 0),
        (entropy([0, 5, 12.0]), 2, 1),
        (entropy([0, 5, 12.0]), 3, 2),
        (entropy([0, 2, 4.0]), 4, 2),
        (entropy(np.linspace(0, 6, 40)), 2, 2),
        (barrier([2, 5, 9.0]), 1, 0),
        (barrier(np.geomspace(1, 1e3, 12)), 3, 1),
        (walled([0.2, 0.01, 3]), 1, 1),
        (walled([0.2, 0.01, 3]), 2, 2),
    ],
)
def test_many_variables(method, problem, order, count):
    run(problem, 20.0, count, method=method, order=order)


@methods
@orders
def test_exact_subproblem(method, order):
    run(entropy([1, 2.0]), 30.0, 2, method=method, order=order, subproblem="exact")


@methods
def test_a_true_constant_is_not_blamed_for_the_domain(method):
    assert run(walled([0.1]), 60.0, 1, method=method, order=1, lipschitz=1) > 0


@pytest.mark.parametrize("method", ["auto", "adaptive", "I", "II"])
@pytest.mark.parametrize("subproblem", ["inexact", "exact"])
@pytest.mark.parametrize("order", [2, 3, 4])
def test_a_constant_of_zero(method, subproblem, order):
    rng = np.random.default_rng(2)
    X, y = rng.normal(size=(30, 5)) @ np.vander(np.linspace(0, 1, 5)), rng.normal(size=30)
    objective = LeastSquares(X, y)
    options = {"method": method, "subproblem": subproblem, "order": order, "trace": True}
    result = solve(objective, lipschitz=objective.lipschitz(order), **options)
    assert result.success and "lipschitz_too_small" not in findings(result) and verify(result)
    assert_allclose(result.x, np.linalg.lstsq(X, y, rcond=None)[0], rtol=1e-6)


@methods
@orders
@pytest.mark.parametrize("native", [True, False])
def test_zero_is_too_small_for_what_is_no_polynomial(small_logistic, method, order, native):
    objective = Logistic(*small_logistic[:2], l2=1e-3)
    fun = objective if native else objective.value
    result = solve(fun, np.ones(6), method=method, order=order, lipschitz=0)
    assert result.status == Status.LIPSCHITZ_TOO_SMALL and "lipschitz=0" in result.message
    assert (
        0 < float(result.message.split("at least ")[1].split(",")[0]) <= objective.lipschitz(order)
    )


def test_an_inexact_hessian_is_no_evidence_against_zero():
    H = np.array([[2.0, 1], [1, 3]])
    derivatives = {"jac": lambda x: H @ x - 1, "hess": lambda x: 1.01 * H}
    result = solve(
        lambda x: x @ H @ x / 2 - x.sum(), [5, 7], method="I", lipschitz=0, **derivatives
    )
    assert result.success
    assert_allclose(result.x, [0.4, 0.2], rtol=1e-7)
