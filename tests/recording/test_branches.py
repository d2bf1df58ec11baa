"""Functions whose course depends on x."""

import math

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import rosen

from largestep import record, solve
from outcomes import GOAL, START, assert_recorded, bowl, run


def with_if(x):
    if x[0] < 0:
        return bowl(x) + x[0] ** 4
    return bowl(x)


def with_while(x):
    scale = 1.0
    while scale < abs(x[1] + 0.7):
        scale *= 2
    return bowl(x) + (scale - 1) * (x[1] + 0.7) ** 2


def with_mask(x):
    excess = x - GOAL
    excess[excess > 1] = 2 * excess[excess > 1] - 1
    return excess @ excess + np.sum(GOAL[x > 2] ** 2 * (x[x > 2] - 2) ** 3)


BRANCHING = [
    with_if,
    with_while,
    with_mask,
    lambda x: bowl(x) + max(x[1], 0) ** 3 + min(0, *x[::2]) ** 4,
    lambda x: bowl(x) + (sorted(x)[0] + 0.7) ** 2,
    lambda x: bowl(x) + (x[np.argmax(x)] - 1.5) ** 2,
    lambda x: bowl(x) + (np.median(x) - 0.4) ** 2,
    lambda x: 1e10 if (x > 5).any() or not np.all(np.isfinite(x)) else bowl(x),
]


@pytest.mark.parametrize("fun", BRANCHING)
@pytest.mark.parametrize("method", ["auto", "adaptive"])
def test_a_function_that_takes_another_branch_is_recorded(fun, method):
    assert_recorded(fun, method=method)


@pytest.mark.parametrize("fun", BRANCHING)
def test_a_recorded_objective_is_right_on_every_branch(fun):
    f = record(fun, START)
    for x in np.random.default_rng(0).uniform(-3, 4, (40, 3)):
        assert f.value(x) == pytest.approx(fun(x.copy()), rel=1e-13)
        slopes = [(fun(x + e) - fun(x - e)) / 2e-6 for e in 1e-6 * np.eye(3)]
        assert_allclose(f.gradient(x), slopes, rtol=1e-6, atol=1e-6)


def test_a_new_branch_at_every_call_falls_back():
    kinds = []

    def fun(x):
        kinds.append(type(x))
        return bowl(x) + sum(1e-7 for k in range(1, 20) if np.sin(1e13 * k * x.sum()) > 0)

    _, warning = run(fun, method="I", order=1)
    assert "new branch at nearly every call" in warning
    assert sum(kind is not np.ndarray for kind in kinds) <= 40


def test_a_branch_without_effect_is_not_recorded_again():
    kinds, points, best = [], [], [np.inf]

    def fun(x):
        kinds.append(type(x))
        points.append(x)
        if (value := rosen(x)) < best[0]:
            best[0] = value
        return value

    result = assert_recorded(fun, [1, 1], [-1.2, 1])
    assert sum(kind is not np.ndarray for kind in kinds) == 1 and best[0] <= result.fun + 1e-20
    assert np.array_equal(points[-1], result.x)


def test_a_branch_on_an_exact_value_does_not_hide_a_slope():
    data = np.linspace(0.5, 3, 20)

    def fun(x):
        transformed = np.log(data) if x[0] == 0 else (data ** x[0] - 1) / x[0]
        return np.sum((transformed - 2 * (np.sqrt(data) - 1)) ** 2) + (x[1] - 1) ** 2

    result, _ = run(fun, [0.0, 0.0])
    assert_allclose(result.x, [0.5, 1], rtol=1e-6)


def test_a_function_that_remembers_its_last_value_is_not_a_constant():
    last = {"x": None}

    def fun(x):
        if last["x"] is None or not np.array_equal(x, last["x"]):
            last.update(x=x.copy(), value=bowl(x))
        return last["value"]

    assert_allclose(run(fun)[0].x, GOAL, rtol=1e-6)


def test_variables_without_effect_are_marked():
    assert run(lambda x: (x[1] - 1) ** 2)[0].flat_mask.tolist() == [True, False, True]
    result, warning = run(lambda x: 3)
    assert warning is None and result.fun == 3 and result.flat_mask.all()


def test_a_matrix_that_changes_only_by_comparisons_is_factorised_again():
    fun = lambda x: np.sum(np.linalg.solve(np.diag(np.where(x > 0, 2.0, 1.0)) + 0.1, x) ** 2)
    assert record(fun, -np.ones(3)).value(np.ones(3)) == pytest.approx(fun(np.ones(3)))


@pytest.mark.parametrize(
    "fun",
    [
        lambda x: 1e10 if x[1] < 0 else bowl(x),
        lambda x: np.where(x[1] < 0, 1e6, bowl(x)),
        lambda x: bowl(x) + 100 * abs(x.sum() - 3),
    ],
)
def test_a_run_that_is_stuck_on_a_kink_or_a_wall_goes_to_differences(fun):
    result, warning = run(fun)
    assert "a kink or a jump" in warning and np.array_equal(result.x, solve(fun, START).x)


def test_an_error_that_the_function_catches_is_a_branch():
    def fun(x):
        try:
            np.linalg.cholesky(np.diag(x[1:]))
        except np.linalg.LinAlgError:
            return 1e10
        try:
            extra = math.sqrt(x[0]) ** 3
        except ValueError:
            extra = 0
        return (x[0] + 1) ** 2 + extra + np.sum((x[1:] - 2) ** 2)

    f = record(fun, [1.0, 1, 1])
    assert (f.value([1, -1, 1]), f.value([-2, 2, 2])) == (1e10, 1)
    assert_recorded(fun, [-1, 2, 2], [1.0, 1, 1])


@pytest.mark.parametrize(
    "fun", [lambda x: max(0, np.log(x[0])), lambda x: np.sqrt(x[0] - pd.Series([0.0, -3.0])).sum()]
)
def test_a_nan_that_python_or_pandas_passes_over(fun):
    with np.errstate(invalid="ignore"):
        assert record(fun, [2.0]).value([-1.0]) == pytest.approx(fun(np.array([-1.0])))
