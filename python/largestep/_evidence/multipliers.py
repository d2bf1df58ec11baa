"""The fields of a result that concern constraints and bounds."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from .._base.box_l1 import BoxL1
from .._base.types import Array


class RowState(NamedTuple):
    """Of one constraint at a point."""

    values: Array
    multipliers: Array
    lower: Array
    upper: Array


def bound_multipliers(box_l1: BoxL1, x: Array, gradient: Array) -> Array:
    """What the bounds balance of the gradient, once the l1 term has done what it can."""
    weights = box_l1.l1
    left = gradient + np.clip(
        -gradient, np.where(x > 0, weights, -weights), np.where(x < 0, -weights, weights)
    )
    holds = np.where(left > 0, x <= box_l1.lower, x >= box_l1.upper)
    return np.where(holds, -left, 0.0)


def _in_slsqp_order(rows: Sequence[RowState]) -> Array:
    """SLSQP has equalities first, and then each constraint's lower limits before its upper ones.

    It moves the inequalities of a constraint that has both kinds to the end.
    """
    equalities, inequalities, moved = ([np.empty(0)] for _ in range(3))
    for _, v, lower, upper in rows:
        equal = lower == upper
        below, above = ~equal & (lower > -np.inf), ~equal & (upper < np.inf)
        equalities.append(-v[equal])
        both = [np.maximum(-v[below], 0), np.maximum(v[above], 0)]
        (moved if equal.any() else inequalities).extend(both)
    return np.concatenate(equalities + inequalities + moved) + 0.0


def constraint_fields(rows: Sequence[RowState], bounds: RowState | None) -> dict[str, Any]:
    values, lower, upper = (np.concatenate([np.empty(0), *(r[k] for r in rows)]) for k in (0, 2, 3))
    violation = float(np.maximum(lower - values, values - upper).max(initial=0))
    both = [*rows, bounds] if bounds else rows
    return {
        "v": [one.multipliers for one in both],
        "constr": [one.values for one in both],
        "multipliers": _in_slsqp_order(rows),
        "constr_violation": violation,
        "maxcv": violation,
    }
