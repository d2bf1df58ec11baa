"""Methods I and II with bounds and l1, recomputed from the trace, and their `gap_bound`."""

from math import factorial

import numpy as np
import pytest
from numpy.linalg import norm
from numpy.testing import assert_allclose

import reference
from composite import Planted
from largestep import Status, solve, verify

SIGMAS = {"sigma_hat": 0.05, "sigma_l": 0.2, "sigma_u": 0.6}


def run(problem, *names, **options):
    given = problem.term.guarded(problem, "jac", *(names or ("hess", "deriv3", "deriv4")))
    return solve(x0=problem.x0, trace=True, **given, **problem.term.arguments, **options)


def check_steps(result, problem, p, subproblem):
    """Returns how many of them had ṽ outside the box."""
    trace, term, x_star = result.trace, problem.term, problem.x_star
    lower, upper, sigma = reference.window(p, subproblem, **SIGMAS)
    gaps = np.array([problem.whole(x) for x in trace.x]) - problem.whole(x_star)
    energy = trace.A * gaps + norm(trace.v - x_star, axis=1) ** 2 / 2
    assert trace.certified[1:-1].all() and trace.certified[1]
    assert_allclose(trace.fun, gaps + problem.whole(x_star), atol=1e-13)
    outside = 0
    for k in np.flatnonzero(trace.certified):
        lam, x, w, ell = trace.lam[k], trace.x[k], trace.w[k], trace.lipschitz[k]
        a, v_tilde = reference.extrapolate(trace.x[k - 1], trace.v[k - 1], trace.A[k - 1], lam)
        h, g = x - v_tilde, problem.jac(x)
        r, (least, most) = norm(h), term.subdifferential(x)
        assert term.contains(x) and np.all((least - 1e-14 <= w - g) & (w - g <= most + 1e-14))
        assert trace.grad_norm[k] == pytest.approx(term.optimality(x, g), abs=1e-14)
        assert lower * (1 - 1e-8) <= ell * lam * r ** (p - 1) <= upper * (1 + 1e-8)
        assert norm(lam * w + h) <= sigma * r * (1 + 1e-8)

        centre = v_tilde.clip(term.lower, term.upper)
        outside += not term.contains(v_tilde)
        model = reference.Model(problem, centre, p).taylor(x - centre)[1]
        pull = ell / factorial(p) * r ** (p - 1) * h
        if subproblem == "inexact":
            assert (
                term.optimality(x, model + pull + h / lam) <= SIGMAS["sigma_hat"] * r / lam + 1e-14
            )
        else:
            assert term.optimality(x, model + (p + 1) * pull) <= 1e-7 * norm(pull) + 1e-13

        assert_allclose(trace.A[k], trace.A[k - 1] + a, rtol=1e-12)
        assert_allclose(trace.v[k], trace.v[k - 1] - a * w, atol=1e-9)
        fall = (1 - sigma**2) / 2 * trace.A[k] / lam * r**2
        assert energy[k] <= energy[k - 1] - fall + 1e-14 * trace.A[k] + 1e-12
        theta = lower / trace.lipschitz[1 : k + 1].max()
        growth = (k / (p + 1)) ** ((3 * p + 1) / 2)
        assert trace.A[k] >= theta * ((1 - sigma**2) / (2 * energy[0])) ** ((p - 1) / 2) * growth
        assert gaps[k] <= energy[0] / trace.A[k] + 1e-14
    return outside


@pytest.mark.parametrize("kind", ["bounds", "l1", "both"])
@pytest.mark.parametrize("subproblem", ["inexact", "exact"])
@pytest.mark.parametrize("p", [1, 2, 3, 4])
@pytest.mark.parametrize("method", ["I", "II"])
def test_every_step_obeys_the_framework(method, p, subproblem, kind):
    outside = 0
    for seed, curvature in enumerate(["hess", "hessp", "hess"]):
        problem = Planted(seed, 7, kind)
        settings = {"method": method, "order": p, "subproblem": subproblem, "tol": 1e-5} | SIGMAS
        result = run(problem, curvature, "deriv3", "deriv4", v0=np.linspace(-2, 2, 7), **settings)
        assert result.success and result.trace.A[0] == (method == "II")
        assert problem.term.optimality(result.x, problem.jac(result.x)) <= 1e-5
        outside += check_steps(result, problem, p, subproblem)
        assert verify(result, problem.x_star, problem.whole(problem.x_star))
    assert (outside > 0) == (kind != "l1")


@pytest.mark.parametrize("method", ["I", "II", "adaptive", "auto"])
@pytest.mark.parametrize("p", [1, 2, 3])
def test_the_gap_bound_holds_at_every_stage(method, p):
    problem = Planted(3, 9, "both")
    radius, bounds = norm(problem.x0 - problem.x_star), []
    for maxiter in 0, 1, 2, 4, 30:
        result = run(problem, method=method, order=p, maxiter=maxiter)
        bounds.append(result.gap_bound(radius))
        assert problem.whole(result.x) - problem.whole(problem.x_star) <= bounds[-1] < np.inf
    assert bounds[-1] < 1e-2 * bounds[0]


def test_a_lipschitz_constant_that_is_too_small_is_named():
    result = run(Planted(3, 9, "both"), method="I", lipschitz=1e-7)
    assert result.status == Status.LIPSCHITZ_TOO_SMALL
