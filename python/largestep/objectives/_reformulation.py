"""The interface of a change of variables that leaves the values of Φ as they are."""

import dataclasses
from collections.abc import Iterator

import numpy as np

from .._base.backend import core
from .._base.types import Array
from ._rows import Rows, RowSet


class Reformulation:
    """Coordinates u for the coefficients x. This base class keeps u = x.

    `RowSpace`, `Scaling` and `Basis` derive from it, and apply in that order. Each takes the u of
    the one before it for its x. The last one also says how the rows are read.
    """

    def lower(self, x: Array) -> Array:
        """The u of an x."""
        return x

    def lift(self, u: Array) -> Array:
        """The x of a u."""
        return u

    def penalty(self, rows: RowSet) -> Array:
        """The l2 penalty's Hessian in u for one output, or its diagonal if it has nothing else."""
        ridge = np.zeros(rows.dim // rows.loss.outputs)
        ridge[: rows.columns] = rows.l2
        return ridge

    def design(self, rows: Rows) -> core.Design:
        """The core's view of the columns that u multiplies."""
        return rows.matrix.design

    def model(self, rows: Rows) -> core.LinearModel:
        """Φ of u. It is valid while the rows and this object live."""
        return rows.model()

    def losses(self, rows: Rows) -> Iterator[core.LinearModel]:
        """Terms that add up to Φ of u without its penalty. Each is valid until the next one."""
        yield self.model(dataclasses.replace(rows, l2=0.0))

    def squares_gradient(self, rows: Rows, threads: int, u: Array) -> Array:
        """The gradient of those terms for least squares, as accurately as it can be had."""
        return sum((loss.evaluate(u, threads)[1] for loss in self.losses(rows)), np.zeros(len(u)))


UNCHANGED = Reformulation()
