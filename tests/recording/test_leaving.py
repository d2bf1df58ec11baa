"""Values that leave the recording, and numbers of other kinds."""

import copy
import functools
import gc
import logging
import math
import pickle
import warnings
import weakref

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import special

from largestep import RecordingError, record
from outcomes import GOAL, SPLINE, START, assert_falls_back, assert_recorded, bowl, run


@functools.lru_cache
def cached_square(value):
    return (value - 1.5) ** 2


LEAVING = {
    "rounded": lambda x: round(bowl(x), 15),
    "rounded number": lambda x: bowl(x) + int(1e15 * x[0] ** 2) * 1e-40,
    "its tape gives": lambda x: bowl(x) + float(f"{(x[0] - 1.5) ** 2:.17e}"),
    "as a key": lambda x: bowl(x) + {x[0]: 0.0}.popitem()[1],
    "or a cache": lambda x: bowl(x) + cached_square(x[0]),
    "compiled code": lambda x: bowl(x) + SPLINE(x[0]),
    "jv, which is not among": lambda x: bowl(x) + 1 - special.jv(0, x[0] - 1.5),
    "converted to float32": lambda x: bowl(x) + 0 * x.astype(np.float32).sum(),
    "array of int64": lambda x: bowl(x) + 0 * fill(np.zeros(3, np.int64), x).sum(),
    "is pickled": lambda x: bowl(pickle.loads(pickle.dumps(x))),
    ".tobytes": lambda x: bowl(np.frombuffer(x.tobytes())),
    "TypeError": lambda x: bowl(np.frombuffer(x)),
}


def fill(buffer, x):
    buffer[:] = x
    return buffer


@pytest.mark.parametrize("words", LEAVING)
def test_leaving_the_trace_falls_back_and_says_where(words):
    fun = LEAVING[words]
    warning = assert_falls_back(fun, words)
    line = fill.__code__.co_firstlineno + 1 if "int64" in words else fun.__code__.co_firstlineno
    assert f"({__file__}, line {line})" in warning
    with pytest.raises(RecordingError) as raised:
        record(fun, START)
    assert warning == f"{raised.value} Finite differences are used."


@pytest.mark.parametrize(
    "fun",
    [
        lambda x: bowl(np.array([x[0].item(), *x[1:].tolist()])),
        lambda x: bowl(x) + np.interp(x[0], [-9, 0, 9], [9, 0, 0]) ** 3,
        lambda x: bowl(x) + [0.0, 0.0, 0.0, 0.0][int(abs(x[0])) % 4],
        lambda x: bowl(copy.deepcopy(x)),
        lambda x: (pd.Series(x) - GOAL).apply(lambda v: v * v).groupby([0, 0, 1]).sum().sum(),
        lambda x: bowl(np.append(x[:2], values=1.0) * [1, 1, x[2]]),
        lambda x: bowl(x) + 0 * np.searchsorted([-9.0, 9.0], x[0]),
        lambda x: np.sum(pd.Series([1, np.nan, 1]) * (x - GOAL) ** 2) + (x[1] + 0.7) ** 2,
        lambda x: (pd.Series([1, np.nan, 1]) * (x - GOAL) ** 2).cumsum().sum() + bowl(x),
        lambda x: sum(math.cosh(v) for v in pd.Series(x - GOAL, ["a", "b", "c"]).iloc[::-1]),
        lambda x: np.vectorize(lambda v, g: math.cosh(v - g))(x, GOAL).sum(),
        lambda x: sum(map(math.cosh, x - GOAL)),
        lambda x: bowl(np.polynomial.Polynomial([0, 1])(x)),
    ],
)
def test_ways_out_that_can_be_followed(fun):
    assert_recorded(fun)


def test_printing_does_not_stop_the_recording(capsys, caplog):
    def fun(x):
        value = bowl(x)
        print(x, round(value, 3), int(value), np.round(x, 2), f"{value:.2f} {x[0]!r}")
        print("%.3f %s %d" % (value, x, value), "{:8.1e}".format(value), str(x))  # noqa: UP031, UP032
        logging.getLogger("fit").warning("%f at %s", value, x)
        return value

    assert_recorded(fun)
    lines = capsys.readouterr().out.splitlines()
    assert lines[1] == lines[5] and lines[0].split()[-2:] == lines[4].split()[-2:]
    assert caplog.messages[0] == caplog.messages[2]


@pytest.mark.parametrize("caught", [Exception, BaseException])
@pytest.mark.parametrize("way_out", [lambda x: SPLINE(x[0]), lambda x: 0 * len(memoryview(x))])
def test_a_constant_for_every_exception_is_never_recorded(caught, way_out):
    def fun(x):
        try:
            return bowl(x) + way_out(x)
        except caught:
            return 1e10

    assert_falls_back(fun, "fun cannot be recorded")


@pytest.mark.parametrize(
    "fun",
    [
        lambda x: bowl(x) + np.sum(np.float32([0.1, 0.2, 0.3]) * (x - GOAL) ** 2),
        lambda x: np.sum((x - GOAL) ** 2 * (np.arange(3) // 2 + 7 // 2)),
        lambda x: np.sum(np.abs(x - GOAL + 1j) ** 2),
        lambda x: bowl(x) + 1 / (1 + np.exp(1e3 + x[0])),
        lambda x: bowl(x) + ((x[0] > 9) + (x[1] > 9)) + np.sum((x > -9) + (x > -8)),
        lambda x: float(bowl(x)) * 1.0 + ((float(x[0]) > -9) + (float(x[1]) > -9)),
        lambda x: np.sum(np.ma.masked_invalid([1.0, np.nan, 1.0]) * (x - GOAL) ** 2) + bowl(x),
        lambda x: ((np.matrix(np.eye(3)) @ (x - GOAL)) @ (x - GOAL)).item(),
        lambda x: (
            np.nansum((np.array([[1, 0, 0], [np.nan, 0, 0]] * 9) @ (x - GOAL)) ** 2) + bowl(x)
        ),
        lambda x: (
            (pd.Series(x, ["a", "b", "c"]) - pd.Series(GOAL[::-1], ["c", "b", "a"])).pow(2).sum()
        ),
    ],
)
def test_other_kinds_of_numbers_give_numpys_value_or_the_warning(fun):
    result, _ = run(fun)
    assert_allclose(result.x, GOAL, rtol=1e-5)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        assert result.fun == pytest.approx(fun(result.x), abs=1e-14)


def test_a_frozen_number_is_found_where_its_term_wakes_up():
    fun = lambda x: (float(str(x[0])) - 1) ** 2 * np.maximum(x[1] - 1, 0) ** 2 + (x[1] - 2) ** 2
    result, warning = run(fun, [0.0, 0.0])
    assert "its tape gives" in warning
    assert_allclose(result.x, [1, 2], rtol=1e-4)


def test_a_fall_back_in_the_middle_of_a_run_frees_its_tapes():
    def fun(x):
        return bowl(x) + (SPLINE(x[0]) if x[0] > 0 else 2.25 - 3 * x[0])

    alive = weakref.ref(fun)
    assert_falls_back(fun, "compiled code")
    del fun
    gc.collect()
    assert alive() is None
