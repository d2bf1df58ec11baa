"""`LogisticRegressionCV` against scikit-learn's: at equal accuracy, and with both at defaults."""

import functools
import itertools
import warnings

import numpy as np
import pytest
import scipy.sparse as sp
import sklearn.linear_model
from scipy.special import softmax
from sklearn.model_selection import StratifiedKFold

import largestep.sklearn
import peers
import tables
from timing import compare, require_data

ACCURACY = 1e-6  # Of the norm of each fit's gradient.
_MOST_SECONDS = 30  # For a peer's 51 fits.

pytestmark = pytest.mark.parametrize(
    "name",
    [
        "iris",
        "wine, standardised",
        "breast cancer",
        "breast cancer, standardised",
        "digits",
        "dense 62 x 2000",
        "dense 50000 x 200",
        "a9a",
    ],
)


@pytest.fixture
def data(folder, name):
    if name in tables.PUBLIC:
        require_data(folder, tables.PUBLIC[name][0])
    return tables.load(name, folder)


def _gradient_norm(X, y, C, table):
    """Of the mean loss with its penalty. The table has a row for each output."""
    W, binary = table[:, :-1].T, int(len(table) == 1)
    chances = softmax(np.pad(X @ W + table[:, -1], [(0, 0), (binary, 0)]), axis=1)
    slopes = (chances - (y[:, None] == np.unique(y)))[:, binary:]
    return np.linalg.norm(np.vstack([X.T @ slopes + W / C, slopes.sum(axis=0)])) / len(y)


def largest_gradient(X, y, model):
    """Over the folds' fits and the last one."""
    norms = [_gradient_norm(X, y, model.C_[0], np.column_stack([model.coef_, model.intercept_]))]
    paths = np.stack(list(model.coefs_paths_.values()), axis=2)
    for path, (train, _) in zip(paths, StratifiedKFold().split(X, y), strict=True):
        fold = X[train], y[train]
        norms += [_gradient_norm(*fold, *fit) for fit in zip(model.Cs_, path, strict=True)]
    return max(norms)


def _race(benchmark, table, name, rivals, **checks):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # The peer often stops at its limit of iterations.
        fitted = compare(benchmark, table, name, rivals, least_rounds=1, **checks)
    benchmark.extra_info["unknowns"] = fitted["largestep"].coef_.size


def test_equal_accuracy(benchmark, name, data):
    X, y = data

    def theirs(solver, jobs, densify, tol):
        options = {"solver": solver, "n_jobs": jobs, "tol": tol, "max_iter": 10_000}
        model = sklearn.linear_model.LogisticRegressionCV(**options)
        return model.fit(X.toarray() if densify else X, y)

    solvers = {}
    for jobs, solver in itertools.product((2, 1), ("newton-cholesky", "newton-cg", "lbfgs")):
        for densify in (False, True)[: 1 + (sp.issparse(X) and solver == "newton-cholesky")]:
            words = f"scikit-learn {solver}{', dense' * densify}{', two jobs' * (jobs > 1)}"
            solvers[words] = functools.partial(theirs, solver, jobs, densify)
    error = functools.partial(largest_gradient, X, y)
    tuned = peers.in_the_running(peers.fastest(solvers, error, ACCURACY, _MOST_SECONDS))
    ours = {"largestep": lambda: largestep.sklearn.LogisticRegressionCV(tol=ACCURACY).fit(X, y)}
    _race(
        benchmark, "cross-validation", name, ours | tuned, accurate=lambda m: error(m) <= ACCURACY
    )


def test_defaults(benchmark, name, data):
    def theirs(threads):
        with peers.limit_threads(threads):
            return sklearn.linear_model.LogisticRegressionCV().fit(*data)

    rivals = {
        "largestep": lambda: largestep.sklearn.LogisticRegressionCV().fit(*data),
        "scikit-learn": functools.partial(theirs, 2),
        "scikit-learn, one thread": functools.partial(theirs, 1),
    }
    _race(benchmark, "cross-validation defaults", name, rivals)
