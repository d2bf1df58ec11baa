"""Follows a run: keeps its best point, calls the success test, and gives up when nothing helps."""

import math
from collections.abc import Callable
from typing import NamedTuple

from .._base.backend import core
from .._base.oracle import Oracle
from .._base.types import Array
from . import endings
from .diagnosis import Diagnosis
from .endings import Stop
from .estimate import Estimate
from .local import CLEARLY, TIE, Local
from .progress import Progress
from .runaway import Runaway
from .success import SuccessTest

# New difference steps keep a stuck run going at no more than so many points.
_MOST_HOPES = 10


class Pace(NamedTuple):
    """What the judge must know of a method."""

    patience: int  # Iterations without progress before it looks closer.
    first_test: float  # The share of the first gradient at which to test unasked.
    # Given a failed test, a point to go on from.
    shortcut: Callable[[Local, Estimate], Array | None] | None = None


class Judge:
    def __init__(
        self, run: core.Run, oracle: Oracle, start: core.Point, tol: float | None, pace: Pace
    ) -> None:
        self._run, self._oracle, self._tol = run, oracle, tol
        self.diagnosis = Diagnosis(run, oracle, start)
        self.test = SuccessTest(run, self.diagnosis, tol)
        self.best = start
        self.gradient_goal = tol or 0.0
        self.noise = 0.0  # Of Φ, if the method knows more of it than rounding tells.
        self._progress = Progress(pace.patience, pace.first_test * start.gradient_norm)
        self._runaway, self._shortcut = Runaway(self.diagnosis), pace.shortcut
        self._last_lower = math.inf
        self._refined_at: set[bytes] = set()

    def at(self, point: core.Point, spent: bool = True) -> Local:
        return Local(self._run, self._oracle, point, spent)

    def _tie(self, point: core.Point) -> float:
        return max(self.noise, TIE * self._oracle.value_noise(point.value))

    def remember(self, point: core.Point) -> None:
        """Keep the lowest point; between values that tie, the smaller gradient."""
        fall, tie = self.best.value - point.value, self._tie(point)
        if fall > CLEARLY * tie:
            self.diagnosis.last_step = self.best, point
        if fall > tie or (fall >= -tie and point.gradient_norm < self.best.gradient_norm):
            self.best = point

    def review(
        self,
        point: core.Point,
        near: bool = False,
        failed: bool = False,
        checked: core.NewtonStep | None = None,
    ) -> core.Point:
        """STEP 1. `near` asks for the success test; `failed` says that no step was found.
        `checked` is Newton's step from curvature that the method has checked at the point.

        Returns the point to go on from: this one, the same with better differences, or a lower one.
        """
        self.remember(point)
        self._progress.observe(point, self._tie(point))
        stuck = failed or self._progress.stalled
        due = self._tol is None and (near or self._progress.test_is_due(point))
        if checked and not (stuck or self._oracle.steps_are_stale()):
            if (other := self._test(self.at(point, False), checked)) is not None:
                return other
        elif stuck or due or point.gradient_norm <= self.gradient_goal:
            given = self.best if stuck and not near else point
            point = self._refined(given, curvature=self._tol is None or stuck)
            if (other := self._test(self.at(point, near or stuck))) is not None:
                return other
            if stuck and (point is given or not self._is_new_hope(point.x)):
                self._give_up_or_wait(failed)
        if not self.diagnosis.has_minimiser:
            self._runaway.check(self.at(point))
        return point

    def _refined(self, point: core.Point, curvature: bool) -> core.Point:
        """Evidence is local, so the differences are fitted to the point before it is judged."""
        if not self._oracle.refine(point.x, curvature):
            return point
        self._run.forget()
        refined = self._run.evaluate(point.x)
        if refined.finite and self.best is point:
            self.best = refined
        return refined if refined.finite else point

    def _is_new_hope(self, x: Array) -> bool:
        """Better differences deserve another try, but fitting them is itself noisy."""
        known = len(self._refined_at)
        self._refined_at.add(x.tobytes())
        return known < len(self._refined_at) <= _MOST_HOPES

    def _test(self, here: Local, checked: core.NewtonStep | None = None) -> core.Point | None:
        """Ends the run at a minimiser, or may give another point to go on from."""
        try:
            x = self.test(here, checked)
        except Stop:
            self.best = here.point
            raise
        if self.test.last is None:
            return None
        self._progress.note_test(here.point, self.test.last.error)
        # Until the method is spent the noise of Φ is not measured, and a lower point may be noise.
        if x is not None and here.spent:
            self.diagnosis.note_lower_point(here, x)
        if self._shortcut is None:
            return None
        if x is None:
            x = self._shortcut(here, self.test.last)
        elif (value := here.value(x)) < self._last_lower - here.noise:
            self._last_lower = value
        else:  # The method has come back from there before.
            return None
        other = None if x is None else self._run.evaluate(x)
        return other if other and other.finite else None

    def _give_up_or_wait(self, failed: bool) -> None:
        norm = self.best.gradient_norm
        if self._tol is not None and self.at(self.best).gradient_is_noise(norm):
            raise endings.rounding_floor(norm, self._tol)
        if failed or not self._progress.wait_longer():
            raise endings.no_progress(norm)
