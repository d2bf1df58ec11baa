import runpy

import numpy as np
import pytest
from numpy.linalg import norm
from numpy.testing import assert_allclose
from scipy.optimize import brentq

from conftest import ROOT
from largestep import Status, accelerate, solve, verify

SCALES = np.array([1.0, 0.1, 0.01])


def fun(x):
    return SCALES @ x**2 / 2


def proximal_step(p, theta=1.0):
    """The exact proximal point, with λ chosen so that λ‖x − ṽ‖^(p−1) = 1.1·θ."""

    def step(iterate):
        def miss(log_lam):
            lam = np.exp(log_lam)
            r = norm(iterate(lam) * lam * SCALES / (1 + lam * SCALES))
            return lam * r ** (p - 1) - 1.1 * theta

        lam = np.exp(brentq(miss, -20, 200))
        x = iterate.v_tilde(lam) / (1 + lam * SCALES)
        return lam, x, SCALES * x, 0.0

    return step


@pytest.mark.parametrize("method", ["I", "II"])
@pytest.mark.parametrize("p", [1, 2, 3, 4])
def test_proximal_point_meets_the_papers_bounds(method, p):
    options = {"method": method, "order": p, "sigma": 0.1, "theta": 1, "trace": True}
    result = accelerate(fun, np.full(3, 10.0), proximal_step(p), v0=[5, 10, 20], **options)
    trace, k = result.trace, np.arange(result.nit + 1)
    assert result.success and norm(SCALES * result.x) <= 1e-8 and verify(result, np.zeros(3), 0)
    energy = trace.A * trace.fun + norm(trace.v, axis=1) ** 2 / 2
    assert np.all(np.diff(energy) <= 0)
    assert np.all(
        (0.99 / (2 * energy[0])) ** ((p - 1) / 2) * (k / (p + 1)) ** ((3 * p + 1) / 2) <= trace.A
    )
    assert result.fun <= result.gap_bound(norm(trace.x[0]))


@pytest.mark.parametrize("method", ["I", "II"])
def test_the_loop_is_that_of_the_tensor_methods(method):
    def step(iterate):
        x = iterate(0.5) * (1 - SCALES / 2)
        return 0.5, x, SCALES * x, 0

    shared = {"method": method, "order": 1, "maxiter": 20, "trace": True}
    ours = accelerate(fun, np.ones(3), step, sigma=0.5, theta=0.5, **shared)
    paper = solve(
        fun, np.ones(3), jac=lambda x: SCALES * x, lipschitz=1, subproblem="exact", **shared
    )
    for column in ("x", "v", "A"):
        assert_allclose(ours.trace[column], paper.trace[column], atol=1e-14)


@pytest.mark.parametrize("method", ["I", "II"])
def test_lasso_example_matches_scikit_learn(method):
    from sklearn.datasets import load_diabetes
    from sklearn.linear_model import Lasso

    X, y = load_diabetes(return_X_y=True)
    lasso = runpy.run_path(ROOT / "examples" / "lasso.py")["lasso"]
    result = lasso(X, y - y.mean(), 0.2, method=method, tol=1e-11, trace=True)
    expected = Lasso(0.2, tol=1e-14, max_iter=100_000).fit(X, y).coef_
    assert result.success and verify(result) and result.trace.eps[1] > 0
    assert_allclose(result.x, expected, atol=1e-6)
    assert np.array_equal(result.x == 0, expected == 0) and (expected == 0).any()


