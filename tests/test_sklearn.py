import pickle

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose
from sklearn import linear_model
from sklearn.datasets import load_wine
from sklearn.exceptions import ConvergenceWarning
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler, scale
from sklearn.utils.estimator_checks import check_estimator

import problems
from largestep.sklearn import LogisticRegression, PoissonRegressor

TIGHT = {"solver": "newton-cholesky", "tol": 1e-13, "max_iter": 1000}


def classes(count):
    X, y = problems.breast_cancer(True) if count == 2 else load_wine(return_X_y=True)
    return scale(X), np.array(["a", "b", "c"])[y]


def counts():
    X = problems.random_regression(300, 5)[0]
    return X, np.random.default_rng(0).poisson(np.exp(X[:, 0] / 2 + 1))


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("estimator", [LogisticRegression(), PoissonRegressor()])
def test_check_estimator(estimator):
    outcomes = check_estimator(estimator, on_fail=None)
    assert len(outcomes) > 40
    assert [(o["check_name"], o["exception"]) for o in outcomes if o["status"] == "failed"] == []


@pytest.mark.filterwarnings("ignore:::sklearn", "ignore:::scipy")
@pytest.mark.parametrize("count", [2, 3])
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"C": 30},
        {"C": 0.01, "fit_intercept": False},
        {"class_weight": "balanced"},
        {"class_weight": {"a": 4}},
    ],
)
@pytest.mark.parametrize("weighted", [False, True])
def test_logistic_matches_scikit_learn(count, options, weighted):
    X, y = classes(count)
    weights = np.random.default_rng(0).random(len(y)) * 3 if weighted else None
    ours = LogisticRegression(**options).fit(X, y, weights)
    theirs = linear_model.LogisticRegression(**options, solver="newton-cg", tol=1e-13).fit(
        X, y, weights
    )
    assert_allclose(ours.predict_proba(X), theirs.predict_proba(X), atol=1e-7)
    assert_allclose(np.exp(ours.predict_log_proba(X)), theirs.predict_proba(X), atol=1e-7)
    assert_allclose(ours.coef_, theirs.coef_, atol=1e-6)
    assert np.array_equal(ours.predict(X), theirs.predict(X))


@pytest.mark.parametrize("options", [{"penalty": None}, {"C": np.inf}])
def test_no_penalty(options):
    X, y = problems.random_logistic(200, 4)
    fitted = LogisticRegression(fit_intercept=False, **options).fit(X, y)
    assert_allclose(fitted.coef_[0], problems.logistic(X, y).minimiser(), rtol=1e-7)


@pytest.mark.parametrize("options", [{}, {"alpha": 0}, {"alpha": 0.01, "fit_intercept": False}])
def test_poisson_matches_scikit_learn(options):
    X, y = counts()
    weights = np.random.default_rng(0).random(len(y))
    ours = PoissonRegressor(**options).fit(X, y, weights)
    theirs = linear_model.PoissonRegressor(**options, **TIGHT).fit(X, y, weights)
    assert_allclose(ours.predict(X), theirs.predict(X), atol=1e-7)
    assert ours.score(X, y, weights) == pytest.approx(theirs.score(X, y, weights))


estimators = pytest.mark.parametrize(
    ("kind", "data"),
    [
        (LogisticRegression, classes(2)),
        (LogisticRegression, classes(3)),
        (PoissonRegressor, counts()),
    ],
)


@estimators
def test_sparse_data_frames_and_pickles(kind, data):
    X, y = data
    expected = kind().fit(X, y)
    assert_allclose(kind().fit(sp.csc_matrix(X), y).coef_, expected.coef_, atol=1e-8)
    frame = pd.DataFrame(X).add_prefix("x")
    stored = pickle.loads(pickle.dumps(kind().fit(frame, pd.Series(y))))
    assert stored.feature_names_in_[0] == "x0"
    assert stored.score(frame, y) == pytest.approx(expected.score(X, y))


@estimators
def test_warm_start_and_convergence_warning(kind, data):
    with pytest.warns(ConvergenceWarning, match="max_iter=0"):
        kind(max_iter=0).fit(*data)
    estimator = kind(warm_start=True, tol=1e-9).fit(*data)
    assert np.all(estimator.n_iter_ > 0) and np.all(estimator.fit(*data).n_iter_ == 0)


@estimators
def test_grid_search_over_a_pipeline(kind, data):
    name = f"{kind.__name__.lower()}__{'C' if kind is LogisticRegression else 'alpha'}"
    peer = getattr(linear_model, kind.__name__)(**TIGHT)
    ours, theirs = (
        GridSearchCV(
            make_pipeline(StandardScaler(), estimator), {name: [0.01, 1]}, cv=3, n_jobs=jobs
        ).fit(*data)
        for estimator, jobs in ((kind(), 2), (peer, 1))
    )
    assert_allclose(
        ours.cv_results_["mean_test_score"], theirs.cv_results_["mean_test_score"], atol=1e-6
    )


@pytest.mark.parametrize(
    "options",
    [
        {"penalty": "l1"},
        {"penalty": "elasticnet"},
        {"l1_ratio": 0.5},
        {"C": 0},
        {"class_weight": {"z": 2}},
    ],
)
def test_what_we_do_not_have_is_refused(options):
    with pytest.raises(ValueError, match=next(iter(options))):
        LogisticRegression(**options).fit(*classes(2))
