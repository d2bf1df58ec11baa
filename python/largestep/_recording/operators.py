"""Gives the recording values Python's operators, which stand for NumPy's functions."""

import functools
import operator
from collections.abc import Callable
from typing import Any

import numpy as np

from . import operations
from .recording import RULES, Recording
from .table import HANDLERS, Handler
from .values import Traced, TracedArray, TracedScalar

__all__ = ["operations"]  # Importing it fills the table.


def _operator(name: str, reflected: bool = False) -> Handler:
    handler = HANDLERS[f"numpy.{name}"]

    def general(self: Traced, *other: Any) -> Any:
        if other and (other[0] is None or isinstance(other[0], str)):
            return NotImplemented
        return handler(*other, self) if reflected else handler(self, *other)

    return general


def _quick_operator(name: str, reflected: bool, result: type[Traced]) -> Handler:
    """A loop over numbers spends its time here, so plain operands go straight to the core."""
    rule, general = RULES[name], _operator(name, reflected)
    write: Callable[..., Any] = Recording.scalar if result is TracedScalar else Recording.apply

    def quick(self: Traced, other: Any) -> Any:
        kind, recording = type(other), self._recording
        if type(self) is not result:
            return general(self, other)
        if kind is TracedScalar and other._recording is recording:
            other = other._slots
        elif kind is int:
            other = float(other)
        elif kind is not float and kind is not np.float64:
            return general(self, other)
        if reflected:
            return result(recording, write(recording, rule, other, self._slots))
        return result(recording, write(recording, rule, self._slots, other))

    return quick


def _in_place(self: TracedArray, other: Any, combine: Handler) -> TracedArray:
    self._slots[...] = combine(self, other)._slots
    return self


_ARITHMETIC = {
    "add": "add",
    "sub": "subtract",
    "mul": "multiply",
    "truediv": "divide",
    "pow": "power",
}
_OTHER_BINARY = {
    "floordiv": "floor_divide", "mod": "remainder", "matmul": "matmul",
    "and": "logical_and", "or": "logical_or", "xor": "logical_xor",
}  # fmt: skip
_UNREFLECTED = {
    "lt": "less", "le": "less_equal", "gt": "greater", "ge": "greater_equal", "eq": "equal",
    "ne": "not_equal", "abs": "absolute", "invert": "logical_not",
}  # fmt: skip

for _short, _name in (_ARITHMETIC | _OTHER_BINARY).items():
    setattr(Traced, f"__{_short}__", _operator(_name))
    setattr(Traced, f"__r{_short}__", _operator(_name, reflected=True))
    _combine = getattr(operator, f"__{_short}__")
    setattr(TracedArray, f"__i{_short}__", functools.partialmethod(_in_place, combine=_combine))
for _short, _name in _UNREFLECTED.items():
    setattr(Traced, f"__{_short}__", _operator(_name))
for _short, _name in _ARITHMETIC.items():
    for _class in TracedScalar, TracedArray:
        setattr(_class, f"__{_short}__", _quick_operator(_name, False, _class))
        setattr(_class, f"__r{_short}__", _quick_operator(_name, True, _class))
