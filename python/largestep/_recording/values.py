"""The values that the user's function gets in place of numbers and arrays.

An array holds only the slots of its entries on the tape. So views, indexing and writes in place are
NumPy's own, done on that array of slots. No class here is a subclass of `float` or `ndarray`. C
code would read such an object's numbers without asking, and the tape would silently lose them.

A complex number has two slots, which are kept as the parts of a complex number. NumPy then also
turns real entries into complex ones by itself, since slot 0 holds zero.
"""

import sys
from collections.abc import Iterator
from typing import Any, NoReturn

import numpy as np
from numpy.typing import NDArray

from .._base.backend import core
from .recording import CURRENT, Recording
from .table import HANDLERS, Handler, handler_of, run

SLOT = np.int32
Slots = NDArray[np.int32]
_FLOAT, _BOOL, _COMPLEX = np.dtype(float), np.dtype(bool), np.dtype(complex)
# The methods that arrays share with the functions of the same name.
ARRAY_METHODS = frozenset(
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
    __iter__: Any = None  # Or Python would iterate over a single number by indexing it.

    def __init__(self, recording: Recording, slots: Any) -> None:
        self._recording, self._slots = recording, slots

    def _plain(self) -> Any:
        """Its numbers at the point of recording. Nothing that is recorded may depend on them."""
        return self._recording.values(self._slots).astype(self.dtype, copy=False)[()]

    def _fixed(self) -> Any:
        """Its numbers, with a guard that they stay so."""
        test = self if self.dtype is _BOOL else self == self._plain()
        self._recording.guard(test._slots, True)
        return self._plain()

    def _is_constant(self) -> bool:
        return self._recording.is_constant(self._slots)

    def _leave(self, cause: str) -> Any:
        """Its numbers, for code that we cannot follow."""
        if not self._is_constant():
            self._recording.refuse(f"a value that depends on x {cause}")
        return self._plain()

    def __float__(self) -> float:
        """It does not raise, since compiled code such as brentq does not look for an error here."""
        if not (self._recording.obstacle or self._is_constant()):
            self._recording.give_up(
                "a value that depends on x is made a plain number by compiled code"
            )
        return float(self._plain())

    def __int__(self) -> int:
        return int(self._leave("is made an integer"))

    def __complex__(self) -> complex:
        return complex(self._leave("is made a complex number"))

    def __hash__(self) -> int:
        return hash(self._leave("is used as a key, as by a dictionary or a cache"))

    def __reduce_ex__(self, protocol: Any) -> Any:
        return self._leave("is pickled").__reduce_ex__(protocol)

    def __bool__(self) -> bool:
        self._recording.guard(self._slots, True)
        return bool(self._recording.values(self._slots))

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> NDArray[Any]:
        """An array of objects, on which NumPy does much of its work by calling our operators."""
        if self.dtype is _BOOL:
            return np.asarray(self._fixed(), dtype)
        if (dtype is not None and dtype != np.dtype(object)) or self._is_constant():
            return np.asarray(self._leave("is given to compiled code"), dtype)
        # A sparse matrix leaves its product to the other operand if that looks like one object.
        if sys._getframe(1).f_globals.get("__name__", "").startswith("scipy.sparse._base"):
            return np.empty((), object)
        if np.size(self._slots) * core.scalar_weight > core.largest_tape:
            raise core.TapeTooLarge
        kind = ComplexScalar if self.dtype is _COMPLEX else TracedScalar
        entries = (kind(self._recording, slot) for slot in np.ravel(self._slots).tolist())
        return np.fromiter(entries, object, np.size(self._slots)).reshape(np.shape(self._slots))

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
        # The objects have this method too, so NumPy must not dispatch again.
        function = getattr(function, "__wrapped__", function)
        result = function(*as_objects(inputs), **{k: as_objects(v) for k, v in options.items()})
        return traced(result) if type(result) is np.ndarray and recording_of(result) else result

    def __getattr__(self, name: str) -> Any:
        # On an array of objects, np.exp looks for a method exp.
        is_function = self.ndim == 0 and isinstance(getattr(np, name, None), np.ufunc)
        if (name in ARRAY_METHODS or is_function) and (handler := HANDLERS.get(f"numpy.{name}")):
            return lambda *inputs, **options: run(handler, (self, *inputs), options)
        if not name.startswith("_") and hasattr(np.ndarray, name):
            return getattr(self._leave(f"is asked for .{name}, which is not recorded"), name)
        raise AttributeError(f"The attribute {name!r} is not recorded.")

    def _as_text(self) -> Any:
        if CURRENT.get(None) is self._recording:
            self._recording.distrust()  # The function may read the text again.
        return self._plain()

    def __repr__(self) -> str:
        return repr(self._as_text())

    def __str__(self) -> str:
        return str(self._as_text())

    def __format__(self, form: str) -> str:
        return format(self._as_text(), form)

    def _like(self, slots: Any) -> Any:
        return wrap(self._recording, slots, self.dtype is _BOOL)

    @property
    def T(self) -> Any:
        return self.transpose()

    @property
    def real(self) -> Any:
        return self

    @property
    def imag(self) -> Any:
        return np.zeros(self.shape)[()]

    @property
    def flat(self) -> Any:
        return self.reshape(-1)

    def __getitem__(self, key: Any) -> Any:
        return self._like(as_slots(self._slots)[key])

    def reshape(self, *shape: Any, **options: Any) -> Any:
        return self._like(as_slots(self._slots).reshape(*shape, **options))

    def transpose(self, *axes: Any) -> Any:
        return self._like(as_slots(self._slots).transpose(*axes))

    def flatten(self, order: Any = "C") -> Any:
        return self._like(as_slots(self._slots).flatten(order))

    def copy(self, order: Any = "C") -> Any:
        return self._like(as_slots(self._slots).copy(order))

    __copy__ = copy

    def __deepcopy__(self, memo: Any) -> Any:
        return self.copy()

    def item(self, *index: Any) -> Any:
        return self._like(np.asarray(self._slots).item(*index))

    def tolist(self) -> Any:
        return [entry.tolist() for entry in self] if self.ndim else self

    def astype(self, dtype: Any, copy: bool = True) -> Any:
        dtype = np.dtype(dtype)
        if dtype == _BOOL:
            return self != 0
        if dtype == _COMPLEX:
            return wrap(self._recording, as_slots(self._slots).astype(dtype, copy=copy))
        if dtype in (_FLOAT, object) or (self.dtype is _BOOL and dtype.kind in "iu"):
            return wrap(self._recording, as_slots(self.real._slots).astype(SLOT, copy=copy))
        return self._leave(f"is converted to {dtype}").astype(dtype)

    def __pos__(self) -> Any:
        return self.copy()

    def __neg__(self) -> Any:
        return self * -1.0

    def __round__(self, digits: int | None = None) -> Any:
        rounded = HANDLERS["numpy.round"](self, digits or 0)
        return as_integer(rounded) if digits is None else rounded

    def __divmod__(self, other: Any) -> Any:
        return self // other, self % other

    # The other operators are added below. These lines tell a type checker of them.
    __add__: Handler
    __sub__: Handler
    __mul__: Handler
    __truediv__: Handler
    __floordiv__: Handler
    __mod__: Handler
    __rtruediv__: Handler
    __invert__: Handler
    __eq__: Handler
    __ne__: Handler


class TracedScalar(Traced):
    __slots__ = ()

    def _plain(self) -> Any:
        return self.dtype.type(self._recording.value(self._slots))

    def __index__(self) -> int:
        if not self._recording.value(self._slots).is_integer():
            raise TypeError("A number with a fraction cannot be an index.")
        return int(self._fixed())


class TracedArray(Traced):
    __slots__ = ()
    _slots: Slots
    shape = property(lambda self: self._slots.shape)
    ndim = property(lambda self: self._slots.ndim)
    size = property(lambda self: self._slots.size)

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


class TracedInteger(TracedScalar):
    """What `int` gives. It is a float on the tape, and an int where it is shown or stored."""

    __slots__ = ()

    def _plain(self) -> Any:
        return int(super()._plain())


def raises(result: TracedScalar) -> bool:
    """Whether an operation with this result must raise, since the user's code may catch that."""
    recording = result._recording
    if not recording.may_catch:
        return False
    is_finite: Any = np.isfinite(result)
    # An error leads the function down another branch. Success only needs to be checked again.
    recording.guard(is_finite._slots, not is_finite._plain())
    return not is_finite._plain()


def as_integer(whole: TracedScalar) -> TracedInteger:
    return TracedInteger(whole._recording, whole._slots)


class TracedBool(TracedScalar):
    __slots__ = ()
    dtype = _BOOL


class TracedMask(TracedArray):
    __slots__ = ()
    dtype = _BOOL


class ComplexScalar(Traced):
    __slots__ = ()
    dtype = _COMPLEX

    @property
    def real(self) -> Any:
        return wrap(self._recording, as_slots(np.real(self._slots)))

    @property
    def imag(self) -> Any:
        return wrap(self._recording, as_slots(np.imag(self._slots)))

    def _plain(self) -> Any:
        return self.real._plain() + 1j * self.imag._plain()

    def _is_constant(self) -> bool:
        return bool(self.real._is_constant() and self.imag._is_constant())

    def __bool__(self) -> bool:
        return bool(self != 0)


class ComplexArray(TracedArray, ComplexScalar):
    __slots__ = ()


class IsComplex(TypeError):
    """Raised for an operand that the core, which knows only real numbers, cannot take."""


def as_slots(slots: Any) -> NDArray[Any]:
    """From whatever type NumPy has given them."""
    array = np.asarray(slots)
    return array if array.dtype == _COMPLEX else array.astype(SLOT, copy=False)


def wrap(recording: Recording, slots: Any, boolean: bool = False) -> Any:
    if type(slots) is np.ndarray:
        if slots.ndim == 0:
            return wrap(recording, slots.item(), boolean)
        if slots.dtype == _COMPLEX:
            return ComplexArray(recording, slots)
        return (TracedMask if boolean else TracedArray)(recording, slots)
    if isinstance(slots, complex):
        return ComplexScalar(recording, complex(slots))
    return (TracedBool if boolean else TracedScalar)(recording, int(slots))


# The arrays on the tape that stand for plain ones; see buffers.py. They are listed by the identity
# of the array that owns the memory, which is kept so that the identity stays its own.
TWINS: dict[int, tuple[NDArray[Any], TracedArray]] = {}


def current(value: Any) -> Any:
    """The twin of an array that has one. Anything else is returned as it is."""
    if not TWINS or type(value) is not np.ndarray:
        return value
    if found := TWINS.get(id(value)):
        return found[1]
    if not (found := TWINS.get(id(value.base))):
        return value
    owner, twin = found
    if value.dtype != owner.dtype:
        twin._recording.refuse("an array that depends on x is read as another type")
    offset = value.__array_interface__["data"][0] - owner.__array_interface__["data"][0]
    memory = twin._slots.ravel(order="K")
    shrink = owner.itemsize // memory.itemsize
    strides = [stride // shrink for stride in value.strides]
    view = np.ndarray(value.shape, memory.dtype, memory, offset // shrink, strides)
    return wrap(twin._recording, view)


def as_objects(value: Any) -> Any:
    if isinstance(value, Traced):
        return np.asarray(value)
    return type(value)(map(as_objects, value)) if type(value) in (list, tuple) else value


_UNLABELLED = frozenset(
    (TracedArray, TracedScalar, TracedMask, TracedBool, ComplexArray, ComplexScalar)
)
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
        return twin._recording if TWINS and (twin := current(value)) is not value else None
    for entry in entries:
        kind = type(entry)
        if kind is TracedScalar or kind is TracedArray:
            return entry._recording  # type: ignore[no-any-return]
        if kind not in _NUMBERS and (found := recording_of(entry)):
            return found
    return None


def operand_of(recording: Recording, value: Any) -> Any:
    """As the core takes it: slots for what is on the tape, and floats for the rest."""
    value = current(value)
    if isinstance(value, Traced):
        if value._recording is not recording:
            _refuse_mixture(recording, value._recording)
        if value.dtype is _COMPLEX:
            raise IsComplex
        return value._slots
    if type(value) is np.ndarray and value.dtype is _FLOAT and value.ndim:
        return value
    if isinstance(value, (float, int)):
        return float(value)
    if isinstance(value, np.matrix | np.ma.MaskedArray):
        recording.refuse(f"a {type(value).__name__} has its own arithmetic", "Use plain arrays.")
    if recording_of(value):
        return operand_of(recording, traced(value))
    array = np.asarray(value)
    if array.dtype.kind == "c":
        raise IsComplex
    return array.astype(float, copy=False) if array.ndim else float(array)


def _refuse_mixture(one: Recording, other: Recording) -> NoReturn:
    try:
        other.refuse("a value from the recording of another call is used")
    finally:
        one.refuse("a value from the recording of another call is used")


def slots_of(recording: Recording, value: Any) -> Any:
    """An int or an array of them. What was not on the tape is put there, as a constant."""
    value = current(value)
    if not isinstance(value, Traced) and recording_of(value):
        if isinstance(value, _SEQUENCES):
            return as_slots([slots_of(recording, entry) for entry in value])
        return slots_of(recording, np.asarray(value).tolist())
    try:
        operand = operand_of(recording, value)
    except IsComplex:
        value = value if isinstance(value, Traced) else np.asarray(value)
        return slots_of(recording, value.real) + 1j * slots_of(recording, value.imag)
    if type(operand) is float:
        return recording.constant(operand)
    return (
        operand if type(operand) is int or operand.dtype == SLOT else recording.constants(operand)
    )


def traced(value: Any, recording: Recording | None = None) -> Any:
    """A recording value with the same entries and without labels, which may share their slots."""
    if type(value) in _UNLABELLED:
        return value
    recording = recording or recording_of(value)
    assert recording is not None
    return wrap(recording, slots_of(recording, value), is_boolean(value))


def is_boolean(value: Any) -> bool:
    if isinstance(value, _SEQUENCES):
        return all(map(is_boolean, value))
    return type(value) is bool or getattr(getattr(value, "dtype", None), "kind", None) == "b"
