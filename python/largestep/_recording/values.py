"""The values that the user's function gets in place of numbers and arrays.

An array holds only the slots of its entries on the tape. So views, indexing and writes in place are
NumPy's own, done on that array of slots. No class here is a subclass of `float` or `ndarray`: C code
would read such an object's numbers without asking, and the tape would silently lose them.
"""

import sys
from collections.abc import Iterator
from typing import Any, NoReturn

import numpy as np
from numpy.typing import NDArray

from .._base.backend import core
from .recording import REAL_ONLY, RULES, ZERO_SLOT, Recording
from .table import HANDLERS, Handler, handler_of

SLOT = np.int32
Slots = NDArray[np.int32]
_FLOAT = np.dtype(float)
# The methods that arrays share with the functions of the same name.
_METHODS = frozenset(
    "all any argmax argmin argsort clip conj conjugate cumprod cumsum diagonal dot max mean min "
    "nonzero prod ravel repeat round squeeze std sum swapaxes take trace var".split()
)


class Traced:
    __slots__ = ("_recording", "_slots")
    __array_priority__ = 1000
    __pandas_priority__ = 5000  # Above a frame's, so that its operators leave the work to ours.
    dtype: np.dtype[Any] = _FLOAT
    shape: tuple[int, ...] = ()
    ndim, size = 0, 1

    def __init__(self, recording: Recording, slots: Any) -> None:
        self._recording, self._slots = recording, slots

    def _plain(self) -> Any:
        """Its numbers at the point of recording. Nothing that is recorded may depend on them."""
        return self._recording.values(self._slots).astype(self.dtype, copy=False)[()]

    def _fixed(self) -> Any:
        """Its numbers, with a guard that they stay so."""
        if self.dtype != _FLOAT:
            self._recording.guard(self._slots)
        else:
            self._recording.guard(apply("equal", self, self._plain())._slots)
        return self._plain()

    def _leave(self, cause: str) -> Any:
        """Its numbers, for code that we cannot follow."""
        if not self._recording.is_constant(self._slots):
            self._recording.refuse(f"a value that depends on x {cause}")
        return self._plain()

    def __float__(self) -> float:
        return float(self._leave("is made a plain number, by compiled code or by float()"))

    def __int__(self) -> int:
        return int(self._leave("is made an integer"))

    def __complex__(self) -> complex:
        return complex(self._leave("is made a complex number"))

    def __hash__(self) -> int:
        return hash(self._leave("is used as a key, as by a dictionary or a cache"))

    def __reduce_ex__(self, protocol: Any) -> Any:
        return self._leave("is pickled").__reduce_ex__(protocol)

    def __bool__(self) -> bool:
        self._recording.guard(self._slots)
        return bool(self._recording.values(self._slots))

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> NDArray[Any]:
        """An array of objects, on which NumPy does much of its work by calling our operators."""
        if self.dtype != _FLOAT:
            return np.asarray(self._fixed(), dtype)
        if (dtype is not None and dtype != np.dtype(object)) or self._recording.is_constant(
            self._slots
        ):
            return np.asarray(self._leave("is given to compiled code"), dtype)
        # A sparse matrix leaves its product to the other operand if that looks like one object.
        if sys._getframe(1).f_globals.get("__name__", "").startswith("scipy.sparse._base"):
            return np.empty((), object)
        if np.size(self._slots) * core.scalar_weight > core.largest_tape:
            raise core.TapeTooLarge
        entries = np.empty(np.size(self._slots), object)
        for i, slot in enumerate(np.ravel(self._slots).tolist()):
            entries[i] = TracedScalar(self._recording, slot)
        return entries.reshape(np.shape(self._slots))

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        if (handler := handler_of(ufunc)) and method == "__call__":
            return run(handler, inputs, options)
        name = ufunc.__name__ if method == "__call__" else f"{ufunc.__name__}.{method}"
        if handler is None:
            return self._on_plain_numbers(name, getattr(ufunc, method), inputs, options)
        if (general := HANDLERS.get(f"numpy.ufunc.{method}")) is None:
            self._recording.refuse(f"{name} is not among the operations that are recorded")
        return run(general, (ufunc, *inputs), options)

    def _on_plain_numbers(self, name: str, function: Handler, inputs: Any, options: Any) -> Any:
        cause = f"is given to {name}, which is not among the operations that are recorded"
        return function(
            *(v._leave(cause) if isinstance(v, Traced) else v for v in inputs), **options
        )

    def __array_function__(self, function: Any, types: Any, inputs: Any, options: Any) -> Any:
        if handler := handler_of(function):
            return run(handler, inputs, options)
        result = function(*as_objects(inputs), **{k: as_objects(v) for k, v in options.items()})
        return traced(result) if type(result) is np.ndarray and recording_of(result) else result

    def __getattr__(self, name: str) -> Any:
        # On an array of objects, np.exp looks for a method exp.
        is_function = type(self) is TracedScalar and isinstance(getattr(np, name, None), np.ufunc)
        if (name in _METHODS or is_function) and (handler := HANDLERS.get(f"numpy.{name}")):
            return lambda *inputs, **options: run(handler, (self, *inputs), options)
        if not name.startswith("_") and hasattr(np.ndarray, name):
            return getattr(self._leave(f"is asked for .{name}, which is not recorded"), name)
        raise AttributeError(f"{type(self).__name__} has no attribute {name!r}")

    def __repr__(self) -> str:
        return repr(self._plain())

    def __str__(self) -> str:
        return str(self._plain())

    def __format__(self, form: str) -> str:
        return format(self._plain(), form)

    def _like(self, slots: Any) -> Any:
        return wrap(self._recording, slots, self.dtype is not _FLOAT)

    @property
    def T(self) -> Any:
        return self.transpose()

    @property
    def real(self) -> Any:
        return self

    @property
    def flat(self) -> Any:
        return self.reshape(-1)

    def __getitem__(self, key: Any) -> Any:
        return self._like(np.asarray(self._slots, SLOT)[key])

    def reshape(self, *shape: Any, **options: Any) -> Any:
        return self._like(np.asarray(self._slots, SLOT).reshape(*shape, **options))

    def transpose(self, *axes: Any) -> Any:
        return self._like(np.asarray(self._slots, SLOT).transpose(*axes))

    def flatten(self, order: Any = "C") -> Any:
        return self._like(np.asarray(self._slots, SLOT).flatten(order))

    def copy(self, order: Any = "C") -> Any:
        return self._like(np.array(self._slots, SLOT, order=order))

    __copy__ = copy

    def __deepcopy__(self, memo: Any) -> Any:
        return self.copy()

    def item(self, *index: Any) -> Any:
        return self._like(np.asarray(self._slots).item(*index))

    def tolist(self) -> Any:
        return [entry.tolist() for entry in self] if self.ndim else self  # type: ignore[attr-defined]

    def astype(self, dtype: Any, copy: bool = True) -> Any:
        if np.dtype(dtype) == _FLOAT or np.dtype(dtype) == object:
            return wrap(
                self._recording, np.array(self._slots, SLOT, copy=True) if copy else self._slots
            )
        if np.dtype(dtype) == bool:
            return self != 0
        if self.dtype != _FLOAT and np.dtype(dtype).kind in "iu":
            return self.astype(float)
        return self._leave(f"is converted to {np.dtype(dtype)}").astype(dtype)

    def __pos__(self) -> Any:
        return self.copy()

    def __neg__(self) -> Any:
        return self * -1.0

    def __round__(self, digits: int | None = None) -> Any:
        return HANDLERS["numpy.round"](self, digits or 0)

    def __divmod__(self, other: Any) -> Any:
        return self // other, self % other

    # The other operators are added below. These lines tell a type checker of them.
    __add__: Handler
    __sub__: Handler
    __mul__: Handler
    __truediv__: Handler
    __floordiv__: Handler
    __mod__: Handler


