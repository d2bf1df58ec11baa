"""Differences, integrals, polynomials, filters and distances."""

import functools
from typing import Any

import numpy as np

from ..table import Handler, records
from ..values import Traced, as_slots, recording_of, slots_of, traced, wrap
from .elementwise import as_array


@records("numpy", "diff")
def _diff(a: Any, n: int = 1, axis: int = -1, prepend: Any = None, append: Any = None) -> Any:
    a = np.swapaxes(as_array(a), axis, -1)

    def end(given: Any) -> list[Any]:
        if given is None or np.ndim(given := as_array(given)):
            return [] if given is None else [np.swapaxes(given, axis, -1)]
        return [np.broadcast_to(given, (*a.shape[:-1], 1))]

    if prepend is not None or append is not None:
        a = np.concatenate([*end(prepend), a, *end(append)], axis=-1)
    for _ in range(n):
        a = a[..., 1:] - a[..., :-1]
    return np.swapaxes(a, axis, -1)


@records("numpy", "gradient")
def _gradient(f: Any, *spacing: Any, axis: Any = None, edge_order: int = 1) -> Any:
    """Each slope has at most three terms, whose weights NumPy gives for three combs of ones."""
    f = traced(f)
    axes = list(range(f.ndim)) if axis is None else np.atleast_1d(axis).tolist()
    slopes = []
    for own, step in zip(
        axes, spacing if len(spacing) > 1 else (spacing or (1.0,)) * len(axes), strict=True
    ):
        rows, places = np.swapaxes(f, own, -1), np.arange(f.shape[own])
        scale, step = (step, 1.0) if isinstance(step, Traced) and not step.ndim else (1.0, step)
        first = np.clip(places - 1, 0, max(len(places) - 3, 0))
        terms = (
            np.gradient(1.0 * (places % 3 == k), step, edge_order=edge_order)  # type: ignore[call-overload]
            * rows[..., np.minimum(first + (k - first) % 3, len(places) - 1)]
            for k in range(3)
        )
        slopes.append(np.swapaxes(np.divide(sum(terms), scale), own, -1))
    return slopes[0] if len(slopes) == 1 else tuple(slopes)


def _trapezoids(y: Any, x: Any, dx: Any, axis: int) -> Any:
    y = np.swapaxes(as_array(y), axis, -1)
    if x is not None:
        x = as_array(x)
        dx = np.diff(np.swapaxes(x, axis, -1) if x.ndim > 1 else x)
    return np.swapaxes((y[..., 1:] + y[..., :-1]) * (dx / 2), axis, -1)


@records("numpy", "trapezoid trapz")
@records("scipy.integrate", "trapezoid")
def _trapezoid(y: Any, x: Any = None, dx: Any = 1.0, axis: int = -1) -> Any:
    return _trapezoids(y, x, dx, axis).sum(axis)


@records("scipy.integrate", "cumulative_trapezoid")
def _cumulative_trapezoid(
    y: Any, x: Any = None, dx: Any = 1.0, axis: int = -1, initial: Any = None
) -> Any:
    sums = _trapezoids(y, x, dx, axis).cumsum(axis)
    return sums if initial is None else np.insert(sums, 0, initial, axis=axis)


@records("numpy", "linspace")
def _linspace(start: Any, stop: Any, num: int = 50, endpoint: bool = True) -> Any:
    start, stop = as_array(start), as_array(stop)
    return start + np.multiply.outer(np.linspace(0, 1, num, endpoint), stop - start)


@records("numpy", "polyval")
def _polyval(p: Any, x: Any) -> Any:
    x, (result, *rest) = as_array(x), as_array(p)
    for coefficient in rest:
        result = result * x + coefficient
    return result if rest else result + np.zeros(np.shape(x))


records("numpy.polynomial.polynomial", "polyval")(lambda x, c: _polyval(as_array(c)[::-1], x))


@records("numpy", "interp")
def _interp(x: Any, xp: Any, fp: Any, left: Any = None, right: Any = None) -> Any:
    x, xp, fp = as_array(x), as_array(xp), as_array(fp)
    recording = recording_of((x, xp, fp))
    assert recording is not None
    points, knots = as_slots(slots_of(recording, x)), slots_of(recording, xp)

    def of_piece(table: Any) -> Any:
        return wrap(recording, recording.look_up(points, knots, slots_of(recording, table)))

    # The pieces before the first knot and after the last are level.
    slope = of_piece(np.pad(np.diff(fp) / np.diff(xp), 1))
    level, start = (of_piece(np.pad(ends, (1, 0), "edge")) for ends in (fp, xp))
    inside = level + slope * (np.clip(x, xp[0], xp[-1]) - start)
    inside = inside if left is None else np.where(x < xp[0], left, inside)
    return inside if right is None else np.where(x > xp[-1], right, inside)


