"""What a release stored must open in every later one. Add a file for each format; never change one.

`python tests/test_stored.py NAME` writes tests/stored/NAME.pickle with the installed package.
"""

import pickle
import sys
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import largestep
from largestep.sklearn import LogisticRegression, PoissonRegressor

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
    }


@pytest.mark.filterwarnings("ignore:Trying to unpickle estimator")
@pytest.mark.parametrize("path", sorted(FOLDER.glob("*.pickle")), ids=lambda path: path.stem)
def test_stored_objects_open(path):
    stored, fresh = pickle.loads(path.read_bytes()), make()
    result = stored["result"]
    assert result.status is largestep.Status.MAXITER and largestep.verify(result, [0, 0], 0)
    assert 0 < result.fun <= result.gap_bound(3) < np.inf and "rows" in repr(result)
    assert_allclose(stored["flow"].lyapunov([0, 0], 0), fresh["flow"].lyapunov([0, 0]), rtol=1e-6)
    assert_allclose(stored["inertial"].xdot, fresh["inertial"].xdot, rtol=1e-6)
    assert_allclose(
        stored["logistic"].predict_proba(X), fresh["logistic"].predict_proba(X), rtol=1e-6
    )
    assert_allclose(stored["poisson"].predict(X), fresh["poisson"].predict(X), rtol=1e-6)
    assert stored["logistic"].get_params() == fresh["logistic"].get_params()


if __name__ == "__main__":
    (FOLDER / f"{sys.argv[1]}.pickle").write_bytes(pickle.dumps(make(), protocol=4))
