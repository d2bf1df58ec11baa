"""Nearly dependent columns or rows, and rows of very unequal weight."""

import tracemalloc
from fractions import Fraction

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose

import problems
from largestep import Status, solve, verify
from largestep._diagnostics import endings
from largestep._methods.tensor import TensorMethod
from largestep.objectives import LeastSquares, Logistic, Multinomial, PNorm, Poisson


def graded(rows, columns, condition, seed=0):
    rng = np.random.default_rng(seed)
    left, right = (np.linalg.qr(rng.standard_normal((n, columns)))[0] for n in (rows, columns))
    return left / np.geomspace(1, condition, columns) @ right * rows**0.5


def exact_least_squares(X, y, weights, ridge):
    """The normal equations in rational arithmetic."""
    rational = np.vectorize(Fraction, otypes=[object])
    A, w = rational(np.column_stack([X, y])), rational(weights)
    system = (A.T * w @ A / w.sum() + np.diag(rational(np.append(ridge, 0))))[:-1]
    for j in range(len(system)):
        pivot = system[j] / system[j, j]
        system -= np.outer(system[:, j], pivot)
        system[j] = pivot
    return system[:, -1].astype(float)


def in_blocks(X):
    return pytest.importorskip("dask.array").from_array(X, (25, -1))


@pytest.mark.parametrize("condition", [10, 1e3, 1e5, 1e8, 1e10])
@pytest.mark.parametrize("noise", [0, 1e-3])
@pytest.mark.parametrize(
    ("layout", "intercept", "weighted", "l2"),
    [
        (np.asarray, False, False, 0),
        (np.asfortranarray, True, True, 0),
        (sp.csr_matrix, True, False, 1e-22),
        (in_blocks, False, True, 1e-16),
    ],
)
def test_least_squares_is_as_accurate_as_lstsq(condition, noise, layout, intercept, weighted, l2):
    rng = np.random.default_rng(1)
    X = graded(60, 6, condition) * [1, 100, 0.01, 1, 3, 1e4]
    A = np.column_stack([X, np.ones(60)]) if intercept else X
    sizes = np.linalg.norm(A, axis=0)
    y = A @ (rng.standard_normal(len(sizes)) / sizes) + noise * rng.standard_normal(60)
    weights = rng.random(60) if weighted else np.ones(60)
    ridge = np.append(np.full(6, float(l2)), [0.0] * intercept)
    exact = exact_least_squares(A, y, weights, ridge)

    root = np.sqrt(weights / weights.sum())
    stacked = np.vstack([root[:, None] * A, np.diag(np.sqrt(ridge))]) / sizes
    peer = np.linalg.lstsq(stacked, np.append(root * y, 0 * ridge), rcond=1e-15)[0] / sizes
    result = solve(LeastSquares(layout(X), y, l2, intercept, weights))
    error = lambda x: np.linalg.norm((x - exact) * sizes)
    assert result.success and error(result.x) <= 10 * error(peer)


def test_tall_data_is_streamed():
    X = graded(200_000, 20, 1e9)
    objective = PNorm(X, X @ np.ones(20), 2)
    tracemalloc.start()
    result = solve(objective)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert result.success and peak < X.nbytes / 4
    assert_allclose(result.x, 1, rtol=1e-7)


@pytest.mark.parametrize("model", [Logistic, Multinomial, Poisson])
def test_other_losses_on_a_polynomial_basis(model):
    rng = np.random.default_rng(2)
    t = rng.uniform(-1, 1, 600)
    y = np.digitize(np.sin(4 * t) + rng.logistic(size=600), [0] if model is Logistic else [-1, 1])
    powers, legendre = (t[:, None] + 6) ** np.arange(8), np.polynomial.legendre.legvander(t, 7)
    result = solve(model(powers, y))
    assert result.success
    assert_allclose(result.fun, solve(model(legendre, y)).fun, rtol=1e-7)


def test_a_tolerance_that_needs_the_orthogonal_factor():
    X = graded(80, 8, 1e9)
    assert_allclose(solve(LeastSquares(X, X @ np.ones(8)), tol=0).x, 1, rtol=1e-6)


