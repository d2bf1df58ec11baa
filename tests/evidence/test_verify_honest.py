"""`verify` raises no false alarm, whatever the method, the derivatives and the ending."""

import numpy as np
import pytest
from scipy.optimize import rosen, rosen_der

from largestep import Status, solve, verify
from largestep.objectives import LeastSquares, Logistic, LogSumExp

rng = np.random.default_rng(0)
WIDE, LABELS, FAR = rng.normal(size=(12, 80)), rng.random(12) < 0.5, rng.normal(size=80)
WIDE[1] = WIDE[0] + 2e-3 * rng.normal(size=80)
bowl, slope, START = lambda x: np.cosh(x - 1).sum() - 3, lambda x: np.sinh(x - 1), [4.0, -2, 0]
PROBLEMS = {
    "rows' space": (Logistic(WIDE, LABELS, l2=1e-3), FAR, None),
    "exact fit": (LeastSquares(WIDE, 1.0 * LABELS), FAR, None),
    "sharp": (LogSumExp(rng.uniform(-1, 1, (60, 8)), np.zeros(60), 0.01), np.ones(8), None),
    "no minimiser": (Logistic(WIDE[:, :2], WIDE[:, 0] > 0), None, None),
    "values alone": (bowl, START, None),
    "cancellation": (bowl, 1 + 1e-5 * np.arange(3), slope),
    "noise": (lambda x: bowl(x) + 1e-6 * np.sin(1e9 * x.sum()), START, slope),
    "noise, values alone": (lambda x: bowl(x) + 1e-8 * np.sin(1e9 * x.sum()), START, None),
    "single precision": (lambda x: np.float32(bowl(x) + 5), START, slope),
    "large constant": (lambda x: bowl(x) + 1e12, START, slope),
    "tiny": (lambda x: 1e-200 * bowl(x), START, lambda x: 1e-200 * slope(x)),
    "steep": (bowl, [200.0], slope),
    "not convex": (rosen, [-1.2, 1], rosen_der),
    "wrong gradient": (bowl, START, lambda x: -slope(x)),
}


@pytest.mark.parametrize("name", PROBLEMS)
@pytest.mark.parametrize("method", ["auto", "adaptive", "I", "II"])
@pytest.mark.parametrize(("order", "tol"), [(1, 1e-3), (1, None), (2, 0), (3, None)])
def test_an_honest_run_passes(name, method, order, tol):
    fun, x0, jac = PROBLEMS[name]
    options = {"method": method, "order": order, "tol": tol, "maxiter": 40, "trace": True}
    result = solve(fun, x0, jac=jac, subproblem="exact" if tol == 0 else "inexact", **options)
    # The gradient of "noise" leaves out the ripple, whose slope is 1000.
    blamed = name in ("wrong gradient", "noise") and result.status == Status.WRONG_DERIVATIVE
    expected = ["derivative"] if blamed else []
    assert [check for _, check, _ in verify(result).failures] == expected
    del result.certificate["checksums"]
    assert [check for _, check, _ in verify(result).failures] == expected
    assert result.nit > 0 or result.status != Status.PRECISION_LOSS
