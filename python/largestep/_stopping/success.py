"""When a run has converged, and when it never will."""

import math

import numpy as np

from .._base.backend import core
from .._base.source import Source
from .._base.status import Status
from . import endings
from .endings import Stop
from .probes import Probes

# With tol=None, Newton's step from x must be at most this large, relative to x.
ACCEPTED_ERROR = 1e-8
# A run that makes no progress above the rounding floor gets its patience doubled this often.
_MOST_DOUBLINGS = 7


class Judge:
    """Sees every iterate, keeps the best, and raises `Stop` with its verdict."""

    def __init__(
        self, run: core.Run, source: Source, start: core.Point, tol: float | None, patience: int
    ) -> None:
        self._run, self._source, self._start, self._tol = run, source, start, tol
        self.probes = Probes(run, source, start)
        self.best = self.anchor = start
        self.gradient_goal = tol or 0.0
        # An x this small counts as zero, where there are no digits to get right.
        self.least_size = 1e-8 * min(float(np.abs(start.x).max()), 1.0)
        self.noise = 0.0  # Of Φ, if the method knows more of it than rounding tells.
        self.next_estimate = 0.0  # The gradient norm at which to estimate the error unasked.
        self._estimate: core.ErrorEstimate | None = None
        self._far = 1e60 * max(float(np.abs(start.x).max()), 1.0)
        self._next_far_probe = 1e-20 * start.gradient_norm
        self._patience, self._doublings = patience, 0
        self._idle = 0
        self._progress = (math.inf, math.inf)  # The value and gradient norm to beat.

    def _tie(self, point: core.Point) -> float:
        return max(self.noise, 8 * self._source.precision * abs(point.value))

    def _negligible(self, point: core.Point) -> float:
        """A change of Φ that no one would call progress."""
        return 1e3 * self._tie(point) + 1e-10 * (self._start.value - self.best.value)

    def remember(self, point: core.Point) -> None:
        """Keep the lowest point; between values that tie, the smaller gradient."""
        fall, tie = self.best.value - point.value, self._tie(point)
        if fall > 1e3 * tie:
            self.anchor = self.best
        if fall > tie or (fall >= -tie and point.gradient_norm < self.best.gradient_norm):
            self.best = point

    def review(self, point: core.Point, near: bool = False, failed: bool = False) -> core.Point:
        """STEP 1. `near` asks for an error estimate; `failed` says that no step was found.

        Returns the point, or one to go on from if finite differences were refined.
        """
        self.remember(point)
        stop = self._converged(point, near)
        if stop is None:
            self._check_divergence(point)
            if not (self._stalled(point) or failed):
                return point
            point = self.best
        stuck = stop is None
        if self._source.refine(point.x, stuck):
            self._run.forget()
            self.best = point = self._run.evaluate(point.x)
            self._progress = (math.inf, math.inf)
            return self.review(point, near=True)
        stop = stop or self._converged(point, True) or self._at_floor(point)
        if stop is not None:
            self.best = point
            raise self._allow_for_differences(stop)
        if failed or self._doublings == _MOST_DOUBLINGS:
            raise endings.no_progress(point.gradient_norm)
        self._doublings += 1
        return point

    def _converged(self, point: core.Point, near: bool) -> Stop | None:
        norm = point.gradient_norm
        if norm <= self.gradient_goal:
            return endings.gradient_small(norm, self.gradient_goal)
        if self._tol is not None or not (near or norm <= self.next_estimate):
            return None
        estimate = self._estimate = self._run.estimate_error(point, self.least_size)
        # At the edge of the domain Newton's step can be short, far from the lowest point.
        lowest = point.value - self.best.value <= self._negligible(point)
        if estimate.error <= ACCEPTED_ERROR and lowest:
            return endings.error_small(estimate.error)
        if self.next_estimate > 0:
            self.next_estimate = norm * min(max(ACCEPTED_ERROR / estimate.error / 2, 1e-4), 0.5)
        return None

    def _allow_for_differences(self, stop: Stop) -> Stop:
        error = self._source.gradient_error
        if stop.status != Status.SUCCESS or error == 0:
            return stop
        if self._tol is not None and error > self._tol:
            return endings.differences_too_coarse(error, self._tol)
        return endings.within_differences(error) if self.best.gradient_norm == 0 else stop

    def _check_divergence(self, point: core.Point) -> None:
        if point.value < -1e280 < self._start.value or (
            np.abs(point.x).max() > self._far and self.probes.falls_forever(point)
        ):
            raise endings.no_minimiser()
        if point.gradient_norm < self._next_far_probe:
            self._next_far_probe = 1e-5 * point.gradient_norm
            if self.probes.is_long_tail(point, self.anchor, 1) and self.probes.falls_forever(point):
                raise endings.no_minimiser()

    def _stalled(self, point: core.Point) -> bool:
        value, norm = self._progress
        if point.value < value - self._tie(point) or point.gradient_norm < 0.7 * norm:
            self._progress = (min(value, point.value), min(norm, point.gradient_norm))
            self._idle = 0
        else:
            self._idle += 1
        return self._idle >= self._patience << self._doublings

    def _at_floor(self, point: core.Point) -> Stop | None:
        norm, estimate = point.gradient_norm, self._estimate
        if self._tol is not None or estimate is None:
            is_noise = self.probes.gradient_is_noise(point, np.empty(0))
            return endings.rounding_floor(norm, self._tol or 0) if is_noise else None
        # Noise along strong curvature can hide a true slope along weak curvature.
        if estimate.decrease > self._negligible(point) and not self._source.gradient_error:
            return None
        if norm > 0.1 * self._start.gradient_norm and estimate.error > 1e-4:
            return None  # Nothing was achieved, and nothing shows that the start was the answer.
        degenerate = norm <= 1e-14 * self._start.gradient_norm and estimate.error <= 1e-4
        if degenerate or self.probes.gradient_is_noise(point, estimate.diagonal):
            return endings.converged_to_floor(norm)
        return None

    def explain(self, stop: Stop) -> tuple[Stop, bool]:
        """Look for a deeper cause of the ending. Also tell whether the gap bound holds."""
        point, status = self.best, stop.status
        if status in (Status.NOT_FINITE, Status.CALLBACK, Status.MAXTIME):
            return stop, status != Status.NOT_FINITE and not self._run.seen_nonconvex
        stuck = status not in (Status.SUCCESS, Status.MAXITER, Status.NO_MINIMISER)
        if stuck and self.probes.gradient_is_wrong(point):
            return endings.wrong_derivative(), False
        valid = status not in (Status.NO_MINIMISER, Status.NOT_CONVEX)
        if status <= Status.PRECISION_LOSS and self._lacks_minimiser(status):
            if status != Status.SUCCESS or self._tol is None:
                return endings.no_minimiser(), False
            # The tolerance was met, whatever else is true.
            stop, valid = Stop(status, stop.message + endings.NO_MINIMISER_NOTE), False
        if status != Status.NOT_CONVEX and (self._run.seen_nonconvex or self.probes.bulges(point)):
            if status == Status.SUCCESS and self.probes.is_not_stationary(point):
                return endings.wrong_derivative(), False
            return Stop(status, stop.message + endings.NOT_CONVEX_NOTE), False
        return stop, valid

    def _lacks_minimiser(self, status: Status) -> bool:
        if (known := self._source.has_minimiser()) is not None:
            return not known
        probes, point, anchor = self.probes, self.best, self.anchor
        if status != Status.SUCCESS:
            level = anchor.value - point.value <= 1e-6 * abs(point.value)
            return probes.falls_forever(point) or (level and probes.levels_off(point, anchor))
        if self._tol is None:
            return probes.levels_off(point, anchor)
        return (
            probes.is_long_tail(point, anchor, 1e-2)
            and probes.falls_forever(point)
            and not probes.has_flat_bottom(point, anchor)
        )
