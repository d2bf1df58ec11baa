"""Why a run failed. Each finding says no more than a few extra values of Φ have shown."""

import functools
import math
from typing import NamedTuple

import numpy as np

from .._base.backend import core
from .._base.noise import forgiving
from .._base.oracle import Oracle
from .._base.scales import typical_sizes
from .._base.status import Status
from .._base.types import Array
from . import endings, tails
from .endings import Stop
from .local import Local

# Central differences at these shares of x span every step that is neither noise nor too long.
_STEPS = 1e-2 / 4.0 ** np.arange(24)
_LIKELY_STEP = 8  # Among them, near √ε.
# Three in a row that agree within this share are the true slope.
_AGREEMENT = 0.01
# A slope of this share of the run's mean slope is clearly not that of a minimiser.
_CLEAR_SLOPE = 1e-3
# Before a tail is taken to show that there is no minimiser, a chord is cut into this many pieces.
_THOROUGH = 32
# Beyond this multiple of max(|x₀|, 1), a slope of the start's size is lost beside the curvature.
_FAR = 1e10
# A variable is named if it moves by this share of the one that moves most.
_NAMED = 0.01
# A chord shorter than this share of x shows only noise.
_SHORTEST_CHORD = 1e-3
# A path no longer than this multiple of its chord has had its tangents compared near that, and one
# of no more evaluations than this has followed no curved valley.
_STRAIGHT, _BRIEF = 1.25, 20
# On a tail the steps keep their length, over this share of the way while Φ is above 1e-300.
_CONTRACTED = 1e-3


class Path(NamedTuple):
    """The lengths of a descent's steps: all together, and the last two."""

    length: float = math.inf
    recent: float = math.inf


