"""Sums, extremes, moments and orders along an axis."""

import functools
import math
from typing import Any

import numpy as np
import scipy.sparse

from .. import buffers
from ..recording import RULES, ZERO_SLOT
from ..rules import apply
from ..table import Handler, records
from ..values import SLOT, Traced, as_slots, recording_of, traced, wrap
from .complex_numbers import from_parts, squared_size
from .elementwise import as_array, truth
from .labels import axes_of, labelled


def _axes(axis: Any, ndim: int) -> list[int]:
    if axis is None:
        return list(range(ndim))
    return [range(ndim)[i] for i in (axis if isinstance(axis, tuple) else (axis,))]


def _count(a: Any, axis: Any) -> int:
    return int(a.size if axis is None else math.prod(a.shape[i] for i in _axes(axis, a.ndim)))


def _reduce(along_last: Handler, a: Any, axis: Any = None, *, keepdims: bool = False) -> Any:
    a = traced(a)
    axes = _axes(axis, a.ndim)
    kept = [i for i in range(a.ndim) if i not in axes]
    if kept:
        rows = a.transpose(kept + axes).reshape([*(a.shape[i] for i in kept), _count(a, axis)])
    else:
        rows = a._like(as_slots(a._slots).ravel("K"))
    result = along_last(rows)
    return (
        result.reshape([1 if i in axes else n for i, n in enumerate(a.shape)])
        if keepdims
        else result
    )


def _sums(rows: Traced) -> Any:
    if rows.dtype == complex:
        return from_parts(_sums(rows.real), _sums(rows.imag))
    slots = rows._slots
    sums = (
        rows._recording.sums(slots)
        if slots.shape[-1]
        else np.full(slots.shape[:-1], ZERO_SLOT, SLOT)
    )
    return wrap(rows._recording, sums)


