"""What every native objective offers."""

import dataclasses
import functools
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from .._base import validate
from .._base.box_l1 import BoxL1
from .._base.machine import default_threads, require_memory
from .._base.oracle import Oracle
from .._base.types import Array, Mask, VectorMap
from ._coordinates import Preconditioning, plain_oracle
from ._least_norm import nearest_equivalent
from ._row_space import in_row_space
from ._rows import Rows, coefficients
from ._scaling import Survey, needs_scaling, survey
from ._table import LossOrFactory, Table, load_rows

if TYPE_CHECKING:
    from ._dask import DaskRows


def _is_dask(data: Any) -> bool:
    return hasattr(type(data), "to_delayed")


def _parse_l2(l2: Any) -> float | Array:
    if np.ndim(l2) == 0:
        return validate.number("l2", l2, closed=True)
    each = validate.vector("l2", l2)
    validate.require_all("l2", each, each >= 0, "l2 cannot be negative.")
    return each.copy()


class Objective:
    """The base of the classes in `largestep.objectives`; it is not made or subclassed directly.

    The data matrix is read in place where its layout allows, so do not change it while the
    objective is in use. One objective may serve several threads at once.
    """

    _rows: "Rows | DaskRows"
    dim: int
    """The number of unknowns."""

    def _load(self, table: Table, loss: LossOrFactory) -> None:
        if not isinstance(table.intercept, bool | np.bool_) and table.intercept not in (0, 1):
            raise TypeError(f"intercept must be True or False, not {table.intercept!r}.")
        table = dataclasses.replace(table, l2=_parse_l2(table.l2), intercept=bool(table.intercept))
        if _is_dask(table.X):
            from ._dask import DaskRows

            self._rows = DaskRows(table, loss)
        else:
            self._rows = load_rows(table, loss)
        self.dim = self._rows.dim
        if np.shape(table.l2) not in ((), (self._rows.columns,)):
            raise ValueError(
                f"l2 has length {np.size(table.l2)}, but {table.names[0]} has {self._rows.columns} "
                "columns. Pass one number, or one for each column and none for the intercept."
            )

    def _point(self, name: str, x: ArrayLike) -> Array:
        return validate.vector(name, x, self.dim)

    def __call__(self, x: ArrayLike) -> float:
        return self.value(x)

    def value(self, x: ArrayLike) -> float:
        """Φ(x)"""
        return self._rows.evaluate(self._point("x", x))[0]

    def gradient(self, x: ArrayLike) -> Array:
        """∇Φ(x)"""
        return self._rows.evaluate(self._point("x", x))[1]

    def hessian(self, x: ArrayLike) -> Array:
        """∇²Φ(x), as a dense array."""
        require_memory(self.dim, "Use hessp; solve() does so by itself.", copies=2)
        return self._rows.hessian(self._point("x", x))

    def hessp(self, x: ArrayLike, h: ArrayLike) -> Array:
        """∇²Φ(x) h"""
        return self._derivative(2, x, h)

    def deriv3(self, x: ArrayLike, h: ArrayLike) -> Array:
        """The vector D³Φ(x)[h, h]."""
        return self._derivative(3, x, h)

    def deriv4(self, x: ArrayLike, h: ArrayLike) -> Array:
        """The vector D⁴Φ(x)[h, h, h]."""
        return self._derivative(4, x, h)

    def _derivative(self, order: int, x: ArrayLike, h: ArrayLike) -> Array:
        return self._rows.derivative(order, self._point("x", x), self._point("h", h))

    def lipschitz(self, order: int) -> float | None:
        """A proven global Lipschitz constant of the derivative of this order, or None."""
        p = validate.integer("order", order, 1, 4)
        factor = self._rows.loss.derivative_bound(p)
        if factor is None:
            return None
        bound = factor and factor * self._rows.moment_bound(p)
        penalty = float(np.max(self._rows.l2)) if p == 1 else 0
        return (1 + 1e-10) * (bound + penalty)  # Covers rounding.

    def __repr__(self) -> str:
        return f"<{type(self).__name__} objective with {self.dim} unknowns>"

    @property
    def _in_memory(self) -> Rows:
        """For the estimators, which the methods below serve."""
        assert isinstance(self._rows, Rows)
        return self._rows

    def _on(self, rows: Rows) -> "Objective":
        other = object.__new__(type(self))
        other._rows, other.dim = rows, rows.dim
        return other

    @functools.cached_property
    def _has_entries(self) -> Mask:
        """For each column, and the intercept."""
        return self._in_memory.column_squares > 0

    def _with_l2(self, l2: float) -> "Objective":
        other = self._on(self._in_memory.with_l2(l2))
        other._survey = self._survey
        return other

    def _in_row_space(self) -> tuple["Objective", VectorMap] | None:
        """With the map back, if a run from zero would go there."""
        if needs_scaling(self._survey, 0.0):
            return None
        zero = np.zeros(self.dim)
        space = in_row_space(self._in_memory, zero, zero, default_threads())
        return None if space is None else (self._on(space.rows), space.lift)

    def _nearest_equivalent(self, x: Array, origin: Array) -> Array:
        return nearest_equivalent(self._in_memory, x, origin, default_threads())

    @functools.cached_property
    def _survey(self) -> Survey:
        return survey(self._rows, 1) if isinstance(self._rows, Rows) else self._rows.survey

    def _coefficients(self) -> Mask:
        return coefficients(self._rows)

    def _oracle(self, order: int, box_l1: BoxL1 | None = None) -> Oracle:
        return plain_oracle(self._rows, order, box_l1)

    def _preconditioning(
        self, x0: Array, v0: Array, order: int, threads: int, box_l1: BoxL1 | None
    ) -> Preconditioning:
        return Preconditioning(self._rows, self._survey, x0, v0, order, threads, box_l1)
