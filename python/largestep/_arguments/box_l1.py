"""`bounds`, `constraints` and `l1`, in all their forms, as one term."""

from typing import Any

import numpy as np
import scipy.sparse
from scipy.optimize import Bounds, LinearConstraint

from .._base import validate
from .._base.box_l1 import BoxL1
from .._base.types import Array, Mask

Box = tuple[Array, Array]


def parse_box_l1(
    bounds: Any, constraints: Any, l1: Any, dim: int, penalised: Mask | bool
) -> BoxL1 | None:
    """None if there is nothing to add. A single `l1` goes to the `penalised` variables."""
    boxes = _constraint_boxes(constraints, dim)
    if bounds is not None:
        boxes.append(_parse_bounds("bounds", bounds, dim))
    if not boxes and l1 is None:
        return None
    lower, upper = np.full(dim, -np.inf), np.full(dim, np.inf)
    for low, high in boxes:
        lower, upper = np.maximum(lower, low), np.minimum(upper, high)
    if boxes and not (room := (lower <= upper) & (lower < np.inf) & (upper > -np.inf)).all():
        i = int(np.argmin(room))
        raise ValueError(
            f"bounds leave no room for x[{i}]: its lower bound is {lower[i]} and its upper bound "
            f"{upper[i]}. Pass (lower, upper), with a finite number between them."
        )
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


def _parse_bounds(name: str, bounds: Any, dim: int) -> Box:
    if hasattr(bounds, "lb") and hasattr(bounds, "ub"):
        ends = np.asarray(bounds.lb), np.asarray(bounds.ub)
    else:
        ends = _split_pairs(bounds)
    lower, upper = _numbers(name, ends[0], -np.inf), _numbers(name, ends[1], np.inf)
    if (lower == -np.inf).all() and (upper == np.inf).all():  # Then the length does not matter.
        return np.full(dim, -np.inf), np.full(dim, np.inf)
    return _end(name, "lower", lower, dim), _end(name, "upper", upper, dim)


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


def _numbers(name: str, given: Any, missing: float) -> Array:
    if given.dtype == object:
        given = np.where(np.equal(given, np.array(None)), missing, given)
    return validate.real_array(name, given)


def _end(name: str, side: str, end: Array, dim: int) -> Array:
    if end.ndim > 1 or end.size not in (1, dim):
        raise ValueError(
            f"{name} has {side} ends of shape {end.shape}, but x0 has length {dim}. Pass bounds "
            f"for each of x[0] to x[{dim - 1}]."
        )
    end = np.broadcast_to(end, dim)
    if (unknown := np.isnan(end)).any():
        raise ValueError(
            f"{name} has NaN for the {side} bound of x[{np.argmax(unknown)}]. Pass None or an "
            "infinity for no bound."
        )
    return end


def _constraint_boxes(constraints: Any, dim: int) -> list[Box]:
    if not isinstance(constraints, (list, tuple)):
        constraints = [] if constraints is None else [constraints]
    boxes = []
    for constraint in constraints:
        low, high = getattr(constraint, "lb", 0), getattr(constraint, "ub", 0)
        if constraint == {} or (np.all(np.equal(low, -np.inf)) and np.all(np.equal(high, np.inf))):
            continue
        if isinstance(constraint, Bounds):
            boxes.append(_parse_bounds("constraints", constraint, dim))
        elif isinstance(constraint, LinearConstraint) and (box := _as_box(constraint, dim)):
            boxes.append(box)
        else:
            raise ValueError(
                "constraints may only bound single variables. Pass those as bounds; for other "
                "constraints, use scipy.optimize.minimize."
            )
    return boxes


def _as_box(constraint: LinearConstraint, dim: int) -> Box | None:
    """None unless each row has one variable."""
    rows = scipy.sparse.csr_matrix(constraint.A, copy=True)
    rows.sum_duplicates()
    rows.eliminate_zeros()
    if rows.shape[1] != dim or (np.diff(rows.indptr) != 1).any():
        return None
    ends = constraint.lb / rows.data, constraint.ub / rows.data
    lower, upper = np.full(dim, -np.inf), np.full(dim, np.inf)
    np.maximum.at(lower, rows.indices, np.where(rows.data > 0, *ends))
    np.minimum.at(upper, rows.indices, np.where(rows.data < 0, *ends))
    return lower, upper
