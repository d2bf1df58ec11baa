"""The keywords, types and corner cases that scikit-learn's users rely on."""

import inspect

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal
from sklearn import linear_model
from sklearn.datasets import load_wine
from sklearn.multiclass import OneVsRestClassifier
from sklearn.preprocessing import scale
from sklearn.utils.estimator_checks import check_estimator

import largestep.sklearn
from largestep.sklearn import LogisticRegression, LogisticRegressionCV, TweedieRegressor

pytestmark = pytest.mark.filterwarnings("error::sklearn.exceptions.ConvergenceWarning")
names = pytest.mark.parametrize("name", largestep.sklearn.__all__)
X, Y = scale(load_wine().data)[:, :5], load_wine().target
TIGHT = {"tol": 1e-12, "max_iter": 10_000}


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    "estimator",
    [
        *(getattr(largestep.sklearn, name)() for name in largestep.sklearn.__all__),
        TweedieRegressor(power=1.5),
        TweedieRegressor(power=3),
    ],
    ids=repr,
)
def test_check_estimator(estimator):
    outcomes = check_estimator(estimator, on_fail=None)
    assert len(outcomes) > 40
    assert [(o["check_name"], o["exception"]) for o in outcomes if o["status"] == "failed"] == []


@names
def test_every_default_of_scikit_learns_is_accepted(name):
    ours, theirs = getattr(largestep.sklearn, name), getattr(linear_model, name)
    assert inspect.signature(theirs).parameters.keys() <= inspect.signature(ours).parameters.keys()
    model = ours(**theirs().get_params()).fit(X, Y + 1)
    assert model.score(X, Y + 1) == pytest.approx(ours().fit(X, Y + 1).score(X, Y + 1), abs=0.01)


@pytest.mark.parametrize(
    "options",
    [
        {"solver": "saga", "random_state": 3},
        {"solver": "liblinear", "dual": True, "intercept_scaling": 9},
        {"penalty": "deprecated", "multi_class": "multinomial"},
        {"n_jobs": -1},
    ],
)
def test_these_change_nothing(options):
    assert_array_equal(
        LogisticRegression(**options).fit(X, Y).coef_, LogisticRegression().fit(X, Y).coef_
    )


@names
def test_verbose_shows_progress_and_a_wrong_solver_is_named(name, capsys):
    kind = getattr(largestep.sklearn, name)
    kind(verbose=1).fit(X, Y + 1)
    assert "|gradient|" in capsys.readouterr().out
    with pytest.raises(ValueError, match="solver must be one of"):
        kind(solver="adam").fit(X, Y + 1)


def test_one_against_the_rest():
    ours = LogisticRegression(multi_class="ovr").fit(X, Y)
    theirs = OneVsRestClassifier(linear_model.LogisticRegression(**TIGHT)).fit(X, Y)
    assert_allclose(ours.predict_proba(X), theirs.predict_proba(X), atol=1e-6)
    assert_allclose(np.exp(ours.predict_log_proba(X)), ours.predict_proba(X))
    assert ours.n_iter_.shape == (3,)


def test_softmax_on_two_classes_halves_the_coefficients():
    ours = LogisticRegression(multi_class="multinomial").fit(X, Y > 0)
    expected = largestep.solve(largestep.objectives.Multinomial(X, Y > 0, 1 / len(X), True)).x
    assert_allclose(ours.coef_[0], expected[6:11], rtol=1e-6)
    assert_allclose(ours.predict_proba(X), LogisticRegression(C=2).fit(X, Y > 0).predict_proba(X))


@names
@pytest.mark.parametrize("layout", [np.asarray, sp.csr_matrix])
def test_single_precision_in_gives_single_out(name, layout):
    single = layout(np.float32(X))
    model = getattr(largestep.sklearn, name)().fit(single, Y + 1)
    found = getattr(model, "predict_proba", model.predict)(single)
    expected = np.float64 if name.endswith("CV") else np.float32
    assert model.coef_.dtype == model.intercept_.dtype == found.dtype == expected


