"""Fits with l1 or bounds whose work must not jump with the shape or the columns' means."""

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose
from scipy.optimize import Bounds
from scipy.special import expit

from largestep import solve
from largestep.objectives import LeastSquares, Logistic, Multinomial
from largestep.objectives._scaling import is_off_centre

RNG = np.random.default_rng(0)
X, CLASSES = RNG.standard_normal((300, 200)), np.arange(300) % 5
NON_NEGATIVE = Bounds(np.append(np.zeros(200), -np.inf))
FITS = {
    "l1": lambda X, **rest: solve(Multinomial(X, CLASSES, intercept=True), l1=0.02, **rest),
    "bounds": lambda X, **rest: solve(
        Logistic(X, CLASSES < 2, 1e-3, True), bounds=NON_NEGATIVE, **rest
    ),
}


def passes(result):
    return result.nfev + result.nhpev


@pytest.mark.parametrize("name", FITS)
@pytest.mark.parametrize("shift", [1, 10, 100, 1000, -1e5])
def test_a_shift_of_the_columns_costs_little(name, shift):
    centred, shifted = FITS[name](X), FITS[name](X + shift)
    assert centred.success and shifted.success
    assert_allclose(shifted.fun, centred.fun, rtol=1e-9)
    assert passes(shifted) <= 1.5 * passes(centred) and shifted.nhev <= centred.nhev + 2


@pytest.mark.parametrize("name", FITS)
def test_tol_holds_on_the_shifted_columns(name):
    result = FITS[name](X + 100, tol=1e-6)
    assert result.success and result.optimality <= 1e-6
    assert passes(result) <= 1.5 * passes(FITS[name](X))


@pytest.mark.parametrize("rows", [1500, 3000, 3500])
def test_a_weak_penalty_with_rare_positives(rows):
    """The Hessian of all the columns is sparse, but its factor is not."""
    rng, l1 = np.random.default_rng(1), 0.01 / rows
    places = rng.integers((rows, 2000), size=(6 * rows, 2)).T
    data = sp.csr_matrix((np.ones(6 * rows), places), (rows, 2000)).sign()
    y = np.isin(np.arange(rows), rng.choice(rows, 12))
    used = []
    count = lambda x: used.append(np.count_nonzero(x))
    result = solve(Logistic(data, y, intercept=True), l1=l1, maxiter=12, callback=count)
    assert result.success and passes(result) < 500
    assert max(used) < 1000  # Newton's step in all the columns switches on nearly all of them.
    slopes = data.T @ (expit(data @ result.x[:-1] + result.x[-1]) - y) / rows
    assert np.abs(slopes).max() <= l1 * (1 + 1e-6)


def test_a_banded_design_is_factorised_at_once():
    rng = np.random.default_rng(2)
    blur = sp.diags([1.0, 2, 3, 2, 1], range(5), (3000, 3000), format="csr")
    y = blur @ rng.random(3000).round() + 0.1 * rng.standard_normal(3000)
    result = solve(LeastSquares(blur, y), bounds=Bounds(0))
    assert result.success and passes(result) < 50


def test_chance_means_of_wide_data_do_not_centre_it():
    data = np.random.default_rng(3).standard_normal((20, 5000))
    seen = {}
    for shift in 0, 1:
        objective = Logistic(data + shift, np.arange(20) % 2, intercept=True)
        seen[shift] = is_off_centre(objective._rows, objective._survey, 1)
    assert seen == {0: False, 1: True}


def test_steps_do_not_wander_along_a_flat_direction():
    """Both levels of each factor stand beside the intercept, so no minimiser is unique."""
    counts = []
    for seed in range(12):
        rng = np.random.default_rng(seed)
        levels = rng.integers(2, size=(3000, 6))
        y = levels @ rng.standard_normal(6) + rng.logistic(size=3000) > 0
        result = solve(Logistic(np.hstack([levels, 1 - levels]), y, intercept=True), l1=1e-3)
        assert result.success and result.optimality < 1e-9
        counts.append(passes(result))
    assert np.mean(counts) < 55
