"""Fits whose Hessian is too dear to form, against Newton's step computed in NumPy."""

import inspect

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose
from scipy.sparse.linalg import LinearOperator, cg
from sklearn.datasets import load_digits

import problems
from largestep import objectives, solve
from largestep.sklearn import LogisticRegression

RELATIVE = "rtol" if "rtol" in inspect.signature(cg).parameters else "tol"  # Since SciPy 1.12.


def relative_error(problem, x):
    hessian = LinearOperator((len(x),) * 2, lambda h: problem.hessp(x, h))
    step, failed = cg(hessian, problem.jac(x), atol=0, **{RELATIVE: 1e-6})
    assert not failed
    return np.abs(step).max() / np.abs(x).max()


def labels(X, classes, strength=2):
    rng = np.random.default_rng(1)
    scores = X @ rng.standard_normal((X.shape[1], classes))
    return (strength * scores / scores.std() + rng.gumbel(size=scores.shape)).argmax(axis=1)


def documents(rows, columns):
    """Counts, in rows of very different lengths."""
    rng = np.random.default_rng(0)
    lengths = np.minimum(rng.lognormal(3, 1, rows), 2000).astype(int) + 1
    words = (columns ** rng.random(lengths.sum())).astype(int)
    places = np.repeat(np.arange(rows), lengths), words
    return sp.csr_matrix((np.ones(len(words)), places), (rows, columns))


@pytest.mark.parametrize("classes", range(3, 13))
@pytest.mark.parametrize("layout", ["C", "F", "float32"])
@pytest.mark.parametrize("shape", [(37, 5), (131, 77)])
def test_the_many_class_kernels(classes, layout, shape):
    X = np.random.default_rng(0).standard_normal(shape).astype(np.float32).astype(float)
    y = np.arange(len(X)) % classes
    given = X.astype(np.float32) if layout == "float32" else np.array(X, order=layout)
    ours, theirs = objectives.Multinomial(given, y, 0.1), problems.Multinomial(X, y, 0.1)
    x, h = np.random.default_rng(1).standard_normal((2, ours.dim)) / 5
    assert_allclose(ours.gradient(x), theirs.jac(x), atol=1e-13)
    assert_allclose(ours.hessp(x, h), theirs.hessp(x, h), atol=1e-13)


def test_many_classes_on_correlated_columns():
    X = problems.random_logistic(3000, 200, correlation=0.98)[0]
    y = labels(X, 12)
    result = solve(objectives.Multinomial(X, y, 1e-3))
    assert result.success and result.nfev + result.nhpev < 150
    assert relative_error(problems.Multinomial(X, y, 1e-3), result.x) < 1e-8


@pytest.mark.parametrize("classes", [2, 4])
def test_wide_counts(classes):
    X = documents(3000, 8000)
    y = labels(X, classes)
    kinds = (objectives.Logistic, problems.logistic), (objectives.Multinomial, problems.Multinomial)
    ours, theirs = (kind(X, y, 1e-3) for kind in kinds[classes > 2])
    result = solve(ours)
    assert result.success and relative_error(theirs, result.x) < 1e-8


def test_dense_data_with_nearly_as_many_columns_as_rows():
    X, y = problems.random_logistic(1500, 800, 31, 0.4)
    result = solve(objectives.Logistic(X, y, 1e-2))
    assert result.success and result.nhev == 0 and result.nfev + result.nhpev < 120
    assert relative_error(problems.logistic(X, y, 1e-2), result.x) < 1e-8


def test_an_estimator_with_many_coefficients_has_six_digits():
    X = documents(2000, 6000)
    y = labels(X, 2)
    model = LogisticRegression(fit_intercept=False).fit(X, y)
    assert relative_error(problems.logistic(X, y, 1 / len(y)), model.coef_[0]) < 1e-7


def test_rare_columns_do_not_keep_a_finished_many_class_fit_going():
    """Their tiny coefficients take the test's solve down to the intercepts' rounding."""
    X, y = load_digits(return_X_y=True)
    objective = objectives.Multinomial(X, y, 1 / len(y), intercept=True)
    result, tight = solve(objective), solve(objective, tol=1e-13)
    assert result.success and not result.flat_mask.any()
    assert result.nfev <= 2 * tight.nfev


