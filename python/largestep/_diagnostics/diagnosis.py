"""After a run: the deeper cause of a failure, and the notes on a success."""

from collections.abc import Callable

from .._base.backend import core
from .._base.status import Status
from . import endings
from .endings import Stop

# A run of no more evaluations than this has followed no curved valley, so the tangents that it has
# compared show as much as a chord would.
_BRIEF = 20


def explain(
    stop: Stop,
    run: core.Run,
    test: core.Termination,
    best: core.Point,
    has_arrived: Callable[[], bool],
) -> tuple[Stop, bool]:
    """The ending as the user reads it, and whether the bound on the gap holds."""
    status = stop.status
    if status in (Status.NOT_FINITE, Status.NO_MINIMISER, Status.WRONG_DERIVATIVE):
        return stop, False
    if status == Status.CALLBACK or stop.out_of_budget:  # The user wants no more calls.
        return stop, not run.seen_nonconvex
    success = status == Status.SUCCESS
    if not success and status != Status.MAXITER and test.gradient_is_wrong(best):
        return endings.wrong_derivative(), False
    if status == Status.NOT_CONVEX:
        return stop, False
    # Each look costs a call, and another to end at x, so a success gets only those that it needs.
    arrived = success and run.has_minimiser is None and has_arrived()
    if status <= Status.PRECISION_LOSS and not arrived and test.falls_for_ever(best):
        return stop.noting(endings.NO_MINIMISER_NOTE) if success else endings.no_minimiser(), False
    if status in (Status.MAXITER, Status.PRECISION_LOSS) and (tail := test.tail()).ends_run:
        return endings.of_verdict(tail), False
    watched = success and run.watches_convexity and run.counts[0] <= _BRIEF
    if run.seen_nonconvex if watched else test.is_not_convex(best):
        return stop.noting(endings.NOT_CONVEX_NOTE), False
    return stop, True
