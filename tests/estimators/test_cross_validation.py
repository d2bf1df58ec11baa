"""`LogisticRegressionCV`, against scikit-learn's and against a search over single fits."""

import numpy as np
import pytest
import scipy.sparse as sp
import sklearn
from numpy.testing import assert_allclose
from sklearn import linear_model, metrics
from sklearn.model_selection import GridSearchCV, GroupKFold, KFold

from largestep.sklearn import LogisticRegression, LogisticRegressionCV

pytestmark = pytest.mark.filterwarnings(
    "error::sklearn.exceptions.ConvergenceWarning", "ignore::FutureWarning"
)
RNG = np.random.default_rng(0)
X, WEIGHTS = RNG.standard_normal((240, 6)), RNG.random(240) + 0.1
Y = np.array(list("abc"))[(X[:, :3] + RNG.gumbel(size=(240, 3))).argmax(axis=1)]
targets = pytest.mark.parametrize("y", [Y == "a", Y], ids=["binary", "softmax"])


@targets
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"scoring": "neg_log_loss", "Cs": [9, 0.01, 0.3]},
        {"scoring": "balanced_accuracy", "refit": False},
        {"class_weight": "balanced", "fit_intercept": False, "cv": KFold(3)},
    ],
)
def test_every_attribute_matches_scikit_learns(y, options):
    options = {"Cs": 4} | options
    ours = LogisticRegressionCV(**options).fit(X, y)
    theirs = linear_model.LogisticRegressionCV(**options, solver="newton-cg", tol=1e-11).fit(X, y)
    for name in "Cs_", "C_", "coef_", "intercept_":
        assert np.shape(getattr(ours, name)) == np.shape(getattr(theirs, name))
        assert_allclose(getattr(ours, name), getattr(theirs, name), atol=1e-5)
    for name in "scores_", "coefs_paths_":
        assert list(getattr(ours, name)) == list(getattr(theirs, name))
        for label, expected in getattr(theirs, name).items():
            assert_allclose(getattr(ours, name)[label], expected, atol=1e-5)
    assert ours.n_iter_.shape == theirs.n_iter_.shape and list(ours.l1_ratios_) == [None]
    assert ours.score(X, y) == pytest.approx(theirs.score(X, y))


@targets
@pytest.mark.parametrize("layout", [np.asarray, sp.csr_matrix])
def test_the_elastic_net_is_that_of_a_grid_search(y, layout):
    Cs, ratios, shared = [0.03, 0.3, 3], [0, 0.5, 1], {"scoring": "neg_log_loss", "cv": 4}
    ours = LogisticRegressionCV(Cs=Cs, l1_ratios=ratios, use_legacy_attributes=False, **shared)
    ours.fit(layout(X), y)
    grid = GridSearchCV(LogisticRegression(), {"C": Cs, "l1_ratio": ratios}, **shared).fit(X, y)
    assert_allclose(
        ours.scores_.mean(axis=0).T.ravel(), grid.cv_results_["mean_test_score"], rtol=1e-5
    )
    assert {"C": ours.C_, "l1_ratio": ours.l1_ratio_} == grid.best_params_
    assert_allclose(ours.coef_, grid.best_estimator_.coef_, atol=1e-7)
    assert ours.coefs_paths_.shape == (4, 3, 3, len(ours.coef_), 7) and ours.n_iter_.shape == (
        4,
        3,
        3,
    )


@targets
@pytest.mark.parametrize("scoring", ["accuracy", "neg_log_loss"])
@pytest.mark.parametrize("multi_class", ["ovr", "multinomial"])
def test_the_scores_of_a_whole_path_are_the_scorers(y, scoring, multi_class):
    fast, slow = (
        LogisticRegressionCV(Cs=3, scoring=each, multi_class=multi_class).fit(X, y, WEIGHTS)
        for each in (scoring, metrics.get_scorer(scoring))
    )
    assert_allclose(list(fast.scores_.values()), list(slow.scores_.values()))
    assert fast.C_.shape == (len(fast.coef_),)


def test_a_fold_may_lack_a_class():
    order = np.argsort(Y)
    folds = [(order[Y[order] != "a"], order[::3]), (order[::2], order[1::2])]
    model = LogisticRegressionCV(Cs=2, cv=folds, scoring="neg_log_loss").fit(X, Y)
    assert model.scores_["a"][0].max() < -5 < model.scores_["a"][1].min()


