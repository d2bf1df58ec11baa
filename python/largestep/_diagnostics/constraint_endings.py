"""The words for the endings of a run with constraints."""

import bisect
import itertools
from collections.abc import Sequence

from .._base.backend import core
from .._base.status import Status
from . import endings
from .endings import Note, Stop

_MOST_NAMED = 5

NO_MULTIPLIERS_NOTE = Note(
    "no_multipliers",
    "No Lagrange multipliers seem to exist here: they grew without limit as x converged, "
    "because the gradients of the active constraints vanish or become dependent. x may have fewer "
    "correct digits, and v means little. Write those constraints in another form, such as a == 0 "
    "for a**2 <= 0.",
)


def other_starts_note(count: int, is_from_x0: bool) -> Note:
    runs = "A run from another start" if count == 1 else f"Runs from {count} other starts"
    words = (
        f"{runs} near x0 did no better."
        if is_from_x0
        else "The run from x0 ended at no solution, so x was found from another start near it."
    )
    return Note("other_starts", words)


class RowNames:
    """The core numbers its rows together: Φ, then those of the constraints, then the variables."""

    def __init__(self, names: Sequence[str], sizes: Sequence[int]) -> None:
        self._names, self._sizes = ["fun", *names], [1, *sizes]
        self._firsts = [0, *itertools.accumulate(self._sizes)]

    def _block(self, row: int) -> int:
        return bisect.bisect_right(self._firsts, row) - 1

    def function_of(self, row: int) -> str:
        return self._names[self._block(row)]

    def __call__(self, rows: Sequence[int]) -> str:
        parts = []
        for block, group in itertools.groupby(rows, self._block):
            own = [row - self._firsts[block] for row in group]
            if block == len(self._names):
                parts.append(f"the bounds on {endings.name_variables(own)}")
            elif self._sizes[block] == 1:
                parts.append(self._names[block])
            else:
                plural = "s" * (len(own) > 1)
                parts.append(f"row{plural} {_some([*map(str, own)], ', ')} of {self._names[block]}")
        return _some(parts, "; ")


def _some(names: list[str], between: str) -> str:
    left = len(names) - _MOST_NAMED
    return between.join(names[:_MOST_NAMED]) + f" and {left} more" * (left > 0)


def of_verdict(verdict: core.Verdict, tol: float | None, names: RowNames, violation: float) -> Stop:
    reason = verdict.reason
    if reason == "infeasible":
        return Stop(
            Status.INFEASIBLE,
            f"No feasible point was found. The violation, {violation:.2e}, is at a local minimum, "
            f"where these cannot all hold: {names(verdict.rows)}. Check them for a contradiction "
            "or, if they are not linear, try a very different start.",
            reason,
        )
    if reason == "wrong_derivative" and verdict.rows[0] > 0:
        return Stop(
            Status.WRONG_DERIVATIVE,
            f"The jac of {names(verdict.rows)} disagrees with finite differences at x. Correct it, "
            "or leave it out. largestep.check_derivatives can test one row at a time.",
        )
    if reason == "no_minimiser":
        return Stop(
            Status.NO_MINIMISER,
            "The function keeps falling as x grows within the constraints, so no finite minimiser "
            "seems to exist. A bound or a constraint may be missing, or have the wrong sign.",
            reason,
        )
    if reason == "no_progress" and verdict.multipliers_diverge:
        words = f"x has converged to a point that is not stationary, at violation {violation:.2e}."
        return Stop(Status.PRECISION_LOSS, words, reason).noting(NO_MULTIPLIERS_NOTE)
    if reason == "no_progress":
        return Stop(
            Status.PRECISION_LOSS,
            f"No step makes progress at optimality {endings.NORM} and violation {violation:.2e}. A "
            "function may have a kink or noise here, or the active constraints may have dependent "
            "gradients. Try another start, a larger tol, or exact derivatives.",
            reason,
        )
    if reason == "small_gradient":
        stop = Stop(
            Status.SUCCESS,
            f"Converged: the optimality {endings.NORM}, the violation {violation:.2e} and the "
            f"products of the multipliers with their slacks are at most {tol:.2e}.",
            reason,
        )
    else:
        stop = endings.of_verdict(verdict, tol)
    is_success = stop.status == Status.SUCCESS
    return stop.noting(NO_MULTIPLIERS_NOTE) if is_success and verdict.multipliers_diverge else stop
