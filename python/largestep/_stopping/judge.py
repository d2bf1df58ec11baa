"""Follows a run: keeps its best point, calls the success test, and gives up when nothing helps."""

import math
from collections.abc import Callable
from typing import NamedTuple

from .._base.backend import core
from .._base.source import Source
from .._base.types import Array
from . import endings
from .diagnosis import Diagnosis
from .endings import Stop
from .estimate import ACCURACY, Estimate
from .local import CLEARLY, TIE, Local
from .runaway import Runaway
from .success import SuccessTest

# An iteration makes progress if Φ falls visibly, or the gradient to this share of its least.
_PROGRESS = 0.7
# A run that makes none above the rounding floor gets its patience doubled this often.
_MOST_DOUBLINGS = 7
# A run is crawling after so many iterations in which only Φ fell.
_CRAWL = 16
# New difference steps keep a stuck run going at no more than so many points.
_MOST_HOPES = 10
# After a test, the gradient must fall by what should be enough, between a half and this share.
_TEST_SPACING = 1e-4


class Pace(NamedTuple):
    """What the judge must know of a method."""

    patience: int  # Iterations without progress before it looks closer.
    first_test: float  # The share of the first gradient at which to test unasked.
    # Given a failed test, a point to go on from.
    shortcut: Callable[[Local, Estimate], Array | None] | None = None


class Judge:
    def __init__(
        self, run: core.Run, source: Source, start: core.Point, tol: float | None, pace: Pace
    ) -> None:
        self._run, self._source, self._tol = run, source, tol
        self.diagnosis = Diagnosis(run, source, start)
        self.test = SuccessTest(run, self.diagnosis, start.x, tol)
        self.best = start
        self.gradient_goal = tol or 0.0
        self.noise = 0.0  # Of Φ, if the method knows more of it than rounding tells.
        self._next_test = pace.first_test * start.gradient_norm if tol is None else tol
        self._runaway = Runaway(self.diagnosis)
        self._pace, self._doublings, self._idle = pace, 0, 0
        self._slow = 0  # Iterations since the gradient's last record.
        self._last_lower = math.inf
        self._refined_at: set[bytes] = set()
        self._record = (math.inf, math.inf)  # The value and gradient norm to beat.

    def at(self, point: core.Point, spent: bool = True) -> Local:
        return Local(self._run, self._source, point, spent)

    def _tie(self, point: core.Point) -> float:
        return max(self.noise, TIE * self._source.value_noise(point.value))

    def remember(self, point: core.Point) -> None:
        """Keep the lowest point; between values that tie, the smaller gradient."""
        fall, tie = self.best.value - point.value, self._tie(point)
        if fall > CLEARLY * tie:
            self.diagnosis.last_step = point.x - self.best.x
        if fall > tie or (fall >= -tie and point.gradient_norm < self.best.gradient_norm):
            self.best = point

    def review(self, point: core.Point, near: bool = False, failed: bool = False) -> core.Point:
        """STEP 1. `near` asks for the success test; `failed` says that no step was found.

        Returns the point to go on from: this one, the same with better differences, or a lower one.
        """
        self.remember(point)
        stuck = self._stalled(point) or failed
        # A crawl may be as near as the curvature's error allows, so it is tested now and then.
        crawling = self._slow >= _CRAWL and self._slow.bit_count() == 1
        due = (near or crawling) and self._tol is None
        if stuck or due or point.gradient_norm <= self._next_test:
            given = point = self.best if stuck and not near else point
            if self._source.refine(point.x, self._tol is None or stuck):
                self._run.forget()
                point = self._run.evaluate(point.x)
                stuck = stuck and not self._is_new_hope(point.x)
                self.best = point if self.best is given else self.best
            lower = self._test(point, near or stuck)
            if lower is not None:
                return lower
        self._runaway.check(self.at(point))
        if stuck:
            self._give_up_or_wait(failed)
        return point

    def _is_new_hope(self, x: Array) -> bool:
        """Better differences deserve another try, but fitting them is itself noisy."""
        known = len(self._refined_at)
        self._refined_at.add(x.tobytes())
        return known < len(self._refined_at) <= _MOST_HOPES

    def _test(self, point: core.Point, spent: bool) -> core.Point | None:
        """Ends the run at a minimiser, or may give another point to go on from."""
        here, test, shortcut = self.at(point, spent), self.test, self._pace.shortcut
        try:
            x = test(here)
        except Stop:
            self.best = point
            raise
        if test.last is None:
            return None
        enough = ACCURACY / 2 / max(test.last.error, ACCURACY)
        self._next_test = min(self._next_test, point.gradient_norm * max(enough, _TEST_SPACING))
        if shortcut is None:
            return None
        if x is None:
            x = shortcut(here, test.last)
        elif (value := here.value(x)) < self._last_lower - here.noise:
            self._last_lower = value
        else:  # The method has come back from there before.
            return None
        other = None if x is None else self._run.evaluate(x)
        return other if other and other.finite else None

    def _stalled(self, point: core.Point) -> bool:
        value, norm = self._record
        self._idle += 1
        self._slow = 0 if point.gradient_norm < _PROGRESS * norm else self._slow + 1
        if point.value < value - self._tie(point) or point.gradient_norm < _PROGRESS * norm:
            self._record, self._idle = (min(value, point.value), min(norm, point.gradient_norm)), 0
        return self._idle >= self._pace.patience << self._doublings

    def _give_up_or_wait(self, failed: bool) -> None:
        norm = self.best.gradient_norm
        if self._tol is not None and self.at(self.best).gradient_is_noise(norm):
            raise endings.rounding_floor(norm, self._tol)
        if failed or self._doublings == _MOST_DOUBLINGS:
            raise endings.no_progress(norm)
        self._doublings += 1