class TracedScalar(Traced):
    __slots__ = ()

    def __index__(self) -> int:
        if not self._recording.value(self._slots).is_integer():
            raise TypeError("A number with a fraction cannot be an index.")
        return int(self._fixed())


class TracedArray(Traced):
    __slots__ = ()
    _slots: Slots
    shape = property(lambda self: self._slots.shape)  # type: ignore[assignment]
    ndim = property(lambda self: self._slots.ndim)  # type: ignore[assignment]
    size = property(lambda self: self._slots.size)  # type: ignore[assignment]

    def __len__(self) -> int:
        return len(self._slots)

    def __iter__(self) -> Iterator[Any]:
        return map(self.__getitem__, range(len(self._slots)))

    def __getitem__(self, key: Any) -> Any:
        if type(key) is int and type(self) is TracedArray and self._slots.ndim == 1:
            return TracedScalar(self._recording, self._slots.item(key))
        return self._like(self._slots[key])

    def __setitem__(self, key: Any, value: Any) -> None:
        if type(value) is TracedScalar and value._recording is self._recording:
            self._slots[key] = value._slots
        else:
            self._slots[key] = slots_of(self._recording, value)

    def fill(self, value: Any) -> None:
        self[...] = value

    def sort(self, axis: int = -1) -> None:
        self[...] = HANDLERS["numpy.sort"](self, axis)


class TracedBool(TracedScalar):
    __slots__ = ()
    dtype = np.dtype(bool)


class TracedMask(TracedArray):
    __slots__ = ()
    dtype = np.dtype(bool)


def wrap(recording: Recording, slots: Any, boolean: bool = False) -> Any:
    if type(slots) is np.ndarray and slots.ndim:
        return (TracedMask if boolean else TracedArray)(recording, slots)
    return (TracedBool if boolean else TracedScalar)(recording, int(slots))


def as_objects(value: Any) -> Any:
    if isinstance(value, TracedArray):
        return np.asarray(value)
    return type(value)(map(as_objects, value)) if type(value) in (list, tuple) else value


