"""From the arrays that the user passed to checked rows."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._base import validate
from ._losses import Loss, find_classes
from ._matrix import DataMatrix
from ._rows import Rows

# A loss that depends on the classes comes as a function of them.
LossOrFactory = Loss | Callable[[NDArray[Any]], Loss]


@dataclass(frozen=True, eq=False)
class Table:
    """An objective's arguments as they were passed."""

    X: Any
    y: Any
    l2: Any = 0
    intercept: bool = False
    sample_weight: Any = None
    offset: Any = None
    names: tuple[str, str] = ("X", "y")
    mean: bool = True  # Otherwise Φ is a sum.

    @property
    def named_columns(self) -> dict[str, Any]:
        return {self.names[1]: self.y, "sample_weight": self.sample_weight, "offset": self.offset}

    def columns(self, rows: int, convert: Callable[[Any], Any]) -> list[Any]:
        """y, the weights and the offset, each flat and of the right length, or None."""
        if self.y is None:
            raise TypeError(f"{self.names[1]} is None. Pass one entry for each row.")
        return [
            None if values is None else self._flatten(name, values, rows, convert)
            for name, values in self.named_columns.items()
        ]

    def _flatten(self, name: str, values: Any, rows: int, convert: Callable[[Any], Any]) -> Any:
        if np.ma.is_masked(values):
            validate.real_array(name, values)
        array = convert(values)
        if array.ndim == 2 and array.shape[1] == 1:
            array = array[:, 0]
        if array.ndim != 1:
            raise ValueError(f"{name} must have one entry a row, but has shape {array.shape}.")
        if len(array) != rows:
            raise ValueError(
                f"{name} has length {len(array)}, but {self.names[0]} has {rows} rows. "
                "The lengths must match."
            )
        return array

    def total_weight(self, weight: float) -> float:
        """What the weighted sum is divided by."""
        if not 0 < weight < np.inf:
            raise ValueError(
                f"sample_weight sums to {weight}. Pass weights with a finite sum above zero."
            )
        return weight if self.mean else 1.0


def load_block(table: Table, loss: LossOrFactory) -> Rows:
    """Rows whose loss is a weighted sum, not yet a mean."""
    matrix = DataMatrix(table.names[0], table.X, table.intercept)
    y, weights, offsets = table.columns(matrix.rows, np.asarray)
    if not isinstance(loss, Loss):
        loss = loss(find_classes(table.names[1], y))
    if weights is None:
        weights = np.ones(matrix.rows)
    else:
        weights = validate.vector("sample_weight", weights).copy()
        validate.require_all("sample_weight", weights, weights >= 0, "Weights cannot be negative.")
    offsets = np.empty(0) if offsets is None else validate.vector("offset", offsets).copy()
    targets = loss.encode(table.names[1], y)
    return Rows(loss, matrix, matrix.column_squares(), targets, weights, offsets, table.l2)


def load_rows(table: Table, loss: LossOrFactory) -> Rows:
    rows = load_block(table, loss)
    rows.weights /= table.total_weight(float(rows.weights.sum()))
    return rows
