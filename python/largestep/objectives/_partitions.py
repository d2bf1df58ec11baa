"""One consistent read of Dask collections that share their rows.

A graph may give other rows, or another order, each time that it is computed. So partition i of
every collection is computed once, by one task, and all else is taken from what that task holds.
If it is lost, its parts are computed again together.
"""

import itertools
import uuid
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from .._base.backend import import_extra

dask = import_extra("dask", "dask")
Delayed = import_extra("dask.delayed", "dask").Delayed


def tasks(function: Callable[..., Any], arguments: Iterable[tuple[Any, ...]]) -> list[Any]:
    """One new group of tasks. A group that grew would be scheduled with no regard to its data."""
    group, call = f"largestep{function.__name__}-{uuid.uuid4().hex}", dask.delayed(function)
    return [call(*given, dask_key_name=(group, i)) for i, given in enumerate(arguments)]


def _partitions(collection: Any) -> list[Any]:
    """Optimising each collection alone would give each its own copy of the tasks they share."""
    if type(collection).__module__.startswith("dask_expr."):  # Its `to_delayed` always optimises.
        graph = collection.__dask_graph__()
        return [Delayed(key, graph) for key in collection.__dask_keys__()]
    if not hasattr(collection, "chunks"):
        return list(collection.to_delayed(optimize_graph=False))
    whole_rows = collection.rechunk({1: -1}) if collection.ndim == 2 else collection
    return list(whole_rows.to_delayed(optimize_graph=False).ravel())


def _hold(*parts: Any) -> tuple[Any, ...]:
    return parts


def _heights(held: tuple[Any, ...]) -> list[int]:
    return [0 if part is None else part.shape[0] for part in held]


def _take(held: tuple[Any, ...], which: int, first: int, end: int) -> Any:
    return np.asarray(held[which])[first:end]


def _assemble(held: tuple[Any, ...], *columns: Any) -> tuple[Any, ...]:
    """A column comes as its place in `held`, as a list of pieces, or as None."""
    joined = (np.concatenate(c) if isinstance(c, list) else c and held[c] for c in columns)
    return held[0], *joined


def _fingerprint(held: tuple[Any, ...], which: int) -> str:
    return str(dask.base.tokenize(held[which]))


def _conversions(collection: Any) -> set[str]:
    """The layers of an array's graph that Dask made from frames, each with its own read."""
    layers = collection.dask.layers if hasattr(collection, "chunks") else ()
    return {name for name in layers if "values" in name.split("-")}


class Partitions:
    """X with some columns, each of which is a Dask collection, an array in memory or None."""

    def __init__(self, X: Any, columns: dict[str, Any]) -> None:
        self._columns = list(columns.values())
        given = [X, *self._columns]
        lazy = [_partitions(c) if dask.is_dask_collection(c) else [] for c in given]
        self._held = dask.persist(*tasks(_hold, itertools.zip_longest(*lazy)))
        for which, (name, column) in enumerate(columns.items(), 1):
            if lazy[which] and _conversions(column) != _conversions(X):
                self._require_fixed_order(name, which, lazy[which])
        if all(_has_known_chunks(c) for c, parts in zip(given, lazy, strict=True) if parts):
            chunks = (c.chunks[0] if parts else () for c, parts in zip(given, lazy, strict=True))
            heights = list(itertools.zip_longest(*chunks, fillvalue=0))
        else:
            heights = dask.compute(*tasks(_heights, ((held,) for held in self._held)))
        self._edges = np.cumsum([[0] * len(given), *heights], axis=0).T.tolist()
        self._shapes = {
            id(c): (edges[-1], *c.shape[1:])
            for c, parts, edges in zip(given, lazy, self._edges, strict=True)
            if parts
        }

    def _require_fixed_order(self, name: str, which: int, parts: list[Any]) -> None:
        """A column that Dask reads apart from X can match it only if it is the same each time."""
        held = self._held[: len(parts)]
        first = dask.compute(*tasks(_fingerprint, ((each, which) for each in held)))
        again = dask.compute(*tasks(_fingerprint, (((part,), 0) for part in parts)))
        if first != again:
            raise ValueError(
                f"{name} changes each time that Dask computes it, as after a shuffle, and it is "
                "computed apart from the data matrix, so their rows would not match. Pass the "
                "frame's columns without .values or .to_dask_array(), or persist() the frame first."
            )

    def outline(self, values: Any) -> Any:
        """An array with the shape of X or of a column."""
        shape = self._shapes.get(id(values))
        return np.asarray(values) if shape is None else np.broadcast_to(0, shape)

    def _column(self, which: int, first: int, end: int) -> Any:
        values, edges = self._columns[which - 1], self._edges[which]
        if values is None:
            return None
        if not dask.is_dask_collection(values):
            return [dask.delayed(np.asarray(values)[first:end], traverse=False)]
        if edges == self._edges[0]:
            return which
        spans = zip(self._held, edges, edges[1:], strict=False)
        overlaps = (
            (held, which, max(first - low, 0), end - low)
            for held, low, high in spans
            if max(first, low) < min(end, high)
        )
        return tasks(_take, overlaps)

    def blocks(self) -> tuple[list[int], list[Any]]:
        """For each partition of X that has rows: its first row, and a task for (X, *columns)."""
        edges, places = self._edges[0], range(1, len(self._edges))
        spans = [s for s in zip(self._held, edges, edges[1:], strict=False) if s[1] < s[2]]
        parts = ((held, *(self._column(k, low, high) for k in places)) for held, low, high in spans)
        return [low for _, low, _ in spans], tasks(_assemble, parts)


def _has_known_chunks(collection: Any) -> bool:
    return hasattr(collection, "chunks") and not np.isnan(collection.shape[0])
