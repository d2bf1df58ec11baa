"""`hess_inv`, against statsmodels and closed forms."""

import copy
import math
import pickle

import numpy as np
import pytest
import scipy.sparse as sp
import statsmodels.api as sm
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import BFGS, OptimizeWarning, rosen, rosen_der, rosen_hess
from scipy.sparse.linalg import aslinearoperator

from largestep import solve
from largestep.objectives import LeastSquares, Logistic, Multinomial

X0 = np.array([1.3, 0.7, 0.8])
INVERSE = np.linalg.inv(rosen_hess(np.ones(3)))


def raw_model(name):
    """Real data with its own units, and an intercept."""
    if name == "negative binomial":
        data = sm.datasets.randhie.load()
        return sm.NegativeBinomial(
            np.array(data.endog)[::9], sm.add_constant(data.exog.values[::9])
        )
    kind, source = {
        "logit": (sm.Logit, sm.datasets.spector),
        "probit": (sm.Probit, sm.datasets.spector),
        "Poisson, incomes": (sm.Poisson, sm.datasets.cpunish),
        "Poisson, RAND": (sm.Poisson, sm.datasets.randhie),
        "logit, votes": (sm.Logit, sm.datasets.anes96),
    }[name]
    data = source.load()
    y = np.array(data.endog > 3 if "votes" in name else data.endog, float)
    return kind(y, sm.add_constant(np.array(data.exog)))


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    "name",
    ["logit", "probit", "Poisson, incomes", "Poisson, RAND", "logit, votes", "negative binomial"],
)
@pytest.mark.parametrize(("with_jac", "digits"), [(True, 6), (False, 4)])
def test_standard_errors_match_statsmodels(name, with_jac, digits):
    model = raw_model(name)
    start = model.fit(method="bfgs", maxiter=500, disp=0).params if "binomial" in name else None
    expected = model.fit(start, method="newton", maxiter=200, tol=1e-12, disp=0)
    x0 = np.zeros(len(expected.params))
    x0[-1] = "binomial" in name
    jac = (lambda x: -model.score(x)) if with_jac else None
    result = solve(lambda x: -model.loglike(x), x0, jac=jac)
    assert result.success
    assert_allclose(np.sqrt(np.diag(result.hess_inv)), expected.bse, rtol=10.0**-digits / 2)


@pytest.mark.parametrize(
    "given",
    [
        {},
        {"jac": "cs"},
        {"jac": rosen_der, "hess": BFGS()},
        {"jac": rosen_der, "hess": rosen_hess},
        {"jac": rosen_der, "hess": rosen_hess, "order": 1},
        {"jac": rosen_der, "hess": lambda x: sp.csr_matrix(rosen_hess(x))},
        {"jac": rosen_der, "hess": lambda x: aslinearoperator(rosen_hess(x))},
        {"jac": rosen_der, "hessp": lambda x, h: rosen_hess(x) @ h},
    ],
)
def test_it_is_the_true_inverse_whatever_is_given(given):
    result = solve(rosen, X0, **given)
    assert_allclose(result.hess_inv, np.linalg.inv(rosen_hess(result.x)), rtol=1e-7)
    assert result.success


@pytest.mark.parametrize("with_jac", [True, False])
def test_units_far_apart(with_jac):
    units = np.array([1e-9, 1, 1e7])
    jac = (lambda x: rosen_der(x / units) / units) if with_jac else None
    result = solve(lambda x: rosen(x / units) + 3, X0 * units, jac=jac)
    assert_allclose(result.hess_inv, INVERSE * np.outer(units, units), rtol=1e-4)


def test_ill_conditioned_data_keeps_its_digits():
    data = sm.datasets.longley.load()
    X, y = np.array(data.exog), np.array(data.endog)
    root = np.linalg.inv(np.linalg.qr(sm.add_constant(X, prepend=False), mode="r"))
    expected = root @ root.T
    result = solve(LeastSquares(X, y, intercept=True))
    assert_allclose(np.diag(result.hess_inv) / len(y), np.diag(expected), rtol=1e-9)
    assert result.success


@pytest.mark.parametrize("with_jac", [True, False])
def test_held_variables_get_zeros_and_no_call_leaves_the_box(with_jac):
    H = np.array([[2.0, 1, 0, 0.5], [1, 3, 1, 0], [0, 1, 4, 1], [0.5, 0, 1, 5]])
    centre = np.array([1e-5, -5, 2, 0])

    def fun(x):
        assert x[0] >= 0 and x[1] >= 0
        return (x - centre) @ H @ (x - centre) / 2 - 5 * x[0] - 5 * x[2]

    jac = (lambda x: (fun(x), H @ (x - centre) - [5, 0, 5, 0])[1]) if with_jac else None
    bounds = [(0, None), (0, None), (None, None), (None, None)]
    result = solve(fun, np.ones(4), jac=jac, bounds=bounds, l1=[0, 0, 0, 9], tol=1e-7)
    assert_allclose(result.hess_inv, np.diag([1 / 2, 0, 1 / 4, 0]), atol=1e-6)
    assert not result.hess_inv[[1, 3]].any()


