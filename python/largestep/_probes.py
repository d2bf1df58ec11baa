"""A few extra evaluations that tell why a run ended, or whether it should."""

import math

import numpy as np

from ._backend import core
from ._differences import generic_direction, typical_sizes
from ._source import Source
from ._types import Array


class Probes:
    def __init__(self, run: core.Run, source: Source, start: core.Point) -> None:
        self._run, self._source, self._start = run, source, start

    def _value(self, x: Array) -> float:
        return self._source.value(self._run, x)

    def gradient_is_noise(self, point: core.Point, diagonal: Array, size: float = 0) -> bool:
        """Whether the gradient (or a vector of this size) is within the gradient's rounding error.

        Over a span on which the gradient is linear, its second difference is all noise.
        """
        scale = np.ones(1)
        if diagonal.size and np.all(np.isfinite(diagonal)) and diagonal.any():
            scale = 1 / np.sqrt(np.maximum(np.abs(diagonal), 1e-30 * np.abs(diagonal).max()))
        size = size or float(np.linalg.norm(scale * point.gradient))
        sizes = typical_sizes(point.x, self._start.x)
        span, seed = 1e-15, 0
        while span < max(2e-6, 300 * self._source.precision):
            step = span * sizes * generic_direction(len(sizes), seed)
            above, below = self._run.evaluate(point.x + step), self._run.evaluate(point.x - step)
            if not (above.finite and below.finite):
                return False
            bend = scale * (above.gradient + below.gradient - 2 * point.gradient)
            if size <= 4 * np.linalg.norm(bend):
                return True
            if np.linalg.norm(scale * (above.gradient - below.gradient)) > 1e5 * size:
                return False
            span, seed = 10 * span, seed + 1
        return False

    def gradient_is_wrong(self, point: core.Point) -> bool:
        """Whether differences of Φ along the gradient agree with each other, and not with it."""
        if not self._source.gradient_is_users or not point.gradient_norm > 0:
            return False
        unit = point.gradient / point.gradient_norm
        reach = float(np.max(np.abs(unit) / typical_sizes(point.x, self._start.x)))
        slopes = np.array(
            [
                (self._value(point.x + t * unit) - self._value(point.x - t * unit)) / (2 * t)
                for t in 1e-2 / reach / 4.0 ** np.arange(12)
            ]
        )
        ratios = slopes / point.gradient_norm
        if np.any(np.abs(ratios - 1) < 0.01):
            return False
        spreads = np.abs(np.diff(ratios))
        steady = np.maximum(spreads[1:], spreads[:-1]) < 0.01 * np.abs(ratios[1:-1])
        return bool(np.any(steady))

    def falls_far_beyond(self, point: core.Point) -> bool:
        """Whether Φ is lower still, a million times as far from the start."""
        far = self._value(point.x + 1e6 * (point.x - self._start.x))
        return far < point.value

    def levels_off(self, point: core.Point, anchor: core.Point) -> bool:
        """Whether the last fall of Φ was tiny but long, and Φ does not rise again beyond it."""
        step, fall = point.x - anchor.x, anchor.value - point.value
        if not 0 < fall <= 1e-9 * (self._start.value - point.value):
            return False
        if np.linalg.norm(step) < 3e-3 * np.linalg.norm(point.x - self._start.x):
            return False
        return self._value(point.x + 4 * step) - point.value <= 0.1 * fall

    def bulges(self, point: core.Point) -> bool:
        """Whether Φ lies above the chord from the start, which convexity forbids."""
        start = self._start
        if self._source.convex or not start.value > point.value:
            return False
        if np.abs(point.x - start.x).max() <= 1e-3 * np.abs(start.x).max():
            return False
        margin = math.sqrt(self._source.precision) * (abs(start.value) + abs(point.value))
        return self._value((start.x + point.x) / 2) > (start.value + point.value) / 2 + margin
