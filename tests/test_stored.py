"""What a release stored must open in every later one. Add a file for each format; never change one.

`python tests/test_stored.py NAME` writes tests/stored/NAME.pickle with the installed package.
"""

import pickle
import sys
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.base import clone

import largestep
from largestep.sklearn import (
    GammaRegressor,
    LogisticRegression,
    LogisticRegressionCV,
    PoissonRegressor,
    TweedieRegressor,
)

FOLDER = Path(__file__).parent / "stored"
X, Y = np.array([[0.0, 1], [1, 0], [2, 2], [3, 1]]), np.array([0, 1, 0, 1])


def make():
    fun, jac = (lambda x: np.cosh(x).sum() - 2), np.sinh
    return {
        "result": largestep.solve(fun, [1, -2], jac=jac, method="II", maxiter=4, trace=True),
        "flow": largestep.flow(fun, [1, -2], 1, jac=jac, t_eval=[0, 1]),
        "inertial": largestep.inertial_flow(
            fun, [1], (0, 1), jac=jac, alpha=1, beta=0, b=1, t_eval=[1]
        ),
        "logistic": LogisticRegression().fit(X, Y),
        "poisson": PoissonRegressor().fit(X, Y),
        # From 0.2.0 on.
        "adaptive": largestep.solve(
            fun,
            [3, -2],
            jac=jac,
            method="adaptive",
            bounds=[(1, 5), (-9, 9)],
            trace=True,
            hess_inv=True,
        ),
        "cv": LogisticRegressionCV(Cs=2, cv=2).fit(X, Y),
        "gamma": GammaRegressor().fit(X, Y + 1),
        "tweedie": TweedieRegressor(power=1.5, alpha=0.1, l1_ratio=0.5).fit(X, Y),
    }


class Opener(pickle.Unpickler):
    """NumPy 2 wrote these files, under a name of its own that NumPy 1.24 does not know."""

    def find_class(self, module, name):
        old = np.__version__.startswith("1.")
        return super().find_class(
            module.replace("numpy._core", "numpy.core") if old else module, name
        )


def opened(path):
    with path.open("rb") as file:
        return Opener(file).load()


pytestmark = pytest.mark.filterwarnings("ignore:Trying to unpickle estimator")
paths = pytest.mark.parametrize("path", sorted(FOLDER.glob("*.pickle")), ids=lambda path: path.stem)


@paths
def test_stored_objects_open(path):
    stored, fresh = opened(path), make()
    result = stored["result"]
    assert result.status is largestep.Status.MAXITER and largestep.verify(result, [0, 0], 0)
    assert 0 < result.fun <= result.gap_bound(3) < np.inf and "rows" in repr(result)
    assert result.gap_bound() == np.inf
    assert_allclose(stored["flow"].lyapunov([0, 0], 0), fresh["flow"].lyapunov([0, 0]), rtol=1e-6)
    assert_allclose(stored["inertial"].xdot, fresh["inertial"].xdot, rtol=1e-6)
    assert_allclose(
        stored["logistic"].predict_proba(X), fresh["logistic"].predict_proba(X), rtol=1e-6
    )
    assert_allclose(stored["poisson"].predict(X), fresh["poisson"].predict(X), rtol=1e-6)


@paths
def test_stored_estimators_predict_clone_and_refit(path):
    fresh = make()
    for name, old in opened(path).items():
        if hasattr(old, "fit"):
            new, y = fresh[name], Y + (name == "gamma")
            assert old.get_params() == new.get_params() and repr(old) == repr(new)
            assert_allclose(old.predict(X), new.predict(X), rtol=1e-6)
            for again in clone(old), old:
                assert_allclose(again.fit(X, y).coef_, new.coef_, atol=1e-9)


@paths
def test_a_stored_result_has_the_fields_that_were_added_since(path):
    result = opened(path)["result"]
    assert result.derivatives == "supplied" and list(result.flat_mask) == [False, False]
    assert largestep.verify(result)


def test_an_old_result_takes_its_flat_variables_from_its_message():
    result = largestep.solve(lambda x: (x[1] - 1) ** 2, np.zeros(3))
    del result["flat_mask"], result["derivatives"]
    result = pickle.loads(pickle.dumps(result))
    assert list(result.flat_mask) == [True, False, True] and result.derivatives == "differences"


def test_a_stored_result_keeps_its_metrics_bounds_and_inverse():
    result = opened(FOLDER / "0.2.0.pickle")["adaptive"]
    assert largestep.verify(result, [1, 0], np.cosh(1) - 1).steps > 0 and result.metrics
    assert list(result.active_mask) == [-1, 0]
    assert_allclose(result.hess_inv, np.diag([0, 1]), atol=1e-8)


if __name__ == "__main__":
    (FOLDER / f"{sys.argv[1]}.pickle").write_bytes(pickle.dumps(make(), protocol=4))
