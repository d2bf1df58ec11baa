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

import problems
from largestep.sklearn import LogisticRegression, PoissonRegressor

TIGHT = {"solver": "newton-cholesky", "tol": 1e-13, "max_iter": 1000}


def classes(count):
    X, y = problems.breast_cancer(True) if count == 2 else load_wine(return_X_y=True)
    return scale(X), np.array(["a", "b", "c"])[y]


def counts():
    X = problems.random_regression(300, 5)[0]
    return X, np.random.default_rng(0).poisson(np.exp(X[:, 0] / 2 + 1))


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
    if weighted and options.get("class_weight") == "balanced":  # scikit-learn 1.6 counts rows.
        totals = {label: weights[y == label].sum() for label in set(y)}
        options = {"class_weight": {c: weights.sum() / count / t for c, t in totals.items()}}
    theirs = linear_model.LogisticRegression(**options, solver="newton-cg", tol=1e-13).fit(
        X, y, weights
    )
    assert_allclose(ours.predict_proba(X), theirs.predict_proba(X), atol=1e-7)
    # scikit-learn takes the logarithm of rounded probabilities, so its scores are the reference.
    scores = theirs.decision_function(X)
    scores = np.column_stack([np.zeros(len(X)), scores]) if count == 2 else scores
    expected = scores - np.logaddexp.reduce(scores, axis=1, keepdims=True)
    assert_allclose(ours.predict_log_proba(X), expected, atol=1e-6)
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
    assert expected.coef_.all()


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
        {"penalty": "l0"},
        {"penalty": "elasticnet", "l1_ratio": None},
        {"l1_ratio": 1.5},
        {"C": 0},
        {"class_weight": {"z": 2}},
    ],
)
def test_what_we_do_not_have_is_refused(options):
    with pytest.raises(ValueError, match=next(iter(options))):
        LogisticRegression(**options).fit(*classes(2))


@pytest.mark.parametrize("count", [2, 3])
def test_log_probabilities_do_not_underflow(count):
    X, y = classes(count)
    model = LogisticRegression().fit(X, y)
    scores = model.decision_function(1e4 * X)
    scores = np.column_stack([np.zeros(len(X)), scores]) if count == 2 else scores
    expected = scores - np.logaddexp.reduce(scores, axis=1, keepdims=True)
    assert expected.min() < -1000
    assert_allclose(model.predict_log_proba(1e4 * X), expected, rtol=1e-12, atol=1e-9)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("estimator", [LogisticRegression(None), PoissonRegressor(alpha=0)])
def test_raw_columns_give_the_same_predictions(estimator):
    rng = np.random.default_rng(3)
    clean = rng.integers(-500, 500, (300, 3)) / 256
    y = np.digitize(clean @ [1, -1, 0.5] + rng.logistic(size=300), [-1, 1])
    raw = clean * [1, 1e-45, 1e45] + [1e9, 0, 0]
    predict = getattr(estimator, "predict_proba", estimator.predict)
    estimator.fit(clean, y)
    expected = predict(clean)
    estimator.fit(raw, y)
    assert_allclose(predict(raw), expected, atol=2e-6)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("level", [1, 0.1, 7])
def test_poisson_scores_a_constant_target(level):
    X = np.random.default_rng(0).standard_normal((30, 2))
    y = np.full(30, level)
    model = PoissonRegressor().fit(X, y)
    assert model.score(X, y) == 1 and model.score(X, 2 * y) == model.score(X, 0 * y) == 0
    assert model.score(X, np.append(50, y[1:]), np.arange(30)) == 1
    assert model.score(X[:1], y[:1]) == 1


@pytest.mark.parametrize("estimator", [LogisticRegression, PoissonRegressor])
def test_plain_arrays_are_read_as_any_others_are(estimator):
    X = np.random.default_rng(0).standard_normal((40, 3))
    y = np.arange(40.0) % 3
    model = estimator().fit(pd.DataFrame(X, columns=list("abc")), list(y))
    coefficients = model.coef_
    model.fit(X, y)
    assert not hasattr(model, "feature_names_in_") and model.n_features_in_ == 3
    assert_allclose(model.coef_, coefficients, rtol=1e-7)
    X[5, 1] = np.nan
    with pytest.raises(ValueError, match=r"X\[5, 1\].*NaN"):
        model.fit(X, y)
    assert coefficients.all()


def test_plain_labels_that_look_like_a_regression_are_noticed():
    X = np.random.default_rng(0).standard_normal((30, 2))
    with pytest.raises(ValueError, match="Unknown label type"):
        LogisticRegression().fit(X, np.arange(30) % 2 + 0.5)
    with pytest.raises(ValueError, match=r"y\[\d+\] is nan"):
        LogisticRegression().fit(X, np.where(X[:, 0] > 0, np.nan, 1))
