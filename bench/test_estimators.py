"""Our estimators against scikit-learn's and scikit-learn-intelex's, all at their defaults."""

import warnings

import numpy as np
import pytest
import sklearn.linear_model
from scipy.sparse.linalg import LinearOperator, cg
from scipy.special import softmax

import cases
import floors
import largestep.sklearn
import set_aside
import tables
from footprint import peak_over_data
from timing import compare, require_data


def correct_digits(model, X, y):
    """By Newton's step in NumPy, on Σ loss + penalty·‖coef‖²/2."""
    X = X.astype(float)
    W = np.column_stack([np.atleast_2d(model.coef_), np.atleast_1d(model.intercept_)]).T
    predict = lambda V: X @ V[:-1] + V[-1]
    if hasattr(model, "classes_"):
        binary, penalty = W.shape[1] == 1, 1.0
        P = softmax(np.pad(predict(W), [(0, 0), (int(binary), 0)]), axis=1)[:, binary:]
        slopes = P - (y[:, None] == model.classes_[binary:])
        bend = lambda U: P * (U - (P * U).sum(axis=1, keepdims=True))
    else:
        P, penalty = np.exp(predict(W)), len(y)
        slopes, bend = P - y[:, None], lambda U: P * U
    back = lambda R, V: np.vstack([X.T @ R + penalty * V[:-1], R.sum(axis=0)]).ravel()

    def product(v):
        V = v.reshape(W.shape)
        result = back(bend(predict(V)), V)
        if W.shape[1] > 1:  # Curvature for the intercepts' shared shift, which changes nothing.
            result[-W.shape[1] :] += V[-1].sum()
        return result

    step, failed = cg(LinearOperator((W.size,) * 2, product), back(slopes, W), rtol=1e-5)
    assert not failed
    return float(-np.log10(max(np.abs(step).max() / np.abs(W).max(), 1e-16)))


def same_objective(X, y, kind):
    if kind == "PoissonRegressor":
        return cases.poisson(X, y, 1.0)
    return (cases.logistic if len(set(y)) == 2 else cases.multinomial)(X, y, 1 / len(y))


# The weakest of the tables that serve for tuning.
TUNED = [
    "digits",
    "dense 62 x 2000",
    "dense 20000 x 784, 10 classes",
    "dense 1100 x 3000, 3 classes",
    "short rows 2000 x 5000",
    "news20, one class",
]


@pytest.mark.headline
@pytest.mark.parametrize("name", [*set_aside.ESTIMATORS, *TUNED])
def test_estimators(benchmark, folder, load, name):
    if name in tables.PUBLIC:
        require_data(folder, tables.PUBLIC[name][0])
    X, y = tables.load(name, folder) if name in TUNED else set_aside.ESTIMATORS[name](load)
    kind = "PoissonRegressor" if "Poisson" in name else "LogisticRegression"
    intelex = pytest.importorskip("sklearnex.linear_model")
    modules = {
        "largestep": largestep.sklearn,
        "scikit-learn": sklearn.linear_model,
        "scikit-learn-intelex": intelex,
    }
    rivals = {
        peer: lambda module=module: getattr(module, kind)().fit(X, y)
        for peer, module in modules.items()
        if hasattr(module, kind)
    }
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # The peers often stop at their limit of iterations.
        fitted = compare(benchmark, "estimators", name, rivals)
    benchmark.extra_info.update(
        digits=correct_digits(fitted["largestep"], X, y),
        floor=floors.newton_floor(same_objective(X, y, kind), 1e-8),
        memory=peak_over_data(rivals["largestep"], X),
        tuned=name in TUNED,
    )
