"""What a function keeps, changes and reads from one call to the next."""

import collections
import dataclasses
import functools
import gc
import math
import threading

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from largestep import record, solve
from largestep._recording.values import Traced
from outcomes import GOAL, SPLINE, START, assert_falls_back, assert_recorded, bowl, run


def traced_values():
    gc.collect()
    return [v for v in gc.get_objects() if issubclass(type(v), Traced)]


BUFFER, BEST = np.zeros((2, 3)), None


Entry = collections.namedtuple("Entry", "x value")


@dataclasses.dataclass(slots=True)
class Slotted:
    value: object = None


class Model:
    everything = []  # noqa: RUF012

    def __init__(self):
        self.buffer, self.recent, self.inner = np.zeros(3), collections.deque(maxlen=9), Slotted()
        self.__private = 2.0
        self.table = pd.DataFrame({"goal": GOAL})

    def __call__(self, x):
        global BEST
        x -= 1
        tail = x[1:]
        tail += 1
        np.add(x[:1], 1, out=x[:1])
        BUFFER[1] = x
        alias = BUFFER.T[:, 1]
        self.buffer[:] = alias
        self.buffer *= self.__private
        self.table["x"] = self.half
        BEST = value = bowl(self.half)
        self.last, self.inner.value = x, value
        self.recent.append(Entry(x.copy(), {"nested": [(value, 1)]}))
        Model.everything.append(np.array([value, None], object))
        return value

    @property
    def half(self):
        return np.array([math.fsum([v / 2]) for v in self.buffer])


def test_writes_keep_their_meaning_and_leave_plain_numbers():
    model, x0 = Model(), np.array(START)
    buffer, before = model.buffer, len(traced_values())
    record(model, x0)
    assert len(traced_values()) == before and model.buffer is buffer
    assert type(model.last) is np.ndarray and type(BEST) is type(model.inner.value) is np.float64
    assert type(model.recent[-1]) is Entry and model.recent[-1].value == {"nested": [(BEST, 1)]}
    assert_allclose([model.last, BUFFER[1], buffer / 2, list(model.table["x"]), x0], [START] * 5)
    result = assert_recorded(model)
    assert len(traced_values()) == before and np.array_equal(model.last, result.x)


def test_values_are_plain_again_where_the_function_does_not_refer_to_them():
    hidden = threading.local()
    hidden.values = []
    keep = hidden.values.append
    record(lambda x: keep(x[0]) or bowl(x), START)
    assert {type(v) for v in hidden.values} == {np.float64}


def test_a_failed_recording_leaves_plain_numbers_too():
    history = []
    assert_falls_back(lambda x: history.append(x[0]) or bowl(x) + SPLINE(x[0]), "compiled")
    assert {type(v) for v in history} == {np.float64}


def test_no_module_or_function_is_changed():
    seen = []
    originals = np.exp, math.exp, np.zeros, bowl.__code__, dict(globals())
    record(
        lambda x: (
            seen.append((np.exp, math.exp, np.zeros, bowl.__code__, dict(globals()))) or bowl(x)
        ),
        START,
    )
    assert all(
        entry[:4] == originals[:4] and entry[4].keys() == originals[4].keys() for entry in seen
    )


class Counter:
    calls = 0

    def __call__(self, x):
        self.calls += 1
        return bowl(x) * (1 + 1 / self.calls**4)


class WarmStart:
    root = 5.0

    def __call__(self, x):
        while abs(self.root**2 - (2 + x[0] ** 2)) > 1e-11:
            self.root = (self.root + (2 + x[0] ** 2) / self.root) / 2
        return bowl(x) + (self.root - math.sqrt(4.25)) ** 2


@pytest.mark.parametrize(
    "make",
    [Counter, lambda: lambda x, rng=np.random.default_rng(0): bowl(x) + 1e-8 * rng.random()],  # noqa: B008
)
def test_a_function_that_changes_between_calls_falls_back(make):
    assert_falls_back(make(), "two calls at one point differ", accuracy=1e-2)


def test_an_inner_loop_with_a_warm_start_gives_the_minimiser():
    assert_allclose(run(WarmStart())[0].x, GOAL, rtol=1e-4)


def test_random_numbers_with_a_seed_are_recorded():
    noise = np.random.default_rng(3).standard_normal(3)
    assert_recorded(lambda x: bowl(x - np.random.default_rng(3).standard_normal(3)), GOAL + noise)


@pytest.mark.parametrize("make", [np.random.default_rng, np.random.RandomState])
def test_draws_whose_parameters_depend_on_x(make):
    def fun(x):
        rng = make(0)
        draws = rng.normal(x[0], x[1], 5), rng.lognormal(sigma=x), rng.exponential(x[2], (2,))
        return np.sin(np.concatenate([*draws, rng.uniform(x, 9)])).sum()

    assert record(fun, [1, 1, 1]).value([3, 2, 0.5]) == pytest.approx(fun(np.array([3, 2, 0.5])))


@pytest.mark.parametrize("size", [3, 50_000])
def test_a_second_solve_sees_changed_data(size):
    X, y = np.tile(np.eye(3), (size, 1)), np.tile(GOAL, size)
    fun = lambda x: np.sum((X @ x - y) ** 2)
    objective = record(fun, START)
    assert_recorded(fun)
    X *= 2
    y += 1
    assert_recorded(fun, (GOAL + 1) / 2)
    assert_allclose(solve(objective).x, (GOAL + 1) / 2)


def test_data_that_the_function_reuses_is_read_as_it_was():
    work = np.empty((40, 3))

    def fun(x):
        total = 0
        for scale in 1.0, 3.0:
            work[:] = scale
            total += np.sum(work @ (x - GOAL) ** 2) * scale
        return total

    assert record(fun, START).value([0, 0, 0]) == pytest.approx(400 * GOAL @ GOAL)


def test_what_a_history_holds_has_its_usual_type():
    history = [[i] for i in range(5000)]
    frames = {"all": pd.DataFrame({"value": [0.0]})}

    def fun(x):
        value = bowl(x)
        frames["all"] = pd.concat([frames["all"], pd.DataFrame({"value": [value]})])
        history.append(lambda u, x=x: x * u)
        history.extend(
            [functools.partial(np.multiply, x), stats.norm(x[0]), pd.Series({"v": value})]
        )
        history.extend([(int(x[1]), round(x[2]), f"{int(x[1]):d}"), *([v] for v in np.tile(x, 40))])
        return value

    before = len(traced_values())
    record(fun, START)
    times, partial, law, series, integers = history[-125:-120]
    assert len(traced_values()) == before and frames["all"]["value"].dtype == series.dtype == float
    assert_allclose([times(1), partial(1)], [START, START])
    assert law.mean() == -1 and repr(integers) == "(2, 3, '2')"


def test_arrays_in_a_list_keep_what_was_written_into_them():
    def fun(x):
        rows = [np.zeros(2), np.zeros(2)]
        rows[0][1], rows[1][0], rows[1][1] = x
        return bowl(np.array(rows).ravel()[1:]) + bowl(np.concatenate(rows)[1:])

    assert_recorded(fun)
