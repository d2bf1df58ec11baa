"""Plain arrays that the user's function writes recording values into.

Such an array gets a twin on the tape, which stands for it and for its views until the call ends.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .recording import Recording
from .values import TWINS, Slots, TracedArray, current, recording_of, slots_of, wrap


def writable(recording: Recording, array: Any) -> Any:
    """What to write recording values into, in place of this array."""
    array = current(array)
    if type(array) is not np.ndarray or array.dtype == object:
        return array
    owner = array.base if type(array.base) is np.ndarray else array
    if not (array.dtype == owner.dtype in (float, complex) and owner.flags.forc and array.ndim):
        cause = f"a value that depends on x is written into an array of {array.dtype}"
        recording.refuse(cause, "Make that array with np.zeros(shape), which holds float64.")
    in_rows = owner.flags.c_contiguous
    slots = slots_of(recording, owner) if in_rows else slots_of(recording, owner.T).T
    TWINS[id(owner)] = owner, wrap(recording, np.array(slots, order="C" if in_rows else "F"))
    recording.buffers.append(id(owner))
    recording.distrust()  # Code that we do not follow may still read the array itself.
    return current(array)


class _Target:
    """An object on the left of an assignment. One such as `self.buffer *= 2` reads it too."""

    __slots__ = ("holder",)

    def __init__(self, holder: Any) -> None:
        object.__setattr__(self, "holder", holder)

    def __getattribute__(self, name: str) -> Any:
        return current(getattr(_holder_of(self), name))

    def __setattr__(self, name: str, value: Any) -> None:
        setattr(_holder_of(self), name, value)

    def __getitem__(self, key: Any) -> Any:
        return current(_holder_of(self)[key])

    def __setitem__(self, key: Any, value: Any) -> None:
        holder = current(_holder_of(self))
        if type(holder) is np.ndarray and (recording := recording_of(value)):
            holder = writable(recording, holder)
        holder[key] = value


def _holder_of(target: _Target) -> Any:
    return object.__getattribute__(target, "holder")


def target(holder: Any) -> Any:
    """What stands for `holder` in `holder[key] = ...`, or in `holder.name += ...`."""
    may_matter = type(holder) is np.ndarray or (TWINS and type(holder) is not TracedArray)
    return _Target(holder) if may_matter else holder


def release(recording: Recording) -> dict[int, tuple[NDArray[Any], Slots]]:
    """Gives the arrays the numbers that the call wrote. Returns them by their twins' slots."""
    originals = {}
    for key in recording.buffers:
        owner, twin = TWINS.pop(key)
        if owner.flags.writeable:
            owner[...] = twin._plain()
        originals[id(twin._slots)] = owner, twin._slots
    return originals
