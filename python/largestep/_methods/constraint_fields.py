"""Reads the values and the multipliers of the user's constraints off a point."""

from typing import Any

import numpy as np
import scipy.sparse

from .._arguments.constraints import Constraints
from .._base.backend import core
from .._base.box_l1 import BoxL1
from .._base.types import EPSILON, Array
from .._evidence.multipliers import RowState, bound_multipliers, constraint_fields
from .._oracles.constraint_functions import Constraint


def _take_from_bounds(constraint: Constraint, x: Array, left: Array) -> Array:
    """The multipliers of rows that have become bounds. They are taken out of `left`."""
    found = np.zeros(len(constraint.lower))
    for i, j, factor in zip(*scipy.sparse.find(constraint.rows), strict=True):
        limit = (constraint.upper if left[j] / factor > 0 else constraint.lower)[i]
        if abs(limit / factor - x[j]) <= EPSILON * abs(x[j]):
            found[i], left[j] = left[j] / factor, 0
    return found


def fields_at(
    constraints: Constraints, box_l1: BoxL1 | None, point: Any, run: core.Run | None
) -> dict[str, Any]:
    """`run` is the one with the heeded constraints, if there are any."""
    x, dim = point.x, len(point.x)
    known = run is not None and point.finite
    if run is not None and known:
        values, weights, _ = core.row_state(run, point)
        on_bounds = weights[-dim:]
    elif run is None and box_l1 and point.smooth_gradient.size:
        on_bounds = bound_multipliers(box_l1, x, point.smooth_gradient)
    else:
        on_bounds = np.zeros(dim)
    rows, first = [], 1
    for one in constraints.given:
        size, is_heeded = len(one.lower), run is not None and not one.is_idle
        if is_heeded and known:
            state = values[first : first + size], weights[first : first + size]
            first += size
        elif is_heeded:
            state = one.values(x) if one.is_linear else np.full(size, np.nan), np.full(size, np.nan)
        else:
            state = one.values(x), np.zeros(size) if one.is_idle else _take_from_bounds(one, x, on_bounds)
        rows.append(RowState(*state, one.lower, one.upper))
    bounds = constraints.bounds
    return constraint_fields(rows, bounds and RowState(x.copy(), on_bounds, *bounds))
