"""What Φ does along a ray, from its values alone."""

import math
from collections.abc import Callable

import numpy as np

from .._base.noise import forgiving
from .._base.scales import FARTHEST
from .._base.types import TINY, Array

# Probes go outward by this factor. A parabola rises 16 times over it, and a kink only 4 times.
_OUTWARD, _LEAST_SMOOTH_RISE = 4.0, 6.0
# Where Φ has not moved yet, they hurry.
_HURRY = 30.0
# The share of large terms that their rounding leaves, with the same safety as a margin.
_CANCELLATION = 1e-13
# Multiples of the way travelled, at which Φ must go on falling.
_REACHES = (2, 1e3, 1e6, 1e18, 1e40)
# A direction is never exact, so Φ may rise ahead by this share of its rise behind.
_TILT = 1e-6
# A tail is told from a flat bottom by where Φ exceeds its limit by a margin, by this times that, and
# by this times that again. On an exponential tail these places are evenly spaced; before a flat
# bottom that is met as a power k ≤ 8, the second gap is 1e4^(1/k) > 3 times the first.
_RUNG, _MOST_UNEVEN, _BISECTIONS = 1e4, 2.0, 40


class Rays:
    """Rays from x, where differences of Φ within `margin` mean nothing."""

    def __init__(
        self, fun: Callable[[Array], float], x: Array, value: float, margin: float
    ) -> None:
        self._fun, self._x, self._value, self._margin = forgiving(fun), x, value, margin

    def _rise(self, step: Array) -> float:
        rise = self._fun(self._x + step) - self._value
        return math.inf if math.isnan(rise) else float(rise)

    def lower_point(self, step: Array, stiffness: Array) -> Array | None:
        """Follow the line both ways from `step` until Φ clearly rises or clearly falls."""
        for side in (step, -step):
            while side.any() and np.all(np.abs(side) <= FARTHEST * np.maximum(np.abs(self._x), 1)):
                rise = self._rise(side)
                # Far along a flat direction, large terms cancel and leave their rounding behind.
                terms = float(stiffness @ side**2)
                margin = self._margin + _CANCELLATION * (
                    terms + math.sqrt(terms * abs(self._value))
                )
                if -math.inf < rise < -margin:
                    return self._x + side
                if abs(rise) > margin or margin > _CANCELLATION**-1 * self._margin:
                    break
                side = side * (_OUTWARD if rise else _HURRY)
        return None

    def has_kink(self, step: Array) -> bool:
        near, far = (self._rise(t * step) + self._rise(-t * step) for t in (1, _OUTWARD))
        return self._margin < near and far < _LEAST_SMOOTH_RISE * near

    def bulges(self, way: Array, pieces: int, precision: float) -> bool:
        """Whether a value lies above its neighbours' chord by half its digits, as no convex Φ's does."""
        values = self._value + np.array(
            [k and self._rise(k / pieces * way) for k in range(pieces + 1)]
        )
        slack = self._margin + math.sqrt(precision) * (np.abs(values[2:]) + np.abs(values[:-2]))
        return bool(np.any(-np.diff(values, 2) > 2 * slack))

    def levels_off(self, way: Array) -> bool:
        """Whether Φ is level ahead, and comes down to that level from behind as a tail does."""
        behind = self._rise(-way)
        if not behind > _RUNG**2 * self._margin:
            return False
        if abs(self._rise(way)) > self._margin + _TILT * min(behind, self._rise(-way / 2)):
            return False
        first, second, third = (self._place(-way, _RUNG**k * self._margin) for k in range(3))
        return first < second and third - second <= _MOST_UNEVEN * (second - first)

    def _place(self, way: Array, height: float) -> float:
        low, high = 0.0, 1.0
        for _ in range(_BISECTIONS):
            middle = (low + high) / 2
            low, high = (low, middle) if self._rise(middle * way) > height else (middle, high)
        return high

    def falls_for_ever(self, way: Array) -> bool:
        """Whether Φ falls at every reach, or fades to zero as a tail does."""
        last = self._value
        for reach in _REACHES:
            far = self._x + reach * way
            value = self._fun(far)
            if value == -math.inf:
                return True
            if value == 0 <= last:
                return Rays(self._fun, far, 0.0, TINY).levels_off((reach + 1) * way)
            if not value < last - min(self._margin, abs(last)) / 2:
                return False
            last = value
        return True
