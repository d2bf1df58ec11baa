"""Python's built-in functions, and its module math."""

import functools
import numbers
from typing import Any

import numpy as np
from scipy import special

from ..table import records
from ..values import Traced, TracedArray, recording_of, traced


def _number(value: Any) -> Any:
    return traced(value).item().astype(float) if recording_of(value) else value


def _on_numbers(function: Any, *inputs: Any) -> Any:
    return function(*map(_number, inputs))


for _module, _names in (
    (np, "exp expm1 exp2 log2 log10 log1p sqrt cbrt sin cos tan sinh cosh tanh fabs copysign floor "
         "ceil trunc radians degrees isnan isinf isfinite"),
    (special, "erf erfc gamma"),
):  # fmt: skip
    for _name in _names.split():
        records("math", _name)(functools.partial(_on_numbers, getattr(_module, _name)))
for _name in "asin acos atan atan2 asinh acosh atanh".split():
    records("math", _name)(functools.partial(_on_numbers, getattr(np, "arc" + _name[1:])))
records("math", "pow")(functools.partial(_on_numbers, np.power))
records("math", "lgamma")(functools.partial(_on_numbers, special.gammaln))
records("math", "hypot")(lambda *sides: functools.reduce(np.hypot, map(_number, sides)))
records("math", "dist")(lambda p, q: np.linalg.norm(traced([p, q])[0] - traced([p, q])[1]))
records("math", "fsum")(lambda terms: traced(terms).sum())
records("math", "prod")(lambda terms, start=1: start * traced(terms).prod(axis=0))
records("builtins", "float")(_number)
records("builtins", "int")(lambda value: np.trunc(_number(value)))


@records("math", "log")
def _log(value: Any, base: Any = None) -> Any:
    logarithm = np.log(_number(value))
    return logarithm if base is None else logarithm / np.log(_number(base))


@records("math", "isclose")
def _is_close(a: Any, b: Any, *, rel_tol: float = 1e-9, abs_tol: float = 0.0) -> Any:
    return abs(a - b) <= np.maximum(rel_tol * np.maximum(abs(a), abs(b)), abs_tol)


def _extreme(original: Any, pair: np.ufunc, *inputs: Any, **options: Any) -> Any:
    """Of numbers, this needs no branch."""
    values = inputs[0] if len(inputs) == 1 else inputs
    if isinstance(values, TracedArray) and values.ndim == 1 and not options:
        return pair.reduce(values)
    if options or not all(isinstance(v, Traced | numbers.Real) and not np.ndim(v) for v in values):
        return original(*inputs, **options)
    return functools.reduce(pair, values)


records("builtins", "max")(functools.partial(_extreme, max, np.maximum))
records("builtins", "min")(functools.partial(_extreme, min, np.minimum))


@records("builtins", "isinstance")
def _is_instance(value: Any, kinds: Any) -> bool:
    return isinstance(value._plain() if isinstance(value, Traced) else value, kinds)
