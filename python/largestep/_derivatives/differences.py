"""Finite differences, with steps chosen from the noise that the function really has."""

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from .._base.scales import generic_direction, typical_sizes
from .._base.types import EPSILON, Array, VectorMap

# Unevenly spaced, so that rounding errors cannot line up. The residual of a cubic through
# values at these nodes has four degrees of freedom.
_NODES = np.array([0.0, -1.0, -0.73, -0.31, 0.19, 0.47, 0.83, 1.13])
_FIT = np.linalg.pinv(np.vander(_NODES, 4))
_RESIDUAL = np.eye(len(_NODES)) - np.vander(_NODES, 4) @ _FIT

# Central stencils for derivatives 1 to 4, as {node: weight}.
STENCILS: dict[int, dict[int, float]] = {
    1: {1: 0.5, -1: -0.5},
    2: {1: 1, 0: -2, -1: 1},
    3: {2: 0.5, 1: -1, -1: 1, -2: -0.5},
    4: {2: 1, 1: -4, 0: 6, -1: -4, -2: 1},
}


def difference(along: Callable[[float], Any], order: int, step: float) -> Any:
    """The derivative of that order of a function of t, at 0."""
    total = sum(weight * along(node * step) for node, weight in STENCILS[order].items())
    return total / np.float64(step) ** order


def measure_noise(function: Callable[[Array], Any], x: Array, sizes: Array) -> tuple[float, float]:
    """The noise in a function near x, and its slope along a direction of these sizes.

    This is Moré and Wild's idea: over a span just wide enough for the values to differ, what a
    low-degree polynomial leaves unexplained is noise.
    """
    direction = sizes * generic_direction(len(x))
    centre = np.atleast_1d(function(x))
    rounding = EPSILON / 2 * float(np.linalg.norm(centre))

    def over(span: float) -> tuple[float, float, bool]:
        """The noise, the slope, and whether the values differ."""
        values = [np.atleast_1d(function(x + span * t * direction)) for t in _NODES[1:]]
        changes = np.array([centre, *values]) - centre
        if not np.isfinite(changes).all():
            return math.inf, 0.0, True
        noise = max(float(np.linalg.norm(_RESIDUAL @ changes)) / 2, rounding)
        slope = float(np.linalg.norm(_FIT[2] @ changes)) / span
        return noise, slope, len({row.tobytes() for row in changes}) >= 6

    noise, slope, differ = over(1e-8)
    if differ:
        # What shrinks with the span was not noise, but structure on a small scale.
        for span in (1e-10, 1e-12, 1e-14):
            if noise <= 20 * rounding:
                break
            finer = over(span)
            if not finer[2] or finer[0] > noise / 1e3:
                break
            noise, slope, _ = finer
    else:
        for span in (1e-6, 1e-4, 1e-3, 1e-2):
            wider = over(span)
            if wider[0] < math.inf:
                noise, slope, _ = wider
            if wider[2]:
                break
    return noise if noise < math.inf else rounding, slope


class CentralGradient:
    """Central differences, with a step of its own for each coordinate."""

    def __init__(self, value: Callable[[Array], float], x0: Array) -> None:
        self._value = value
        self._x0 = x0
        self._floor = typical_sizes(
            x0, x0
        ).min()  # Fixed between fits, so that steps vary smoothly.
        self._relative = np.full(len(x0), EPSILON ** (1 / 3))
        self.errors = np.zeros(len(x0))  # Of each entry, where the steps were last fitted.

    def _quotient(self, x: Array, i: int, step: float) -> tuple[float, float]:
        """The quotient, and the mean of the two values in it."""
        centre = float(x[i])
        x[i] = above = centre + step
        high = self._value(x)
        x[i] = below = centre - step
        low = self._value(x)
        x[i] = centre
        return (high - low) / (above - below), (high + low) / 2

    def __call__(self, x: Array) -> Array:
        x = x.copy()
        gradient = np.empty(len(x))
        for i, step in enumerate((self._relative * np.maximum(np.abs(x), self._floor)).tolist()):
            gradient[i] = self._quotient(x, i, step)[0]
            # Near the edge of the domain, shorten the step until it stays inside.
            while not math.isfinite(gradient[i]) and step > 1e-12 * abs(x[i]) + 1e-30:
                step /= 100
                gradient[i] = self._quotient(x, i, step)[0]
        return gradient

    def sizes(self, x: Array) -> Array:
        """The typical sizes, less where the fitted steps show a smaller scale."""
        shrink = np.minimum(10 * self._relative / EPSILON ** (1 / 3), 1)
        sizes: Array = shrink * np.maximum(np.abs(x), self._floor)
        return sizes

    def fit(self, x: Array) -> bool:
        """Choose the steps for x; true if any changed much."""
        x = x.copy()
        sizes = typical_sizes(x, self._x0)
        noise = measure_noise(self._value, x, sizes)[0]
        old = self._relative * np.maximum(np.abs(x), self._floor)
        steps, self.errors = np.transpose(
            [self._fit_one(x, i, old[i], sizes[i], noise) for i in range(len(x))]
        )
        if np.all((steps < 2 * old) & (old < 2 * steps)):
            return False
        self._relative, self._floor = steps / sizes, sizes.min()
        return True

    def _fit_one(
        self, x: Array, i: int, step: float, size: float, noise: float
    ) -> tuple[float, float]:
        """A step at which truncation and noise are alike, with the error that it leaves.

        Quotients at h and 4h differ by 15 times the truncation error at h, which grows as h²,
        while the noise in a quotient falls as 1/h.
        """
        grew = shrank = False
        error, centre = math.inf, self._value(x)
        for _ in range(20):
            (slope, mean), (wide_slope, wide_mean) = (
                self._quotient(x, i, t) for t in (step, 4 * step)
            )
            gap = abs(wide_slope - slope)
            rounding = max(noise / step, EPSILON * (abs(mean) / step + abs(slope)), 1e-300)
            # The bend should grow 16 times. If not, the steps have jumped over a feature.
            bend = abs(mean - centre)
            jumped = bend > 1e3 * rounding * step and abs(wide_mean - centre) < 8 * bend
            ratio = gap / rounding if math.isfinite(gap) and not jumped else 1e6
            error = rounding + gap / 15
            if error <= 1e-8 * abs(slope) and not jumped:
                break
            if ratio < 3 and not shrank and step < 0.02 * size:
                step, grew = 4 * step, True
            elif ratio > 200 and not grew and step > 1e-13 * max(abs(x[i]), 1e-6 * size):
                step, shrank = step / min(max((ratio / 20) ** (1 / 3), 2.5), 100), True
            else:
                break
        return step, error


