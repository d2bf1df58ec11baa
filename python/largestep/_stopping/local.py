"""Measurements of Φ around one point, each made only when it is needed."""

import numpy as np

from .._base.backend import core
from .._base.noise import forgiving, level, noise_samples
from .._base.scales import generic_direction
from .._base.source import Source
from .._base.types import TINY, Array
from .rays import Rays

# Two values tie when they are within this many times the typical error of one.
TIE = 8
# They are clearly apart when they differ by this many ties.
CLEARLY = 1e2
# A number within this many times the typical noise is not told from zero.
NOISE_BAND = 6.0
# The search for noise starts at this share of x, which single precision resolves, or at this
# multiple of a Newton step that is no longer than that share of 1. It may widen by the last.
_FIRST_SPAN, _AROUND_STEP, _WIDEST = 1e-6, 30.0, 1e2
# So many samples stand for the known errors of a differenced gradient.
_SAMPLES = 4
# A probe starts where the model rises by this many margins, but within this share of max(|x|, 1).
_PROBE_RISE, _NEARBY = 4.0, 1e-2


class Local:
    def __init__(self, run: core.Run, source: Source, point: core.Point, spent: bool) -> None:
        """`spent` says that the method is out of steps, so that measuring noise is worth it."""
        self._run, self.source, self.point = run, source, point
        self.noise = max(TIE * source.value_noise(point.value), TINY)
        self._may_measure = spent and not source.gradient_error

    @property
    def margin(self) -> float:
        return CLEARLY * self.noise

    def value(self, x: Array) -> float:
        return self.source.value(self._run, x)

    def gradient(self, x: Array) -> Array:
        gradient = self._run.evaluate(x).gradient
        return gradient if gradient.size else np.full(len(x), np.nan)

    def rays(self, margin: float = 0) -> Rays:
        return Rays(self.value, self.point.x, self.point.value, max(margin, self.margin))

    def _spans(self, newton: core.NewtonStep | None) -> Array:
        step = 0 if newton is None else np.fmin(np.abs(newton.step), _FIRST_SPAN)
        spans: Array = np.maximum(_FIRST_SPAN * np.abs(self.point.x), _AROUND_STEP * step)
        return spans

    def _measure_noise(self, newton: core.NewtonStep) -> bool:
        """True if that raised the margin."""
        if not self._may_measure:
            return False
        self._may_measure, old = False, self.noise
        samples = noise_samples(forgiving(self.value), self.point.x, self._spans(newton), _WIDEST)
        self.noise = max(old, TIE * float(level(samples)[0]))
        return self.noise > old

    def is_invisible(self, decrease: float, newton: core.NewtonStep) -> bool:
        if self.margin < decrease < np.inf:
            self._measure_noise(newton)
        return decrease <= self.margin

    def gradient_noise(self, newton: core.NewtonStep | None = None) -> Array:
        """Rows that each look like the gradient's error."""
        errors = self.source.gradient_errors
        if errors.size:
            return np.array([errors * generic_direction(len(errors), k) for k in range(_SAMPLES)])
        return noise_samples(self.gradient, self.point.x, self._spans(newton), _WIDEST)

    def gradient_is_noise(self, norm: float) -> bool:
        return bool(norm <= NOISE_BAND * np.linalg.norm(level(self.gradient_noise())))

    def probe(
        self, newton: core.NewtonStep, ways: list[Array], expected: float
    ) -> tuple[Array | None, bool]:
        """A point on these lines that is far lower than expected; whether the first has a kink."""
        margin, nearby = (
            max(self.margin, _PROBE_RISE * expected),
            np.maximum(np.abs(self.point.x), 1),
        )
        rays, steps = self.rays(margin), []
        for way in ways:
            if 0 < (reach := np.max(np.abs(way) / nearby)) < np.inf:
                farthest = _NEARBY * (way / reach)
                rise = abs(newton.curvature(farthest)) / 2
                steps.append(farthest * np.fmin(np.sqrt(_PROBE_RISE * margin) / np.sqrt(rise), 1))
        stiffness = newton.diagonal if newton.direct else 0 * nearby
        found = (rays.lower_point(step, stiffness) for step in steps)
        lower = next((x for x in found if x is not None), None)
        # On a line, a kink with higher values on both sides is the minimiser all the same.
        kink = lower is None and len(nearby) > 1 and any(map(rays.has_kink, steps[:1]))
        if (lower is not None or kink) and self._measure_noise(newton):
            return self.probe(newton, ways, expected)
        return lower, kink

    def idle_variables(self) -> Array:
        """Those with no slope, if Φ stays the same when they move."""
        x, idle = self.point.x, self.point.gradient == 0
        if not self.source.convex and idle.any():
            step = idle * _NEARBY * np.maximum(np.abs(x), 1) * generic_direction(len(x))
            if self.point.value in map(forgiving(self.value), (x + step, x - step)):
                return np.flatnonzero(idle)
        return np.empty(0)
