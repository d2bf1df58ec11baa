"""Points at which the chain rule fails although the function has a derivative."""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special

from largestep import record
from outcomes import START, assert_recorded, run

DATA = np.array([0.0, 1.0, 2.0, -1.0, 0.0, 3.0, 4.0])


SMOOTH_AT_ZERO = [
    (lambda x: np.sum(np.where(x > 1, np.sqrt(x - 1), x**2 + x)), [1, 1], 2),
    (
        lambda x: np.sum(np.where(DATA > 0, np.log(DATA * (1 + x[0])), x[1] + x[1] ** 2)),
        [4, 3],
        [-4, 6],
    ),
    (lambda x: np.linalg.norm(x) ** 2 + x[0], [1, 0], 2),
    (lambda x: np.cos(np.sqrt(x @ x)), [0, 0], -1),
    (lambda x: np.hypot(*x) ** 2, [0, 0], 2),
    (lambda x: 1 / (1 + 1 / x[0]) + np.exp(np.log(x[1] ** 2)), [1, 0], [-2, 2]),
    (lambda x: np.sum(np.log1p(np.exp(-abs(x))) - np.minimum(x, 0)), [-0.5, -0.5], 0.25),
    (lambda x: np.sum(np.maximum(np.tile(x, 4), 0) + np.minimum(np.tile(x, 4), 0)), [4, 4], 0),
    (
        lambda x: (
            np.sign(x[0]) * np.sin(abs(x[0])) + max(0, np.exp(x[1]) - 1) + min(0, np.exp(x[1]) - 1)
        ),
        [1, 1],
        [0, 1],
    ),
    (lambda x: np.sum(abs(DATA) ** (2 + x[0]) * (DATA < 1.5)) + x[1] ** 2.0, [0, 0], [0, 2]),
    (
        lambda x: np.sum(special.xlogy(DATA > 2, (DATA > 2) * (1 + x[0]))) + abs(x[1]) ** 2,
        [2, 0],
        [-2, 2],
    ),
    (lambda x: np.sum(np.sqrt((x[:, None] - x + [[0, 1], [-1, 0]]) ** 2)), [2, -2], 0),
    (lambda x: 1 / (1 + np.exp(800 + x[0])) + x @ x, [0, 0], 2),
    (lambda x: np.linalg.det(np.diag([1 + x[1], 1, 1, x[0]]) + 0.0) - x[0] * x[1], [1, 0], 0),
]


@pytest.mark.parametrize(("fun", "gradient", "curvatures"), SMOOTH_AT_ZERO)
def test_derivatives_are_finite_wherever_the_function_has_them(fun, gradient, curvatures):
    f = record(fun, [0.1, 0.2])
    assert_allclose(f.gradient([0, 0]), gradient, atol=1e-12)
    assert_allclose(f.hessian([0, 0]), np.diag(np.broadcast_to(curvatures, 2)), atol=1e-6)


@pytest.mark.parametrize(
    ("term", "goal"),
    [
        (lambda x: np.sqrt(x[0]) ** 2 * -2 + x[0] ** 2, 1),
        (lambda x: 9 * math.sqrt(x[0]) + x[0], 0),
        (lambda x: x[0] ** 1.5 - 1.5 * x[0], 1),
        (lambda x: special.xlogy(x[0], x[0]), 1 / math.e),
        (lambda x: x[0] - math.log(x[0]), 1),
    ],
)
def test_a_start_on_the_edge_of_the_domain(term, goal):
    def fun(x):
        assert x[0] >= 0
        return term(x) + (x[1] - 1) ** 2

    assert_recorded(fun, [goal, 1], [0.0, 0.0], bounds=[(0, 5), (None, None)])


def test_a_cusp_is_seen_whatever_came_before():
    f = record(
        lambda x: np.sum(np.sqrt(np.maximum(x[:3], 0)) ** 3) + np.sqrt(x[3]) ** 2, np.ones(4)
    )
    for earlier in [1, 1, 1, 1], [-1, -1, -1, 1], [-1, 1, 1, 1]:
        f.gradient(earlier)
        assert_allclose(f.gradient([1, 1, 1, 0]), [1.5, 1.5, 1.5, 1])


