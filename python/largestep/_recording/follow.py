"""The one dispatcher: what is called in place of each callable while a function is recorded."""

import abc
import builtins
import contextvars
import functools
import logging
import math
import operator
from types import BuiltinMethodType, CellType, CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np

from . import buffers, source
from .errors import is_library
from .leftovers import plain
from .operations.distributions import is_distribution, method_of_distribution
from .operations.frames import is_pandas, method_of_pandas
from .operations.shapes import CONCATENATORS
from .recording import Recording
from .table import HANDLERS, Handler, handler_of, run
from .values import Traced, recording_of, traced

# The recording of this thread, for a function that makes an array before it has seen x.
CURRENT: contextvars.ContextVar[Recording] = contextvars.ContextVar("recording")
_BUFFER_MAKERS = {
    id(getattr(np, name))
    for name in "array copy empty empty_like eye full full_like identity ones ones_like zeros zeros_like".split()
}


def _either(original: Any, handler: Handler) -> Handler:
    """What does not depend on x runs as it is, and so leaves nothing on the tape."""

    def call(*inputs: Any, **options: Any) -> Any:
        if recording_of(inputs) or (options and recording_of(tuple(options.values()))):
            return run(handler, inputs, options) if options else handler(*inputs)
        return original(*inputs, **options)

    return call


def _printing(original: Any) -> Handler:
    return lambda *inputs, **options: original(*plain(inputs), **options)


def _following_first(original: Any) -> Handler:
    """For those that call their first argument from C."""
    return lambda function, *inputs, **options: original(follow(function), *inputs, **options)


def _vectorised(function: np.vectorize) -> Handler:
    each = follow(function.pyfunc)

    def loop(*inputs: Any) -> Any:
        arrays = np.broadcast_arrays(*map(np.asarray, inputs))
        results = [each(*entries) for entries in zip(*(a.flat for a in arrays), strict=True)]
        return (traced if recording_of(results) else np.array)(results).reshape(arrays[0].shape)

    return _either(function, loop)


def _sum(terms: Any, start: Any = 0) -> Any:
    terms = terms if isinstance(terms, Traced) else list(terms)
    return start + terms.sum(axis=0) if isinstance(terms, Traced) else sum(terms, start)


def _listing_first(original: Any) -> Handler:
    """The values of a generator must be seen to know if they depend on x."""
    call = _either(original, HANDLERS[f"{original.__module__}.{original.__name__}"])

    def listing(first: Any, /, *inputs: Any, **options: Any) -> Any:
        is_iterable = hasattr(type(first), "__iter__") and not isinstance(first, Traced)
        return call(list(first) if is_iterable and not inputs else first, *inputs, **options)

    return listing


# By the identity of a library's function. Those of the table join these when they are first met.
_KNOWN = {
    id(original): replace(original)
    for replace, originals in (
        (_printing, [print]),
        (_following_first, [map, functools.reduce, np.apply_along_axis]),
        (_listing_first, [min, max, math.fsum, math.prod]),
        (lambda _: _sum, [sum]),
    )
    for original in originals
}


def follow(function: Any) -> Any:
    if known := _KNOWN.get(id(function)):
        return known
    if handler := handler_of(function):
        return _KNOWN.setdefault(id(function), _either(function, handler))
    kind = type(function)
    if kind is FunctionType:
        return function if is_library(function.__globals__.get("__name__")) else _copy(function)
    if kind is MethodType or kind is BuiltinMethodType:
        return _method(function)
    if kind is functools.partial:
        return functools.partial(follow(function.func), *function.args, **function.keywords)
    if kind is type or kind is abc.ABCMeta:
        return _constructor(function)
    if kind is np.vectorize:
        return _vectorised(function)
    if is_distribution(function):
        return _either(function, method_of_distribution(function, "freeze"))
    call = getattr(kind, "__call__", None)  # noqa: B004
    return _method(MethodType(call, function)) if type(call) is FunctionType else function


def _method(method: Any) -> Any:
    owner, name = method.__self__, getattr(method, "__name__", "")
    if type(owner) is np.ndarray:
        return _array_method(method)
    if type(method) is BuiltinMethodType or isinstance(owner, Traced):
        return method
    if is_distribution(owner):
        return _either(method, method_of_distribution(owner, name))
    if is_pandas(owner):
        return method_of_pandas(method)
    if isinstance(owner, logging.Logger | logging.LoggerAdapter):
        return _printing(method)
    return MethodType(follow(method.__func__), owner)


def _array_method(method: Any) -> Handler:
    array, name = method.__self__, method.__name__

    def handler(*inputs: Any, **options: Any) -> Any:
        if name == "fill":
            return buffers.writable(inputs[0]._recording, array).fill(*inputs)
        found = HANDLERS.get(f"numpy.{name}")
        return found(array, *inputs, **options) if found else method(*inputs, **options)

    changes_it = name in ("fill", "sort")
    if not changes_it and array.dtype == object and recording_of(array):
        return getattr(traced(array), name)  # type: ignore[no-any-return]
    return _either(method, handler)


