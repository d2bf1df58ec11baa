"""`path`, against the optimality conditions, closed forms and scikit-learn."""

import pickle

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import Bounds
from scipy.special import expit
from sklearn.linear_model import enet_path

import largestep
import problems
from composite import Term
from largestep import Status, objectives, path, solve

X, Y = problems.random_logistic(120, 15, 1, 0.6)
LOGISTIC = objectives.Logistic(X, Y, intercept=True)


def optimalities(f, result, lower=-np.inf, upper=np.inf):
    return np.array(
        [
            Term.of(f.dim, lower, upper, l1 * result.penalised).optimality(x, f.gradient(x))
            for l1, x in zip(result.l1, result.x, strict=True)
        ]
    )


def draw(kind, shape):
    rows, columns = {"tall": (400, 30), "wide": (40, 900), "sparse": (500, 1200)}[shape]
    rng = np.random.default_rng(rows)
    A = problems.random_logistic(rows, columns, 2, 0.5)[0]
    A = sp.csr_matrix(A * (rng.random(A.shape) < 0.03)) if shape == "sparse" else A
    z = A[:, :8] @ rng.standard_normal(8) / 2
    if kind == "logistic":
        return objectives.Logistic(A, z + rng.logistic(size=rows) > 0.5, intercept=True)
    if kind == "elastic net":
        return objectives.LeastSquares(A, z + rng.standard_normal(rows), 0.01)
    if kind == "poisson":
        return objectives.Poisson(
            A, rng.poisson(np.exp(z / 2)), 0, True, rng.integers(3, size=rows)
        )
    return objectives.Multinomial(A, np.digitize(z + rng.logistic(size=rows), [-1, 1]), 0, True)


@pytest.mark.parametrize("tol", [None, 1e-6])
@pytest.mark.parametrize("shape", ["tall", "wide", "sparse"])
@pytest.mark.parametrize("kind", ["logistic", "elastic net", "poisson", "multinomial"])
def test_each_row_is_a_minimiser(kind, shape, tol):
    f = draw(kind, shape)
    result = path(f, n=20, ratio=0.05, tol=tol)
    assert result.success.all() and result.x.shape == (20, f.dim)
    assert optimalities(f, result).max() <= (tol or 1e-9)
    assert_allclose(result.optimality, optimalities(f, result), atol=1e-13)
    values = [
        f(x) + l1 * np.abs(x[result.penalised]).sum()
        for l1, x in zip(result.l1, result.x, strict=True)
    ]
    assert_allclose(result.fun, values, rtol=1e-12)
    assert not result.x[0, result.penalised].any() and result.x[1, result.penalised].any()


def test_the_default_penalties():
    result = path(LOGISTIC)
    largest = np.abs(X.T @ (Y - Y.mean())).max() / len(Y)
    assert_allclose(result.l1, largest * np.geomspace(1, 1e-4, 100), rtol=1e-9)
    assert_allclose(expit(result.x[0, -1]), Y.mean(), rtol=1e-9)
    wide = path(draw("logistic", "wide"), n=3)
    assert_allclose(wide.l1 / wide.l1[0], [1, 0.1, 0.01])
    assert_array_equal(path(LOGISTIC, n=1).l1, result.l1[:1])


def test_the_lasso_agrees_with_scikit_learn():
    A, b = problems.random_regression(60, 90, 3)
    result = path(objectives.LeastSquares(A, b), n=30)
    penalties, theirs, _ = enet_path(A, b, l1_ratio=1, alphas=result.l1, tol=1e-14, max_iter=10**6)
    assert_allclose(result.l1[0], np.abs(A.T @ b).max() / 60)
    assert_allclose(result.l1, penalties)
    assert_allclose(result.x, theirs.T, atol=1e-8)


def test_penalties_are_taken_in_the_order_given():
    penalties = np.array([0.01, 5, 0.05, 0, 0.05, 0.05, 1e-4])
    result = path(LOGISTIC, penalties)
    assert result.success and result.l1 is not penalties
    assert_allclose(result.x, [solve(LOGISTIC, l1=l1).x for l1 in penalties], atol=1e-8)
    assert path(LOGISTIC, 0.05).x.shape == (1, 16)


@pytest.mark.parametrize(("lower", "upper"), [(0, np.inf), (-0.1, 0.2), (0.05, 1)])
def test_bounds(lower, upper):
    f = objectives.Logistic(X, Y)
    result = path(f, n=15, ratio=0.01, bounds=Bounds(lower, upper))
    assert result.success and optimalities(f, result, lower, upper).max() < 1e-9
    assert (result.x[0] == max(lower, 0)).all() and (result.x[1] != result.x[0]).any()
    nearly = solve(f, l1=0.999 * result.l1[0], bounds=Bounds(lower, upper))
    assert (nearly.x != result.x[0]).any()
    assert_allclose(result.fun[0], f(result.x[0]) + result.l1[0] * result.x[0].sum())


