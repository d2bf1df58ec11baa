"""The kinds of callable and of result, and what surrounds a call."""

import dataclasses
import functools
import math
import threading
import traceback

import numpy as np
import pandas as pd
import pytest
import scipy.sparse
from numpy.testing import assert_allclose

from largestep import solve
from outcomes import GOAL, START, assert_falls_back, assert_recorded, bowl, run


@pytest.mark.parametrize(
    "form", [np.atleast_1d, np.atleast_2d, lambda v: [v], lambda v: pd.Series([v])]
)
def test_the_value_may_come_in_an_array(form):
    assert_recorded(lambda x: form(bowl(x)))


def test_supplied_derivatives_are_used_as_given():
    gradient = lambda x: 2 * (x - GOAL) + 4 * (x - GOAL) ** 3
    calls = []
    for fun, options in (
        (lambda x: (bowl(x), calls.append(1) or gradient(x)), {"jac": True}),
        (bowl, {"jac": lambda x: calls.append(1) or gradient(x)}),
        (bowl, {"hess": lambda x: calls.append(1) or np.diag(2 + 12 * (x - GOAL) ** 2)}),
    ):
        calls.clear()
        result, warning = run(fun, **options)
        assert warning is None and result.derivatives == (
            "numpy" if "hess" in options else "supplied"
        )
        assert_allclose(result.x, GOAL, rtol=1e-8)
        assert result.nhev > 0 and len(calls) >= (result.nhev if "hess" in options else result.njev)


def traced_by_name(function):
    @functools.wraps(function)
    def wrapper(*args, **kwargs):
        return float(function(*args, **kwargs))

    return wrapper


def recursive(x, i=0):
    return 0 if i == len(x) else math.cosh(x[i] - GOAL[i]) + recursive(x, i + 1)


class Base:
    def __init__(self, x):
        self.excess = [math.sinh(v) for v in x - GOAL]

    def energy(self):
        return math.fsum(v * v for v in self.excess)

    @staticmethod
    def static(x):
        return recursive(x)

    @classmethod
    def of(cls, x):
        return cls(x).energy()


class Derived(Base):
    def __init__(self, x):
        super().__init__(np.asarray(x, dtype=float))

    def energy(self):
        return 2 * super().energy()

    @functools.cached_property
    def cached(self):
        return math.fabs(self.energy() + 1)


@dataclasses.dataclass
class Part:
    excess: float

    def __post_init__(self):
        self.energy = math.cosh(self.excess)


ON_ONE_LINE = [
    lambda x: recursive(x - 1),
    lambda x: recursive(x + 1 - 1),
    lambda x: recursive(x + 1),
]


CELL = """
import math
from math import cosh
import numpy as np
calls = 0
def term(v, cosh=cosh):
    global calls
    from math import fabs
    calls += 10
    return fabs(cosh(v))
def fun(x):
    global calls
    calls += 1
    x = np.asarray(x, dtype=float)
    terms = np.zeros(3)
    for i in range(3):
        terms[i] = term(float(x[i]) - GOAL[i])
    assert isinstance(terms[0], float)
    return math.log(np.ones((1, 3)).dot(terms)[0]) + (SPARSE @ (x - GOAL) ** 2).sum()
"""


@pytest.mark.parametrize(
    "fun",
    [
        ON_ONE_LINE[1],
        Base.static,
        Derived.of,
        lambda x: sum(Part(v).energy for v in x - GOAL),
        functools.partial(recursive, i=0),
        traced_by_name(recursive),
        np.errstate(all="ignore")(recursive),
        lambda x: recursive(**locals()),
        lambda x: Derived(x).cached,
        recursive,
    ],
)
def test_kinds_of_callable(fun):
    assert_recorded(fun)


def test_a_function_without_source():
    scope = {"GOAL": GOAL, "SPARSE": scipy.sparse.eye(3, format="csr")}
    exec(CELL, scope)
    assert_recorded(scope["fun"])
    assert scope["calls"] == 4 * 31 and scope["np"] is np


def test_a_file_that_has_changed_since_its_import(tmp_path):
    path, scope = tmp_path / "model.py", {"GOAL": GOAL, "math": math}
    path.write_text("def fun(x):\n    return sum(math.cosh(v) for v in x - GOAL)\n")
    exec(compile(path.read_text(), str(path), "exec"), scope)
    path.write_text("def fun(x):\n    raise SystemExit\n")
    assert_recorded(scope["fun"])


@pytest.mark.parametrize("limit", [9.0, 1.0])
def test_the_users_exception_keeps_its_traceback(limit):
    def fun(x):
        if x[0] < limit and x[2] < 9 * limit / 4:
            raise KeyError("mine")
        return bowl(x + 1)

    with pytest.raises(KeyError, match="mine") as raised:
        solve(fun, START, autodiff="numpy")
    assert traceback.extract_tb(raised.tb)[-1].name == "fun" and raised.value.__context__ is None


def test_other_threads_are_undisturbed():
    entered, leave, results = threading.Event(), threading.Event(), []

    def waiting(x):
        if type(x) is not np.ndarray:
            entered.set()
            leave.wait(20)
        return bowl(x)

    thread = threading.Thread(
        target=lambda: results.append(solve(waiting, START, autodiff="numpy"))
    )
    thread.start()
    assert entered.wait(20)
    assert type(np.zeros(3)) is np.ndarray and type(math.exp(1)) is float
    assert_recorded(recursive)
    leave.set()
    thread.join()
    assert_allclose(results[0].x, GOAL)


@pytest.mark.parametrize("inner", [None, "numpy"])
def test_a_nested_solve_falls_back(inner):
    def fun(x):
        nearest = solve(lambda y: (y[0] - x[0]) ** 2 + (y[0] - 1.5) ** 2, [0.0], autodiff=inner)
        return bowl(x) + nearest.fun

    assert_falls_back(fun, "fun cannot be recorded")


def test_a_nested_solve_that_does_not_depend_on_x_is_data():
    assert_recorded(lambda x: np.sum((x - solve(bowl, START, autodiff="numpy").x) ** 2))


def test_any_error_at_a_point_of_our_own_choice_is_passed_over():
    def fun(x):
        if abs(x[0]) > 1:
            raise RuntimeError
        return (x[0] - 0.2) ** 2

    for start in -0.9999, 0.9999:
        assert_recorded(fun, [0.2], [start])
