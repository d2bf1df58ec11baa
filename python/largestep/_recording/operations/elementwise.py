"""NumPy's elementwise functions."""

import functools
import math
from typing import Any

import numpy as np
import scipy.sparse

from ..rules import apply
from ..table import HANDLERS, Handler, records
from ..values import (
    Traced,
    TracedArray,
    TracedScalar,
    as_slots,
    is_boolean,
    recording_of,
    traced,
    wrap,
)
from .labels import labelled_like

_PLAIN = frozenset((TracedArray, TracedScalar, float, int, np.float64))


def elementwise(module: str, names: str, formula: Handler) -> None:
    """The formula gets recording values, numbers and arrays. The result keeps pandas' labels."""

    @records(module, names)
    def handler(*inputs: Any) -> Any:
        for value in inputs:
            if type(value) not in _PLAIN and (
                type(value) is not np.ndarray or value.dtype == object
            ):
                return labelled_like(formula(*map(as_array, inputs)), inputs)
        return formula(*inputs)


def as_array(value: Any) -> Any:
    """A recording value if it depends on x. Otherwise a plain array, or a number."""
    if recording_of(value):
        return traced(value)
    return (
        value if value is None or isinstance(value, float | int | np.ndarray) else np.asarray(value)
    )


def rule(name: str, boolean: bool = False) -> Handler:
    return functools.partial(apply, name, boolean=boolean)


def truth(a: Any) -> Any:
    return a if is_boolean(a) else a != 0


def _add(a: Any, b: Any) -> Any:
    # The sum of two truths is 2 in Python and true in NumPy. Under guards, the check tells which.
    if is_boolean(a) and is_boolean(b):
        return np.add(*(v._fixed() if isinstance(v, Traced) else v for v in (a, b)))
    return apply("add", a, b)


def _keeping_truth(name: str) -> Handler:
    """The rule, whose result is a truth if both operands are."""
    return lambda a, b: apply(name, a, b, is_boolean(a) and is_boolean(b))


def _rounded(name: str, a: Any) -> Any:
    """Its slope is zero, which is harmless only if the function's value does not depend on it."""
    result = apply(name, a)
    if not result._recording.is_constant(result._slots):
        result._recording.roundings.append((np.copy(result._slots), result._recording.place()))
    return result


def _sign(a: Any) -> Any:
    return (a > 0).astype(float) - (a < 0).astype(float)


def _round(a: Any, decimals: int = 0) -> Any:
    return _rounded("rint", traced(a) * 10.0**decimals) / 10.0**decimals


def where(condition: Any, a: Any, b: Any) -> Any:
    condition = truth(condition)
    recording = recording_of((condition, a, b))
    assert recording is not None
    if not isinstance(condition, Traced):
        chosen = np.where(condition, *(traced(v, recording)._slots for v in (a, b)))
        return wrap(recording, as_slots(chosen))
    return apply("keep", a, condition) + apply("keep", b, ~condition)


def _clip(a: Any, low: Any, high: Any) -> Any:
    a = a if low is None else np.maximum(a, low)
    return a if high is None else np.minimum(a, high)


def _is_close(a: Any, b: Any, rtol: float = 1e-5, atol: float = 1e-8) -> Any:
    a, b = as_array(a), as_array(b)
    return (abs(a - b) <= atol + rtol * abs(b)) | (a == b)


def _nan_to_num(
    a: Any, copy: bool = True, nan: float = 0.0, posinf: Any = None, neginf: Any = None
) -> Any:
    a, largest = traced(a), np.finfo(float).max
    finite = np.where(a == np.inf, largest if posinf is None else posinf, a)
    finite = np.where(a == -np.inf, -largest if neginf is None else neginf, finite)
    finite = np.where(a == a, finite, nan)
    return finite if copy or not a.ndim else HANDLERS["numpy.copyto"](a, finite)


def _sinc(a: Any) -> Any:
    """Near zero the quotient's derivatives cancel, so its Taylor series stands for it."""
    angle = np.pi * a
    small, square = abs(angle) < 1, angle * angle
    series = np.polyval([(-1) ** k / math.factorial(2 * k + 1) for k in range(11, -1, -1)], square)
    return np.where(small, series, np.sin(angle) / angle)


