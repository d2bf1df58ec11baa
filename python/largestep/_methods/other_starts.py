"""A run with nonlinear constraints starts again, after it has ended at no solution.

A local minimum of the violation, or a point at which the active gradients are dependent, draws in
the runs from only some starts. So a run from elsewhere often finds a solution.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from .._base.box_l1 import BoxL1
from .._base.scales import generic_direction, typical_sizes
from .._base.status import Status
from .._base.types import Array
from .._diagnostics import constraint_endings
from .run import Outcome

# How far each start lies from x0, beside the sizes of the variables. The first stays near, since
# x0 may be a good guess.
_SPREADS = (0.3, 1.0, 1.0)
# Two runs that end within this share of the sizes have been drawn to the same point.
_SAME_END = 1e-3


class Attempt(NamedTuple):
    outcome: Outcome
    violation: float  # Zero if the point counts as feasible.

    def is_better_than(self, other: "Attempt") -> bool:
        if self.violation == other.violation == 0:
            return self.outcome.point.value < other.outcome.point.value
        # A run that was cut short on its way to the feasible set has found nothing out.
        has_answer = self.violation == 0 or self.outcome.stop.status == Status.INFEASIBLE
        return has_answer and self.violation < other.violation


def depends_on_start(outcome: Outcome) -> bool:
    return not {"infeasible", "no_progress"}.isdisjoint(outcome.stop.findings)


def _starts(x0: Array, box_l1: BoxL1 | None) -> Iterator[Array]:
    """A move that would leave the bounds is turned round, since slopes often vanish on them."""
    reach = typical_sizes(x0, x0)
    if box_l1:
        reach = np.minimum(reach, box_l1.upper / 2 - box_l1.lower / 2)
    for k, spread in enumerate(_SPREADS):
        move = spread * reach * generic_direction(len(x0), k)
        x = x0 + move
        yield box_l1.project(np.where(box_l1.project(x) == x, x, x0 - move)) if box_l1 else x


def best_from_other_starts(
    first: Attempt, attempt: Callable[[Array], Attempt | None], x0: Array, box_l1: BoxL1 | None
) -> Outcome:
    """`attempt` runs from a start, and gives None if it cannot."""
    best, count = first, 0
    for other in filter(None, map(attempt, _starts(x0, box_l1))):
        stop, x = other.outcome.stop, other.outcome.point.x
        if stop.status == Status.CALLBACK:
            return other.outcome
        count += 1
        is_same = all(np.abs(x - best.outcome.point.x) <= _SAME_END * typical_sizes(x, x0))
        if stop.status == Status.SUCCESS if is_same else other.is_better_than(best):
            best = other
        if is_same or not depends_on_start(best.outcome):
            break
    if count:
        best.outcome.stop.noting(constraint_endings.other_starts_note(count, best is first))
    return best.outcome
