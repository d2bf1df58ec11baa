"""The Hessian from a gradient that is given, by forward differences."""

import functools
import math

import numpy as np

from .._base.noise import forgiving
from .._base.scales import NEARBY, generic_direction, typical_sizes
from .._base.types import TINY, Array, VectorMap
from .step_search import CLEANEST, HARMLESS, LEAST_ULPS, VISIBLE, Trial, measure_noise, search_step

# A change of this many times the noise is near that of the best step, √ε, on an ordinary function.
_ENOUGH_CHANGE = 1e7
# Up to this size each variable gets its own step, at two gradients each. Beyond it they share one
# relative step, unless a whole Hessian is formed anyway.
LARGEST_FITTED = 100
# Steps are fitted again once a variable's curvature has changed by the first factor; for the
# termination test, by the second.
_STALE, _UNCHANGED = 1e3, 2.0
# The second point of a trial lies behind, at this share of the step, so that no symmetry hides a
# truncation error.
_BEHIND = 0.4
# A slope whose truncation error is this share of its change over the shared step lives on a smaller
# scale than was guessed. The guess is cut to that share, so many times as reach scales of 1e-20.
_NONLINEAR, _MOST_CUTS = 1e-3, 6
# A rough Hessian may be wrong by this share of its diagonal.
_ROUGH = 1e-4


def symmetrised(columns: Array) -> Array:
    symmetric: Array = (columns + columns.T) / 2
    return symmetric


