"""Derivatives of order 2 to 4 along a direction, from differences of the gradient."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .._base.scales import nearby_box
from .._base.types import TINY, Array, VectorMap

# A higher derivative is differenced over at least this share of the model's step h. Its truncation
# error is then far below the model's own, and rounding is amplified by no more than the inverse
# cube. The variables' own steps may be far shorter: where the Hessian is 0, none is short enough.
_LEAST_SHARE = 1e-3
# Near the edge of the domain, these multiples of the step are tried in turn.
_RETREATS = (1, -1e-1, 1e-3, -1e-5)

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
        longer: Array = steps * errors ** (2 * exponent - 1)
        return longer

    def product(self, x: Array) -> VectorMap:
        """One gradient for each product."""
        steps, centre = self._spacing(x)[0], self._gradient(x)
        return _along_direction(steps, lambda h, t: (self._gradient(x + t * h) - centre) / t)

    def higher(self, x: Array, order: int) -> VectorMap:
        """D^order Φ(x)[h, ..., h] is derivative order − 1 of t ↦ ∇Φ(x + t h)."""
        steps, centre = self._steps(x, 1 / (order + 1)), self._gradient(x)

        def quotient(h: Array, step: float) -> Any:
            return difference(lambda t: self._gradient(x + t * h) if t else centre, order - 1, step)

        return _along_direction(steps, quotient, nearby_box(x))

    def fourth_from_third(self, x: Array, third_at: Callable[[Array], VectorMap]) -> VectorMap:
        return _along_direction(
            self._steps(x, 1 / 3),
            lambda h, step: difference(lambda t: third_at(x + t * h)(h), 1, step),
            nearby_box(x),
        )


def _along_direction(
    steps: Array, quotient: Callable[[Array, float], Array], nearby: Array | None = None
) -> VectorMap:
    """`quotient(h, t)` with the largest t that keeps t·h within the steps.

    A higher derivative takes a least share of h instead, as far as that stays `nearby`.
    """

    def apply(h: Array) -> Array:
        reach = float(np.max(np.abs(h) / steps))
        if not reach > TINY:
            return np.zeros(len(h))
        least = 0 if nearby is None else min(_LEAST_SHARE, 1 / float(np.max(np.abs(h) / nearby)))
        for retreat in _RETREATS:
            result = quotient(h, retreat * max(1 / reach, least))
            if np.isfinite(result).all():
                break
        return result

    return apply
