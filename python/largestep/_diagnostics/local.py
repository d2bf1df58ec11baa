"""Measurements of Φ around one point, each made only when it is needed."""

import functools
import math

import numpy as np

from .._base.backend import core
from .._base.noise import NOISE_BAND, forgiving, level, noise_samples
from .._base.oracle import Oracle
from .._base.scales import NEARBY, generic_direction, nearby_box
from .._base.types import TINY, Array, Mask
from .estimate import Estimate
from .rays import Rays

TIE = core.tie
# Two values are clearly apart when they differ by this many ties.
CLEARLY = 1e2
# The search for noise starts at this power of the precision, as a share of x: far above rounding,
# and yet a cubic fits to rounding.
_SPAN_POWER = 3 / 8
# Or it starts at this multiple of Newton's step, over which the change dwarfs the noise that made
# the step, up to that share of 1. It may widen by the last.
_AROUND_STEP, _WIDEST = 1e7, 1e3
# A step that leaves this share of the gradient has removed it.
_REMOVED = 1e-3
# Noise is measured with four degrees of freedom, so a slope leaves a band b by a chance like b⁻⁴.
# Beyond so many slopes the band widens, or one of them would always be outside it.
_FEW = 10
# So many samples stand for the known errors of a differenced gradient.
_SAMPLES = 4
# A probe starts where the model rises by this many margins.
_PROBE_RISE = 4.0
# Curvature is real if the values show this share of it.
_SHOWN = 0.25
# Its margin is at least this many negligible changes, so that it outgrows the rounding of x.
_WORTHWHILE = 1e5


