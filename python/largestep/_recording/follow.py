"""The one dispatcher: what is called in place of each callable while a function is recorded."""

import abc
import functools
import itertools
import logging
import math
import opcode
import operator
import sys
from types import BuiltinMethodType, CellType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np

from . import buffers, source, stand_ins
from .errors import is_library
from .leftovers import plain
from .operations.distributions import is_distribution, method_of_distribution
from .operations.draws import DRAWS
from .operations.elementwise import as_array
from .operations.frames import is_pandas, method_of_pandas
from .operations.shapes import CONCATENATORS
from .recording import CURRENT
from .table import HANDLERS, Handler, handler_of, run
from .values import Traced, current, recording_of, traced

# An instruction that the code of every `try` has.
_TRY = opcode.opmap["PUSH_EXC_INFO" if sys.version_info >= (3, 11) else "SETUP_FINALLY"]
_GENERATORS = np.random.Generator, np.random.RandomState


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


def _piecewise(x: Any, condlist: Any, funclist: Any, *inputs: Any, **options: Any) -> Any:
    """Whether it depends on x may show only in what its functions return."""
    x = as_array(x)
    pieces = [follow(f)(x, *inputs, **options) if callable(f) else f for f in funclist]
    conditions = list(condlist) if np.ndim(condlist[0]) == np.ndim(x) else [condlist]
    result = pieces[-1] if len(pieces) > len(conditions) else np.zeros(np.shape(x))
    for condition, piece in zip(conditions, pieces, strict=False):
        result = np.where(condition, piece, result)
    return result


def _from_iterator(values: Any, dtype: Any, count: int = -1) -> Any:
    listed = list(itertools.islice(values, None if count < 0 else count))
    return traced(listed).astype(dtype) if recording_of(listed) else np.fromiter(listed, dtype)


def _locals() -> dict[str, Any]:
    return {k: v for k, v in sys._getframe(1).f_locals.items() if k not in source.HOOKS}


# By the identity of a library's function. Those of the table join these when they are first met.
_KNOWN: dict[int, Handler] = {
    id(print): _printing(print),
    id(sum): _sum,
    id(locals): _locals,
    id(np.piecewise): _piecewise,
    id(np.fromiter): _from_iterator,
    **{id(f): _following_first(f) for f in (map, functools.reduce, np.apply_along_axis)},
    **{id(f): _listing_first(f) for f in (min, max, math.fsum, math.prod)},
}


def follow(function: Any) -> Any:
    if known := _KNOWN.get(id(function)):
        return known
    if handler := handler_of(function):
        return _KNOWN.setdefault(id(function), _either(function, handler))
    kind = type(function)
    if kind is FunctionType:
        is_users = not is_library(function.__globals__.get("__name__"))
        return _copy(function) if is_users else _around_followed(function)
    if kind is MethodType or kind is BuiltinMethodType:
        return _method(function)
    if kind is functools.partial:
        return functools.partial(follow(function.func), *function.args, **function.keywords)
    if kind is type or kind is abc.ABCMeta:
        return _constructor(function)
    if kind is np.vectorize:
        return _vectorised(function)
    if isinstance(getattr(function, "__self__", None), _GENERATORS):
        return _method(function)
    if is_distribution(function):
        return _either(function, method_of_distribution(function, "freeze"))
    call = getattr(kind, "__call__", None)  # noqa: B004
    return _method(MethodType(call, function)) if type(call) is FunctionType else function


def _method(method: Any) -> Any:
    owner, name = method.__self__, getattr(method, "__name__", "")
    if type(owner) is np.ndarray:
        return _array_method(method)
    if isinstance(owner, _GENERATORS):
        return _either(method, functools.partial(DRAWS[name], owner)) if name in DRAWS else method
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
        return CONCATENATORS.get(id(value)) or current(value)
    descriptor = getattr(type(owner), name, None)
    if type(descriptor) is property and not is_library(type(owner).__module__):
        return follow(descriptor.fget)(owner)
    if type(descriptor) is functools.cached_property and name not in vars(owner):
        vars(owner)[name] = follow(descriptor.func)(owner)
    return current(getattr(owner, name))


def _modulo(left: Any, right: Any) -> Any:
    return left % (plain(right) if isinstance(left, str) else right)


_matmul = _either(operator.matmul, lambda a, b: HANDLERS["numpy.matmul"](a, b))
_HOOKS = dict(
    zip(
        source.HOOKS,
        map(CellType, (follow, current, _attribute, buffers.target, _matmul, _modulo)),
        strict=True,
    )
)


def _around_followed(wrapper: FunctionType) -> Any:
    """A library's function. It may be a decorator's, such as np.errstate's, around the user's."""
    if (inner := getattr(wrapper, "__wrapped__", None)) is None or (ours := follow(inner)) is inner:
        return wrapper
    cells = source.cells_of(wrapper)
    changed = {name: CellType(ours) for name in cells if source.content(cells[name]) is inner}
    return source.remade(wrapper, wrapper.__code__, wrapper.__globals__, cells | changed)


def _copy(function: FunctionType) -> Any:
    code = function.__code__
    if _TRY in code.co_code[::2] and (recording := CURRENT.get(None)):
        recording.may_catch = True
    if not _HOOKS.keys().isdisjoint(code.co_freevars):  # It was defined inside a copy.
        return function
    if hooked := source.copy_with_hooks(code):
        return source.remade(
            function, hooked, function.__globals__, source.cells_of(function) | _HOOKS
        )
    return functools.partial(stand_ins.call, function, follow)
