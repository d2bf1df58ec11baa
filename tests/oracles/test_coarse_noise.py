"""Rounding noise that is smooth on a fine scale, where short differences see a wrong slope."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from largestep import solve
from largestep._base.noise import level, noise_samples


def sawtooth(seed, quantum, constant):
    """A part of Φ sees x rounded to the quantum, so within one tooth its slope is missing."""
    rng = np.random.default_rng(seed)
    dim = 2 + seed % 3
    A, pull = rng.normal(size=(3 * dim, dim)), rng.normal(size=dim)
    x_star = rng.uniform(0.5, 2, dim)

    def fun(x):
        error = np.round(x / quantum) * quantum - x
        return constant + np.sum(np.cosh(A @ (x - x_star)) - 1) + pull @ error

    return fun, x_star + 0.3 * rng.normal(size=dim), x_star


@pytest.mark.parametrize("constant", [0, 100])
@pytest.mark.parametrize("quantum", [1e-10, 1e-8, 1e-6])
@pytest.mark.parametrize("seed", range(6))
def test_the_minimiser_has_the_digits_that_the_noise_allows(seed, quantum, constant):
    """Central differences leave an error near the noise to the power 2/3."""
    fun, x0, x_star = sawtooth(seed, quantum, constant)
    result = solve(fun, x0)
    assert result.success and result.nfev < 600
    assert_allclose(result.x, x_star, atol=10 * quantum ** (2 / 3))


@pytest.mark.parametrize("seed", range(6))
def test_noise_is_measured_across_the_teeth(seed):
    fun, _, x_star = sawtooth(seed, 1e-6, 100)
    assert 3e-8 < level(noise_samples(fun, x_star, 3e-4 * x_star, 1))[0] < 3e-6


@pytest.mark.parametrize(
    "feature",
    [np.abs, lambda t: np.sqrt(np.abs(t)), lambda t: -1e-6 * np.exp(-((t / 1e-9) ** 2))],
    ids=["kink", "cusp", "narrow well"],
)
def test_a_feature_at_the_point_is_no_coarse_noise(feature):
    fun = lambda x: 100 + feature(x[0]) + 100 * (x[1] - 1) ** 2
    assert level(noise_samples(fun, np.array([0.0, 1]), np.full(2, 1e-5), 1))[0] < 1e-9


@pytest.mark.parametrize("seed", range(3))
def test_a_kalman_filter_with_a_diffuse_prior(seed):
    """A local level model. The prior's variance of 1e6 rounds the first update to 1e-10."""
    rng = np.random.default_rng(seed)
    data = (0.01 * (rng.normal(size=60).cumsum() + rng.normal(size=60))).tolist()

    def likelihood(deviations, exact=False):
        noise, drift = (deviations**2).tolist()
        mean, variance, total = data[0], noise if exact else 1e6 - 1e6 * 1e6 / (1e6 + noise), 0
        for value in data[1:]:
            variance += drift
            spread, error = variance + noise, value - mean
            total += np.log(spread) + error**2 / spread
            mean, variance = mean + variance / spread * error, variance * noise / spread
        return total / 2

    result, expected = solve(likelihood, [0.02, 0.02]), solve(likelihood, [0.02, 0.02], (True,))
    assert result.success and result.nfev < 500
    assert_allclose(np.abs(result.x), np.abs(expected.x), rtol=1e-4)


@pytest.mark.parametrize("side", [1, -1])
@pytest.mark.parametrize("wall", [200, 1e10])
def test_a_wall_is_no_noise_from_below_or_from_above(side, wall):
    x = np.array([0.3, 0.7])
    fun = lambda y: wall if side * (y.sum() - x.sum()) >= 1e-16 * (side > 0) else 100 + y[0] ** 2
    assert level(noise_samples(fun, x, 1e-5 * x, 1))[0] < 1e-13
