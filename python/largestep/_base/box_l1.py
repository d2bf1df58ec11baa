"""Bounds and l1, as one convex term ψ beside the smooth function."""

import functools
from dataclasses import dataclass

import numpy as np

from .backend import core
from .types import Array, Mask, VectorMap

# A hold of this many times a slope's error also outlasts what is left of the others' errors.
_BEYOND_DOUBT = 1e3
# A start on the edge of the domain moves inside by this share, where curvatures are moderate.
_START_INSIDE = 1e-2


@dataclass(frozen=True, eq=False)
class BoxL1:
    """ψ(x) = Σ l1ᵢ|xᵢ| between the bounds, and infinite outside."""

    lower: Array
    upper: Array
    l1: Array

    @functools.cached_property
    def compiled(self) -> core.BoxL1:
        return core.BoxL1(self.lower, self.upper, self.l1)

    @functools.cached_property
    def is_bounded(self) -> bool:
        return bool(self.lower.max() > -np.inf or self.upper.min() < np.inf)

    @property
    def affects(self) -> Mask:
        return (self.lower > -np.inf) | (self.upper < np.inf) | (self.l1 > 0)

    def scaled(self, scales: Array) -> "BoxL1":
        """The same term of x/scales."""
        return BoxL1(self.lower / scales, self.upper / scales, self.l1 * scales)

    def value(self, x: Array) -> float:
        return float(self.l1 @ np.abs(x))

    def project(self, x: Array) -> Array:
        return np.minimum(np.maximum(x, self.lower), self.upper)

    def slopes(self, x: Array) -> tuple[Array, Array]:
        """The two ends of ∂ψ(x)."""
        left = np.where(x <= self.lower, -np.inf, np.where(x > 0, self.l1, -self.l1))
        right = np.where(x >= self.upper, np.inf, np.where(x < 0, -self.l1, self.l1))
        return left, right

    def least_norm_subgradient(self, x: Array, gradient: Array) -> Array:
        """The shortest subgradient of the whole function."""
        return gradient + np.clip(-gradient, *self.slopes(x))

    def fall_of_model(self, x: Array, gradient: Array, curvatures: Array | float = 0.0) -> float:
        """The most by which ψ plus a separable quadratic, given at x, falls below its value there.

        That bounds the gap of any function that lies above this model.
        """
        pull = curvatures * x - gradient
        excess = np.sign(pull) * np.maximum(np.abs(pull) - self.l1, 0)
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            lowest = self.project(np.where(excess == 0, 0, excess / curvatures))
            step = lowest - x
            falls = self.l1 * (np.abs(x) - np.abs(lowest)) - step * (
                gradient + curvatures * step / 2
            )
        return float(np.where(np.isinf(lowest), np.inf, np.maximum(falls, 0)).sum())

    def pins(self, x: Array, gradient: Array, errors: Array) -> Mask:
        """The variables that stay on a bound, or at zero, whatever the gradient's errors."""
        left, right = self.slopes(x)
        return (gradient + left < -_BEYOND_DOUBT * errors) & (
            gradient + right > _BEYOND_DOUBT * errors
        )

    def active_mask(self, x: Array, gradient: Array) -> np.typing.NDArray[np.int_]:
        """A fixed variable is on the bound that its slope presses against."""
        above = (x == self.upper) & ((x > self.lower) | (gradient < 0))
        return np.where(above, 1, np.where(x == self.lower, -1, 0))

    def nearby(self, x: Array, step: Array) -> Array:
        """x + step, with the entries that would leave the box turned round, and cut to fit."""
        fits = (self.lower < x + step) & (x + step < self.upper)
        above, below = self.upper - x, x - self.lower
        inward = np.where(above > below, 1, -1) * np.minimum(
            np.abs(step), np.maximum(above, below) / 2
        )
        return self.project(x + np.where(fits, step, inward))

    def off_edge(self, x: Array, share: float) -> Array:
        """Moves what is on a bound inside, by this share of its size."""
        return core.off_edge(self.compiled, x, share, share)

    def start_inside(self, x0: Array) -> Array:
        """Where a run starts instead, if a function is not finite on the bounds that x0 is on."""
        return self.off_edge(x0, _START_INSIDE)

    def extended(self, function: VectorMap, x: Array, degree: int) -> Array:
        """function(x), by a polynomial of that degree through points inside if x is outside."""
        nodes, weights = core.extrapolation(self.compiled, x, degree)
        first, *others = (function(node).copy() for node in nodes)
        return first + sum(
            w * (other - first) for w, other in zip(weights[1:], others, strict=True)
        )
