"""Ends a run that is making progress, but towards infinity or into a pole."""

import numpy as np

from .._base.backend import core
from .._base.oracle import ACCURACY
from . import endings
from .diagnosis import Diagnosis
from .local import Local

# The ray from the start is tried each time that x grows, or the gradient shrinks, by this factor.
# Runs that converge seldom see such a change.
_VAST = 1e20
# A Φ below this is about to overflow.
_ABYSS = -1e280
# Towards a pole like that of log σ, Φ falls about equally, within the second factor, each time that
# the gradient grows by the first.
_STEEPER, _ALIKE = 1e3, 30.0


class Runaway:
    def __init__(self, diagnosis: Diagnosis) -> None:
        self._diagnosis, start = diagnosis, diagnosis.start
        self._next_size = _VAST * max(start.size, 1.0)
        self._next_norm = start.gradient_norm / _VAST
        self._steepest: list[core.Point] = [start]  # Each is _STEEPER times the one before.

    def check(self, here: Local) -> None:
        point, size = here.point, here.point.size
        if point.value < _ABYSS < self._diagnosis.start.value:
            raise endings.no_minimiser()
        if size > self._next_size or point.gradient_norm < self._next_norm:
            self._next_size = max(self._next_size, _VAST * size)
            self._next_norm = min(self._next_norm, point.gradient_norm / _VAST)
            if self._diagnosis.falls_for_ever(here):
                raise endings.no_minimiser()
        if point.gradient_norm > _STEEPER * self._steepest[-1].gradient_norm:
            self._steepest = [*self._steepest[-2:], point]
        if len(self._steepest) == 3 and self._is_pole(here):
            raise endings.pole()

    def _is_pole(self, here: Local) -> bool:
        """A narrow well looks the same, so this waits until x has all the digits sought."""
        first, second, third = (point.value for point in self._steepest)
        fall, point = second - third, here.point
        return bool(
            (first - second) / _ALIKE < fall < _ALIKE * (first - second)
            and ACCURACY * np.abs(point.gradient * point.x).max() > fall / np.log(_STEEPER)
            and self._diagnosis.is_not_convex(here)
        )
