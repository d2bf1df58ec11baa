"""Follows a function whose source is not at hand, through the names that its code looks up."""

import builtins
import functools
from collections.abc import Callable
from types import BuiltinFunctionType, CellType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np

from . import source
from .operations.distributions import is_distribution
from .operations.shapes import CONCATENATORS
from .recording import CURRENT
from .table import handler_of
from .values import traced

_Follow = Callable[[Any], Any]
_ROUTINES = (
    FunctionType,
    MethodType,
    BuiltinFunctionType,
    functools.partial,
    np.vectorize,
    type(np.piecewise),
)
_MAKERS = "array copy empty empty_like eye full full_like identity ones ones_like zeros zeros_like"
_BUFFER_MAKERS = {id(getattr(np, name)) for name in _MAKERS.split()}


class _StandIn:
    """For a module or a callable."""

    def __init__(self, original: Any, follow: _Follow) -> None:
        vars(self).update(_original=original, _follow=follow)

    def __call__(self, *inputs: Any, **options: Any) -> Any:
        made = self._follow(self._original)(*inputs, **options)
        # No assignment passes through us, so an array that may be written to starts on the tape.
        is_buffer = id(self._original) in _BUFFER_MAKERS and made.dtype in (float, complex)
        if is_buffer and made.ndim and (recording := CURRENT.get(None)):
            return traced(made, recording)
        return _StandIn(made, self._follow) if is_distribution(made) else made

    def __getattr__(self, name: str) -> Any:
        if name == "dtype" and isinstance(self._original, type):
            return np.dtype(self._original)  # NumPy asks this of `dtype=float`.
        return _stand_in(getattr(self._original, name), self._follow)

    def __setattr__(self, name: str, value: Any) -> None:
        setattr(self._original, name, value)

    def __instancecheck__(self, value: Any) -> bool:
        return bool(self._follow(isinstance)(value, self._original))


def _stand_in(value: Any, follow: _Follow) -> Any:
    is_followed = (
        isinstance(value, _ROUTINES) and value is not locals and follow(value) is not value
    )
    is_listed = handler_of(value) or id(value) in _BUFFER_MAKERS or value is map
    if is_followed or is_listed or isinstance(value, ModuleType) or is_distribution(value):
        return _StandIn(value, follow)
    return CONCATENATORS.get(id(value), value)


class _Globals(dict[str, Any]):
    """Holds only what the function has just assigned, and passes that on before it reads a name."""

    def __init__(self, real: dict[str, Any], follow: _Follow) -> None:
        def importing(*inputs: Any) -> Any:
            return _StandIn(builtins.__import__(*inputs), follow)

        own = vars(builtins) | {"__import__": importing}
        super().__init__(__builtins__=own, __name__=real.get("__name__", ""))
        self._real, self._follow = real, follow

    def pass_on(self) -> None:
        for name in self.keys() - {"__builtins__", "__name__"}:
            self._real[name] = self.pop(name)

    def __missing__(self, name: str) -> Any:
        self.pass_on()
        known = self._real if name in self._real else vars(builtins)
        return _stand_in(known[name], self._follow)


def call(function: FunctionType, follow: _Follow, /, *inputs: Any, **options: Any) -> Any:
    names, cells = _Globals(function.__globals__, follow), source.cells_of(function)
    for name, cell in cells.items():
        if (other := _stand_in(source.content(cell), follow)) is not source.content(cell):
            cells[name] = CellType(other)
    copy = source.remade(function, function.__code__, names, cells)
    copy.__defaults__ = tuple(_stand_in(value, follow) for value in function.__defaults__ or ())
    try:
        return copy(*inputs, **options)
    finally:
        names.pass_on()
