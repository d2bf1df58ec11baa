"""Derivatives of order 2 to 4 along a direction, from differences of the gradient."""

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from .._base.types import Array, VectorMap

# The relative errors of a forward difference lie between these: √ε, and one that is still of use.
_LEAST_ERROR, _MOST_ERROR = 1e-8, 0.1
# A gradient that bends by more than this share of its change has a smaller scale than was assumed,
# and the step is cut. The model needs its term only as far as h reaches, so a quarter of h is short
# enough in any case.
_MOST_BEND, _CUT, _SHORT_ENOUGH = 0.05, 30.0, 0.25
# Near the edge of the domain, these multiples of the step are tried in turn.
_RETREATS = (1, -1e-1, 1e-3, -1e-5)
# A direction this small beside the steps gives a fourth power that underflows.
_NEGLIGIBLE = 1e-70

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


class DirectionalDifferences:
    """`spacing(x)` gives each variable's step for a forward difference, and its relative error."""

    def __init__(
        self, gradient: VectorMap, spacing: Callable[[Array], tuple[Array, Array]]
    ) -> None:
        self._gradient, self._spacing = gradient, spacing

    def _steps(self, x: Array, exponent: float) -> Array:
        """(the gradient's precision)^exponent times each variable's scale."""
        steps, errors = self._spacing(x)
        longer: Array = steps * np.clip(errors, _LEAST_ERROR, _MOST_ERROR) ** (2 * exponent - 1)
        return longer

    def product(self, x: Array) -> VectorMap:
        """One gradient for each product."""
        steps, centre = self._steps(x, 1 / 2), self._gradient(x)
        return _along_direction(steps, lambda h, t: (self._gradient(x + t * h) - centre) / t)

    def higher(self, x: Array, order: int) -> VectorMap:
        """D^order Φ(x)[h, ..., h] is derivative order − 1 of t ↦ ∇Φ(x + t h)."""
        steps, centre = self._steps(x, 1 / (order + 1)), self._gradient(x)

        def quotient(h: Array, step: float) -> Array:
            @functools.cache
            def along(t: float) -> Array:
                return self._gradient(x + t * h) if t else centre

            while order > 2 and abs(step) > _SHORT_ENOUGH:
                bend = np.linalg.norm(along(step) + along(-step) - 2 * centre)
                if bend <= _MOST_BEND * np.linalg.norm(along(step) - along(-step)) < math.inf:
                    break
                step = max(abs(step) / _CUT, _SHORT_ENOUGH)
            derivative: Array = difference(along, order - 1, step)
            return derivative

        return _along_direction(steps, quotient)

    def fourth_from_third(self, x: Array, third_at: Callable[[Array], VectorMap]) -> VectorMap:
        return _along_direction(
            self._steps(x, 1 / 3),
            lambda h, step: difference(lambda t: third_at(x + t * h)(h), 1, step),
        )


def _along_direction(steps: Array, quotient: Callable[[Array, float], Array]) -> VectorMap:
    """`quotient(h, t)` with the largest t that keeps t·h within the steps and the domain."""

    def apply(h: Array) -> Array:
        reach = float(np.max(np.abs(h) / steps))
        if not reach > _NEGLIGIBLE:
            return np.zeros(len(h))
        for shrink in _RETREATS:
            result = quotient(h, shrink / reach)
            if np.isfinite(result).all():
                break
        return result

    return apply
