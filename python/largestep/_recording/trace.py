"""One call of the user's function with a recording array, which gives its tape."""

import sys
import traceback
from typing import Any

import numpy as np

from .._base.backend import core
from .._base.types import Array, UserFunction
from . import buffers, leftovers, operators, table
from .errors import Obstacle, place_of, users_place
from .follow import follow
from .recording import CURRENT, FIRST_VARIABLE, REWRITE, Recording
from .values import SLOT, Slots, TracedArray, slots_of

__all__ = ["operators", "trace"]  # Importing the first completes the values.


def trace(
    fun: UserFunction, args: tuple[Any, ...], x: Array, threads: int, first_of_pair: bool = False
) -> core.Tape | Obstacle:
    """The tape has an output for each entry of the result. It has not been checked."""
    table.look_in_new_modules()
    recording = Recording(x, threads, place_of(fun))

    def references() -> int:
        return sys.getrefcount(recording)

    def any_left() -> bool:
        return references() > usual

    usual, token = references(), CURRENT.set(recording)
    try:
        outputs = _call(recording, fun, args, len(x), first_of_pair)
    finally:
        CURRENT.reset(token)
        originals = buffers.release(recording)
        leftovers.clean_near([fun, *args], any_left, originals)
    leftovers.clean_everywhere(any_left, originals)
    if isinstance(outputs, Obstacle):
        return outputs
    tape = recording.finish(outputs, any_left())
    for slots, place in recording.roundings:
        if any(map(tape.slope_is_used, np.ravel(slots).tolist())):
            cause = "its value depends on a rounded number, whose slope is zero"
            return Obstacle(place, cause, "Round only what is printed or stored.")
    return tape


def _call(
    recording: Recording, fun: UserFunction, args: tuple[Any, ...], dim: int, first_of_pair: bool
) -> int | Slots | Obstacle:
    """The slots of the result."""
    x = TracedArray(recording, np.arange(FIRST_VARIABLE, FIRST_VARIABLE + dim, dtype=SLOT))
    try:
        result = follow(fun)(x, *args)
        outputs = slots_of(recording, result[0] if first_of_pair else result)
    except core.Refusal:
        if recording.obstacle is None:  # It ends a recording around this one.
            raise
    except Exception as error:
        return recording.obstacle or _obstacle_of(error, fun)
    return recording.obstacle or outputs


def _obstacle_of(error: Exception, fun: UserFunction) -> Obstacle:
    """The same call on plain numbers has just succeeded, so the fault is not the user's."""
    frames = list(traceback.walk_tb(error.__traceback__))
    place = users_place(reversed(frames)) or place_of(fun)
    if isinstance(error, core.TapeTooLarge):
        cause = (
            f"its tape would hold over {core.largest_tape:,} numbers, where an operation on single "
            f"numbers counts as {core.scalar_weight}"
        )
        return Obstacle(place, cause, "Use smaller arrays and fewer loops, or pass jac.")
    cause = f"a step fails on values that depend on x, with {type(error).__name__}: {error}"
    return Obstacle(place, cause, REWRITE)