@records("numpy", "convolve")
def _convolve(a: Any, v: Any, mode: str = "full") -> Any:
    a, v = sorted((np.ravel(as_array(a)), np.ravel(as_array(v))), key=len, reverse=True)
    margin = len(v) - 1
    windows = np.arange(len(a) + margin)[:, None] + np.arange(len(v))
    if mode != "full":
        windows = windows[margin // 2 :][: len(a)] if mode == "same" else windows[margin : len(a)]
    return (np.pad(a, margin)[windows] * v[::-1]).sum(axis=1)


@records("numpy", "correlate")
def _correlate(a: Any, v: Any, mode: str = "valid") -> Any:
    a, v = as_array(a), as_array(v)
    return _convolve(a, v[::-1], mode) if len(a) >= len(v) else _convolve(v, a[::-1], mode)[::-1]


@records("scipy.signal", "lfilter")
def _linear_filter(b: Any, a: Any, x: Any) -> Any:
    b, a, x = (np.atleast_1d(as_array(v)) for v in (b, a, x))
    if x.ndim > 1:
        return traced([_linear_filter(b, a, row) for row in x])
    y, feedback = list(np.convolve(x, b / a[0])[: len(x)]), list(a[1:] / a[0])
    for t in range(1, len(y)):
        for lag, weight in enumerate(feedback[:t], 1):
            y[t] = y[t] - weight * y[t - lag]
    return traced(y)


@records("numpy", "cov")
def _covariance(
    m: Any, y: Any = None, rowvar: bool = True, bias: bool = False, ddof: Any = None
) -> Any:
    parts = [as_array(v) for v in (m, y) if v is not None]
    rows = np.vstack([part if rowvar else part.T for part in parts])
    centred = rows - rows.mean(axis=1, keepdims=True)
    return np.squeeze(
        centred @ centred.T / (rows.shape[1] - (int(not bias) if ddof is None else ddof))
    )


@records("numpy", "corrcoef")
def _correlation(x: Any, y: Any = None, rowvar: bool = True) -> Any:
    covariance = _covariance(x, y, rowvar)
    spreads = np.sqrt(np.diag(covariance))
    return covariance / spreads / spreads[:, None]


def _lengths(differences: Any, metric: str) -> Any:
    if metric not in ("euclidean", "sqeuclidean", "cityblock"):
        differences._recording.refuse(f"the metric {metric!r} is not recorded")
    sums = (abs(differences) if metric == "cityblock" else differences**2).sum(axis=-1)
    return np.sqrt(sums) if metric == "euclidean" else sums


@records("scipy.spatial.distance", "cdist")
@records("scipy.spatial", "distance_matrix")
def _distances(XA: Any, XB: Any, metric: str = "euclidean") -> Any:
    return _lengths(as_array(XA)[:, None] - as_array(XB), metric)


@records("scipy.spatial.distance", "pdist")
def _pair_distances(X: Any, metric: str = "euclidean") -> Any:
    points = traced(X)
    first, second = np.triu_indices(len(points), 1)
    return _lengths(points[first] - points[second], metric)


records("scipy.spatial.distance", "euclidean")(
    lambda u, v: np.linalg.norm(as_array(u) - as_array(v))
)


def _mean_error(size: Handler, y_true: Any, y_pred: Any, *, sample_weight: Any = None) -> Any:
    true, predicted = (np.reshape(as_array(y), (len(y), -1)) for y in (y_true, y_pred))
    return np.average(size(true - predicted), 0, sample_weight).mean()


records("sklearn.metrics", "mean_squared_error")(functools.partial(_mean_error, np.square))
records("sklearn.metrics", "mean_absolute_error")(functools.partial(_mean_error, np.absolute))


@records("scipy.optimize", "rosen")
def _rosenbrock(x: Any) -> Any:
    x = traced(x)
    return (100 * (x[1:] - x[:-1] ** 2) ** 2 + (1 - x[:-1]) ** 2).sum(axis=0)
