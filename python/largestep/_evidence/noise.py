"""What a run's own iterates reveal about Φ, for `verify` and the gap bound to allow for."""

import math

from .conditions import RECOMPUTED, VALUE_SLACK, Point, Step, tangent_excess
from .norms import dot


def noise_in_descent(before: float, after: float) -> float:
    """A descent accepts a higher value only where noise hides which is lower."""
    return after - before - VALUE_SLACK * abs(before)


class NoiseSeen:
    """The largest error of a difference of two values, and whether Φ may still be convex."""

    def __init__(self) -> None:
        self.largest, self.convex = 0.0, True
        self._first = self._last = math.nan

    def add(self, point: Point, step: Step | None, previous: Point) -> None:
        """An iterate, with its step of the framework from `previous` if it had one."""
        value = point.value
        if math.isnan(self._first):
            self._first = value
        if step is not None and step.lowest:
            self._last = min(self._last, step.point.value)
        if step is None or step.lowest or step.point is not point:
            self.largest = max(self.largest, noise_in_descent(self._last, value))
        self._last = value
        if step is None or not step.certified:
            return
        # Values that contradict convexity are noisy, unless the gradients contradict it too. On a
        # concave parabola, bend = −2·excess.
        excess = tangent_excess(step, previous)
        bend = dot(step.w - previous.gradient, step.point.x - previous.x)
        if RECOMPUTED * abs(self._first) < excess < -bend and not step.eps:
            self.convex = False
        else:
            self.largest = max(self.largest, excess)
