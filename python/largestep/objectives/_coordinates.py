"""The coordinates in which a native objective is minimised. Ordinary data keeps the user's."""

import functools
from dataclasses import dataclass

import numpy as np

from .._base.backend import core
from .._base.box_l1 import BoxL1
from .._base.oracle import Oracle
from .._base.types import Array, VectorMap
from ._basis import find_basis
from ._conditioning import MOST_EXAMINED_COLUMNS, Conditioning, examine, sample_is_resolved
from ._reformulation import UNCHANGED, Reformulation
from ._row_space import in_row_space
from ._rows import NativeOracle, Rows, RowSet, coefficients
from ._scaling import Scaling, Survey, is_off_centre, measure_scaling, needs_scaling, survey
from ._summed import QuadraticOracle, Sum, SummedOracle


@dataclass(frozen=True, eq=False)
class Coordinates:
    """An oracle for one run, with its start. `oracle.lift` leads back to the user's x."""

    oracle: Oracle
    x0: Array
    v0: Array
    moved: bool = False  # They are not the user's.
    # None if lengths are the user's. Otherwise the map to coefficients of columns of equal size.
    balance: VectorMap | None = None
    # With a mere scaling: the user's gradient is at most this many times as long.
    gradient_gain: float = 1.0


def plain_oracle(
    rows: RowSet,
    order: int,
    box_l1: BoxL1 | None,
    lift: VectorMap = np.copy,
    form: Reformulation = UNCHANGED,
) -> Oracle:
    """The core's kernels for rows in memory, and a sum over the blocks for Dask."""
    if isinstance(rows, Rows):
        return NativeOracle(rows, functools.partial(form.model, rows), lift, box_l1)
    return SummedOracle(Sum(rows, form), order, lift, box_l1)


class Preconditioning:
    """Offers coordinates for runs from one start.

    Bounds and l1 rule out the row space and the basis, which mix the variables.
    """

    def __init__(
        self,
        rows: RowSet,
        seen: Survey,
        x0: Array,
        v0: Array,
        order: int,
        threads: int,
        box_l1: BoxL1 | None,
    ) -> None:
        self._order, self._threads, self._start, self._box_l1 = order, threads, x0, box_l1
        # The intercepts make up for the centres, so they must have no bound and no l1.
        self._may_centre = not (box_l1 and box_l1.affects[~coefficients(rows)].any())
        # A common offset couples all the columns. A smooth run loses a step or two to that, but
        # with bounds or l1 it loses them again at each change of the active set.
        self._centres_all = bool(box_l1) and self._may_centre and is_off_centre(rows, seen, threads)
        self.unscaled = self._centres_all or needs_scaling(seen, rows.l2)
        self._space = UNCHANGED
        # Beside a huge column, the rounding of a row's length hides the other columns.
        if not (self.unscaled or box_l1) and (space := in_row_space(rows, x0, v0, threads)):
            self._space, rows, seen = space, space.rows, survey(space.rows, threads)
            self.unscaled = needs_scaling(seen, rows.l2)
        self._rows, self._seen, self._x0 = rows, seen, self._space.lower(x0)
        self._v0 = self._x0 if v0 is x0 else self._space.lower(v0)

    def isometric(self) -> Coordinates:
        """The user's, or those of the rows' space. Every method takes the same steps in both."""
        oracle = plain_oracle(self._rows, self._order, self._box_l1, self._lift)
        return Coordinates(oracle, self._x0, self._v0, self._space is not UNCHANGED)

    def conditioned(self) -> Coordinates:
        """Coordinates in which the Hessian shows all the data's curvature."""
        rows, box_l1 = self._rows, self._box_l1
        scaling = self._measure_scaling() if self.unscaled else None
        found = self._examine(scaling)
        if found and not found.resolved:
            return self._in_basis(scaling or self._measure_scaling(), found)
        form = scaling or UNCHANGED
        x0 = form.lower(self._x0)
        lift = self._lift_through(x0, form) if scaling else self._lift
        if found and rows.loss.is_quadratic:
            total, ridge = Sum(rows, form, self._threads), form.penalty(rows)
            hessian = found.filled_gram() + np.diag(ridge)
            oracle: Oracle = QuadraticOracle(total, hessian, found.least_penalty(ridge), lift)
        else:
            box_l1 = scaling.lower_box_l1(box_l1) if scaling and box_l1 else box_l1
            oracle = plain_oracle(rows, self._order, box_l1, lift, form)
        if found and isinstance(oracle, SummedOracle):  # Only these count passes over the data.
            oracle.charge(found.passes, 1)
        if scaling:
            return Coordinates(oracle, x0, x0, True, np.copy, scaling.gradient_gain)
        return Coordinates(oracle, x0, x0, self._space is not UNCHANGED)

    def _in_basis(self, scaling: Scaling, found: Conditioning) -> Coordinates:
        rows, scaled = self._rows, scaling.lower(self._x0)
        basis = find_basis(rows, scaling, scaled, self._threads)
        x0, total = basis.lower(scaled), Sum(rows, basis, self._threads)
        lift = self._lift_through(x0, basis, scaling)
        oracle = (
            QuadraticOracle(total, total.expand(x0, True)[2], np.copy, lift)
            if rows.loss.is_quadratic
            else SummedOracle(total, self._order, lift)
        )
        matrices = 1 + rows.loss.is_quadratic  # The QR factor, and the Hessian above.
        oracle.charge(found.passes + matrices, 1 + matrices)
        return Coordinates(oracle, x0, x0, True, basis.lift)

    def _measure_scaling(self) -> Scaling:
        seen = self._seen
        centred = self._centres_all | (self._may_centre & seen.far_columns)
        return measure_scaling(self._rows, seen, centred, self._threads)

    def _examine(self, scaling: Scaling | None) -> Conditioning | None:
        """None where there is no need or no way to form the Gram matrix."""
        rows, columns, form = self._rows, self._rows.columns, scaling or UNCHANGED
        if self._box_l1 or columns > MOST_EXAMINED_COLUMNS or not rows.loss.is_sum:
            return None
        ridge, sizes = form.penalty(rows), scaling.squares if scaling else self._seen.sizes
        penalised = bool((ridge[:columns] >= core.visible_penalty * sizes[:columns]).all())
        if not isinstance(rows, Rows):
            needless = penalised
        elif rows.loss.is_quadratic:  # Then the Gram matrix also solves the problem.
            needless = False
        else:
            needless = penalised or (not scaling and sample_is_resolved(rows, self._threads))
        return None if needless else examine(rows, form, ridge, self._threads)

    def _lift(self, u: Array) -> Array:
        return self._space.lift(u).copy()

    def _lift_through(self, start: Array, *forms: Reformulation) -> VectorMap:
        """The map to the user's x, through the innermost reformulation first."""

        def lift(u: Array) -> Array:
            if np.array_equal(u, start):  # There and back would round it.
                return self._start.copy()
            for form in forms:
                u = form.lift(u)
            return self._lift(u)

        return lift
