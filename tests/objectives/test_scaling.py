"""Columns that are huge, tiny or far from zero fit as the clean ones do."""

import time

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal

from largestep import Status, solve, verify
from largestep.objectives import LeastSquares, Logistic, LogSumExp, Multinomial, Poisson
from largestep.objectives._coordinates import Preconditioning

RNG = np.random.default_rng(0)
CLEAN = RNG.integers(-512, 512, (500, 4)) / 256  # Few bits, so that shifts are exact.
NOISY = CLEAN @ [1, -0.5, 0.3, 0.8] + RNG.logistic(size=500)
WEIGHTS = RNG.random(500) * (RNG.random(500) < 0.8)
COUNTS = RNG.poisson(np.exp(CLEAN[:, 0] / 2))
MODELS = {
    "Logistic": lambda X, *rest: Logistic(X, NOISY > 0, *rest),
    "Multinomial": lambda X, *rest: Multinomial(X, np.digitize(NOISY, [-1, 1]), *rest),
    "Poisson": lambda X, *rest: Poisson(X, COUNTS, *rest, offset=WEIGHTS),
    "LeastSquares": lambda X, *rest: LeastSquares(X, NOISY, *rest),
}


def in_blocks(X):
    return pytest.importorskip("dask.array").from_array(X, (200, -1))


LAYOUTS = [np.asarray, np.asfortranarray, sp.csr_matrix, in_blocks]
SHIFTS = np.array([1.7e9, 0, -3e6, 0])


def predictors(X, x):
    """With several classes, only their differences count."""
    z = np.column_stack([X, np.ones(len(X))]) @ x.reshape(-1, X.shape[1] + 1).T
    return z[:, 1:] - z[:, :1] if z.shape[1] > 1 else z


def assert_same_fit(result, X, expected, clean=CLEAN, atol=2e-6):
    assert result.success and expected.success
    assert_allclose(predictors(X, result.x), predictors(clean, expected.x), atol=atol)


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize(
    ("shifts", "scales", "l2", "weights"),
    [
        (0, [1e45, 1e-45, 1, 1e20], 0, None),
        (SHIFTS, 1, 0.01, WEIGHTS),
        (SHIFTS, 2.0 ** np.array([-100, 0, 100, 0]), 0, WEIGHTS),
    ],
)
def test_raw_columns(layout, name, shifts, scales, l2, weights):
    X = (CLEAN + shifts) * scales
    result = solve(MODELS[name](layout(X), l2, True, weights))
    assert_same_fit(result, X, solve(MODELS[name](CLEAN, l2, True, weights)))


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("span", [2, 60, 600, 3600, 86400, 3e7])
def test_a_raw_timestamp(seed, span):
    rng = np.random.default_rng(seed)
    times = 1.7e9 + rng.uniform(0, span, (1000, 1))
    u = (times - 1.7e9) / span
    y = 3 * u[:, 0] - 1.5 + rng.logistic(size=1000) > 0
    result, clean = (solve(Logistic(X, y, intercept=True)) for X in (times, u))
    assert_same_fit(result, times, clean, u)
    assert_allclose(result.x[0] * span, clean.x[0], rtol=1e-7)


def test_single_precision():
    X = ((CLEAN + np.array([3e4, 0, 0, 0])) * 2.0 ** np.array([0, 100, -100, 0])).astype("f4")
    assert_same_fit(
        solve(MODELS["Logistic"](X, 0, True)), X, solve(MODELS["Logistic"](CLEAN, 0, 1))
    )


@pytest.mark.parametrize("name", MODELS)
def test_the_users_own_column_of_ones(name):
    X = CLEAN + SHIFTS
    result = solve(MODELS[name](np.column_stack([X, np.ones(500)])))
    assert_same_fit(result, X, solve(MODELS[name](CLEAN, 0, True)))


def test_the_penalty_stays_on_the_users_coefficients():
    scales = np.array([1e30, 1, 1e-30, 1])
    result = solve(LeastSquares(CLEAN * scales, NOISY, 0.5))
    normal = CLEAN.T @ CLEAN / 500 + np.diag(0.5 / scales**2)
    assert result.success
    assert_allclose(result.x * scales, np.linalg.solve(normal, CLEAN.T @ NOISY / 500), rtol=1e-9)
    logistic = solve(Logistic(CLEAN * scales, NOISY > 0, 0.5))
    assert_allclose(
        logistic.x[[1, 3]], solve(Logistic(CLEAN * [1e5, 1, 0, 1], NOISY > 0, 0.5)).x[[1, 3]]
    )