@pytest.mark.parametrize("tol", [None, 1e-6])
@pytest.mark.parametrize("shift", [3, 1e3])
def test_columns_that_are_off_centre(shift, tol):
    f = objectives.Logistic(X + shift, Y, intercept=True)
    result, centred = (path(g, n=15, ratio=0.01, tol=tol) for g in (f, LOGISTIC))
    assert result.success and optimalities(f, result).max() <= (tol or 1e-6)
    assert_allclose(result.x[:, :-1], centred.x[:, :-1], atol=100 * (tol or 1e-9))


def test_work_is_carried_from_one_penalty_to_the_next():
    f = draw("logistic", "wide")
    result = path(f, tol=1e-6)
    apart = [solve(f, x, l1=l1, tol=1e-6) for x, l1 in zip(result.x, result.l1[1:], strict=False)]
    assert result.nhev.sum() < sum(one.nhev for one in apart) / 2
    assert result.nfev.sum() < 1.2 * sum(one.nfev for one in apart)


def test_a_minimiser_that_is_not_unique_needs_no_measurement_of_noise():
    """Each factor has all its levels beside the intercept. One measurement takes 22 gradients."""
    rng = np.random.default_rng(5)
    A = np.eye(4)[rng.integers(4, size=(2000, 10))].reshape(2000, 40)
    f = objectives.LeastSquares(A, A @ rng.standard_normal(40) + rng.standard_normal(2000), 0, True)
    result = path(f)
    assert result.success and optimalities(f, result).max() < 1e-8
    assert result.nfev.mean() < 6


def test_other_kinds_of_objective():
    centre = np.array([3.0, -1, 0.2])
    recorded = largestep.record(lambda x: np.sum((x - centre) ** 2) / 2, np.zeros(3))
    result = path(recorded, n=5, ratio=0.01)
    shrunk = np.sign(centre) * np.maximum(np.abs(centre) - result.l1[:, None], 0)
    assert result.success and result.l1[0] == pytest.approx(3)
    assert_allclose(result.x, shrunk, atol=1e-8)

    f = objectives.LogSumExp(*problems.random_regression(50, 5, 4))
    assert optimalities(f, path(f, n=5, ratio=0.1)).max() < 1e-8

    array = pytest.importorskip("dask.array")
    blocks = objectives.Logistic(array.from_array(X, (60, 15)), array.from_array(Y, 60), 0, True)
    assert_allclose(path(blocks, n=3, ratio=0.1).x, path(LOGISTIC, n=3, ratio=0.1).x, atol=1e-7)


def test_a_target_that_nothing_explains():
    result = path(objectives.LeastSquares(X, np.zeros(120)), n=3)
    assert result.success and not result.l1.any() and not result.x.any()


def test_a_failure_is_reported_for_its_own_penalty():
    result = path(objectives.Logistic(X, X[:, 0] > 0), [0.1, 0, 0.1])
    assert result.success.tolist() == [True, False, True] and not result.success
    assert result.status[1] == Status.NO_MINIMISER and "l1[1] = 0" in result.message


@pytest.mark.parametrize(
    ("limit", "status"),
    [
        ({"maxiter": 0}, Status.MAXITER),
        ({"maxtime": 0}, Status.MAXTIME),
        ({"tol": 0}, Status.PRECISION_LOSS),
    ],
)
def test_limits(limit, status):
    result = path(LOGISTIC, [0.05, 0.01], **limit)
    assert (result.status == status).all() and not result.success.any()
    assert_allclose(result.optimality, optimalities(LOGISTIC, result), atol=1e-13)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"l1": [0.1, -1]}, r"l1\[1\] is -1"),
        ({"l1": [0.1, np.nan]}, r"l1\[1\] is nan"),
        ({"l1": []}, "l1 is empty"),
        ({"l1": np.ones((2, 16))}, "l1 must have one dimension"),
        ({"n": 0}, "n must be"),
        ({"ratio": 0}, "ratio must be"),
        ({"ratio": 2}, "ratio is the last"),
        ({"tol": -1}, "tol must be"),
        ({"x0": [1, 2]}, "x0 must have length"),
        ({"bounds": Bounds(1, 0)}, "bounds leave no room"),
    ],
)
def test_bad_arguments(arguments, words):
    with pytest.raises(ValueError, match=words):
        path(LOGISTIC, **arguments)


def test_a_plain_function_is_refused_with_the_remedy():
    with pytest.raises(TypeError, match=r"largestep\.record"):
        path(lambda x: x @ x)


def test_the_result_is_plain_and_the_start_unchanged():
    x0 = np.ones(16)
    result = path(LOGISTIC, n=4, x0=x0)
    stored = pickle.dumps(result)
    assert (x0 == 1).all() and b"_evidence" not in stored
    assert_array_equal(pickle.loads(stored).x, result.x)
    assert type(pickle.loads(pickle.dumps(result.success))) is np.ndarray
    assert "optimality" in repr(result)