_SEQUENCES = list, tuple
_NUMBERS = frozenset((float, int, np.float64, str, bool, type(None)))


def recording_of(value: Any) -> Recording | None:
    """That of the first recording value in it, also within lists and arrays of objects."""
    if isinstance(value, Traced):
        return value._recording
    if isinstance(value, _SEQUENCES):
        entries: Any = value
    elif getattr(getattr(value, "dtype", None), "kind", None) == "O":
        entries = np.asarray(value).flat
    else:
        return None
    for entry in entries:
        kind = type(entry)
        if kind is TracedScalar or kind is TracedArray:
            return entry._recording  # type: ignore[no-any-return]
        if kind not in _NUMBERS and (found := recording_of(entry)):
            return found
    return None


def _operand(recording: Recording, value: Any) -> Any:
    """As the core takes it: slots for what is on the tape, and floats for the rest."""
    if isinstance(value, Traced):
        if value._recording is not recording:
            _refuse_mixture(recording, value._recording)
        return value._slots
    if type(value) is np.ndarray and value.dtype is _FLOAT and value.ndim:
        return value
    if isinstance(value, (float, int)):
        return float(value)
    if isinstance(value, np.matrix | np.ma.MaskedArray):
        recording.refuse(f"a {type(value).__name__} has its own arithmetic", "Use plain arrays.")
    if recording_of(value):
        if isinstance(value, list | tuple):
            return np.array([slots_of(recording, entry) for entry in value], SLOT)
        return slots_of(recording, np.asarray(value).tolist())
    array = np.asarray(value)
    if array.dtype.kind not in "fiubO":
        recording.refuse(f"x meets numbers of type {array.dtype}", REAL_ONLY)
    return array.astype(float, copy=False) if array.ndim else float(array)


def _refuse_mixture(one: Recording, other: Recording) -> NoReturn:
    try:
        other.refuse("a value from the recording of another call is used")
    finally:
        one.refuse("a value from the recording of another call is used")


def slots_of(recording: Recording, value: Any) -> Any:
    """An int or an array of them. What was not on the tape is put there, as a constant."""
    operand = _operand(recording, value)
    if type(operand) is float:
        return recording.constant(operand)
    return (
        operand if type(operand) is int or operand.dtype == SLOT else recording.constants(operand)
    )


def traced(value: Any, recording: Recording | None = None) -> Any:
    """A recording value with the same entries and without labels, which may share their slots."""
    if type(value) in (TracedArray, TracedScalar, TracedMask, TracedBool):
        return value
    recording = recording or recording_of(value)
    assert recording is not None
    return wrap(recording, slots_of(recording, value), is_boolean(value))


def is_boolean(value: Any) -> bool:
    if isinstance(value, _SEQUENCES):
        return all(map(is_boolean, value))
    return type(value) is bool or getattr(getattr(value, "dtype", None), "kind", None) == "b"


def apply(rule: str, a: Any, b: Any = None, boolean: bool = False) -> Any:
    """One of the core's elementwise rules, with broadcasting. One operand must be on the tape."""
    if b is None and type(a) is TracedScalar and not boolean:
        return TracedScalar(a._recording, a._recording.scalar(RULES[rule], a._slots, ZERO_SLOT))
    recording = recording_of((a, b))
    assert recording is not None
    first, second = _operand(recording, a), ZERO_SLOT if b is None else _operand(recording, b)
    if type(first) is not np.ndarray and type(second) is not np.ndarray:
        return wrap(recording, recording.scalar(RULES[rule], first, second), boolean)
    if type(first) is type(second) and first.shape != second.shape:
        first, second = _broadcast(recording, first, second)
    return (TracedMask if boolean else TracedArray)(
        recording, recording.apply(RULES[rule], first, second)
    )


def _broadcast(recording: Recording, first: Any, second: Any) -> Any:
    both = np.broadcast(first, second)
    if both.size > core.largest_tape:
        raise core.TapeTooLarge

    def spread(operand: Any, other: Any) -> Any:
        if operand.shape == both.shape:
            return operand
        if operand.size == 1 and other.shape == both.shape:
            return operand.item()
        whole = np.empty(both.shape, operand.dtype)
        whole[...] = operand
        return whole

    return spread(first, second), spread(second, first)


def run(handler: Handler, inputs: tuple[Any, ...], options: dict[str, Any]) -> Any:
    """A handler's result, with the keywords that many of NumPy's functions share."""
    if not options:
        return handler(*inputs)
    out = options.pop("out", None)
    dtype = None if options.get("dtype") in (object, "object") else options.pop("dtype", None)
    chosen = options.pop("where", True) if out is not None else True
    result = handler(*inputs, **options)
    if dtype is not None:
        result = result.astype(dtype, copy=False)
    if out is None:
        return result
    return HANDLERS["numpy.copyto"](out[0] if type(out) is tuple else out, result, where=chosen)