@pytest.mark.parametrize("weight", [0, 1])
def test_a_sparse_timestamp_with_a_gap(weight):
    X, weights = CLEAN + SHIFTS, np.ones(500)
    X[7, 0], weights[7] = 0, weight
    result = solve(LeastSquares(sp.csr_matrix(X), NOISY, 0, True, weights))
    clean = np.column_stack([X - SHIFTS, np.ones(500)])[weights > 0]
    sizes = np.linalg.norm(clean, axis=0)
    expected = np.linalg.lstsq(clean / sizes, NOISY[weights > 0], rcond=None)[0] / sizes
    assert result.success
    assert_allclose(result.x[:-1], expected[:-1], rtol=1e-7)


@pytest.mark.parametrize("rows", [40, 1500])
def test_wide_sparse_data_with_a_timestamp(rows):
    rng = np.random.default_rng(1)
    words = sp.random(rows, 3000, 0.01, random_state=1)
    time = rng.integers(1, 512, (rows, 1)) / 256
    y = 2 * time[:, 0] - 2 + rng.logistic(size=rows) > 0
    raw, clean = (sp.hstack([words, time + shift], "csr") for shift in (1e9, 0))
    result, expected = (solve(Logistic(X, y, 1e-3, True)) for X in (raw, clean))
    assert result.success
    assert_allclose(result.x[:-1], expected.x[:-1], atol=1e-7)


def test_log_sum_exp():
    A, scales = np.vstack([CLEAN, -CLEAN]), np.array([1e45, 1, 1e-45, 1])
    result, clean = (
        solve(LogSumExp(X, np.tile(COUNTS, 2) * np.repeat([1, 2], 500))) for X in (A * scales, A)
    )
    assert result.success
    assert_allclose(result.x * scales, clean.x, rtol=1e-7)


@pytest.mark.parametrize("order", [1, 2])
def test_everything_is_reported_in_the_users_coordinates(order):
    objective, seen = (
        MODELS["Poisson"](CLEAN * [1e8, 1, 1, 1e-8] + [0, 1e5, 0, 0], 0, True, None),
        [],
    )
    x0 = np.array([1e-7, 1e-5, -8, 0, 0.1])
    keep = lambda intermediate_result: seen.append(intermediate_result)
    result = solve(objective, x0, order=order, trace=True, callback=keep)
    trace = result.trace
    assert result.success and verify(result) and not trace.certified.any()
    assert_array_equal(trace.x[0], x0)
    assert_array_equal(trace.x[1:], [state.x for state in seen])
    assert_array_equal(trace.w[1:], [state.jac for state in seen])
    assert_array_equal(trace.w, [objective.gradient(x) for x in trace.x])
    assert_array_equal(result.jac, objective.gradient(result.x))
    assert (trace.x == result.x).all(axis=1).any() and result.fun == objective(result.x)
    for limit in range(1, result.nit):
        early = solve(objective, x0, order=order, maxiter=limit)
        assert early.certificate["weight"] == 0
        assert early.fun - result.fun <= early.gap_bound(np.linalg.norm(result.x - x0))


@pytest.mark.parametrize(("scale", "reachable"), [(1e-45, True), (1e7, True), (1e45, False)])
def test_tol_is_on_the_users_gradient(scale, reachable):
    objective = MODELS["Logistic"](CLEAN * [scale, 1, 1, 1], 0, True)
    result = solve(objective, tol=1e-7)
    assert result.success == reachable == (np.linalg.norm(objective.gradient(result.x)) <= 1e-7)
    assert_allclose(result.fun, solve(MODELS["Logistic"](CLEAN, 0, True)).fun, rtol=1e-12)


@pytest.mark.parametrize("method", ["I", "II", "adaptive"])
def test_the_papers_methods_do_not_succeed_on_hidden_curvature(method):
    """The start is the best fit without the timestamp, where its slope is lost in rounding."""
    X = CLEAN[:, :2] + [1e12, 0]
    x0 = np.append(0, solve(LeastSquares(X[:, 1:], NOISY, 0, True)).x)
    result = solve(LeastSquares(X, NOISY, 0, True), x0, method=method, maxiter=200)
    assert result.status in (Status.PRECISION_LOSS, Status.MAXITER)
    assert solve(LeastSquares(X, NOISY, 0, True), x0).fun < 0.999 * result.fun


def test_maxtime_covers_the_look_for_hidden_curvature(monkeypatch):
    objective = LeastSquares(CLEAN * [1e-7, 1, 1, 1], NOISY, 0, True)
    x0, conditioned = solve(objective).x, Preconditioning.conditioned
    assert solve(objective, x0, method="I").success
    monkeypatch.setattr(
        Preconditioning, "conditioned", lambda self: time.sleep(0.3) or conditioned(self)
    )
    assert solve(objective, x0, method="I", maxtime=0.2).status == Status.MAXTIME


@pytest.mark.parametrize("seed", range(10))
def test_verify_allows_for_the_rounding_of_the_users_values(seed):
    rng = np.random.default_rng(seed)
    X = np.column_stack([rng.standard_normal((60, 8)) + 1e10, np.ones(60)])
    result = solve(Poisson(X, rng.poisson(3, 60)), trace=True)
    assert result.success and verify(result)
