"""Functions that a recorder can get silently wrong."""

import collections
import copy
import dataclasses
import functools
import gc
import logging
import math
import pickle
import threading
import traceback
import warnings

import numpy as np
import pandas as pd
import pytest
import scipy.sparse
from numpy.testing import assert_allclose
from scipy import interpolate, special, stats
from scipy.optimize import rosen

from largestep import RecordingError, RecordingWarning, record, solve
from largestep._recording.values import Traced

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
    assert words in warning and __file__ in warning
    assert_allclose(result.x, goal, rtol=accuracy)
    return warning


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
    kinds, best = [], [np.inf]

    def fun(x):
        kinds.append(type(x))
        if (value := rosen(x)) < best[0]:
            best[0] = value
        return value

    result = assert_recorded(fun, [1, 1], [-1.2, 1])
    assert sum(kind is not np.ndarray for kind in kinds) == 1 and best[0] <= result.fun + 1e-20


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


@functools.lru_cache
def cached_square(value):
    return (value - 1.5) ** 2


SPLINE = interpolate.CubicSpline(np.linspace(-5, 5, 9), (np.linspace(-5, 5, 9) - 1.5) ** 2)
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
    assert f"line {line})" in warning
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


def test_variables_without_effect_are_marked():
    assert run(lambda x: (x[1] - 1) ** 2)[0].flat_mask.tolist() == [True, False, True]
    result, warning = run(lambda x: 3)
    assert warning is None and result.fun == 3 and result.flat_mask.all()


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


def test_a_matrix_that_changes_only_by_comparisons_is_factorised_again():
    fun = lambda x: np.sum(np.linalg.solve(np.diag(np.where(x > 0, 2.0, 1.0)) + 0.1, x) ** 2)
    assert record(fun, -np.ones(3)).value(np.ones(3)) == pytest.approx(fun(np.ones(3)))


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


def test_a_frozen_number_is_found_where_its_term_wakes_up():
    fun = lambda x: (float(str(x[0])) - 1) ** 2 * np.maximum(x[1] - 1, 0) ** 2 + (x[1] - 2) ** 2
    result, warning = run(fun, [0.0, 0.0])
    assert "its tape gives" in warning
    assert_allclose(result.x, [1, 2], rtol=1e-4)


def test_any_error_at_a_point_of_our_own_choice_is_passed_over():
    def fun(x):
        if abs(x[0]) > 1:
            raise RuntimeError
        return (x[0] - 0.2) ** 2

    for start in -0.9999, 0.9999:
        assert_recorded(fun, [0.2], [start])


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