class Diagnosis:
    def __init__(self, run: core.Run, oracle: Oracle, start: core.Point) -> None:
        self._run, self._oracle, self.start = run, oracle, start
        self.has_minimiser = oracle.has_minimiser()
        self._bulged = False
        self.path = Path()
        self.last_step = start, start  # The ends of the last on which Φ clearly fell.

    def explain(self, stop: Stop, here: Local) -> tuple[Stop, bool]:
        """The ending with its deeper cause or its notes, and whether the gap bound holds."""
        status = stop.status
        if status in (Status.NOT_FINITE, Status.NO_MINIMISER, Status.WRONG_DERIVATIVE):
            return stop, False
        if status == Status.CALLBACK or stop.spent:  # The user wants no more calls.
            return stop, not self.seen_not_convex
        if status not in (Status.SUCCESS, Status.MAXITER) and self._jac_is_wrong(here):
            return endings.wrong_derivative(), False
        if status == Status.NOT_CONVEX:
            return stop, False
        # Each look costs a call, and another to end at x, so a success gets only those it needs.
        direction = core.distance(here.point.x, self.start.x) * (status == Status.SUCCESS)
        arrived = self.path.recent < _CONTRACTED * direction and self.has_minimiser is None
        watched = self._oracle.watch_convexity and self.path.length < _STRAIGHT * direction
        watched &= self._run.counts.evaluations <= _BRIEF
        if status <= Status.PRECISION_LOSS and not arrived and self.falls_for_ever(here):
            if status != Status.SUCCESS:
                return endings.no_minimiser(), False
            return stop.noting(endings.NO_MINIMISER_NOTE), False
        if status in (Status.MAXITER, Status.PRECISION_LOSS):
            try:
                self.refuse_tail(here, [self.last_step[1].x - self.last_step[0].x])
            except Stop as tail:
                return tail.with_traceback(None), False
        if self.seen_not_convex if watched else self.is_not_convex(here):
            return stop.noting(endings.NOT_CONVEX_NOTE), False
        return stop, True

    def falls_for_ever(self, here: Local) -> bool:
        if self.has_minimiser is not None:
            return not self.has_minimiser
        return tails.falls_for_ever(here.rays(), here.endless(here.point.x - self.start.x))

    def ran_away(self, here: Local) -> bool:
        """Whether Φ has fallen below zero so far out that rounding hides a valley's slope."""
        start, x = self.start.x, here.point.x
        far = np.abs(here.endless(x)).max() > _FAR * max(np.abs(start).max(), 1)
        return bool(far and here.point.value < 0 and not self.has_minimiser)

    def refuse_if_known_to_have_none(self) -> None:
        if self.has_minimiser is False:
            raise endings.no_minimiser()

    def refuse_tail(
        self, here: Local, directions: list[Array], newton: core.NewtonStep | None = None
    ) -> None:
        """End a run whose Φ only levels off. Unless Φ is convex, a minimiser may lie elsewhere."""
        x = here.point.x
        sizes = np.maximum(np.abs(x), np.abs(x - self.start.x))
        # A flat direction from a differenced Hessian climbs the side of its valley.
        inexact = self._oracle.curvature_errors.size
        mend = functools.partial(here.into_valley, newton) if newton and inexact else None
        for direction in () if self.has_minimiser else map(here.endless, directions):
            shares = np.nan_to_num(np.abs(direction) / sizes, nan=0)
            if not 0 < (largest := shares.max()) < np.inf:
                continue
            ahead = direction / largest
            if not tails.levels_off(here.rays(), ahead, mend):
                continue
            if (
                (newton and newton.indefinite)
                or self.is_not_convex(here, _THOROUGH)
                or tails.bulges(here.rays(), -ahead, _THOROUGH, self._oracle.precision)
            ):
                raise endings.plateau(shares > _NAMED * largest)
            raise endings.no_minimiser()

    @property
    def seen_not_convex(self) -> bool:
        return self._bulged or self._run.seen_nonconvex

    def note_lower_point(self, here: Local, x: Array) -> None:
        """No point of a convex Φ lies below a tangent."""
        fall, step = here.point.value - here.value(x), x - here.point.x
        errors = self._oracle.gradient_errors if self._oracle.gradient_error else 0
        self._bulged |= bool(fall > 2 * (np.abs(here.point.gradient) + errors) @ np.abs(step))

    def is_not_convex(self, here: Local, pieces: int = 2) -> bool:
        """As seen so far, or on the chord from the start."""
        if self.seen_not_convex or self._oracle.convex:
            return self.seen_not_convex
        back = self.start.x - here.point.x
        if np.abs(back).max() > _SHORTEST_CHORD * self.start.size:
            self._bulged = tails.bulges(here.rays(), back, pieces, self._oracle.precision)
        return self.seen_not_convex

    def _disagrees(self, here: Local, direction: Array, slack: float) -> bool:
        """Whether a steady difference along the way contradicts the slopes that `jac` gives."""
        x, value, length = here.point.x, forgiving(here.smooth_value), np.linalg.norm(direction)
        if not (self._oracle.gradient_is_users and 0 < length < np.inf):
            return False
        direction = direction / length
        steps = _STEPS / np.max(np.abs(direction) / typical_sizes(x, self.start.x))
        # One short step that agrees spares the search for a steady difference.
        short = steps[_LIKELY_STEP]
        centre = here.point.value - here.point.penalty
        if (
            abs(
                (value(x + short * direction) - centre) / short
                - here.point.smooth_gradient @ direction
            )
            < slack
        ):
            return False
        slopes = np.array(
            [(value(x + t * direction) - value(x - t * direction)) / (2 * t) for t in steps]
        )
        spreads = np.abs(np.diff(slopes))
        steady = np.maximum(spreads[1:], spreads[:-1]) < _AGREEMENT * np.abs(slopes[1:-1])
        for t, slope in zip(steps[1:-1][steady], slopes[1:-1][steady], strict=True):
            claims = [
                here.smooth_gradient(x + side * t * direction) @ direction for side in (-1, 0, 1)
            ]
            # The mean slope strays from the middle one by less than the slope varies.
            if abs(slope - claims[1]) > 2 * (np.ptp(claims) + _AGREEMENT * abs(slope)) + slack:
                return True
        return False

    def _jac_is_wrong(self, here: Local) -> bool:
        return self._disagrees(here, here.point.gradient, 0) or self.slope_contradicts_jac(here)

    def slope_contradicts_jac(self, here: Local) -> bool:
        """Whether Φ clearly still slopes along the way travelled, whatever the gradient says.

        A wrong gradient looks like a Φ that is not convex, so only that is worth the calls.
        """
        if not self._run.seen_nonconvex:
            return False
        travelled = (here.point.x - self.start.x) * here.free
        mean_slope = abs(self.start.value - here.point.value) / np.linalg.norm(travelled)
        return self._disagrees(here, travelled, _CLEAR_SLOPE * mean_slope)
