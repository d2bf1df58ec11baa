"""What every native objective offers."""

import dataclasses
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from .._base import validate
from .._base.backend import require_memory
from .._base.separable import Separable
from .._base.source import Source
from .._base.types import Array, Mask
from ._coordinates import Chooser, plain_source
from ._rows import Rows, coefficients
from ._scaling import survey
from ._table import LossOrFactory, Table, load_rows

if TYPE_CHECKING:
    from ._dask import DaskRows


def _is_dask(data: Any) -> bool:
    return type(data).__module__.partition(".")[0] == "dask"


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
        table = dataclasses.replace(
            table, l2=validate.number("l2", table.l2, closed=True), intercept=bool(table.intercept)
        )
        if _is_dask(table.X):
            from ._dask import DaskRows

            self._rows = DaskRows(table, loss)
        else:
            self._rows = load_rows(table, loss)
        self.dim = self._rows.dim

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
        return self._rows.derivative(2, self._point("x", x), self._point("h", h))

    def deriv3(self, x: ArrayLike, h: ArrayLike) -> Array:
        """The vector D³Φ(x)[h, h]."""
        return self._rows.derivative(3, self._point("x", x), self._point("h", h))

    def deriv4(self, x: ArrayLike, h: ArrayLike) -> Array:
        """The vector D⁴Φ(x)[h, h, h]."""
        return self._rows.derivative(4, self._point("x", x), self._point("h", h))

    def lipschitz(self, order: int) -> float | None:
        """A proven global Lipschitz constant of the derivative of this order, or None."""
        p = validate.integer("order", order, 1, 4)
        factor = self._rows.loss.derivative_bound(p)
        if factor is None:
            return None
        bound = factor and factor * self._rows.moment_bound(p)
        return (1 + 1e-10) * (bound + (self._rows.l2 if p == 1 else 0))  # Covers rounding.

    def __repr__(self) -> str:
        return f"<{type(self).__name__} objective with {self.dim} unknowns>"

    def _coefficients(self) -> Mask:
        return coefficients(self._rows)

    def _source(self, order: int, term: Separable | None = None) -> Source:
        return plain_source(self._rows, order, term)

    def _chooser(
        self, x0: Array, v0: Array, order: int, threads: int, term: Separable | None
    ) -> Chooser:
        rows = self._rows
        seen = survey(rows, threads) if isinstance(rows, Rows) else rows.survey
        return Chooser(rows, seen, x0, v0, order, threads, term)