for _name in (
    "subtract divide power square sqrt cbrt hypot exp expm1 log log1p logaddexp sin cos tan arcsin "
    "arccos arctan arctan2 sinh cosh tanh arcsinh arccosh arctanh absolute".split()
):
    elementwise("numpy", _name, rule(_name))

_FORMULAS: dict[str, Handler] = {
    "add": _add,
    "multiply": _keeping_truth("multiply"),
    "float_power": rule("power"),
    "fabs": rule("absolute"),
    "negative": lambda a: a * -1.0,
    "positive": lambda a: a.copy(),
    "reciprocal": lambda a: 1 / a,
    "exp2": lambda a: np.exp(a * math.log(2)),
    "log2": lambda a: np.log(a) / math.log(2),
    "log10": lambda a: np.log(a) / math.log(10),
    "radians deg2rad": lambda a: a * (np.pi / 180),
    "degrees rad2deg": lambda a: a * (180 / np.pi),
    "sinc": _sinc,
    "maximum": _keeping_truth("maximum"),
    "minimum": _keeping_truth("minimum"),
    "fmax": lambda a, b: np.where((a >= b) | (b != b), a, b),
    "fmin": lambda a, b: np.where((a <= b) | (b != b), a, b),
    "sign": _sign,
    "copysign": lambda a, b: np.where(b < 0, -abs(a), abs(a)),
    "heaviside": lambda a, at_zero: np.where(a == 0, at_zero, a > 0),
    "floor": functools.partial(_rounded, "floor"),
    "ceil": lambda a: -_rounded("floor", -a),
    "trunc fix": lambda a: _rounded("floor", abs(a)) * _sign(a),
    "rint": functools.partial(_rounded, "rint"),
    "floor_divide": lambda a, b: _rounded("floor", a / b),
    # A remainder keeps the slope of a, so this rounding loses nothing.
    "remainder": lambda a, b: a - apply("floor", a / b) * b,
    "less": rule("less", True),
    "less_equal": rule("less_equal", True),
    "greater": lambda a, b: apply("less", b, a, True),
    "greater_equal": lambda a, b: apply("less_equal", b, a, True),
    "equal": rule("equal", True),
    "not_equal": lambda a, b: ~(a == b),
    "logical_not invert": lambda a: apply("equal", a, 0, True),
    "logical_and bitwise_and": lambda a, b: apply("multiply", truth(a), truth(b), True),
    "logical_or bitwise_or": lambda a, b: apply("maximum", truth(a), truth(b), True),
    "logical_xor bitwise_xor": lambda a, b: truth(a) != truth(b),
    "isnan": lambda a: a != a,
    "isinf": lambda a: abs(a) == np.inf,
    "isfinite": lambda a: abs(a) < np.inf,
}
for _names, _formula in _FORMULAS.items():
    elementwise("numpy", _names, _formula)

_multiply_entries = HANDLERS["numpy.multiply"]


@records("numpy", "multiply")
def _multiply(a: Any, b: Any) -> Any:
    """The `*` of a sparse matrix is the matrix product."""
    if isinstance(a, scipy.sparse.spmatrix) or isinstance(b, scipy.sparse.spmatrix):
        return HANDLERS["numpy.matmul"](a, b)
    return _multiply_entries(a, b)


@records("numpy", "where")
def _where(condition: Any, *choices: Any) -> Any:
    if not choices:
        return np.nonzero(traced(condition))
    return where(*map(as_array, (condition, *choices)))


@records("numpy", "select")
def _select(condlist: Any, choicelist: Any, default: Any = 0) -> Any:
    for condition, choice in reversed(list(zip(condlist, choicelist, strict=True))):
        default = np.where(*map(as_array, (condition, choice, default)))
    return default


@records("numpy", "clip")
def _clip_by_any_name(
    a: Any, a_min: Any = None, a_max: Any = None, min: Any = None, max: Any = None
) -> Any:
    limits = min if a_min is None else a_min, max if a_max is None else a_max
    return labelled_like(_clip(*map(as_array, (a, *limits))), (a,))


records("numpy", "round around")(_round)
records("numpy", "isclose")(_is_close)
records("numpy", "allclose")(lambda *inputs, **options: np.all(_is_close(*inputs, **options)))
records("numpy", "array_equal")(
    lambda a, b: (
        np.shape(as_array(a)) == np.shape(as_array(b)) and np.all(as_array(a) == as_array(b))
    )
)
records("numpy", "nan_to_num")(_nan_to_num)
