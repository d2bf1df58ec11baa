"""A path of 100 penalties against adelie's, at equal optimality for each penalty."""

import numpy as np
import pytest
from scipy.special import expit

import floors
import largestep
import peers
import separable_cases
import set_aside
from composite import Term
from largestep import objectives
from timing import compare

ACCURACY = 1e-6


@pytest.mark.headline
@pytest.mark.parametrize("name", set_aside.PATHS)
def test_path(benchmark, load, name):
    X, y = set_aside.PATHS[name](load)
    squares, y = "least squares" in name, 1.0 * y
    penalties = np.abs(X.T @ (y - y.mean())).max() / len(y) * np.geomspace(1, 1e-2, 100)
    penalised, columns = np.append(np.ones(X.shape[1]), 0), separable_cases.by_columns(X)

    def error(fits):
        z = X @ fits[:, :-1].T + fits[:, -1]
        slopes = ((z if squares else expit(z)) - y[:, None]) / len(y)
        gradients = np.vstack([X.T @ slopes, slopes.sum(axis=0)]).T
        return max(
            Term.of(len(x), l1=l1 * penalised).optimality(x, gradient)
            for l1, x, gradient in zip(penalties, fits, gradients, strict=True)
        )

    def ours():
        kind = objectives.LeastSquares if squares else objectives.Logistic
        return largestep.path(kind(X, y, intercept=True), penalties, tol=ACCURACY).x

    adelie = {"adelie": lambda tol: separable_cases.adelie_fits(columns, y, penalties, tol)}
    rivals = {"largestep": ours} | peers.in_the_running(peers.fastest(adelie, error, ACCURACY, 30))
    results = compare(benchmark, "paths", name, rivals, lambda fits: error(fits) <= ACCURACY)
    benchmark.extra_info.update(
        unknowns=f"{np.count_nonzero(results['largestep'][-1])} of {len(penalised)}",
        floor=len(penalties) * floors.pass_seconds(X),
    )
