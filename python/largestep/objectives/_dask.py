"""Rows that stay on Dask workers. Each round runs the C++ kernels on every block, and sums."""

import dataclasses
import math
import re
import uuid
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._base.backend import core, import_extra
from .._base.source import PythonSource
from .._base.types import Array, VectorMap
from ._losses import Loss, find_classes
from ._matrix import check_shape
from ._rows import Rows
from ._table import LossOrFactory, Table, load_block

dask = import_extra("dask", "dask")
da = import_extra("dask.array", "dask")

# Up to this size a Hessian costs less than a second round, so every evaluation brings one.
_LARGEST_EAGER = 400
_LARGEST_MATRIX = 3000
_FAN_IN = 16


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


def _load(make: Callable[..., Table], loss: Loss, *arrays: Any) -> _Block:
    return _Block(load_block(make(*arrays), loss))


@dataclasses.dataclass(frozen=True)
class _TableMaker:
    names: tuple[str, str]
    intercept: bool

    def __call__(self, X: Any, y: Any, weights: Any, offset: Any) -> Table:
        return Table(X, y, 0, self.intercept, weights, offset, self.names)


# Dask gives each task a thread, so the kernels take one.
def _evaluate(block: _Block, x: Array, with_hessian: bool) -> tuple[Any, ...]:
    model = block.rows.model()
    value, gradient = model.evaluate(x, 1)
    return (value, gradient, model.hessian(x, 1)) if with_hessian else (value, gradient)


def _derivative(block: _Block, order: int, x: Array, h: Array) -> tuple[Array]:
    return (block.rows.model().derivative(order, x, h, 1),)


def _weight(block: _Block) -> tuple[float]:
    return (float(block.rows.weights.sum()),)


def _moment_bound(block: _Block, p: int) -> tuple[float]:
    return (block.rows.moment_bound(p),)


def _add(*parts: tuple[Any, ...]) -> tuple[Any, ...]:
    return tuple(sum(terms) for terms in zip(*parts, strict=True))


def _tasks(function: Callable[..., Any], arguments: Iterable[tuple[Any, ...]]) -> list[Any]:
    """One new group of tasks. A group that grew would be scheduled with no regard to its data."""
    group, call = f"largestep{function.__name__}-{uuid.uuid4().hex}", dask.delayed(function)
    return [call(*given, dask_key_name=(group, i)) for i, given in enumerate(arguments)]


def _as_dask(values: Any) -> Any:
    """A Dask array whose chunk sizes are known."""
    if hasattr(values, "to_dask_array"):
        return values.to_dask_array(lengths=True)
    if not isinstance(values, da.Array):
        return da.from_array(np.asarray(values), chunks=-1)
    return values.copy().compute_chunk_sizes() if math.isnan(values.size) else values


class DaskRows:
    def __init__(self, table: Table, loss: LossOrFactory) -> None:
        if isinstance(loss, Loss) and loss.kernel == "log_sum_exp":
            raise TypeError("LogSumExp is not a sum over rows, so A cannot be a Dask array.")
        X = _as_dask(table.X)
        check_shape(table.names[0], X.shape)
        X = X.rechunk({1: -1})
        heights = X.chunks[0]
        columns = [
            [None] * len(heights) if column is None else column.rechunk((heights,)).to_delayed()
            for column in table.columns(X.shape[0], _as_dask)
        ]
        firsts = (np.cumsum(heights) - heights).tolist()
        pieces = zip(firsts, X.to_delayed().ravel(), *columns, strict=True)
        blocks = [piece for piece, height in zip(pieces, heights, strict=True) if height > 0]

        if not isinstance(loss, Loss):
            found = _tasks(_in_block, ((b[0], find_classes, table.names[1], b[2]) for b in blocks))
            labels: NDArray[Any] = np.concatenate(dask.compute(*found))
            loss = loss(find_classes(table.names[1], labels))
        self.loss, self.l2 = loss, table.l2
        maker = _TableMaker(table.names, table.intercept)
        # Persisted with their recipes, so that the scheduler rebuilds those of a lost worker.
        self._blocks = dask.persist(
            *_tasks(_in_block, ((b[0], _load, maker, loss, *b[1:]) for b in blocks))
        )
        self._total = table.total_weight(self._round(_weight)[0])
        ridge = np.append(np.full(X.shape[1], table.l2), [0.0] * table.intercept)
        self._ridge = np.tile(ridge, loss.outputs)
        self.dim = len(self._ridge)

    def _round(self, task: Callable[..., tuple[Any, ...]], *arguments: Any) -> tuple[Any, ...]:
        """Sum in a fixed order, so that the result does not depend on the schedule."""
        parts = _tasks(task, ((block, *arguments) for block in self._blocks))
        while len(parts) > _FAN_IN:
            groups = range(0, len(parts), _FAN_IN)
            parts = _tasks(_add, (tuple(parts[i : i + _FAN_IN]) for i in groups))
        return _add(*dask.compute(*parts, optimize_graph=False))

    def expand(self, x: Array, with_hessian: bool) -> tuple[float, Array, Array | None]:
        value, gradient, *rest = (
            part / self._total for part in self._round(_evaluate, x, with_hessian)
        )
        hessian = rest[0] + np.diag(self._ridge) if rest else None
        return value + x @ (self._ridge * x) / 2, gradient + self._ridge * x, hessian

    def evaluate(self, x: Array) -> tuple[float, Array]:
        return self.expand(x, False)[:2]

    def hessian(self, x: Array) -> Array:
        return np.asarray(self.expand(x, True)[2])

    def derivative(self, order: int, x: Array, h: Array) -> Array:
        result: Array = self._round(_derivative, order, x, h)[0] / self._total
        return result + self._ridge * h if order == 2 else result

    def moment_bound(self, p: int) -> float:
        return float(self._round(_moment_bound, p)[0] / self._total)

    def source(self, order: int) -> "DaskSource":
        return DaskSource(self, order)


class DaskSource(PythonSource):
    """Prices work in rounds: a Hessian that came with its gradient is free."""

    product_cost = 1.0

    def __init__(self, rows: DaskRows, order: int) -> None:
        super().__init__(rows.dim)
        self._rows = rows
        self._eager = order > 1 and self.dim <= _LARGEST_EAGER
        if self.dim <= _LARGEST_MATRIX:
            self.matrix_cost = 0 if self._eager else self.dim / 100
        self._recent: dict[bytes, Array] = {}
        self._rounds = self._hessians = 0

    def counts(self, run: core.Run) -> dict[str, int]:
        return super().counts(run) | {"nhev": self._hessians, "nrounds": self._rounds}

    def _expand(self, x: Array, with_hessian: bool) -> tuple[float, Array]:
        self._rounds += 1
        value, gradient, hessian = self._rows.expand(x, with_hessian)
        if hessian is not None:
            self._hessians += 1
            # A line search may end at a trial before its last.
            kept = list(self._recent.items())[-3:] if self._eager else []
            self._recent = dict([*kept, (x.tobytes(), hessian)])
        return value, gradient

    def evaluate(self, x: Array, ceiling: float) -> tuple[float, Array]:
        return self._expand(x, self._eager)

    def hessian(self, x: Array, rough: bool) -> Array:
        if x.tobytes() not in self._recent:
            self._expand(x, True)
        return self._recent[x.tobytes()]

    def derivative(self, x: Array, order: int) -> VectorMap:
        def apply(h: Array) -> Array:
            self._rounds += 1
            return self._rows.derivative(order, x, h)

        return apply