class GradientDifferences:
    def __init__(self, gradient: VectorMap, x0: Array, precision: float) -> None:
        self._gradient, self._x0, self._precision = gradient, x0, precision
        self._shared = math.nan  # The relative step of all the variables, measured at first need.
        self._cuts: Array | float = 1.0  # Factors on the sizes to which it is relative.
        # All as at the last fit of each variable's own step.
        self._steps = math.sqrt(precision) * typical_sizes(x0, x0)
        self._errors = self._curvatures = self.curvature_errors = np.empty(0)

    def spacing(self, x: Array) -> tuple[Array, Array]:
        """The steps, and the relative errors that they leave."""
        if not self._errors.size and math.isnan(self._shared):
            self._fit(x, far=False)
        if self._errors.size:
            return np.maximum(self._steps, LEAST_ULPS * np.spacing(np.abs(x))), self._errors
        return self._shared_steps(x, self._cuts), np.full(len(x), self._shared)

    def _shared_steps(self, x: Array, cuts: Array | float) -> Array:
        steps: Array = self._shared * np.maximum(np.abs(x), cuts * typical_sizes(x, self._x0))
        return steps

    def hessian(self, x: Array) -> Array:
        columns = self._columns(x) if self._errors.size else None
        if columns is None or not self._still_fit(columns, _STALE):
            self._fit_each(x, far=False)
            columns = self._columns(x)
        return symmetrised(columns)

    def rough_hessian(self, x: Array) -> Array:
        """With steps that are only guessed, until there are fitted ones.

        Where the Hessian is zero, fitted steps shrink without end, and leave it no usable scale.
        """
        if not self._errors.size:
            columns = self._columns(x, math.sqrt(self._precision) * typical_sizes(x, self._x0))
            sizes = np.sqrt(np.abs(np.diag(columns)))
            # Noise and truncation seldom leave the matrix symmetric.
            if np.all(np.abs(columns - columns.T) < _ROUGH * sizes * sizes[:, None]):
                return symmetrised(columns)
        return self.hessian(x)

    def _still_fit(self, columns: Array, factor: float) -> bool:
        now, then = np.abs(np.diag(columns)), self._curvatures
        return bool(
            np.isfinite(columns).all() and np.all((now <= factor * then) & (then <= factor * now))
        )

    def _columns(self, x: Array, steps: Array | None = None) -> Array:
        centre, steps = self._gradient(x), self.spacing(x)[0] if steps is None else steps
        changes = (_change(self._gradient, x, centre, i, step) for i, step in enumerate(steps))
        return np.array([change / step for step, change in changes])

    def fit(self, x: Array, far: bool) -> bool:
        """Choose the steps for x; true if they changed."""
        exact = 0 < self._errors.size <= LARGEST_FITTED and self._errors.max() <= HARMLESS
        if exact and self._still_fit(self._columns(x), _UNCHANGED):
            return False
        steps, shared, cuts = self._steps.copy(), self._shared, self._cuts
        self._fit(x, far)
        shorter = bool(np.any(self._cuts < cuts))
        return not np.array_equal(steps, self._steps) or self._shared > 2 * shared or shorter

    def _fit(self, x: Array, far: bool) -> None:
        if len(x) <= LARGEST_FITTED or self._errors.size:
            return self._fit_each(x, far)
        # The noise over the gradient's change across the typical sizes is its precision.
        steps = math.sqrt(self._precision) * typical_sizes(x, self._x0)
        noise, centre = measure_noise(self._gradient, x, steps), self._gradient(x)
        slope = np.linalg.norm(self._gradient(x + steps) - centre) / math.sqrt(self._precision)
        precision = np.linalg.norm(noise) / (np.linalg.norm(centre) + slope + TINY)
        self._shared = min(math.sqrt(np.fmax(precision, self._precision)), NEARBY)
        self._cuts = self._fitted_cuts(x, centre, noise)

    def _fitted_cuts(self, x: Array, centre: Array, noise: Array) -> Array:
        """A small variable's size was a guess, which shrinks until its slope changes linearly."""
        cuts, nonlinear = np.ones(len(x)), np.abs(x) < typical_sizes(x, self._x0)
        for _ in range(_MOST_CUTS):
            if not nonlinear.any():
                break
            direction = self._shared_steps(x, cuts) * generic_direction(len(x))
            ahead, behind = (self._gradient(x + t * direction) - centre for t in (1, -_BEHIND))
            truncation = np.abs(_BEHIND * ahead + behind)
            nonlinear &= ~(truncation - _NONLINEAR * np.abs(ahead) <= VISIBLE * noise)
            cuts[nonlinear] *= _NONLINEAR
        return np.where(nonlinear, 1.0, cuts)  # An error that no cut removes has another cause.

    def _fit_each(self, x: Array, far: bool) -> None:
        gradient, centre = forgiving(self._gradient) if far else self._gradient, self._gradient(x)
        measured = functools.cache(lambda: measure_noise(self._gradient, x, self._steps))

        def attempt(i: int, step: float) -> Trial:
            (step, ahead), (back, behind) = (
                _change(gradient, x, centre, i, t * step) for t in (1, -_BEHIND)
            )
            signal, truncation = abs(ahead[i]), abs(ahead[i] * back / step - behind[i])
            noise = max(self._precision * abs(centre[i]) / 2, signal / CLEANEST, TINY)
            if not truncation <= HARMLESS * signal:  # Only then does it matter what caused it.
                noise = max(measured()[i], noise) if truncation < math.inf else 1.0
            return Trial(step, signal, signal, truncation, noise)

        found = [
            search_step(functools.partial(attempt, i), x[i], step, 2, _ENOUGH_CHANGE, far)
            for i, step in enumerate(self._steps)
        ]
        self._steps, _, signals, truncations, noises = np.transpose(found)
        self._curvatures = signals / self._steps
        self.curvature_errors = np.nan_to_num((2 * noises + truncations) / self._steps)
        self._errors = np.nan_to_num((2 * noises + truncations) / signals, nan=1.0, posinf=1.0)


def _change(
    gradient: VectorMap, x: Array, centre: Array, i: int, step: float
) -> tuple[float, Array]:
    """The step as rounding leaves it, and the gradient's change over it."""
    moved = x.copy()
    moved[i] += step
    return moved[i] - x[i], gradient(moved) - centre
