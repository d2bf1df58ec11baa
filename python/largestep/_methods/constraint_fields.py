"""Reads the values and the multipliers of the user's constraints off a point."""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse

from .._arguments.constraints import Constraints
from .._base.backend import core
from .._base.box_l1 import BoxL1
from .._base.types import EPSILON, Array
from .._evidence.conditions import Step
from .._evidence.multipliers import RowState, bound_multipliers, constraint_fields
from .._oracles.constraint_functions import ActiveRows, Constraint

_Rows = dict[Constraint, tuple[Array, Array]]  # Their values and their multipliers.


def _take_from_bounds(constraint: Constraint, x: Array, left: Array) -> Array:
    """The multipliers of rows that have become bounds. They are taken out of `left`."""
    found = np.zeros(len(constraint.lower))
    for i, j, factor in zip(*scipy.sparse.find(constraint.rows), strict=True):
        limit = (constraint.upper if left[j] / factor > 0 else constraint.lower)[i]
        if abs(limit / factor - x[j]) <= EPSILON * abs(x[j]):
            found[i], left[j] = left[j] / factor, 0
    return found


class RowsAt:
    """`run` is the one with the heeded constraints, if there are any."""

    def __init__(
        self, constraints: Constraints, box_l1: BoxL1 | None, run: core.Run | None = None
    ) -> None:
        self._constraints, self._box_l1, self.run = constraints, box_l1, run

    def fields(self, point: Any) -> dict[str, Any]:
        """Those of a result."""
        rows, on_bounds = self._of_run(point) if self.run else self._of_bounds(point)
        states = []
        for one in self._constraints.given:
            if one not in rows:  # It has no finite limit, or has become bounds.
                zeros = np.zeros(len(one.lower))
                rows[one] = (
                    one.values(point.x),
                    zeros if one.is_idle else _take_from_bounds(one, point.x, on_bounds),
                )
            states.append(RowState(*rows[one], one.lower, one.upper))
        bounds = self._constraints.bounds
        return constraint_fields(states, bounds and RowState(point.x.copy(), on_bounds, *bounds))

    def _of_bounds(self, point: Any) -> tuple[_Rows, Array]:
        if self._box_l1 is None or not point.smooth_gradient.size:
            return {}, np.zeros(len(point.x))
        return {}, bound_multipliers(self._box_l1, point.x, point.smooth_gradient)

    def _of_run(self, point: core.Point) -> tuple[_Rows, Array]:
        assert self.run is not None
        heeded, rows, first = self._constraints.heeded, {}, 1
        if point.finite:
            values, multipliers, _ = core.row_state(self.run, point)
        else:
            values = multipliers = np.full(
                1 + sum(len(c.lower) for c in heeded) + len(point.x), np.nan
            )
        for one in heeded:
            own = slice(first, first := first + len(one.lower))
            rows[one] = values[own], multipliers[own]
        return rows, multipliers[first:]

    def columns(self, point: Any, step: Step | None) -> dict[str, Any]:
        """Those of a trace."""
        assert self.run is not None
        multipliers = step.multipliers if step else None
        if multipliers is None:
            multipliers = core.subgradient_state(self.run, step.point if step else point)[0]
        return {
            "multipliers": np.array(multipliers)[1:],
            "violation": core.row_state(self.run, point)[2],
        }

    def active(self, point: core.Point) -> Callable[[], ActiveRows]:
        """They are picked out only if they are wanted, and that keeps nothing of the run alive."""
        rows, _ = self._of_run(point)

        def pick() -> ActiveRows:
            held = np.concatenate(
                [[False], *((v != 0) | (c.lower == c.upper) for c, (_, v) in rows.items())]
            )
            jacobian = scipy.sparse.csr_matrix(
                core.jacobian_parts(point), (len(held), len(point.x))
            )
            curved = [(c.rows, v) for c, (_, v) in rows.items() if not c.is_linear and v.any()]
            return ActiveRows(jacobian[held], curved)

        return pick
