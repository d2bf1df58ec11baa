"""The coordinates in which a native objective is minimised. Ordinary data keeps the user's."""

from dataclasses import dataclass

import numpy as np

from .._base.backend import core
from .._base.box_l1 import BoxL1
from .._base.oracle import Oracle
from .._base.types import Array, VectorMap
from ._basis import Basis, accurate_product, find_basis
from ._conditioning import MOST_EXAMINED_COLUMNS, Conditioning, examine, sample_is_resolved
from ._row_space import in_row_space
from ._rows import NativeOracle, Rows, RowSet, Scaling, coefficients, ridge_of
from ._scaling import Survey, measure_scaling, needs_scaling, survey
from ._summed import QuadraticOracle, Sum, SummedOracle


@dataclass(frozen=True, eq=False)
class Coordinates:
    """A source for one run, with its start. `source.lift` leads back to the user's x."""

    oracle: Oracle
    x0: Array
    v0: Array
    moved: bool = False  # They are not the user's.
    # None if lengths are the user's. Otherwise the map to coefficients of columns of equal size.
    balance: VectorMap | None = None


def plain_oracle(
    rows: RowSet, order: int, box_l1: BoxL1 | None, lift: VectorMap = np.copy
) -> Oracle:
    if isinstance(rows, Rows):
        return NativeOracle(rows, None, lift, box_l1)
    return SummedOracle(Sum(rows), order, lift, box_l1)


class Preconditioning:
    """Offers coordinates for runs from one start. A separable term rules out those that mix its
    variables."""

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
        self._embed: VectorMap = np.copy
        self.unscaled = needs_scaling(seen, rows.l2)
        # Beside a huge column, the rounding of a row's length hides the other columns.
        space = None if self.unscaled or box_l1 else in_row_space(rows, x0, v0, threads)
        self._moved = space is not None
        if space is not None:
            rows, x0, v0, self._embed = space.rows, space.x0, space.v0, space.lift
            seen = survey(space.rows, threads)
            self.unscaled = needs_scaling(seen, rows.l2)
        self._rows, self._seen, self._x0, self._v0 = rows, seen, x0, v0

    def isometric(self) -> Coordinates:
        """The user's, or those of the rows' space. Every method takes the same steps in both."""
        oracle = plain_oracle(self._rows, self._order, self._box_l1, self._embed)
        return Coordinates(oracle, self._x0, self._v0, self._moved)

    def conditioned(self) -> Coordinates:
        """Coordinates in which the Hessian shows all the data's curvature."""
        rows, threads, box_l1 = self._rows, self._threads, self._box_l1
        scaling = None
        if self.unscaled:
            centre = not (box_l1 and box_l1.affects[~coefficients(rows)].any())
            scaling = measure_scaling(rows, self._seen, threads, centre)
            box_l1 = box_l1 and scaling.lower_box_l1(box_l1)
        ridge = ridge_of(rows, scaling)
        found = None if box_l1 else self._examine(scaling, ridge)
        view: Basis | Scaling | None = scaling
        hessian: Array | None = None
        settle: VectorMap = np.copy
        if found and not found.resolved:
            scaling = scaling or measure_scaling(rows, self._seen, threads)
            view = find_basis(rows, scaling, ridge_of(rows, scaling), threads)
        elif found and rows.loss.is_quadratic:
            hessian, settle = found.filled_gram() + np.diag(ridge), found.least_penalty(ridge)

        x0, balance, lift = self._maps(view)
        oracle: Oracle
        if isinstance(rows, Rows) and hessian is None and not isinstance(view, Basis):
            oracle = NativeOracle(rows, scaling, lift, box_l1)
        else:
            total, factored = Sum(rows, view, threads), isinstance(view, Basis)
            if factored and rows.loss.is_quadratic:
                hessian = total.expand(x0, True)[2]
            oracle = (
                SummedOracle(total, self._order, lift, box_l1)
                if hessian is None
                else QuadraticOracle(total, hessian, settle, lift)
            )
            if found:
                matrices = factored * (1 + rows.loss.is_quadratic)
                oracle.charge(found.passes + matrices, 1 + matrices)
        return Coordinates(oracle, x0, x0, self._moved or view is not None, balance)

    def _examine(self, scaling: Scaling | None, ridge: Array) -> Conditioning | None:
        """None where there is no need or no way to form the Gram matrix."""
        rows, columns = self._rows, self._rows.columns
        if columns > MOST_EXAMINED_COLUMNS or not rows.loss.is_sum:
            return None
        sizes = self._seen.sizes if scaling is None else scaling.squares
        held = (ridge[:columns] >= core.visible_penalty * sizes[:columns]).all()
        if not isinstance(rows, Rows):
            return None if held else examine(rows, scaling, ridge, self._threads)
        if not rows.loss.is_quadratic and (
            held or (scaling is None and sample_is_resolved(rows, self._threads))
        ):
            return None
        return examine(rows, scaling, ridge, self._threads)

    def _maps(self, view: Basis | Scaling | None) -> tuple[Array, VectorMap | None, VectorMap]:
        """The start in the view, and the maps from the view to scaled and to the user's x."""
        if view is None:
            return self._x0, None, self._embed
        scaling = view.scaling if isinstance(view, Basis) else view
        x0 = scaling.lower(self._x0)
        balance: VectorMap = np.copy
        if isinstance(view, Basis):
            scaled = x0.reshape(self._rows.loss.outputs, -1)
            along, matrix = scaled @ view.axes, view.matrix.T
            # Φ does not depend on what the axes leave out, so that part of the start stays.
            stays = len(view.lengths) < len(view.axes) and not np.any(self._rows.l2)
            rest = stays * (scaled - along @ view.axes.T)
            x0 = np.ravel(along * view.lengths)

            def balance(u: Array) -> Array:
                return np.ravel(rest + accurate_product(u.reshape(len(rest), -1), matrix))

        def lift(u: Array) -> Array:
            if np.array_equal(u, x0):  # There and back would round it.
                return self._start.copy()
            return self._embed(scaling.lift(balance(u)))

        return x0, balance, lift
