"""The forms of `bounds`, `constraints` and `l1`, and the estimators' penalties."""

import pickle

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import Bounds, LinearConstraint
from sklearn import linear_model
from sklearn.base import clone
from sklearn.utils.estimator_checks import parametrize_with_checks

import problems
from composite import Term
from conftest import ROOT
from largestep import solve
from largestep.sklearn import LogisticRegression, PoissonRegressor

INF, CENTRE = np.inf, np.array([-2.0, 0.5, 3])
PAIRS = [(-1, None), (None, None), (-INF, 2)]


def run(**options):
    return solve(
        lambda x: (x - CENTRE) @ (x - CENTRE) / 2, [0, 0, 0], jac=lambda x: x - CENTRE, **options
    )


@pytest.mark.parametrize(
    "options",
    [
        {"bounds": PAIRS},
        {"bounds": tuple(map(list, PAIRS))},
        {"bounds": np.array(PAIRS)},
        {"bounds": np.array([(-1, 9), (-9, 9), (-9, 2)])},
        {"bounds": pd.DataFrame([(-1, INF), (0, 1), (0, 2)])},
        {"bounds": [(np.array([-1.0]), np.float32(2))] * 3},
        {"bounds": [(-1, 2)]},
        {"bounds": Bounds(-1, 2)},
        {"bounds": Bounds([-1, -INF, 0], 2, keep_feasible=True)},
        {"constraints": Bounds(-1, 2)},
        {"constraints": LinearConstraint(np.eye(3), -1, 2)},
        {
            "constraints": [LinearConstraint(sp.csr_matrix([[0, 0, -2.0]]), -4)],
            "bounds": Bounds(-1),
        },
    ],
)
def test_every_form_of_bounds(options):
    result = run(**options)
    assert_allclose(result.x, [-1, 0.5, 2])
    assert_array_equal(result.active_mask, [-1, 0, 1])
    assert_allclose(result.jac, [1, 0, -1], atol=1e-12)
    assert result.optimality < 1e-12


def test_bounds_may_come_from_an_iterator():
    assert_allclose(run(bounds=zip([-1] * 3, [2] * 3, strict=True)).x, [-1, 0.5, 2])


@pytest.mark.parametrize("l1", [1, np.float32(1), np.array(1.0), [1, 1, 1], np.ones(3)])
def test_every_form_of_l1(l1):
    result = run(l1=l1)
    assert_allclose(result.x, [-1, 0, 2])
    assert result.x[1] == 0 and result.fun == pytest.approx(1.125 + 3)
    assert not result.active_mask.any()


def test_a_term_that_adds_nothing_changes_nothing():
    plain, same = run(trace=True), run(trace=True, l1=0, bounds=Bounds())
    assert_array_equal(plain.trace.x, same.trace.x)
    assert same.trace.keys() == plain.trace.keys() and "l1" not in same.certificate
    assert plain.optimality == np.linalg.norm(plain.jac) and not plain.active_mask.any()
    assert plain.success


@pytest.mark.parametrize("length", [0, 2, 5])
def test_pairs_that_bound_nothing_may_have_any_length(length):
    """Release 0.1.0 took them."""
    assert_allclose(run(bounds=[(None, INF)] * length).x, CENTRE)


def test_the_users_arrays_are_neither_changed_nor_kept():
    bounds, l1, x0 = Bounds(np.ones(3), np.full(3, 2.0)), np.ones(3), np.full(3, 7.0)
    result = solve(lambda x: x @ x, x0, bounds=bounds, l1=l1)
    assert (x0 == 7).all() and (bounds.lb == 1).all()
    assert not any(
        np.shares_memory(result.certificate[name], array)
        for name, array in [("lower", bounds.lb), ("l1", l1)]
    )
    assert result.success and (result.x == 1).all()