def test_a_minimiser_near_the_edge_of_the_domain():
    result = solve(lambda x: x[0] - 1e-6 * math.log(x[0]), [1.0], bounds=[(0, None)])
    assert_allclose(result.hess_inv, [[1e-6]], rtol=1e-4)


def test_a_sparse_model_needs_only_its_own_columns():
    rng = np.random.default_rng(0)
    X = rng.standard_normal((80, 400))
    objective = Logistic(X, X[:, 0] + X[:, 1] > rng.logistic(size=80))
    result = solve(objective, l1=0.1)
    free = np.ix_(result.x != 0, result.x != 0)
    assert_allclose(result.hess_inv[free], np.linalg.inv(objective.hessian(result.x)[free]))
    assert np.count_nonzero(result.hess_inv) == np.count_nonzero(result.x) ** 2
    assert result.success and result.x.any()


@pytest.mark.parametrize("count", [0, 1, 2])
def test_what_is_not_determined_gets_nan_and_a_warning(count):
    fun = lambda x: np.cosh(x[0] + x[1] - 1) + 2 * (x[2] - 1) ** 2
    jac = lambda x: np.array([np.sinh(x[0] + x[1] - 1)] * 2 + [4 * (x[2] - 1), 0])
    hess = lambda x: (
        np.diag([0, 0, 4.0, 0]) + np.pad(np.full((2, 2), np.cosh(x[:2].sum() - 1)), (0, 2))
    )
    result = solve(fun, np.full(4, 2.0), **dict([("jac", jac), ("hess", hess)][:count]))
    with pytest.warns(OptimizeWarning, match=r"NaN for x\[0\], x\[1\], x\[3\]") as caught:
        assert_allclose(np.diag(result.hess_inv), [np.nan, np.nan, 0.25, np.nan], rtol=1e-6)
    assert caught[0].filename == __file__
    assert result.success and list(result.flat_mask) == [True, True, False, True]


def test_the_intercepts_of_softmax_are_not_determined():
    X = np.random.default_rng(0).standard_normal((60, 2))
    result = solve(Multinomial(X, np.arange(60) % 3, 0.1, True))
    with pytest.warns(OptimizeWarning, match=r"x\[2\], x\[5\], x\[8\]:"):
        assert np.isfinite(np.diag(result.hess_inv)).sum() == 6
    assert result.success


def test_it_costs_nothing_until_it_is_read():
    calls = []
    fun = lambda x: (calls.append(x), rosen(x))[1]
    result = solve(fun, X0)
    assert "hess_inv" in result and "hess_inv" in dir(result) and "hess_inv" not in repr(result)
    assert result.nfev == len(calls)
    result.x[:] = 7
    assert_allclose(result.get("hess_inv"), INVERSE, rtol=1e-5)
    made = len(calls)
    assert result["hess_inv"] is result["hess_inv"] and len(calls) == made > result.nfev
    assert_allclose(calls[-1], 1, rtol=1e-6)
    calls.clear()
    formed = solve(fun, X0, options={"hess_inv": True})
    assert "hess_inv" in dict(formed) and formed.nfev == len(calls)
    assert_array_equal(calls[-1], formed.x)


def test_a_stored_result_has_it_if_it_was_formed():
    result = solve(lambda x: rosen(x), X0)
    with pytest.raises(AttributeError, match="hess_inv=True"):
        _ = pickle.loads(pickle.dumps(result)).hess_inv
    for same in copy.copy(result), copy.deepcopy(result), result:
        assert_allclose(same.hess_inv, INVERSE, rtol=1e-5)
    assert_array_equal(pickle.loads(pickle.dumps(result)).hess_inv, result.hess_inv)
    assert b"largestep._" not in pickle.dumps([result, result.hess_inv])


def test_a_function_that_has_changed_since_is_noticed():
    scales = [1]
    result = solve(lambda x: scales[0] * (1 + (x - 1) @ (x - 1)), [0.0])
    scales[0] = 2
    with pytest.raises(ValueError, match="fun has changed since the run"):
        _ = result.hess_inv


def test_it_serves_as_the_operator_of_lbfgsb_too():
    inverse = solve(rosen, X0, method="L-BFGS-B", jac=rosen_der).hess_inv
    assert (
        isinstance(inverse, np.ndarray)
        and type(inverse.todense()) is type(2 * inverse) is np.ndarray
    )
    for found in inverse.todense() @ X0, inverse.matvec(X0), inverse(X0), inverse.dot(X0):
        assert_allclose(found, INVERSE @ X0, rtol=1e-6)


def test_a_failed_run_has_one_too():
    assert np.isnan(solve(lambda x: np.nan, X0, hess_inv=True).hess_inv).all()
    result = solve(lambda x: x[0] ** 2 - np.cosh(x[1]), [1.0, 0], maxiter=0)
    assert_allclose(result.hess_inv, np.diag([0.5, -1]), atol=1e-6)
