"""A few extra evaluations that tell why a run ended, or whether it should."""

import math

import numpy as np

from .._base.backend import core
from .._base.scales import generic_direction
from .._base.source import Source
from .._base.types import Array


class Probes:
    def __init__(self, run: core.Run, source: Source, start: core.Point) -> None:
        self._run, self._source, self._start = run, source, start

    def _value(self, x: Array) -> float:
        """A probe may land where the method would never go, so `math.log` failing is no error."""
        try:
            return self._source.value(self._run, x)
        except (ArithmeticError, ValueError):
            return math.nan

    def gradient_is_noise(self, point: core.Point, diagonal: Array, size: float = 0) -> bool:
        """Whether the gradient (or a vector of this size) is within the gradient's rounding error.

        Over a span on which the gradient is smooth, its fourth difference is all noise, and about
        eight times the noise of one value.
        """
        scale = np.ones(1)
        if diagonal.size and np.all(np.isfinite(diagonal)) and diagonal.any():
            scale = 1 / np.sqrt(np.maximum(np.abs(diagonal), 1e-30 * np.abs(diagonal).max()))
        size = size or float(np.linalg.norm(scale * point.gradient))
        sizes = self._source.sizes(point.x, self._start.x)
        span, seed, last_bend, last_slope = 1e-15, 0, math.inf, 0.0
        while span < max(2e-6, 300 * self._source.precision):
            step = span * sizes * generic_direction(len(sizes), seed)
            around = [self._run.evaluate(point.x + node * step) for node in (-2, -1, 1, 2)]
            if not all(neighbour.finite for neighbour in around):
                return False
            changes = scale * ([neighbour.gradient for neighbour in around] - point.gradient)
            bend = float(np.linalg.norm(np.array([1, -4, -4, 1]) @ changes))
            slope = float(np.linalg.norm(changes[2] - changes[1]))
            if size <= bend:
                # Real structure on this span would have grown by 10⁴ while the slope grew by 10.
                return not 0 < 1e3 * last_bend <= bend or slope > 100 * last_slope
            last_bend, last_slope = bend, slope
            if slope > 1e5 * size:
                return False
            span, seed = 10 * span, seed + 1
        return False

    def _steady_slopes(self, point: core.Point, direction: Array) -> Array:
        """Those central differences along the direction that agree over three steps."""
        unit = direction / np.linalg.norm(direction)
        reach = float(np.max(np.abs(unit) / self._source.sizes(point.x, self._start.x)))
        slopes = np.array(
            [
                (self._value(point.x + t * unit) - self._value(point.x - t * unit)) / (2 * t)
                for t in 1e-2 / reach / 4.0 ** np.arange(12)
            ]
        )
        spreads = np.abs(np.diff(slopes))
        steady: Array = slopes[1:-1][
            np.maximum(spreads[1:], spreads[:-1]) < 0.01 * np.abs(slopes[1:-1])
        ]
        return steady

    def gradient_is_wrong(self, point: core.Point) -> bool:
        """Whether differences of Φ along the gradient agree with each other, and not with it."""
        if not self._source.gradient_is_users or not point.gradient_norm > 0:
            return False
        slopes = self._steady_slopes(point, point.gradient)
        return slopes.size > 0 and bool(np.all(np.abs(slopes / point.gradient_norm - 1) > 0.02))

    def is_not_stationary(self, point: core.Point) -> bool:
        """Whether Φ clearly still slopes along the way travelled, whatever the gradient says."""
        travelled = point.x - self._start.x
        if not self._source.gradient_is_users or not travelled.any():
            return False
        slopes = np.abs(self._steady_slopes(point, travelled))
        mean_slope = abs(self._start.value - point.value) / np.linalg.norm(travelled)
        return slopes.size > 2 and bool(
            np.all(slopes > 1e-3 * mean_slope + 2 * point.gradient_norm)
        )

    def falls_forever(self, point: core.Point) -> bool:
        """Whether Φ goes on falling, or stays level, along the ray from the start."""
        if self._source.has_minimiser():
            return False
        last = point.value
        for reach in (2, 1e3, 1e6, 1e18, 1e40):
            value = self._value(point.x + reach * (point.x - self._start.x))
            if not value <= last:
                return False
            last = value
        return last < point.value

    def is_long_tail(self, point: core.Point, anchor: core.Point, share: float) -> bool:
        """Whether the last step was long and outward, yet gave at most this share of Φ's fall."""
        if not 0 < anchor.value - point.value <= share * (self._start.value - point.value):
            return False
        step, travelled = point.x - anchor.x, point.x - self._start.x
        return bool(
            step @ travelled > 0 and np.linalg.norm(step) >= 3e-3 * np.linalg.norm(travelled)
        )

    def has_flat_bottom(self, point: core.Point, anchor: core.Point) -> bool:
        """Whether a few more steps reach a level that Φ then keeps exactly."""
        near, far = (self._value(point.x + t * (point.x - anchor.x)) for t in (4, 8))
        return near == far

    def levels_off(self, point: core.Point, anchor: core.Point) -> bool:
        """Whether the run ended on a long tail, along which Φ rises behind it but not ahead."""
        if not self.is_long_tail(point, anchor, 1e-9):
            return False
        if point.gradient_norm == 0 and anchor.gradient_norm > 1e-14 * self._start.gradient_norm:
            return False  # No underflow, but a flat bottom.
        step = point.x - anchor.x
        step *= np.linalg.norm(point.x - self._start.x) / np.linalg.norm(step)
        ahead, behind = (self._value(point.x + t * step) - point.value for t in (0.5, -1))
        return ahead <= 1e-6 * min(behind, self._start.value - point.value)

    def bulges(self, point: core.Point) -> bool:
        """Whether Φ lies above the chord from the start, which convexity forbids."""
        start = self._start
        if self._source.convex or not start.value > point.value:
            return False
        if np.abs(point.x - start.x).max() <= 1e-3 * np.abs(start.x).max():
            return False
        margin = math.sqrt(self._source.precision) * (abs(start.value) + abs(point.value))
        return self._value((start.x + point.x) / 2) > (start.value + point.value) / 2 + margin