@pytest.mark.parametrize(
    ("scoring", "y", "metric"),
    [
        (metrics.make_scorer(metrics.recall_score), 1 + (Y == "a"), {"pos_label": 2}),
        (metrics.make_scorer(metrics.recall_score, pos_label=1), 1 + (Y == "a"), {"pos_label": 1}),
        ("recall", np.where(Y == "a", "yes", "no"), {"pos_label": "yes"}),
        ("neg_mean_absolute_error", np.array([1, 2, 10])[np.searchsorted(list("abc"), Y)], None),
    ],
)
def test_a_scorer_sees_the_users_labels(scoring, y, metric):
    train, test = np.arange(160), np.arange(160, 240)
    model = LogisticRegressionCV(Cs=[1], cv=[(train, test)], scoring=scoring).fit(X, y)
    pair = y[test], LogisticRegression().fit(X[train], y[train]).predict(X[test])
    expected = (
        metrics.recall_score(*pair, **metric) if metric else -np.abs(np.subtract(*pair)).mean()
    )
    assert_allclose(list(model.scores_.values()), expected)


@pytest.mark.parametrize("scoring", ["neg_log_loss", "adjusted_rand_score", "f1_macro"])
def test_test_rows_may_lack_a_class(scoring):
    folds = [(np.arange(240), np.flatnonzero(Y != "a"))]
    named, made = (
        LogisticRegressionCV(Cs=2, cv=folds, scoring=each).fit(X, Y).scores_["a"]
        for each in (scoring, metrics.get_scorer(scoring))
    )
    assert np.isfinite(named).all()
    assert_allclose(named, made)


def test_folds_that_give_no_score_are_refused():
    with pytest.raises(ValueError, match="no test row with a sample_weight"):
        LogisticRegressionCV(cv=KFold(3)).fit(X, Y, np.arange(240) < 160)
    with pytest.raises(ValueError, match="cv gave no folds"):
        LogisticRegressionCV(cv=[]).fit(X, Y)


def test_groups_reach_the_splitter():
    groups, model = np.arange(240) % 7, LogisticRegressionCV(Cs=2, cv=GroupKFold(3))
    with pytest.raises(ValueError, match="enable_metadata_routing"):
        model.fit(X, Y, groups=groups)
    with sklearn.config_context(enable_metadata_routing=True):
        model.fit(X, Y, groups=groups)
    expected = LogisticRegressionCV(Cs=2, cv=list(GroupKFold(3).split(X, Y, groups))).fit(X, Y)
    assert_allclose(model.scores_["a"], expected.scores_["a"])


@pytest.mark.parametrize(
    "options",
    [
        {"Cs": 0},
        {"Cs": []},
        {"Cs": [1, -1]},
        {"l1_ratios": 0.5},
        {"l1_ratios": [2]},
        {"penalty": None},
        {"penalty": "elasticnet"},
    ],
)
def test_a_bad_grid_is_named(options):
    with pytest.raises(ValueError, match=next(iter(options))):
        LogisticRegressionCV(**options).fit(X, Y)


@pytest.mark.parametrize("refit", [True, False])
def test_a_bad_row_is_named_by_its_place_in_all_the_data(refit):
    data, weights = X.copy(), WEIGHTS.copy()
    data[200, 1], weights[201] = np.nan, -1
    with pytest.raises(ValueError, match=r"X\[200, 1\] is nan"):
        LogisticRegressionCV(refit=refit).fit(data, Y == "a")
    with pytest.raises(ValueError, match=r"sample_weight\[201\]"):
        LogisticRegressionCV(refit=refit).fit(X, Y, weights)


@pytest.mark.filterwarnings("ignore:::scipy", "ignore:::sklearn.utils.optimize")
def test_rare_columns_keep_five_digits_at_no_extra_cost():
    """On rows that are fitted well, their coefficients are tiny and hardly coupled to any other."""
    rng = np.random.default_rng(1)
    y = np.arange(300) % 4
    rare = np.eye(300, 12) * 3
    data = np.hstack([4 * np.eye(4)[y] + rng.standard_normal((300, 4)) / 2, rare])
    Cs, folds = np.logspace(-1, 4, 6), list(KFold(3).split(data))
    model = LogisticRegressionCV(Cs=Cs, cv=folds, use_legacy_attributes=False).fit(data, y)
    assert model.n_iter_[1:].max() <= 2
    for path, (train, _) in zip(model.coefs_paths_[:, 0], folds, strict=True):
        for C, table in zip(Cs, path, strict=True):
            peer = linear_model.LogisticRegression(C=C, solver="newton-cg", tol=1e-13)
            expected = peer.fit(data[train], y[train]).coef_
            assert_allclose(table[:, :-1], expected, atol=1e-5 * np.abs(expected).max())