@pytest.mark.parametrize("layout", [np.asarray, sp.csr_matrix])
def test_exactly_dependent_columns_need_one_gram_matrix(layout):
    rng = np.random.default_rng(3)
    groups, z = np.eye(5)[rng.integers(0, 5, 3000)], rng.standard_normal((3000, 3))
    X, y = np.column_stack([groups, z, z[:, 0], z.sum(axis=1), 0 * z]), rng.standard_normal(3000)
    result = solve(LeastSquares(layout(X), y, intercept=True))
    assert result.success and result.nhev == 1 and np.abs(result.x).max() < 1
    assert_allclose(
        X @ result.x[:-1] + result.x[-1], X @ np.linalg.lstsq(X, y, rcond=1e-12)[0], atol=1e-12
    )


def test_dependent_and_nearly_dependent_columns_together():
    X = graded(100, 5, 1e8)
    result = solve(LeastSquares(np.column_stack([X, X[:, 0]]), X @ np.ones(5)))
    assert result.success
    assert_allclose(result.x, [0.5, 1, 1, 1, 1, 0.5], rtol=1e-6)


@pytest.mark.parametrize("model", [LeastSquares, Logistic, Poisson])
@pytest.mark.parametrize("rows", [300, 4000])
def test_a_few_rows_carry_the_weight(model, rows):
    rng = np.random.default_rng(4)
    X = rng.standard_normal((rows, 60))
    y = (X[:, 0] + rng.logistic(size=rows) > 0).astype(float)
    objective = model(X, y, sample_weight=10.0 ** -np.minimum(np.arange(rows) // 6, 7))
    result = solve(objective, tol=1e-12)
    exact = solve(
        objective.value, np.zeros(60), jac=objective.gradient, hess=objective.hessian, tol=1e-12
    )
    assert result.success and result.nhev <= 12 and result.nfev <= 20 + 2 * exact.nfev


@pytest.mark.parametrize("method", ["auto", "adaptive", "I", "II"])
@pytest.mark.parametrize("gap", [0, 1e-4, 1e-7, 1e-9])
@pytest.mark.parametrize("columns", [100, 1200])
def test_wide_data_with_nearly_equal_rows(method, gap, columns):
    rng = np.random.default_rng(5)
    X, y = rng.standard_normal((8, columns)), rng.standard_normal(8)
    X[-2:] = X[:2] + gap * rng.standard_normal((2, columns))
    result = solve(LeastSquares(X, y), method=method, maxiter=300, trace=method == "auto")
    assert result.success or (method != "auto" and gap > 0)
    if result.success:
        if gap > 0:  # The same equations, well conditioned: these differences are exact.
            X[-2:], y[-2:] = (X[-2:] - X[:2]) / gap, (y[-2:] - y[:2]) / gap
        expected = np.linalg.lstsq(X, y, rcond=1e-13)[0]
        # A metric leaves the rows' span, and only the part inside it is determined.
        found = np.linalg.pinv(X, 1e-13) @ X @ result.x if method == "adaptive" else result.x
        assert_allclose(found, expected, atol=2e-6 * np.abs(expected).max())
    assert method != "auto" or verify(result)


@pytest.mark.parametrize("seed", range(4, 8))
@pytest.mark.parametrize("gap", [1e-7, 1e-9])
def test_a_success_on_nearly_equal_rows_has_the_digits_that_it_claims(seed, gap):
    rng = np.random.default_rng(seed)
    X, y = rng.standard_normal((8, 100)), rng.standard_normal(8)
    X[-2:] = X[:2] + gap * rng.standard_normal((2, 100))
    result = solve(LeastSquares(X, y), method="adaptive", maxiter=300)
    X[-2:], y[-2:] = (X[-2:] - X[:2]) / gap, (y[-2:] - y[:2]) / gap
    error = np.abs(np.linalg.pinv(X) @ (X @ result.x - y)).max() / np.abs(result.x).max()
    assert error < 2e-7 if result.success else gap < 1e-7


@pytest.mark.parametrize("error", [0, 1e-5])
def test_a_run_with_a_metric_is_checked_in_the_rows_space(monkeypatch, error):
    """Rounding can make it accept a point that is off along the difference of two rows."""

    def accept(method, reporter):
        raise endings.Stop(Status.SUCCESS, "Converged.")

    monkeypatch.setattr(TensorMethod, "run", accept)
    rng = np.random.default_rng(0)
    X, y = rng.standard_normal((8, 200)), rng.standard_normal(8)
    X[-2:] = X[:2] + 1e-6 * rng.standard_normal((2, 200))
    objective = LeastSquares(X.copy(), y)
    X[-2:], y[-2:] = (X[-2:] - X[:2]) / 1e-6, (y[-2:] - y[:2]) / 1e-6
    y[-2:] *= 1 + error
    result = solve(objective, np.linalg.pinv(X) @ y, method="adaptive", trace=True)
    assert result.success == (error == 0)


@pytest.mark.parametrize("seed", range(4))
def test_adaptive_runs_in_the_rows_space_unless_it_keeps_its_metrics(seed):
    X, y = problems.random_logistic(30, 2500, seed)
    objective, start = Logistic(X, y, 1e-4, True), np.full(2501, seed / 100)
    plain, traced = (solve(objective, start, method="adaptive", trace=t) for t in (False, True))
    best = solve(objective)
    assert plain.success and plain.nhev > 0 and traced.nhev == 0 and verify(traced)
    assert_allclose(plain.x, best.x, atol=1e-7 * np.abs(best.x).max())
    early = solve(objective, start, method="adaptive", maxiter=2)
    assert early.fun - best.fun <= early.gap_bound(np.linalg.norm(best.x - start)) < np.inf


@pytest.mark.parametrize("seed", range(12))
def test_wide_data_with_repeated_rows_from_a_start_outside_their_span(seed):
    rng = np.random.default_rng(seed)
    X, y = rng.standard_normal((8, 100)), rng.standard_normal(8)
    X[-2:] = X[:2]  # With other targets, which nothing can fit.
    inverse, noise = np.linalg.pinv(X), rng.standard_normal(100)
    x0 = inverse @ rng.standard_normal(8) + 10.0 ** (-3 * (seed % 6)) * noise
    result = solve(LeastSquares(X, y), x0)
    assert result.success
    assert_allclose(result.x, x0 + inverse @ (y - X @ x0), atol=1e-9)


def test_nearly_equal_rows_keep_the_papers_iterates():
    rng = np.random.default_rng(6)
    X, x0 = rng.standard_normal((8, 100)), rng.standard_normal(100) / 10
    X[-2:] = X[:2] + [[1e-3], [1e-7]] * rng.standard_normal((2, 100))
    objective = Logistic(X, np.arange(8) > 3, 1e-3)
    options = {"method": "I", "lipschitz": 100, "maxiter": 5}
    full = solve(objective.value, x0, jac=objective.gradient, hess=objective.hessian, **options)
    assert_allclose(solve(objective, x0, **options).x, full.x, atol=1e-11)
    assert full.nit == 5


def test_a_tiny_penalty_still_chooses_among_equal_fits():
    rng = np.random.default_rng(7)
    z, y = rng.standard_normal((200, 2)), rng.standard_normal(200)
    X = np.column_stack([z, 3 * z[:, 0]])
    result = solve(LeastSquares(X, y, 1e-15), [1, 0, -2])
    assert result.success and result.nfev < 10
    assert_allclose(result.x, np.linalg.pinv(X, 1e-10) @ y, rtol=1e-9)


def test_the_classes_shared_shift_does_not_drift():
    rng = np.random.default_rng(8)
    z = rng.standard_normal((500, 2))
    X = np.column_stack([z[:, 0] + 1e9, z[:, 1], np.ones(500)])
    result = solve(Multinomial(X, np.digitize(z[:, 0] + rng.logistic(size=500), [-1, 1]), 1e-3))
    W = result.x.reshape(3, 3)
    assert result.success and result.nfev < 30
    assert np.all(np.abs(W.sum(axis=0)) <= 1e-6 * np.abs(W).max(axis=0))
