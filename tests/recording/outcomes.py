"""A function with a known minimiser, and checks of how a recorded solve of it ends."""

import warnings

import numpy as np
from numpy.testing import assert_allclose
from scipy import interpolate

from largestep import RecordingWarning, solve

GOAL = np.array([1.5, -0.7, 0.4])


START = [-1.0, 2.0, 3.0]


def bowl(x):
    return np.sum((x - GOAL) ** 2) + np.sum((x - GOAL) ** 4)


def run(fun, x0=START, **options):
    """The result, and the text of its warning or None."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        warnings.simplefilter("ignore", PendingDeprecationWarning)  # Of np.matrix.
        result = solve(fun, x0, autodiff="numpy", **options)
    assert [w.category for w in caught] == [RecordingWarning] * (
        result.derivatives == "differences"
    )
    assert all(w.filename == __file__ for w in caught)
    return result, str(caught[0].message) if caught else None


def assert_recorded(fun, goal=GOAL, x0=START, **options):
    result, warning = run(fun, x0, **options)
    assert warning is None and result.success and result.derivatives == "numpy"
    assert_allclose(result.x, goal, rtol=1e-7, atol=1e-9)
    return result


def assert_falls_back(fun, words, goal=GOAL, accuracy=1e-5):
    result, warning = run(fun)
    assert words in warning and ".py, line" in warning
    assert_allclose(result.x, goal, rtol=accuracy)
    return warning


SPLINE = interpolate.CubicSpline(np.linspace(-5, 5, 9), (np.linspace(-5, 5, 9) - 1.5) ** 2)