@pytest.mark.parametrize(
    ("spoil", "named", "not_named"),
    [
        (lambda lam, x, w, eps: (lam, x, w, 1e3), "error inequality", "large-step"),
        (lambda lam, x, w, eps: (lam, 0.5 * x, 0.5 * w, eps), "error inequality", "large-step"),
        (None, "large-step inequality", "error inequality"),
        (lambda lam, x, w, eps: (lam, x, w, -1.0), "eps >= 0", "inequality"),
        (lambda lam, x, w, eps: (0, x, w, eps), "lam > 0", "inequality"),
    ],
)
@pytest.mark.parametrize("p", [1, 2, 3, 4])
def test_a_step_that_breaks_a_condition_is_refused(spoil, named, not_named, p):
    def step(iterate):
        if iterate.k < 2:
            return proximal_step(p)(iterate)
        return spoil(*proximal_step(p)(iterate)) if spoil else proximal_step(p, 0.5)(iterate)

    result = accelerate(fun, np.full(3, 100.0), step, order=p, sigma=0.1, theta=1)
    assert result.status == Status.STEP_REFUSED and not result.success and result.nit == 2
    assert (
        "Step 3" in result.message and named in result.message and not_named not in result.message
    )


def test_a_w_that_is_no_subgradient_is_refused():
    step = lambda iterate: (1.0, iterate(1.0) + 1, -np.ones(3), 0.0)
    result = accelerate(
        fun,
        np.zeros(3),
        lambda it: (1.0, it(1.0) + 100, np.full(3, -100.0), 0),
        order=1,
        sigma=0.5,
        theta=1,
    )
    assert "subgradient" in result.message and result.gap_bound(1) == np.inf
    assert "subgradient" in accelerate(fun, np.ones(3), step, order=1, sigma=0.5, theta=1).message


@pytest.mark.parametrize(
    "options",
    [{"sigma": 1}, {"theta": 0}, {"method": "auto"}, {"step": 3}, {"step": lambda it: (1, 2)}],
)
def test_wrong_arguments_are_named(options):
    arguments = {"step": proximal_step(1), "order": 1, "sigma": 0.5, "theta": 1} | options
    with pytest.raises((ValueError, TypeError), match=next(iter(options))):
        accelerate(fun, np.ones(3), **arguments)


def boxed(outside, centre=2.0):
    return lambda x: outside if x.min() < 0 else ((x - centre) ** 2).sum() / 2


def boxed_step(centre):
    def step(iterate):
        x = np.maximum((iterate(0.2) + 0.2 * centre) / 1.2, 0)
        return 0.2, x, (iterate(0.2) - x) / 0.2, 0.0

    return step


@pytest.mark.parametrize("outside", [np.inf, 1e300, 1e20])
def test_a_start_outside_the_domain_leaves_the_checks_on(outside):
    options = {"order": 1, "sigma": 0.5, "theta": 0.2, "trace": True}
    wrong = accelerate(boxed(outside), [-1.0, 4.0], boxed_step(5.0), **options)
    assert wrong.status == Status.STEP_REFUSED and "subgradient" in wrong.message

    right = accelerate(boxed(outside), [-1.0, 4.0], boxed_step(2.0), **options)
    assert right.success and verify(right, [2, 2], 0) and right.fun <= right.gap_bound(4) < 1e-6
    right.trace.fun[4] = right.trace.fun_step[4] = right.trace.fun[3] + 1
    assert "subgradient" in [name for _, name, _ in verify(right).failures]


@pytest.mark.parametrize(("method", "outside"), [("I", -np.inf), ("I", np.nan), ("II", np.inf)])
def test_a_start_that_the_framework_cannot_use(method, outside):
    options = {"method": method, "order": 1, "sigma": 0.5, "theta": 0.2, "trace": True}
    result = accelerate(boxed(outside), [-1.0], boxed_step(2.0), **options)
    assert result.status == Status.NOT_FINITE and result.nit == 0 and verify(result)


def test_the_gap_bound_allows_for_values_in_single_precision():
    options = {"order": 1, "sigma": 0.5, "theta": 0.2}
    single = accelerate(lambda x: np.float32(boxed(0)(x) + 1e3), [9.0], boxed_step(2.0), **options)
    double = accelerate(lambda x: boxed(0)(x) + 1e3, [9.0], boxed_step(2.0), **options)
    assert double.gap_bound(7) < 1e-6 < np.spacing(np.float32(1e3)) < single.gap_bound(7) < 1e-3