def _in_pairs(combine: Handler, rows: Any) -> Any:
    """Half with half, so that the tape has a few long operations."""
    if rows.shape[-1] == 0:
        return combine.reduce(np.empty(rows.shape), axis=-1)  # type: ignore[attr-defined]
    rows = rows.transpose()
    while (half := len(rows) // 2) > 0:
        merged = combine(rows[:half], rows[half : 2 * half])
        rows = np.concatenate([merged, rows[-1:]]) if len(rows) % 2 else merged
    return rows[0].transpose()


def _by(combine: Any) -> Handler:
    return functools.partial(
        _reduce, _sums if combine is np.add else functools.partial(_in_pairs, combine)
    )


def _or_method(name: str, handler: Handler) -> Handler:
    """NumPy leaves a Series to its own method, which passes over NaN."""

    def reduce(a: Any, axis: Any = None, **options: Any) -> Any:
        if (axes := axes_of(a)) and (len(axes) == 1 or axis is not None):
            return getattr(labelled(traced(a), axes), name)(axis, **options)
        return handler(a, axis, **options)

    return reduce


total = _by(np.add)
records("numpy", "sum")(_or_method("sum", total))
records("numpy", "prod")(_by(np.multiply))
records("numpy", "max amax")(_by(np.maximum))
records("numpy", "min amin")(_by(np.minimum))
records("numpy", "nanmax")(_by(np.fmax))
records("numpy", "nanmin")(_by(np.fmin))
records("numpy", "ptp")(lambda a, axis=None: np.max(traced(a), axis) - np.min(traced(a), axis))
records("numpy", "count_nonzero")(lambda a, axis=None: total(truth(traced(a)), axis))
records("numpy", "any")(
    lambda a, axis=None, **options: total(truth(traced(a)), axis, **options) > 0
)
records("numpy", "all")(
    lambda a, axis=None, **options: total(~truth(traced(a)), axis, **options) == 0
)
records("numpy", "trace")(
    lambda a, offset=0, axis1=0, axis2=1: total(np.diagonal(traced(a), offset, axis1, axis2), -1)
)


def _mean(a: Any, axis: Any = None, *, keepdims: bool = False) -> Any:
    a = traced(a)
    return total(a, axis, keepdims=keepdims) / _count(a, axis)


records("numpy", "mean")(_or_method("mean", _mean))


@records("numpy", "var")
def _variance(a: Any, axis: Any = None, *, ddof: float = 0, keepdims: bool = False) -> Any:
    a = traced(a)
    squares = squared_size(a - _mean(a, axis, keepdims=axis is not None))
    return total(squares, axis, keepdims=keepdims) / (_count(a, axis) - ddof)


@records("numpy", "nansum")
def _nan_sum(a: Any, axis: Any = None, *, keepdims: bool = False) -> Any:
    a = traced(a)
    return total(apply("keep", a, a == a), axis, keepdims=keepdims)


@records("numpy", "nanmean")
def _nan_mean(a: Any, axis: Any = None, *, keepdims: bool = False, ddof: float = 0) -> Any:
    a = traced(a)
    return _nan_sum(a, axis, keepdims=keepdims) / (total(a == a, axis, keepdims=keepdims) - ddof)


@records("numpy", "nanvar")
def _nan_variance(a: Any, axis: Any = None, **options: Any) -> Any:
    return _nan_mean((traced(a) - _nan_mean(a, axis, keepdims=True)) ** 2, axis, **options)


records("numpy", "std")(lambda *inputs, **options: np.sqrt(_variance(*inputs, **options)))
records("numpy", "nanstd")(lambda *inputs, **options: np.sqrt(_nan_variance(*inputs, **options)))


@records("numpy", "average")
def _average(a: Any, axis: int | None = None, weights: Any = None) -> Any:
    if weights is None:
        return _mean(a, axis)
    a, weights = as_array(a), as_array(weights)
    if axis is not None and weights.ndim < a.ndim:
        return np.moveaxis(a, axis, -1) @ weights / weights.sum()
    return (a * weights).sum(axis) / weights.sum(axis)


def _running(rule: str, a: Any, axis: int | None = None) -> Any:
    if rule == "add" and (a := traced(a)).dtype == complex:
        return from_parts(_running(rule, a.real, axis), _running(rule, a.imag, axis))
    rows = traced(a).reshape(-1) if axis is None else np.swapaxes(traced(a), axis, -1)
    result = wrap(rows._recording, rows._recording.accumulate(RULES[rule], rows._slots))
    return result if axis is None else np.swapaxes(result, axis, -1)


records("numpy", "cumsum")(functools.partial(_running, "add"))
records("numpy", "cumprod")(functools.partial(_running, "multiply"))


@records("numpy", "bincount")
def _sums_by_label(x: Any, weights: Any, minlength: int = 0) -> Any:
    labels = np.asarray(x)
    shape = max(minlength, labels.max() + 1), len(labels)
    members = scipy.sparse.csr_matrix(
        (np.ones(len(labels)), (labels, np.arange(len(labels)))), shape
    )
    return traced(weights).__rmatmul__(members)


@records("numpy", "ufunc.reduce")
def _ufunc_reduce(ufunc: np.ufunc, a: Any, axis: Any = 0, keepdims: bool = False) -> Any:
    if ufunc not in (np.add, np.multiply, np.maximum, np.minimum, np.logaddexp, np.hypot):
        traced(a)._recording.refuse(f"np.{ufunc.__name__}.reduce is not recorded")
    return _by(ufunc)(a, axis, keepdims=keepdims)


@records("numpy", "ufunc.accumulate")
def _ufunc_accumulate(ufunc: np.ufunc, a: Any, axis: int = 0) -> Any:
    return _running(ufunc.__name__, a, axis)


@records("numpy", "ufunc.outer")
def _ufunc_outer(ufunc: np.ufunc, a: Any, b: Any) -> Any:
    a, b = as_array(a), as_array(b)
    return ufunc(np.reshape(a, np.shape(a) + (1,) * np.ndim(b)), b)


@records("numpy", "ufunc.at")
def _ufunc_at(ufunc: np.ufunc, a: Any, indices: Any, b: Any) -> None:
    recording = recording_of((a, b))
    assert recording is not None
    if ufunc not in (np.add, np.subtract):
        recording.refuse(f"np.{ufunc.__name__}.at is not recorded")
    target = buffers.writable(recording, a)
    places = np.arange(target.size).reshape(target.shape)[indices]
    terms = np.broadcast_to(traced(b, recording), np.shape(places)).reshape(-1)
    target[...] = ufunc(
        target, _sums_by_label(np.ravel(places), terms, target.size).reshape(target.shape)
    )


@records("numpy", "nonzero")
def _nonzero(a: Any) -> Any:
    return np.nonzero(truth(traced(a))._fixed())


@records("numpy", "argsort")
def _argsort(a: Any, axis: int | None = -1, kind: Any = None) -> Any:
    """The order is a branch: guards check that it still holds."""
    a = traced(a).reshape(-1) if axis is None else traced(a)
    order = np.argsort(a._plain(), axis if axis is not None else 0, kind)
    ordered: Any = np.moveaxis(np.take_along_axis(a, order, axis or 0), axis or 0, 0)
    (ordered[:-1] <= ordered[1:])._fixed()
    return order


@records("numpy", "sort")
def _sort(a: Any, axis: int | None = -1, kind: Any = None) -> Any:
    return np.take_along_axis(traced(a), _argsort(a, axis, kind), axis)


def _place_of_extreme(name: str, a: Any, axis: int | None = None) -> Any:
    a = traced(a)
    place = getattr(np, name)(a._plain(), axis)
    best = (
        a.reshape(-1)[place]
        if axis is None
        else np.take_along_axis(a, np.expand_dims(place, axis), axis)
    )
    (a <= best if name == "argmax" else a >= best)._fixed()
    return place


for _name in "argmax", "argmin":
    records("numpy", _name)(functools.partial(_place_of_extreme, _name))


@records("numpy", "quantile")
def _quantile(a: Any, q: float, axis: int | None = None) -> Any:
    ordered = np.moveaxis(_sort(a, axis), axis or 0, 0)
    below, share = divmod(q * (len(ordered) - 1), 1)
    low = ordered[int(below)]
    return low + share * (ordered[int(below) + 1] - low) if share else low


records("numpy", "median")(lambda a, axis=None: _quantile(a, 0.5, axis))
records("numpy", "percentile")(lambda a, q, axis=None: _quantile(a, q / 100, axis))
