"""Rows that stay on Dask workers. Each round runs the C++ kernels on every block, and sums."""

import functools
import re
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from .._base.types import Array
from ._losses import Loss, find_classes
from ._matrix import check_shape
from ._partitions import Partitions, dask, tasks
from ._rows import Rows, add
from ._scaling import Survey, join_surveys, survey
from ._summed import Sum
from ._table import LossOrFactory, Table, load_block

_FAN_IN = 16
_T = TypeVar("_T")


class _Block:
    """One block's rows, with the size that tells the scheduler not to move them."""

    def __init__(self, rows: Rows) -> None:
        self.rows = rows

    def __sizeof__(self) -> int:
        matrix = self.rows.matrix
        return (
            int(12 * matrix.data.nnz if matrix.is_sparse else matrix.data.nbytes) + 16 * matrix.rows
        )


def _in_block(first_row: int, task: Callable[..., Any], *arguments: Any) -> Any:
    """Run a check on a block, and make the row in its error count from the top of the data."""
    try:
        return task(*arguments)
    except (ValueError, TypeError) as error:
        message = re.sub(
            r"(?<=\w\[)\d+", lambda row: str(int(row[0]) + first_row), str(error), count=1
        )
        raise type(error)(message) from None


def _classes(name: str, parts: tuple[Any, ...]) -> NDArray[Any]:
    return find_classes(name, np.asarray(parts[1]).ravel())


def _load(names: tuple[str, str], intercept: bool, loss: Loss, parts: tuple[Any, ...]) -> _Block:
    X, y, weights, offset = parts
    return _Block(load_block(Table(X, y, 0, intercept, weights, offset, names), loss))


def _on_rows(block: _Block, task: Callable[..., _T]) -> _T:
    return task(block.rows)


class _Task:
    """Keeps Dask from searching the arguments for collections, once for each block."""

    def __init__(self, function: Callable[..., Any], arguments: tuple[Any, ...]) -> None:
        self._function, self._arguments = function, arguments

    def __call__(self, rows: Rows) -> Any:
        return self._function(rows, 1, *self._arguments)  # Dask gives each task one thread.


def _moment_bound(rows: Rows, threads: int, p: int) -> tuple[float]:
    return (rows.moment_bound(p),)


class DaskRows:
    def __init__(self, table: Table, loss: LossOrFactory) -> None:
        if isinstance(loss, Loss) and not loss.is_sum:
            raise TypeError("LogSumExp is not a sum over rows, so A cannot be a Dask array.")
        names = table.names
        partitions = Partitions(table.X, table.named_columns)
        shape = partitions.outline(table.X).shape
        check_shape(names[0], shape)
        table.columns(shape[0], partitions.outline)
        blocks = list(zip(*partitions.blocks(), strict=True))

        if not isinstance(loss, Loss):
            found = tasks(_in_block, ((first, _classes, names[1], b) for first, b in blocks))
            loss = loss(find_classes(names[1], np.concatenate(dask.compute(*found))))
        self.loss, self.l2 = loss, table.l2
        load = functools.partial(_load, names, table.intercept, loss)
        # Persisted with their recipes, so that the scheduler rebuilds those of a lost worker.
        self._blocks = dask.persist(*tasks(_in_block, ((first, load, b) for first, b in blocks)))
        self._total = table.total_weight(self.survey.weight)
        self.dim = loss.outputs * (shape[1] + table.intercept)

    @functools.cached_property
    def survey(self) -> Survey:
        return self.fold(survey, join_surveys, 1)

    @property
    def total(self) -> float:
        return self._total

    @property
    def columns(self) -> int:
        return len(self.survey.squares)

    def fold(
        self, task: Callable[..., _T], join: Callable[..., _T], threads: int, *arguments: Any
    ) -> _T:
        """Joins in a fixed order, so that the result does not depend on the schedule."""
        each = _Task(task, arguments)
        parts = tasks(_on_rows, ((block, each) for block in self._blocks))
        while len(parts) > _FAN_IN:
            groups = range(0, len(parts), _FAN_IN)
            parts = tasks(join, (tuple(parts[i : i + _FAN_IN]) for i in groups))
        return join(*dask.compute(*parts, optimize_graph=False))

    def has_minimiser(self) -> bool | None:
        return True if self.loss.kernel == "power" else None

    def evaluate(self, x: Array) -> tuple[float, Array]:
        return Sum(self).expand(x, False)[:2]

    def hessian(self, x: Array) -> Array:
        return np.asarray(Sum(self).expand(x, True)[2])

    def derivative(self, order: int, x: Array, h: Array) -> Array:
        return Sum(self).derivative(order, x, h)

    def moment_bound(self, p: int) -> float:
        return float(self.fold(_moment_bound, add, 1, p)[0] / self._total)
