"""`Result.gap_bound()` with no radius, against the gap to a point that SciPy has refined."""

import copy
import pickle

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.optimize import Bounds, LinearConstraint, minimize
from scipy.special import expit, logsumexp, xlogy

import problems
from largestep import objectives, solve, verify

KINDS = ("logistic", "multinomial", "poisson", "tweedie", "gamma", "squares")
PENALTIES = {"l2": (1, 0), "l1": (0, 1), "both": (1e-3, 1)}


def draw(kind, seed, intercept, l2):
    """An objective with weights and perhaps offsets, on columns of unlike sizes and means."""
    rng = np.random.default_rng(seed)
    rows, columns = [(80, 6), (25, 70), (300, 30)][seed % 3]
    X = rng.standard_normal((rows, columns))
    z = X @ rng.standard_normal(columns) / np.sqrt(columns)
    X = (X + rng.integers(2)) * 10 ** rng.uniform(-1, 2, columns)
    X = sp.csr_matrix(X * (rng.random(X.shape) < 0.4)) if seed % 2 else X
    given = {"l2": l2, "intercept": intercept, "sample_weight": rng.integers(4, size=rows)}
    offset = 0.3 * rng.standard_normal(rows)
    if kind == "logistic":
        return objectives.Logistic(X, 2 * z + rng.logistic(size=rows) > 0.5, **given)
    if kind == "multinomial":
        return objectives.Multinomial(X, np.argsort(z + rng.random(rows)) * 3 // rows, **given)
    if kind == "squares":
        return objectives.LeastSquares(X, 50 + 10 * z + rng.standard_normal(rows), **given)
    counts = rng.poisson(np.exp(1 + z))
    if kind == "poisson":
        return objectives.Poisson(X, counts, offset=offset, **given)
    power, y = (1.4, counts * rng.random(rows)) if kind == "tweedie" else (2, counts + 0.1)
    return objectives.Tweedie(X, y, power, offset=offset, **given)


def least_value(f, l1, near):
    """By L-BFGS-B on the positive and negative parts of x, from a good point."""

    def split(parts):
        x = np.subtract(*np.split(parts, 2))
        return f(x) + np.tile(l1, 2) @ parts, np.append(l1 + f.gradient(x), l1 - f.gradient(x))

    start, options = np.maximum(np.append(near, -near), 0), {"ftol": 0, "gtol": 0, "maxiter": 100}
    return minimize(split, start, jac=True, bounds=Bounds(0), options=options).fun


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("intercept", [False, True])
@pytest.mark.parametrize("penalty", PENALTIES)
@pytest.mark.parametrize("kind", KINDS)
def test_it_holds_all_along_and_ends_small(kind, penalty, intercept, seed):
    l2, l1 = 10.0 ** -(1 + seed % 4) * np.array(PENALTIES[penalty])
    f = draw(kind, seed, intercept, l2)
    result = solve(f, l1=l1)
    least = min(least_value(f, l1 * f._coefficients(), result.x), result.fun)
    assert result.success
    assert result.fun - least <= result.gap_bound() <= 1e-8 * (f(np.zeros(f.dim)) - least)
    for options in {"maxiter": 0}, {"maxiter": 1}, {"tol": 1e-2}, {"method": "I", "maxiter": 4}:
        early = solve(f, l1=l1, **options)
        assert early.fun - least <= early.gap_bound() < np.inf


def test_it_is_the_textbook_gap_of_the_lasso():
    X, y = problems.random_regression(40, 60, 1)
    result = solve(objectives.LeastSquares(X, y), np.full(60, 0.01), l1=0.1, maxiter=0)
    residuals = y - X @ result.x
    dual = residuals * 0.1 / np.abs(X.T @ residuals / 40).max()
    expected = result.fun - (dual @ y - dual @ dual / 2) / 40
    assert result.gap_bound() == pytest.approx(expected, rel=1e-10)


def test_it_is_the_textbook_gap_of_l1_logistic_regression():
    X, y = problems.random_logistic(50, 20, 2)
    result = solve(objectives.Logistic(X, y), np.full(20, 0.1), l1=0.02, maxiter=0)
    slopes = expit(X @ result.x) - y
    q = y + slopes * 0.02 / np.abs(X.T @ slopes / 50).max()
    expected = result.fun + np.mean(xlogy(q, q) + xlogy(1 - q, 1 - q))
    assert result.gap_bound() == pytest.approx(expected, rel=1e-10)


def test_strong_convexity():
    X, y = problems.random_logistic(50, 20, 3)
    result = solve(objectives.Logistic(X, y, 0.1), maxiter=0)
    assert result.gap_bound() == pytest.approx(result.jac @ result.jac / 0.2, rel=1e-10)


def test_raw_columns_with_a_weak_l1():
    f = objectives.Logistic(*problems.breast_cancer(), intercept=True)
    result = solve(f, l1=1e-5)
    assert result.success and result.gap_bound() <= 1e-8 * (np.log(2) - result.fun)


@pytest.mark.parametrize("seed", range(20))
def test_classes_that_are_all_but_separated(seed):
    X = 300 * np.random.default_rng(seed).standard_normal((30, 100))
    result = solve(objectives.Multinomial(X, np.arange(30) % 3, 1e-6, True))
    assert result.success and result.gap_bound() <= 1e-8 * (np.log(3) - result.fun)


@pytest.mark.parametrize("q", [3, 8, None])
def test_sums_with_l1(q):
    A, b = problems.random_regression(60, 8, 4)
    f = objectives.PNorm(A, b, q) if q else objectives.LogSumExp(A, b, 0.5)
    result, l1 = solve(f, l1=0.05), np.full(8, 0.05)
    least = min(least_value(f, l1, result.x), result.fun)
    assert result.fun - least <= result.gap_bound() <= 1e-8 * (f(np.zeros(8)) - least)
    early = solve(f, l1=0.05, maxiter=0)
    assert early.fun - least <= early.gap_bound()


def test_a_column_without_a_penalty_and_bounds_beside_one():
    X, y = problems.random_logistic(90, 7, 5)
    f = objectives.Logistic(X, y, [0, 0, 1e-2, 1e-2, 1e-2, 1e-2, 1e-2], True)
    bounds = Bounds([-np.inf, 0, 0, 0, -0.1, -np.inf, -np.inf, -np.inf], 0.5)
    least = minimize(f, np.zeros(8), jac=f.gradient, bounds=bounds, tol=1e-14).fun
    result, early = (solve(f, bounds=bounds, maxiter=most) for most in (None, 0))
    assert result.fun - least <= result.gap_bound() <= 1e-8 * (np.log(2) - least)
    assert early.fun - least <= early.gap_bound() < np.inf


@pytest.mark.parametrize("with_jac", [True, False])
@pytest.mark.parametrize("iterations", [0, 1, None])
def test_a_finite_box_bounds_any_convex_function(with_jac, iterations):
    centre = np.array([3.0, 0.2, -0.4])
    fun = lambda x: logsumexp(np.append(x - centre, centre - x))
    jac = lambda x: np.sinh(x - centre) / np.cosh(x - centre).sum()
    given = {"jac": jac if with_jac else None, "bounds": Bounds(-1, 1), "maxiter": iterations}
    result = solve(fun, np.zeros(3), **given)
    assert result.fun - fun([1, 0.2, -0.4]) <= result.gap_bound() < (1e-6 if result.success else 2)
    if iterations == 0 and with_jac:
        assert result.gap_bound() == pytest.approx(np.abs(result.jac).sum())


def test_linear_constraints():
    X, y = problems.random_logistic(90, 7, 6)
    f, rows = objectives.Logistic(X, y, 1e-2), LinearConstraint(np.ones(7), 2, np.inf)
    least = minimize(f, np.ones(7), jac=f.gradient, constraints=rows, tol=1e-14).fun
    for iterations, most in (None, 1e-9), (1, np.inf):
        result = solve(f, np.ones(7), constraints=rows, maxiter=iterations)
        assert result.fun - least - 1e-13 <= result.gap_bound() < most


def test_it_is_infinite_where_nothing_proves_a_bound():
    X, y = problems.random_logistic(90, 7, 7)
    for result in (
        solve(objectives.Logistic(X, y, intercept=True)),
        solve(objectives.Logistic(X, y), bounds=Bounds(0), maxiter=1),
        solve(lambda x: x @ x, [1.0, 2], maxiter=0),
        solve(lambda x: -x @ x, [0.1, 0.2], bounds=Bounds(-1, 1)),
        solve(objectives.Poisson(X, 0 * y, 1, True)),
    ):
        assert result.gap_bound() == np.inf


def test_copies_and_pickles_keep_it_and_still_verify():
    X, y = problems.random_logistic(90, 7, 8)
    run = lambda: solve(objectives.Logistic(X, y, intercept=True), l1=0.01, trace=True)
    expected = run().gap_bound()
    for change in copy.copy, copy.deepcopy, lambda result: pickle.loads(pickle.dumps(result)):
        assert (other := change(run())).gap_bound() == expected and verify(other)
    result = run()
    result.x[:] = 5
    assert result.gap_bound() == expected


def test_data_that_has_changed_proves_nothing():
    X, y = problems.random_logistic(90, 7, 9)
    result = solve(objectives.Logistic(X, y, 0.1, True))
    X *= 1.001
    assert result.gap_bound() == np.inf


def test_dask():
    array = pytest.importorskip("dask.array")
    X, y = problems.random_logistic(300, 5, 10)
    blocks = array.from_array(X, (100, 5)), array.from_array(y, 100)
    for options in {"maxiter": 0}, {}:
        ours, theirs = (
            solve(objectives.Logistic(*data, 0.01, True), l1=0.01, **options).gap_bound()
            for data in (blocks, (X, y))
        )
        assert ours == pytest.approx(theirs, rel=1e-9, abs=1e-12)
