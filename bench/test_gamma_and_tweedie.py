"""The gamma and Tweedie regressors against scikit-learn and glum."""

import functools
from types import SimpleNamespace

import numpy as np
import pytest
import scipy.sparse as sp
import sklearn.linear_model
from glum import GeneralizedLinearRegressor, TweedieDistribution
from sklearn.preprocessing import scale

import largestep.sklearn
import peers
import problems
import tables
from test_peers import race

ALPHA = 1e-3
ACCURACY = 1e-6  # Of the gradient's norm.


def _policies(rows, levels):
    """One level of each of ten factors, with the first levels the commonest."""
    rng = np.random.default_rng(0)
    chosen = (levels * rng.random((rows, 10)) ** 2).astype(int) + levels * np.arange(10)
    starts = np.arange(0, chosen.size + 1, 10)
    return sp.csr_matrix((np.ones(chosen.size), chosen.ravel(), starts), (rows, 10 * levels))


DESIGNS = {
    "dense 1000 x 10": lambda: problems.random_logistic(1000, 10, correlation=0.5)[0],
    "RAND, standardised": lambda: scale(tables.rand()[0]),
    "dense 50000 x 100": lambda: problems.random_logistic(50_000, 100, correlation=0.9)[0],
    "factors 200000 x 200": lambda: _policies(200_000, 20),
    "dense 2000 x 1000": lambda: problems.random_logistic(2000, 1000, correlation=0.5)[0],
}


def _claims(X, power):
    """Gamma amounts, or at power 1.5 their sums over a Poisson number of claims."""
    rng = np.random.default_rng(1)
    z = X @ rng.standard_normal(X.shape[1])
    mean = np.exp(0.7 * (z - z.mean()) / z.std())
    if power == 2:
        return rng.gamma(2, mean / 2)
    return rng.gamma(rng.poisson(np.sqrt(mean)), np.sqrt(mean))


@pytest.mark.parametrize("power", [2, 1.5])
@pytest.mark.parametrize("name", DESIGNS)
def test_regressors(benchmark, name, power):
    X = DESIGNS[name]()
    y = _claims(X, power)
    kind, family = ("GammaRegressor", {}) if power == 2 else ("TweedieRegressor", {"power": power})

    def gradient(x):
        mean = np.exp(X @ x[:-1] + x[-1])
        slopes = mean ** (1 - power) * (mean - y) / len(y)
        return np.append(X.T @ slopes + ALPHA * x[:-1], slopes.sum())

    def fitted(model):
        return np.append(model.fit(X, y).coef_, model.intercept_)

    def scikit(solver, tol):
        options = family | {"alpha": ALPHA, "solver": solver, "tol": tol, "max_iter": 10_000}
        return fitted(getattr(sklearn.linear_model, kind)(**options))

    def glum(solver, tol):
        options = {"alpha": ALPHA, "l1_ratio": 0, "solver": solver, "gradient_tol": tol}
        distribution = TweedieDistribution(power)
        return fitted(
            GeneralizedLinearRegressor(family=distribution, link="log", max_iter=10_000, **options)
        )

    solvers = {
        f"scikit-learn {s}": functools.partial(scikit, s) for s in ("newton-cholesky", "lbfgs")
    }
    solvers |= {f"glum {s}": functools.partial(glum, s) for s in ("irls-ls", "lbfgs")}
    problem = SimpleNamespace(jac=gradient, x0=np.zeros(X.shape[1] + 1))

    def ours():
        return fitted(getattr(largestep.sklearn, kind)(alpha=ALPHA, tol=ACCURACY, **family))

    rivals = {"largestep": ours} | peers.contenders(solvers, problem, ACCURACY)
    race(benchmark, "regressors", f"power {power}, {name}", rivals, problem, ACCURACY)
