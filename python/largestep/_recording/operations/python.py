"""Python's built-in functions, and its module math."""

import functools
from typing import Any

import numpy as np

from ..rules import apply
from ..table import HANDLERS, Handler, records
from ..values import Traced, TracedArray, TracedScalar, as_integer, raises, recording_of, traced
from . import special

__all__ = ["special"]  # Importing it enters the handlers that those below use.
_SINGLE_NUMBERS = TracedScalar, float, int, np.integer


def _number(value: Any) -> Any:
    if type(value) is TracedScalar or not recording_of(value):
        return value
    return traced(value).item().astype(float)


def _checked(result: Any) -> Any:
    """Where math raises, NumPy gives NaN or infinity. Code that may catch the error must get it."""
    if raises(result):
        raise OverflowError("math range error") if result > 0 else ValueError("math domain error")
    return result


def _as_in(name: str, finish: Handler = lambda result: result) -> Handler:
    handler = HANDLERS[name]
    return lambda *inputs: finish(handler(*map(_number, inputs)))


for _name in "log2 log10 log1p sqrt exp expm1 exp2 sinh cosh".split():
    records("math", _name)(_as_in(f"numpy.{_name}", _checked))
for _name in "cbrt sin cos tan tanh fabs copysign radians degrees isnan isinf isfinite".split():
    records("math", _name)(_as_in(f"numpy.{_name}"))
for _name in "floor ceil trunc".split():
    records("math", _name)(_as_in(f"numpy.{_name}", as_integer))
for _name in "asin acos atan atan2 asinh acosh atanh".split():
    records("math", _name)(_as_in(f"numpy.arc{_name[1:]}", _checked))
for _name in "erf erfc gamma".split():
    records("math", _name)(_as_in(f"scipy.special.{_name}", _checked))
records("math", "pow")(_as_in("numpy.power", _checked))
records("math", "lgamma")(_as_in("scipy.special.gammaln", _checked))
records("math", "hypot")(lambda *sides: functools.reduce(np.hypot, map(_number, sides)))
records("math", "dist")(lambda p, q: np.linalg.norm(traced([p, q])[0] - traced([p, q])[1]))
records("math", "fsum")(lambda terms: traced(terms).sum())
records("math", "prod")(lambda terms, start=1: start * traced(terms).prod(axis=0))
records("builtins", "float")(_number)
records("builtins", "int")(_as_in("numpy.trunc", as_integer))


@records("math", "log")
def _log(value: Any, base: Any = None) -> Any:
    if base is None:
        return _checked(apply("log", _number(value)))
    return _checked(np.log(_number(value)) / np.log(_number(base)))


@records("math", "isclose")
def _is_close(a: Any, b: Any, *, rel_tol: float = 1e-9, abs_tol: float = 0.0) -> Any:
    return abs(a - b) <= np.maximum(rel_tol * np.maximum(abs(a), abs(b)), abs_tol)


def _extreme(original: Any, pair: np.ufunc, *inputs: Any, **options: Any) -> Any:
    """Of numbers, this needs no branch."""
    values = inputs[0] if len(inputs) == 1 else inputs
    if isinstance(values, TracedArray) and values.ndim == 1 and not options:
        return pair.reduce(values)
    if options or not all(isinstance(value, _SINGLE_NUMBERS) for value in values):
        return original(*inputs, **options)
    return functools.reduce(
        lambda a, b: apply(original.__name__, a, b) if recording_of((a, b)) else original(a, b),
        values,
    )


records("builtins", "max")(functools.partial(_extreme, max, np.maximum))
records("builtins", "min")(functools.partial(_extreme, min, np.minimum))


@records("builtins", "isinstance")
def _is_instance(value: Any, kinds: Any) -> bool:
    return isinstance(value._plain() if isinstance(value, Traced) else value, kinds)
