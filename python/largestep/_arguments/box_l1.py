"""`bounds` and `l1`, in all their forms, as one term."""

from typing import Any

import numpy as np

from .._base import validate
from .._base.box_l1 import BoxL1
from .._base.types import Array, Mask

Box = tuple[Array, Array]


def parse_box_l1(box: Box | None, l1: Any, dim: int, penalised: Mask | bool) -> BoxL1 | None:
    """None if there is nothing to add. A single `l1` goes to the `penalised` variables."""
    if box is None and l1 is None:
        return None
    lower, upper = box or (np.full(dim, -np.inf), np.full(dim, np.inf))
    box_l1 = BoxL1(lower, upper, _parse_l1(l1, dim, penalised))
    return box_l1 if box_l1.is_bounded or box_l1.l1.any() else None


def _parse_l1(l1: Any, dim: int, penalised: Mask | bool) -> Array:
    if l1 is None:
        return np.zeros(dim)
    if validate.real_array("l1", l1).ndim == 0:
        return np.where(penalised, np.full(dim, validate.number("l1", l1, closed=True)), 0)
    weights = validate.vector("l1", l1, dim)
    validate.require_all("l1", weights, weights >= 0, "l1 cannot be negative.")
    return weights.copy()


def parse_bounds(name: str, bounds: Any, dim: int) -> Box:
    if hasattr(bounds, "lb") and hasattr(bounds, "ub"):
        ends = np.asarray(bounds.lb), np.asarray(bounds.ub)
    else:
        ends = _split_pairs(bounds)
    lower, upper = as_numbers(name, ends[0], -np.inf), as_numbers(name, ends[1], np.inf)
    if (lower == -np.inf).all() and (upper == np.inf).all():  # Then the length does not matter.
        return np.full(dim, -np.inf), np.full(dim, np.inf)
    lower, upper = _end(name, "lower", lower, dim), _end(name, "upper", upper, dim)
    if not (room := (lower <= upper) & (lower < np.inf) & (upper > -np.inf)).all():
        i = int(np.argmin(room))
        raise ValueError(
            f"{name} leave no room for x[{i}]: its lower bound is {lower[i]} and its upper bound "
            f"{upper[i]}. Pass (lower, upper), with a finite number between them."
        )
    return lower, upper


def _split_pairs(bounds: Any) -> tuple[Any, Any]:
    remedy = "Pass one pair (lower, upper) for each variable, or a scipy.optimize.Bounds."
    if hasattr(bounds, "__array__") and (table := np.asarray(bounds)).shape[1:] == (2,):
        return table[:, 0], table[:, 1]
    try:
        pairs = list(bounds)
    except TypeError:
        raise TypeError(f"bounds is {bounds!r}. {remedy}") from None
    table = np.empty((len(pairs), 2), object)
    for i, pair in enumerate(pairs):
        try:
            table[i, 0], table[i, 1] = (e.item() if hasattr(e, "item") else e for e in pair)
        except (TypeError, ValueError):
            raise ValueError(
                f"bounds[{i}] is {pair!r}, which is no pair for x[{i}]. {remedy}"
            ) from None
    return table[:, 0], table[:, 1]


def as_numbers(name: str, given: Any, missing: float) -> Array:
    if given.dtype == object:
        given = np.where(np.equal(given, np.array(None)), missing, given)
    return validate.real_array(name, given)


def _end(name: str, side: str, end: Array, dim: int) -> Array:
    if end.ndim > 1 or end.size not in (1, dim):
        raise ValueError(
            f"{name} has {side} ends of shape {end.shape}, but x0 has length {dim}. Pass bounds "
            f"for each of x[0] to x[{dim - 1}]."
        )
    end = np.full(dim, end)
    if (unknown := np.isnan(end)).any():
        raise ValueError(
            f"{name} has NaN for the {side} bound of x[{np.argmax(unknown)}]. Pass None or an "
            "infinity for no bound."
        )
    return end
