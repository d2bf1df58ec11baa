"""Plain arrays that the user's function writes recording values into.

Such an array gets a twin on the tape, which stands for it and for its views until the call ends.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .recording import Recording
from .values import SLOT, Slots, TracedArray, recording_of, wrap

# By the identity of the array that owns the memory, which is kept so that the identity stays its own.
_TWINS: dict[int, tuple[NDArray[Any], TracedArray]] = {}
_SHRINK = np.dtype(float).itemsize // np.dtype(SLOT).itemsize


def current(value: Any) -> Any:
    """The twin of an array that has one. Anything else is returned as it is."""
    if not _TWINS or type(value) is not np.ndarray:
        return value
    if found := _TWINS.get(id(value)):
        return found[1]
    if not (found := _TWINS.get(id(value.base))):
        return value
    owner, twin = found
    if value.dtype != owner.dtype:
        twin._recording.refuse("an array that depends on x is read as another type")
    offset = value.__array_interface__["data"][0] - owner.__array_interface__["data"][0]
    strides = [stride // _SHRINK for stride in value.strides]
    memory = twin._slots.ravel(order="K")
    return wrap(twin._recording, np.ndarray(value.shape, SLOT, memory, offset // _SHRINK, strides))


def writable(recording: Recording, array: Any) -> Any:
    """What to write recording values into, in place of this array."""
    array = current(array)
    if type(array) is not np.ndarray or array.dtype == object:
        return array
    owner = array.base if type(array.base) is np.ndarray else array
    if array.dtype != float or owner.dtype != float or not (owner.flags.forc and array.ndim):
        cause = f"a value that depends on x is written into an array of {array.dtype}"
        recording.refuse(cause, "Make that array with np.zeros(shape), which holds float64.")
    slots = (
        recording.constants(owner) if owner.flags.c_contiguous else recording.constants(owner.T).T
    )
    _TWINS[id(owner)] = owner, TracedArray(recording, slots)
    recording.buffers.append(id(owner))
    return current(array)


class _Target:
    """A plain array on the left of an assignment."""

    __slots__ = ("_array",)

    def __init__(self, array: NDArray[Any]) -> None:
        self._array = array

    def __getitem__(self, key: Any) -> Any:
        return self._array[key]

    def __setitem__(self, key: Any, value: Any) -> None:
        recording = recording_of(value)
        (writable(recording, self._array) if recording else current(self._array))[key] = value


def target(value: Any) -> Any:
    """What stands for `value` in `value[key] = ...`."""
    return _Target(value) if type(value) is np.ndarray else value


def release(recording: Recording) -> dict[int, tuple[NDArray[Any], Slots]]:
    """Gives the arrays the numbers that the call wrote. Returns them by their twins' slots."""
    originals = {}
    for key in recording.buffers:
        owner, twin = _TWINS.pop(key)
        if owner.flags.writeable:
            owner[...] = twin._plain()
        originals[id(twin._slots)] = owner, twin._slots
    return originals