class Local:
    def __init__(self, run: core.Run, oracle: Oracle, point: core.Point, spent: bool) -> None:
        """`spent` says that the method is out of steps, so that measuring noise is worth it."""
        self._run, self.oracle, self.point = run, oracle, point
        self.noise = max(TIE * oracle.value_noise(point.value), TINY)
        self._may_measure = self.spent = spent and not oracle.gradient_error
        self._bands: dict[Estimate, Array | None] = {}

    @property
    def margin(self) -> float:
        return CLEARLY * self.noise

    def value(self, x: Array) -> float:
        """Of the whole function, at the nearest point of the box."""
        if box_l1 := self.oracle.box_l1:
            x = box_l1.project(x)
            return self.smooth_value(x) + box_l1.value(x)
        return self.smooth_value(x)

    def smooth_value(self, x: Array) -> float:
        return self.oracle.value(self._run, x)

    def smooth_gradient(self, x: Array) -> Array:
        gradient = self._run.evaluate_smooth(x).gradient
        return gradient if gradient.size else np.full(len(x), np.nan)

    @functools.cached_property
    def free(self) -> Mask | bool:
        """The variables of the point's face."""
        if not (box_l1 := self.oracle.box_l1):
            return True
        left, right = box_l1.slopes(self.point.x)
        return np.asarray((left == right) | (self.point.gradient != 0))

    def _on_face(self, x: Array) -> Array:
        return np.where(self.free, x, self.point.x) if self.oracle.box_l1 else x

    def gradient(self, x: Array) -> Array:
        """Of the smooth function that the whole one is on that face."""
        gradient = self.smooth_gradient(self._on_face(x))
        if self.oracle.box_l1:
            pull = self.point.gradient - self.point.smooth_gradient
            return np.where(self.free, gradient + pull, 0)
        return gradient

    def endless(self, direction: Array) -> Array:
        """The part of the way that can go on for ever."""
        return self.oracle.box_l1.recession(direction) if self.oracle.box_l1 else direction

    def rays(self, margin: float = 0) -> Rays:
        return Rays(self.value, self.point.x, self.point.value, max(margin, self.margin))

    def _smooth_rays(self, margin: float) -> Rays:
        return Rays(self.smooth_value, self.point.x, self.point.value - self.point.penalty, margin)

    def _spans(self, found: Estimate | None) -> Array:
        share = self.oracle.precision**_SPAN_POWER
        around = 0 if found is None else np.fmin(_AROUND_STEP * np.abs(found.step), share)
        spans: Array = np.maximum(share * np.abs(self.point.x), around)
        return spans

    def _measure_noise(self, found: Estimate) -> bool:
        """True if that raised the margin."""
        if not self._may_measure:
            return False
        self._may_measure, old = False, self.noise
        value = forgiving(lambda x: self.smooth_value(self._on_face(x)))
        samples = noise_samples(value, self.point.x, self._spans(found), _WIDEST)
        self.noise = max(old, TIE * float(level(samples)[0]))
        return self.noise > old

    def is_invisible(self, found: Estimate) -> bool:
        if self.margin < found.decrease < np.inf:
            self._measure_noise(found)
        return found.decrease <= self.margin

    def noise_band(self, found: Estimate) -> Array | None:
        """Rows that each look like the most that noise adds to the gradient, if it may be noise."""
        if found.checked:  # No noise has been measured, and a guess excuses nothing.
            return None
        if found not in self._bands:
            width = NOISE_BAND * max(1, len(found.step) / _FEW) ** (1 / 4)
            removed = self.step_removes_slope(found)
            self._bands[found] = None if removed else width * self.gradient_noise(found)
        return self._bands[found]

    def is_promised_by_noise(self, found: Estimate) -> bool:
        """A gradient that is noisier than the values promises a decrease that never comes."""
        band = self.noise_band(found) if found.decrease < np.inf else None
        return band is not None and bool(found.decrease <= level(band) @ np.abs(found.step))

    def step_removes_slope(self, found: Estimate) -> bool:
        """Then the slope is no noise, and one gradient saves the many that would measure that."""
        if self.oracle.gradient_error or found.flat.any() or not found.error <= NEARBY:
            return False
        left = np.linalg.norm(forgiving(self.gradient)(self.point.x + found.step))
        return bool(left < _REMOVED * self.point.gradient_norm)

    def gradient_noise(self, found: Estimate | None = None) -> Array:
        """Rows that each look like the gradient's error."""
        errors = self.oracle.gradient_errors
        if errors.size:
            errors = errors * self.free
            return np.array([errors * generic_direction(len(errors), k) for k in range(_SAMPLES)])
        return noise_samples(self.gradient, self.point.x, self._spans(found), _WIDEST)

    def gradient_error(self) -> float:
        """Of a differenced gradient. It does not count where a variable is held in spite of it."""
        errors = self.oracle.gradient_errors
        if box_l1 := self.oracle.box_l1:
            x, slope = self.point.x, self.point.smooth_gradient
            ends = (box_l1.least_norm_subgradient(x, slope + side * errors) for side in (1, -1))
            errors = np.maximum(*(np.abs(end - self.point.gradient) for end in ends))
        return math.hypot(*errors.tolist())

    def gradient_is_noise(self, norm: float) -> bool:
        return bool(norm <= NOISE_BAND * np.linalg.norm(level(self.gradient_noise())))

    def probe(self, found: Estimate, travelled: Array) -> tuple[Array | None, bool]:
        """A point far lower than the model expects, or else whether Φ has a kink here."""
        if self.oracle.convex or found.checked:
            return None, False
        margin = max(self.margin, _PROBE_RISE * found.decrease, _WORTHWHILE * found.negligible)
        rays, nearby, steps = self.rays(margin), nearby_box(self.point.x), []
        for direction in found.doubts(travelled):
            if 0 < (reach := np.max(np.abs(direction) / nearby)) < np.inf:
                rise = abs(found.curvature(direction / reach)) / 2
                steps.append(
                    direction / reach * np.fmin(np.sqrt(_PROBE_RISE * margin) / np.sqrt(rise), 1)
                )
        lowers = (rays.lower_point(step, found.stiffness) for step in steps)
        lower = next((x for x in lowers if x is not None), None)
        # The term's own kinks are no fault.
        smooth = self._smooth_rays(margin) if self.oracle.box_l1 else rays
        if lower is None and steps and found.weakest_is_doubted and self.oracle.gradient_error:
            # Truncation can lend a plateau some curvature, which the values then do not show.
            weakest = steps[-1]
            bend, expected = smooth.rise(weakest) + smooth.rise(-weakest), found.curvature(weakest)
            if margin < expected and bend < _SHOWN * expected:
                found.mark_flat(weakest)
        # On a line, a kink with higher values on both sides is the minimiser all the same.
        kink = lower is None and len(nearby) > 1 and any(map(smooth.has_kink, steps[:1]))
        if (lower is not None or kink) and self._measure_noise(found):
            return self.probe(found, travelled)
        return lower, kink

    def into_valley(self, newton: core.NewtonStep, direction: Array) -> Array:
        """The way, with its end moved by Newton's step on this point's curvature."""
        slope = np.broadcast_to(forgiving(self.gradient)(self.point.x + direction), direction.shape)
        mended: Array = direction - newton.solve(slope)
        return mended if np.isfinite(mended).all() else direction

    def idle_variables(self) -> Mask:
        """Those with no slope, if Φ stays the same when they move."""
        x = self.point.x
        if self.oracle.convex or not self.point.has_zero_slope:
            return np.zeros(len(x), bool)
        idle: Mask = self.point.smooth_gradient == 0
        steps = nearby_box(x) * generic_direction(len(x))
        if box_l1 := self.oracle.box_l1:
            idle &= (box_l1.lower < box_l1.upper) & (box_l1.l1 == 0)

        def is_level(step: Array) -> bool:
            ends = (
                box_l1.nearby(x, direction) if box_l1 else x + direction
                for direction in (step, -step)
            )
            return bool(step.any()) and self.point.value in map(forgiving(self.value), ends)

        if is_level(idle * steps):
            return idle
        # A variable that is exactly at its minimiser has no slope either, and hides the others.
        alone = np.zeros(len(x), bool)
        for i in np.flatnonzero(idle) if 1 < idle.sum() <= _FEW else ():
            alone[i] = is_level(steps * (np.arange(len(x)) == i))
        return alone