def _constructor(kind: Any) -> Any:
    if is_library(kind.__module__) or kind.__new__ is not object.__new__:
        return kind

    def construct(*inputs: Any, **options: Any) -> Any:
        made = object.__new__(kind)
        # A dataclass's __init__ has no source, so its call of this method must find ours.
        own = vars(made) if hasattr(kind, "__post_init__") and kind.__dictoffset__ else None
        if own is not None:
            own["__post_init__"] = follow(made.__post_init__)
        follow(made.__init__)(*inputs, **options)
        if own is not None:
            del own["__post_init__"]
        return made

    return construct


def _attribute(owner: Any, name: str) -> Any:
    if type(owner) is ModuleType:
        value = getattr(owner, name)
        return CONCATENATORS.get(id(value)) or buffers.current(value)
    descriptor = getattr(type(owner), name, None)
    if type(descriptor) is property and not is_library(type(owner).__module__):
        return follow(descriptor.fget)(owner)
    return buffers.current(getattr(owner, name))


def _modulo(left: Any, right: Any) -> Any:
    return left % (plain(right) if isinstance(left, str) else right)


_matmul = _either(operator.matmul, lambda a, b: HANDLERS["numpy.matmul"](a, b))
_HOOKS = dict(
    zip(
        source.HOOKS,
        map(CellType, (follow, buffers.current, _attribute, buffers.target, _matmul, _modulo)),
        strict=True,
    )
)


def _remade(function: FunctionType, code: CodeType, names: dict[str, Any], cells: Any) -> Any:
    closure = tuple(cells[name] for name in code.co_freevars)
    copy = FunctionType(code, names, function.__name__, function.__defaults__, closure)
    copy.__kwdefaults__ = function.__kwdefaults__
    return copy


def _copy(function: FunctionType) -> Any:
    code = function.__code__
    if not _HOOKS.keys().isdisjoint(code.co_freevars):  # It was defined inside a copy.
        return function
    cells = dict(zip(code.co_freevars, function.__closure__ or (), strict=True))
    if hooked := source.copy_with_hooks(code):
        return _remade(function, hooked, function.__globals__, cells | _HOOKS)
    return functools.partial(_call_with_stand_ins, function, cells)


class _StandIn:
    """For a module or a callable, in a function whose source is not at hand."""

    def __init__(self, original: Any) -> None:
        self.__original = original

    def __call__(self, *inputs: Any, **options: Any) -> Any:
        made = follow(self.__original)(*inputs, **options)
        # No assignment passes through us here, so an array that may be written to starts on the tape.
        is_new = id(self.__original) in _BUFFER_MAKERS
        if is_new and type(made) is np.ndarray and made.dtype in (float, complex) and made.ndim:
            recording = CURRENT.get(None)
            return traced(made, recording) if recording else made
        return _stand_in(made) if is_distribution(made) else made

    def __getattr__(self, name: str) -> Any:
        if name == "dtype" and isinstance(self.__original, type):
            return np.dtype(self.__original)  # NumPy asks this of `dtype=float`.
        return _stand_in(getattr(self.__original, name))

    def __setattr__(self, name: str, value: Any) -> None:
        if name == "_StandIn__original":
            object.__setattr__(self, name, value)
        else:
            setattr(self.__original, name, value)

    def __instancecheck__(self, value: Any) -> bool:
        return bool(follow(isinstance)(value, self.__original))


def _stand_in(value: Any) -> Any:
    is_routine = isinstance(value, ModuleType | FunctionType | MethodType | functools.partial)
    if (
        is_routine
        or id(value) in _BUFFER_MAKERS
        or handler_of(value)
        or id(value) in _KNOWN
        or is_distribution(value)
    ):
        return _StandIn(value)
    return CONCATENATORS.get(id(value), value)


def _names_in(code: CodeType) -> set[str]:
    inner = (_names_in(c) for c in code.co_consts if isinstance(c, CodeType))
    return set(code.co_names).union(*inner)


def _call_with_stand_ins(
    function: FunctionType, cells: Any, /, *inputs: Any, **options: Any
) -> Any:
    """The copy has globals of its own, so what it assigns to them is passed on afterwards."""
    real, used = function.__globals__, _names_in(function.__code__)
    known = vars(builtins) | real
    before = {name: _stand_in(known[name]) for name in used if name in known}
    for name, cell in cells.items():
        if (
            cell != CellType()
            and (other := _stand_in(cell.cell_contents)) is not cell.cell_contents
        ):
            cells = cells | {name: CellType(other)}
    names = real | before
    try:
        return _remade(function, function.__code__, names, cells)(*inputs, **options)
    finally:
        real.update(
            {n: names[n] for n in used if n in names and names[n] is not before.get(n, cells)}
        )