def test_wide_counts_with_a_weak_penalty():
    """The long rows that the diagonal would miss keep changing, and are still worth finding."""
    X = documents(3000, 8000)
    y = labels(X, 2)
    result = solve(objectives.Logistic(X, y, 1e-6), tol=1e-8)
    assert result.success and np.linalg.norm(problems.logistic(X, y, 1e-6).jac(result.x)) <= 1e-8
    assert result.nfev + result.nhpev < 150


def test_the_curvature_along_the_fit_saves_steps():
    """A plain Kronecker product needs 28 evaluations here."""
    X = problems.random_logistic(5000, 200, correlation=0.7)[0]
    y = labels(X, 8, strength=3)
    result = solve(objectives.Multinomial(X, y, 1e-6), tol=1e-8)
    assert result.success and result.nhev == 0 and result.nfev <= 24
    assert np.linalg.norm(problems.Multinomial(X, y, 1e-6).jac(result.x)) <= 1e-8


@pytest.mark.parametrize("start", ["zero", "shared", "one direction", "random"])
@pytest.mark.parametrize("rank", [2, 40])
def test_fitted_directions_may_depend_on_one_another(start, rank):
    rng = np.random.default_rng(2)
    X = rng.standard_normal((6000, rank)) @ rng.standard_normal((rank, 40)) / np.sqrt(rank)
    y, row = labels(X, 7), rng.standard_normal(40) / 10
    x0 = {
        "zero": np.zeros((7, 40)),
        "shared": np.tile(row, (7, 1)),
        "one direction": np.outer(np.arange(7), row),
        "random": rng.standard_normal((7, 40)) / 10,
    }[start]
    result = solve(objectives.Multinomial(X, y, 1e-3), x0.ravel())
    assert result.success and result.nhev < result.nmodels
    assert relative_error(problems.Multinomial(X, y, 1e-3), result.x) < 1e-8


def test_weights_count_like_repeated_rows_along_the_fit():
    X = problems.random_logistic(6000, 150, correlation=0.7)[0] + 0.5
    y, counts = labels(X, 8), np.arange(6000) % 3
    weighted = solve(objectives.Multinomial(X, y, 1e-4, True, counts), tol=1e-9)
    repeated = solve(
        objectives.Multinomial(X.repeat(counts, 0), y.repeat(counts), 1e-4, True), tol=1e-9
    )
    assert weighted.nhev == 0 and weighted.nfev <= repeated.nfev + 4
    assert_allclose(weighted.x, repeated.x, atol=1e-5)


@pytest.mark.parametrize("shape", [(2000, 5000), (3000, 500)])
def test_short_sparse_rows_need_no_factorisation(shape):
    """Their Hessian is sparse, but its factor would fill."""
    rng = np.random.default_rng(3)
    places = np.arange(shape[0]).repeat(5), rng.integers(shape[1], size=5 * shape[0])
    X = sp.csr_matrix((np.ones(5 * shape[0]), places), shape)
    y = labels(X, 2)
    result = solve(objectives.Logistic(X, y, 1e-3))
    assert result.success and result.nhev == 0 and result.nfev + result.nhpev < 60
    assert relative_error(problems.logistic(X, y, 1e-3), result.x) < 1e-8


def test_a_sparse_factor_gets_its_turn_where_a_diagonal_fails():
    """A shuffled chain has the band of a random matrix, and yet no fill."""
    rng = np.random.default_rng(4)
    links = sp.diags([1.0, -1.0], [0, 1], (4999, 5000), format="csr")[:, rng.permutation(5000)]
    X, y = sp.vstack([links] * 3, "csr"), rng.integers(2, size=3 * 4999)
    result = solve(objectives.Logistic(X, y, 1e-10), tol=1e-10)
    assert result.success and result.nhev > 0 and result.nfev + result.nhpev < 200
    assert np.linalg.norm(problems.logistic(X, y, 1e-10).jac(result.x)) <= 1e-10
