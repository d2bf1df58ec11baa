"""The core's elementwise rules, on recording values and with NumPy's broadcasting."""

from typing import Any

import numpy as np

from .._base.backend import core
from .recording import RULES, ZERO_SLOT, Recording
from .table import Handler
from .values import IsComplex, TracedArray, TracedMask, TracedScalar, operand_of, recording_of, wrap

# What stands for a rule where an operand is complex. operations/complex_numbers.py enters them.
COMPLEX_RULES: dict[str, Handler] = {}


def apply(rule: str, a: Any, b: Any = None, boolean: bool = False) -> Any:
    """One of the core's elementwise rules, with broadcasting. One operand must be on the tape."""
    if b is None and type(a) is TracedScalar and not boolean:
        return TracedScalar(a._recording, a._recording.scalar(RULES[rule], a._slots, ZERO_SLOT))
    recording = recording_of((a, b))
    assert recording is not None
    try:
        first: Any = operand_of(recording, a)
        second: Any = ZERO_SLOT if b is None else operand_of(recording, b)
    except IsComplex:
        if rule not in COMPLEX_RULES:
            recording.refuse(f"{rule} of a complex number is not recorded")
        return COMPLEX_RULES[rule](*((a,) if b is None else (a, b)))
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