@pytest.mark.parametrize("name", ["coef_", "intercept_"])
def test_a_warm_start_must_be_finite(name):
    model = LogisticRegression(warm_start=True).fit(X, Y)
    getattr(model, name).flat[0] = np.nan
    with pytest.raises(ValueError, match=rf"{name}\[0.* is nan. warm_start needs a finite {name}"):
        model.fit(X, Y)


def test_sparsify_and_densify():
    model = LogisticRegression(l1_ratio=1, C=0.05, warm_start=True).fit(X, Y)
    dense, expected = model.coef_, model.predict_proba(X)
    assert model.sparsify().coef_.nnz == np.count_nonzero(dense) < dense.size
    for layout in np.asarray, sp.csr_matrix:
        assert_allclose(model.predict_proba(layout(X)), expected)
    assert_array_equal(model.densify().coef_, dense)
    assert_allclose(model.sparsify().fit(X, Y).coef_, dense, atol=1e-7)


@pytest.mark.parametrize(
    ("labels", "key"),
    [
        ([0.0, 1.0, 2.0], 1),
        (["0", "1", "2"], 1),
        (["0", "1", "2"], "1"),
        (["a", "b", "c"], np.str_("b")),
    ],
)
def test_the_keys_of_class_weight(labels, key):
    ours = LogisticRegression(class_weight={key: 5}).fit(X, np.array(labels)[Y])
    assert_allclose(ours.coef_, LogisticRegression().fit(X, Y, np.where(Y == 1, 5, 1)).coef_)


@pytest.mark.parametrize("weights", [{0: 0}, {1: 0}, {0: 0, 2: 0}])
@pytest.mark.parametrize("count", [2, 3])
@pytest.mark.parametrize("intercept", [True, False])
def test_a_class_of_zero_weight(weights, count, intercept):
    y, weights = Y.clip(max=count - 1), {k: w for k, w in weights.items() if k < count}
    options = {"class_weight": weights, "fit_intercept": intercept}
    ours = LogisticRegression(**options).fit(X, y)
    theirs = linear_model.LogisticRegression(**options, **TIGHT).fit(X, y)
    assert_allclose(ours.predict_proba(X), theirs.predict_proba(X), atol=1e-6)
    assert count == 2 or abs(ours.intercept_.sum()) < 1e-12


@pytest.mark.parametrize(
    "kind", ["binary", "softmax", "PoissonRegressor", "GammaRegressor", "TweedieRegressor"]
)
@pytest.mark.parametrize("layout", [np.asarray, sp.csr_matrix])
def test_dependent_columns_get_the_least_norm_answer(kind, layout):
    rng = np.random.default_rng(0)
    z, y = rng.standard_normal((300, 2)), rng.integers(1, 3 if kind == "binary" else 4, 300)
    data = np.column_stack([z, z[:, 0], 3 * z[:, 1], np.eye(3)[rng.integers(0, 3, 300)]])
    name, free = (kind, {"alpha": 0}) if "Reg" in kind else ("LogisticRegression", {"C": np.inf})
    ours = getattr(largestep.sklearn, name)(**free).fit(layout(data), y)
    theirs = getattr(linear_model, name)(**free, **TIGHT).fit(data, y)
    assert_allclose(ours.coef_, theirs.coef_, atol=1e-6)
    assert_allclose(ours.intercept_, theirs.intercept_, atol=1e-6)


def test_so_do_more_columns_than_rows():
    rng = np.random.default_rng(0)
    data, y = rng.standard_normal((20, 1200)), rng.standard_normal(20)
    model = TweedieRegressor(alpha=0).fit(data, y)
    expected = np.linalg.pinv(np.column_stack([data, np.ones(20)])) @ (y - y.mean())
    assert_allclose(np.append(model.coef_, model.intercept_ - y.mean()), expected, atol=1e-9)


def test_a_tolerance_below_rounding_is_no_failure():
    assert_allclose(
        LogisticRegression(tol=0).fit(X, Y).coef_, LogisticRegression().fit(X, Y).coef_, rtol=1e-7
    )
    assert LogisticRegressionCV(Cs=2, tol=1e-30).fit(X, Y).score(X, Y) > 0.8