class GradientDifferences:
    """Derivatives of order 2 to 4 from differences along a direction."""

    def __init__(self, gradient: VectorMap, sizes: VectorMap) -> None:
        self._gradient = gradient
        self._sizes = sizes
        self.precision = math.nan  # The gradient's relative noise, measured at first need.

    def fit(self, x: Array) -> bool:
        """Measure the gradient's precision at x; true if it changed much."""
        noise, slope = measure_noise(self._gradient, x, self._sizes(x))
        scale = float(np.linalg.norm(self._gradient(x))) + slope
        old = self.precision
        self.precision = min(max(EPSILON, noise / scale), 1e-3) if scale > 0 else EPSILON
        return not old / 100 < self.precision < old * 100

    def _steps(self, x: Array, exponent: float) -> Array:
        if math.isnan(self.precision):
            self.fit(x)
        steps: Array = self.precision**exponent * self._sizes(x)
        return steps

    def product(self, x: Array) -> VectorMap:
        """One gradient for each product."""
        steps, centre = self._steps(x, 1 / 2), self._gradient(x)
        return _along_direction(steps, lambda h, t: (self._gradient(x + t * h) - centre) / t)

    def matrix(self, x: Array) -> Array:
        product = self.product(x)
        columns = np.array([product(unit) for unit in np.eye(len(x))])
        symmetric: Array = (columns + columns.T) / 2
        return symmetric

    def higher(self, x: Array, order: int) -> VectorMap:
        """D^order Φ(x)[h, ..., h] is derivative order − 1 of t ↦ ∇Φ(x + t h)."""
        steps, centre = self._steps(x, 1 / (order + 1)), self._gradient(x)

        def quotient(h: Array, step: float) -> Array:
            @functools.cache
            def along(t: float) -> Array:
                return self._gradient(x + t * h) if t else centre

            # A gradient that bends much has a smaller scale than was assumed. The model needs its
            # term only as far as h reaches, so there the step is short enough in any case.
            while order > 2 and abs(step) > 0.25:
                bend = np.linalg.norm(along(step) + along(-step) - 2 * centre)
                if bend <= 0.05 * np.linalg.norm(along(step) - along(-step)) < math.inf:
                    break
                step = max(abs(step) / 30, 0.25)
            derivative: Array = difference(along, order - 1, step)
            return derivative

        return _along_direction(steps, quotient)

    def fourth_from_third(self, x: Array, third_at: Callable[[Array], VectorMap]) -> VectorMap:
        return _along_direction(
            EPSILON ** (1 / 3) * self._sizes(x),
            lambda h, step: difference(lambda t: third_at(x + t * h)(h), 1, step),
        )


def _along_direction(steps: Array, quotient: Callable[[Array, float], Array]) -> VectorMap:
    """`quotient(h, t)` with the largest t that keeps t·h within the steps and the domain."""

    def apply(h: Array) -> Array:
        reach = float(np.max(np.abs(h) / steps))
        if not reach > 1e-70:
            return np.zeros(len(h))
        for shrink in (1, -1e-1, 1e-3, -1e-5):
            result = quotient(h, shrink / reach)
            if np.isfinite(result).all():
                break
        return result

    return apply