def test_masked_rows_of_a_product_may_be_nan():
    X = np.random.default_rng(0).uniform(1, 2, (50, 12))
    X[::7] = np.nan
    kept, x = ~np.isnan(X[:, 0]), np.linspace(0.1, 0.2, 12)
    for product in lambda X, x: X @ x * x[0], lambda X, x: X * x @ x:
        masked = record(lambda x, f=product: np.sum(np.where(kept, f(X, x), 0) ** 2), x)
        clean = record(lambda x, f=product: np.sum(f(X[kept], x) ** 2), x)
        assert_allclose(masked.gradient(x), clean.gradient(x))
        assert_allclose(masked.hessian(x), clean.hessian(x))


def test_tails_of_distributions():
    """Far to the left, log Φ(a) is −a²/2 − log(−a) − 1/a² and a constant."""
    f = record(lambda x: special.log_ndtr(x[0]), [0.0])
    for a in -1e3, -1e9:
        found = f.gradient([a]), f.hessp([a], [1]), f.deriv3([a], [1]), f.deriv4([a], [1])
        assert_allclose(np.ravel(found), [-a - 1 / a, -1 + a**-2, -2 / a**3, 6 / a**4], rtol=1e-4)
    last_bin = record(lambda x: special.gammainc(x[0], np.array([np.inf]) / x[1])[0], [2.0, 1.0])
    assert not last_bin.gradient([3, 2]).any()


@pytest.mark.parametrize(
    ("fun", "x0", "options", "goal"),
    [
        (
            lambda x: np.sum(np.where(x > 0, x * np.log(x), 0) + x),
            1,
            {"bounds": [(0, 9)]},
            np.exp(-2),
        ),
        (lambda x: np.nansum(x * np.log(x)) + x[0], 0, {"bounds": [(0, 9)]}, np.exp(-2)),
        (
            lambda x: sum(v * math.log(v) + v if v > 0 else 0 for v in x),
            0,
            {"bounds": [(0, 9)]},
            np.exp(-2),
        ),
        (lambda x: np.sum(2 * x - np.where(x > 0, 5 * x, 0) + x * x), 0, {"bounds": [(0, 9)]}, 1.5),
        (lambda x: (abs(x[0]) - 1) ** 2, 0, {"bounds": [(-5, 0)]}, -1),
        (lambda x: (abs(x[0]) - 1) ** 2, 0, {}, 1),
        (lambda x: 2 * x[0] - np.where(x > 0, np.sqrt(x), 0)[0], 0, {"bounds": [(0, 9)]}, 1 / 16),
        (lambda x: (np.sign(x[0]) * abs(x[0]) - 1) ** 2, 0, {"l1": 0.1}, 0.95),
        (lambda x: (x[0] != 0) * (x[0] ** 2 - x[0]), 0, {"l1": 0.2}, 0.4),
    ],
)
def test_a_tie_hides_no_descent(fun, x0, options, goal):
    result, warning = run(fun, [x0], **options)
    assert warning is None and result.success
    assert abs(result.x[0]) == pytest.approx(abs(goal), rel=1e-6)


def test_the_gradient_in_a_valley_is_the_mean_of_its_sides():
    f = record(lambda x: abs(x.sum() - 3) + max(x[0] - x[1], 0), START)
    assert_allclose(f.gradient([1, 1, 1]), [0.5, -0.5, 0])


@pytest.mark.parametrize(
    "guarded", [lambda x, q: np.where(x == 0, 1, q), lambda x, q: np.nan_to_num(q, nan=1)]
)
def test_a_quotient_that_is_guarded_at_zero_has_its_derivatives(guarded):
    f = record(lambda x: guarded(x, np.expm1(x) / x).sum(), [1.0])
    assert f.gradient([0.0]) == pytest.approx(1 / 2, rel=1e-6)
    assert f.hessian([0.0]) == pytest.approx(1 / 3, rel=1e-4)
