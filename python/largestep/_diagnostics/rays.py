"""What Φ does on the lines through a point, from its values alone."""

import math
from collections.abc import Callable

import numpy as np

from .._base.noise import forgiving
from .._base.scales import FARTHEST
from .._base.types import Array

# Probes go outward by this factor. A parabola rises 16 times over it, and a kink only 4 times.
_OUTWARD, _LEAST_SMOOTH_RISE, _LEAST_KINK_RISE = 4.0, 6.0, 2.0
# Where Φ has not moved yet, they hurry.
_HURRY = 30.0
# The share of large terms that their rounding leaves, with the same safety as a margin.
_CANCELLATION = 1e-13


class Rays:
    """Rays from x, where differences of Φ within `margin` mean nothing."""

    def __init__(
        self, fun: Callable[[Array], float], x: Array, value: float, margin: float
    ) -> None:
        self.fun, self.x, self.value, self.margin = forgiving(fun), x, value, margin

    def rise(self, step: Array) -> float:
        rise = self.fun(self.x + step) - self.value
        return math.inf if math.isnan(rise) else float(rise)

    def lower_point(self, step: Array, stiffness: Array) -> Array | None:
        """Follow the line both ways from `step` until Φ clearly rises or clearly falls."""
        for side in (step, -step):
            while self._reaches(side, FARTHEST):
                rise = self.rise(side)
                # Far along a flat direction, large terms cancel and leave their rounding behind.
                terms = float(stiffness @ side**2)
                rounding = _CANCELLATION * (terms + math.sqrt(terms * abs(self.value)))
                if -math.inf < rise < -self.margin - rounding:
                    return self.x + side
                if abs(rise) > self.margin + rounding or _CANCELLATION * rounding > self.margin:
                    break
                side = side * (_OUTWARD if rise else _HURRY)
        return None

    def has_kink(self, step: Array) -> bool:
        """Whether the bend, from where it first shows, keeps growing too slowly for a smooth Φ.

        A bend that stands still is a wall, or a step of rounding if it then grows like a parabola.
        """
        near = 0.0
        rises: list[float] = []
        while self._reaches(step, 1) and sum(rise > _LEAST_KINK_RISE for rise in rises) < 2:
            bend = self.rise(step) + self.rise(-step)
            if near > self.margin:
                if not bend < _LEAST_SMOOTH_RISE * near:
                    return False
                rises.append(bend / near)
            near, step = bend, _OUTWARD * step
        return bool(rises)

    def _reaches(self, step: Array, limit: float) -> bool:
        return bool(step.any() and np.all(np.abs(step) <= limit * np.maximum(np.abs(self.x), 1)))