def test_a_callback_sees_the_whole_value_and_the_smooth_gradient():
    seen = []
    run(l1=1, callback=lambda intermediate_result: seen.append(intermediate_result))
    x = seen[-1].x
    assert_allclose(seen[-1].jac, x - CENTRE)
    assert seen[-1].fun == pytest.approx((x - CENTRE) @ (x - CENTRE) / 2 + np.abs(x).sum())


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"bounds": [(0, 1), (2, 1), (0, 1)]}, r"bounds.*x\[1\]"),
        ({"bounds": [(0, 1), (0, 1), (INF, INF)]}, r"bounds.*x\[2\]"),
        ({"bounds": [(0, 1), (0, np.nan), (0, 1)]}, r"bounds.*NaN.*upper.*x\[1\]"),
        ({"bounds": Bounds([0, 0, np.nan], 1)}, r"bounds.*NaN.*lower.*x\[2\]"),
        ({"bounds": [(0, 1)] * 2}, r"bounds.*length 3"),
        ({"bounds": Bounds(np.zeros(4), 1)}, r"bounds.*length 3"),
        ({"bounds": [(0, 1), (0, 1, 2), (0, 1)]}, r"bounds\[1\]"),
        ({"bounds": (0, 1)}, r"bounds\[0\].*pair"),
        ({"bounds": 3}, "bounds is 3"),
        ({"bounds": [(0, 1), ("a", 1), (0, 1)]}, r"bounds\[1\]"),
        ({"l1": -1}, "l1"),
        ({"l1": INF}, "l1"),
        ({"l1": "a"}, "l1"),
        ({"l1": [1, -1, 0]}, r"l1\[1\]"),
        ({"l1": [1, 0, np.nan]}, r"l1\[2\]"),
        ({"l1": [1, 1]}, "l1 must have length 3"),
    ],
)
def test_bad_input_is_named(options, words):
    with pytest.raises((ValueError, TypeError), match=words):
        run(**options)


@pytest.mark.filterwarnings("ignore::FutureWarning")
@pytest.mark.parametrize("sparse", [False, True])
@pytest.mark.parametrize("classes", [2, 3])
@pytest.mark.parametrize("l1_ratio", [0.4, 1])
def test_the_elastic_net_has_scikit_learns_meaning(l1_ratio, classes, sparse):
    X, y = problems.random_logistic(120, 8, 2, 0.4)
    y, weights = y + (classes > 2) * (X[:, 0] > 0.5), np.linspace(0.5, 2, 120)
    shared = {"C": 0.1, "l1_ratio": l1_ratio, "penalty": "elasticnet"}
    theirs = linear_model.LogisticRegression(
        solver="saga", tol=1e-12, max_iter=10**5, random_state=0, **shared
    )
    theirs.fit(X, y, weights)
    ours = LogisticRegression(**shared).fit(sp.csr_matrix(X) if sparse else X, y, weights)
    assert_allclose(ours.coef_, theirs.coef_, atol=1e-7)
    assert_array_equal(ours.coef_ == 0, theirs.coef_ == 0)
    assert_allclose(ours.predict_proba(X), theirs.predict_proba(X), atol=1e-7)
    assert not ours.coef_.all()


def test_the_ways_to_ask_for_l1_agree():
    X, y = problems.random_logistic(100, 8)
    first, second = (
        LogisticRegression(C=0.1, **how).fit(X, y) for how in ({"penalty": "l1"}, {"l1_ratio": 1})
    )
    assert_array_equal(first.coef_, second.coef_)
    assert_array_equal(pickle.loads(pickle.dumps(first)).predict(X), second.predict(X))
    assert first.set_params(warm_start=True).fit(X, y).n_iter_[0] == 0
    assert LogisticRegression(None, C=0.1, l1_ratio=1).fit(X, y).coef_.all()


@pytest.mark.parametrize("l1_ratio", [0.5, 1])
def test_poisson_regression_with_an_elastic_net(l1_ratio):
    X = problems.random_logistic(200, 10)[0]
    y = np.random.default_rng(0).poisson(np.exp(1 + 0.5 * X[:, 0]))
    model = PoissonRegressor(alpha=0.3, l1_ratio=l1_ratio).fit(X, y)
    misses = (model.predict(X) - y) / len(y)
    gradient = X.T @ misses + 0.3 * (1 - l1_ratio) * model.coef_
    assert Term.of(10, l1=0.3 * l1_ratio).optimality(model.coef_, gradient) < 1e-8
    assert abs(misses.sum()) < 1e-8 and model.coef_[0] > 0 and not model.coef_.all()
    del model.__dict__["l1_ratio"]  # As in release 0.1.0.
    assert clone(model).fit(X, y).coef_.all()


@parametrize_with_checks(
    [LogisticRegression(l1_ratio=0.5), PoissonRegressor(alpha=0.1, l1_ratio=0.5)]
)
def test_scikit_learns_checks(estimator, check):
    check(estimator)


def test_the_example_runs(run_python):
    printed = run_python((ROOT / "examples" / "sparse_and_bounded.py").read_text())
    assert printed.count("Converged") == 2 and "[ 0  0 -1  0]" in printed
