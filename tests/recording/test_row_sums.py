"""A sum over the rows of a large matrix takes its value and its gradient in one pass."""

import numpy as np
import pytest
import scipy.sparse
from numpy.testing import assert_allclose

from largestep import record
from largestep._base.backend import core
from largestep._recording.trace import trace

rng = np.random.default_rng(0)
ROWS, COLUMNS = 26_003, 41
X = rng.standard_normal((ROWS, COLUMNS)) / 4
Y = rng.standard_normal(ROWS)
POINTS = rng.uniform(0.1, 0.5, (4, COLUMNS + 2))


def in_one_pass(terms, data=X):
    return lambda x: np.sum(terms(x, data, Y))


def in_pieces(terms, data=X):
    """Each piece is too small for that, and takes the sweeps that are tested against JAX."""
    pieces = [slice(first, first + 9000) for first in range(0, ROWS, 9000)]
    return lambda x: sum(np.sum(terms(x, data[rows], Y[rows])) for rows in pieces)


def assert_same(fun, expected):
    """Values, gradients and higher derivatives are asked for in each order that a solver may."""
    f, g, h = record(fun, POINTS[0]), record(expected, POINTS[0]), POINTS[0] - 0.3
    steps = [
        ("gradient", 1), ("gradient", 2), ("hessian", 2), ("gradient", 2), ("deriv4", 2, h),
        ("value", 3), ("gradient", 3), ("deriv3", 3, h), ("hessp", 1, h), ("gradient", 0),
    ]  # fmt: skip
    for name, point, *direction in steps:
        ours, theirs = (getattr(each, name)(POINTS[point], *direction) for each in (f, g))
        assert np.isfinite(theirs).all()
        assert_allclose(ours, theirs, atol=1e-11 * np.abs(theirs).max(), rtol=0, err_msg=name)


def logistic(x, data, y):
    return np.logaddexp(0, -y * (data @ x[2:]))


def with_intercept_and_scale(x, data, y):
    scale = np.exp(x[1])
    return np.cosh((data @ np.sin(x[2:]) + x[0] - y) / scale)


def with_a_step_that_is_not_used(x, data, y):
    terms = np.exp(data @ x[2:])
    np.sqrt(terms * x[0])
    return terms


def without_the_product(x, data, y):
    data @ x[2:]
    return np.exp(x[0] * y)


def with_the_product_only_compared(x, data, y):
    return (data @ x[2:] > 0) * np.exp(x[0] * y)


def with_one_row_in_all(x, data, y):
    first = X[0] @ x[2:] if len(y) < ROWS else None
    z = data @ x[2:]
    return np.cos(z * (z[0] if first is None else first))


def with_another_array(x, data, y):
    other = np.exp(x[0] * y)
    return np.cos(data @ x[2:] + other)


@pytest.mark.parametrize(
    "terms",
    [
        logistic,
        with_intercept_and_scale,
        with_a_step_that_is_not_used,
        without_the_product,
        with_the_product_only_compared,
        with_one_row_in_all,
        with_another_array,
    ],
)
def test_it_has_the_derivatives_of_its_pieces(terms):
    assert_same(in_one_pass(terms), in_pieces(terms))


@pytest.mark.parametrize("layout", [np.asfortranarray, np.float32, scipy.sparse.csr_matrix])
def test_with_each_layout_of_the_data(layout):
    data = layout(X)
    assert_same(*(f(with_intercept_and_scale, data) for f in (in_one_pass, in_pieces)))


def test_a_function_of_two_such_sums():
    def outer(summed):
        first, second = summed(logistic), summed(with_intercept_and_scale)
        return lambda x: np.log(first(x)) * np.sqrt(second(x)) + x @ x

    assert_same(outer(in_one_pass), outer(in_pieces))


def test_a_product_that_is_also_used_after_the_sum():
    def fun(x):
        z = X @ x[2:]
        return np.sum(np.exp(z)) + z[7] ** 4

    pieces = in_pieces(lambda x, data, y: np.exp(data @ x[2:]))
    assert_same(fun, lambda x: pieces(x) + (X[7] @ x[2:]) ** 4)


def test_rows_with_missing_entries_stay_out_also_at_zero():
    data = X.copy()
    data[::5, 3] = np.nan
    kept = X[np.arange(ROWS) % 5 > 0]
    f = record(lambda x: np.nansum(np.exp(data @ x)), POINTS[0, 2:])
    for x in POINTS[1, 2:], np.zeros(COLUMNS):
        assert_allclose(f.gradient(x), np.exp(kept @ x) @ kept, rtol=1e-10)
        assert f.value(x) == pytest.approx(np.exp(kept @ x).sum(), rel=1e-12)


def test_a_cusp_in_one_row_is_noticed():
    """At zero, the chain rule gives z = |z|·sign(z) no slope."""
    data = X.copy()
    data[-2] = 0
    data[-2, :2] = 9, -9

    def fun(x):
        z = data @ x
        return np.sum(np.exp(np.abs(z) * np.sign(z)))

    x = np.full(COLUMNS, 0.25)
    assert_allclose(record(fun, x / 3).gradient(x), np.exp(data @ x) @ data, rtol=1e-7)


def test_new_weights_of_the_outputs_at_the_same_point():
    tape = trace(lambda x: [np.sum(np.exp(X @ x)), x[0]], (), POINTS[0, 2:], 2)
    oracle, x = core.TapeOracle(core.Branches(tape), None), POINTS[1, 2:]
    terms = np.exp(X @ x)
    for weight in 1.0, 3.0, -2.0:
        tape.set_weights(np.array([weight, 0]))
        assert_allclose(oracle.gradient(x, 2), weight * terms @ X, rtol=1e-10)
        if weight > 1:
            assert_allclose(oracle.hessian(x, 2), weight * (X.T * terms) @ X, atol=1e-8)
