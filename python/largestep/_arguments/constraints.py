"""`constraints`, in all of SciPy's forms."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint

from .._base import validate
from .._base.backend import core
from .._base.box_l1 import BoxL1
from .._base.sparse import canonical_csr
from .._base.types import Array, Mask
from .._oracles.constraint_functions import ActiveRows, Constraint, RowsFunction
from .._oracles.user_functions import DIFFERENCE_SCHEMES
from .box_l1 import Box, as_numbers, parse_bounds

_FORMS = "a dict with 'type' and 'fun', a LinearConstraint or a NonlinearConstraint"


@dataclass(slots=True, eq=False)
class Constraints:
    given: list[Constraint]  # In the user's order.
    # Those that the run must heed. The others have no finite limit, or have become bounds.
    heeded: list[Constraint]
    bounds: Box | None  # The user's own, without those.
    active: Callable[[], ActiveRows] | None = None  # At the answer, once a run has one.


@dataclass(slots=True)
class _Uncalled:
    """A function's limits cannot be checked until it has been called, and so until x0 is known."""

    function: RowsFunction
    lower: Any
    upper: Any


class ConstraintParser:
    """First `box`, and then `finish` with the term that has been made of it."""

    def __init__(self, named: list[tuple[str, Any]], bounds: Box | None, dim: int) -> None:
        self._bounds, self._parsed = bounds, [_parse(name, one, dim) for name, one in named]
        self._are_bounds = False

    @property
    def has_functions(self) -> bool:
        return any(isinstance(one, _Uncalled) for one in self._parsed)

    def box(self) -> Box | None:
        """The bounds. If each row has one variable, and all can hold, they are bounds too."""
        boxes = [] if self._bounds is None else [self._bounds]
        for one in self._parsed:
            if _is_idle(one):
                continue
            if isinstance(one, _Uncalled) or (box := _as_box(one)) is None:
                return self._bounds
            boxes.append(box)
        if all(map(_is_idle, self._parsed)):
            return self._bounds
        lower, upper = np.max([b[0] for b in boxes], axis=0), np.min([b[1] for b in boxes], axis=0)
        self._are_bounds = bool(np.all(lower <= upper))
        return (lower, upper) if self._are_bounds else self._bounds

    def finish(
        self,
        x0: Array,
        box_l1: BoxL1 | None,
        add_derivatives: Callable[[RowsFunction, Array], None],
    ) -> tuple[Constraints, Array]:
        """Also the start, which has moved inside the rows that are kept feasible."""
        kept = [one for one in self._parsed if isinstance(one, Constraint) and one.kept.any()]
        if kept and not self._are_bounds:
            x0 = start_within(kept, box_l1, x0)
        given = []
        for one in self._parsed:
            if isinstance(one, _Uncalled):
                add_derivatives(one.function, x0)
                one = _called(one, x0, box_l1 if box_l1 and box_l1.is_bounded else None)
            given.append(one)
        heeded = [] if self._are_bounds else [one for one in given if not one.is_idle]
        return Constraints(given, heeded, self._bounds), x0


def start_within(linear: list[Constraint], box_l1: BoxL1 | None, x0: Array) -> Array:
    """The nearest point inside the kept rows. If there is none, they are no longer kept."""
    box = box_l1.compiled if box_l1 else None
    found = core.within_kept_rows([one.compiled() for one in linear], box, x0)
    for constraint in linear if found is None else ():
        constraint.kept = np.zeros_like(constraint.kept)
    return x0 if found is None else found


def named_constraints(constraints: Any) -> list[tuple[str, Any]]:
    """Each with the name that messages give it."""
    if constraints is None or (isinstance(constraints, tuple) and not constraints):
        return []
    if isinstance(constraints, Mapping | str) or not isinstance(constraints, Iterable):
        return [] if constraints == {} else [("constraints", constraints)]
    return [(f"constraints[{i}]", one) for i, one in enumerate(constraints)]


def _is_idle(one: Constraint | _Uncalled) -> bool:
    return bool(np.all(np.equal(one.lower, -np.inf)) and np.all(np.equal(one.upper, np.inf)))


def _parse(name: str, given: Any, dim: int) -> Constraint | _Uncalled:
    if isinstance(given, Mapping):
        if not given:
            return _with_limits(name, np.empty((0, dim)), 0, -np.inf, np.inf, False)
        return _from_dictionary(name, given)
    if isinstance(given, NonlinearConstraint):
        return _from_nonlinear(name, given)
    if isinstance(given, LinearConstraint):
        matrix = _matrix(name, given.A, dim)
        return _with_limits(name, matrix, matrix.shape[0], given.lb, given.ub, given.keep_feasible)
    if isinstance(given, Bounds):
        identity = scipy.sparse.identity(dim, format="csr")
        return _with_limits(name, identity, dim, *parse_bounds(name, given, dim), True)
    raise TypeError(f"{name} is {given!r}. Pass {_FORMS}.")


def _from_dictionary(name: str, given: Mapping[str, Any]) -> _Uncalled:
    for key in "type", "fun":
        if given.get(key) is None:
            raise ValueError(f"{name} has no {key!r}. Pass {_FORMS}.")
    kind = validate.choice(f"{name}['type']", given["type"], ("eq", "ineq"))
    validate.function(f"{name}['fun']", given["fun"])
    args = given.get("args", ())
    args = tuple(args) if isinstance(args, tuple | list | np.ndarray) else (args,)
    jac = _jacobian(f"{name}['jac']", given.get("jac"))
    return _Uncalled(
        RowsFunction(name, given["fun"], args, jac), 0.0, np.inf if kind == "ineq" else 0.0
    )


def _keeps_inequality(given: NonlinearConstraint) -> bool:
    """As in SciPy, `keep_feasible` means nothing on an equality."""
    has_limit = np.not_equal(given.lb, -np.inf) | np.not_equal(given.ub, np.inf)
    return bool(
        np.any(np.logical_and(given.keep_feasible, has_limit & np.not_equal(given.lb, given.ub)))
    )


def _from_nonlinear(name: str, given: NonlinearConstraint) -> _Uncalled:
    if not callable(given.fun):
        raise TypeError(f"{name}.fun must be callable, not {given.fun!r}.")
    if np.any(given.keep_feasible) and _keeps_inequality(given):
        raise ValueError(
            f"{name} has keep_feasible=True, which only bounds and a LinearConstraint can have. "
            "Leave it out, and let fun return NaN where it is not defined."
        )
    hess = given.hess if callable(given.hess) else None
    function = RowsFunction(name, given.fun, (), _jacobian(f"{name}.jac", given.jac), hess)
    function.pattern = given.finite_diff_jac_sparsity
    return _Uncalled(function, given.lb, given.ub)


def _jacobian(name: str, jac: Any) -> Any:
    """A function, "cs", or None for differences."""
    if isinstance(jac, str):
        return "cs" if validate.choice(name, jac, DIFFERENCE_SCHEMES) == "cs" else None
    validate.function(name, jac)
    return jac


def _matrix(name: str, given: Any, dim: int) -> Any:
    if scipy.sparse.issparse(given):
        matrix = canonical_csr(f"{name}.A", given.reshape(1, -1) if given.ndim == 1 else given)
        finite = bool(np.isfinite(matrix.data).all())
    else:
        matrix = np.array(validate.real_array(f"{name}.A", given), ndmin=2)
        finite = bool(np.isfinite(matrix).all())
    if matrix.ndim != 2 or matrix.shape[1] != dim:
        raise ValueError(
            f"{name}.A has shape {matrix.shape}, but x0 has length {dim}. Each row needs an entry "
            "for each variable."
        )
    if not finite:
        row = int(np.argmin(np.isfinite(abs(matrix) @ np.ones(dim))))
        raise ValueError(f"Row {row} of {name}.A is not finite. Pass finite numbers.")
    return matrix


def _called(one: _Uncalled, x0: Array, box: BoxL1 | None) -> Constraint:
    function = one.function
    size = function.begin(x0, box)
    if (pattern := function.pattern) is not None:
        # SciPy also takes a pair, with the groups of columns.
        pattern = pattern[0] if isinstance(pattern, tuple) and len(pattern) == 2 else pattern
        name = f"{function.name}.finite_diff_jac_sparsity"
        pattern = pattern if scipy.sparse.issparse(pattern) else np.atleast_2d(pattern) != 0
        if pattern.shape != (size, len(x0)):
            raise ValueError(f"{name} must have shape {(size, len(x0))}, not {pattern.shape}.")
        function.pattern = canonical_csr(name, scipy.sparse.csr_matrix(pattern))
    return _with_limits(function.name, function, size, one.lower, one.upper, False)


def _with_limits(name: str, rows: Any, size: int, lower: Any, upper: Any, kept: Any) -> Constraint:
    lower = _for_each_row(name, "lb", as_numbers(f"{name}.lb", np.asarray(lower), -np.inf), size)
    upper = _for_each_row(name, "ub", as_numbers(f"{name}.ub", np.asarray(upper), np.inf), size)
    if not (room := (lower <= upper) & (lower < np.inf) & (upper > -np.inf)).all():
        i = int(np.argmin(room))
        raise ValueError(
            f"Row {i} of {name} has the lower limit {lower[i]} and the upper limit {upper[i]}. "
            "Pass limits with a finite number between them, and an infinity for no limit."
        )
    is_kept: Mask = _for_each_row(name, "keep_feasible", np.asarray(kept, bool), size)
    return Constraint(name, rows, lower, upper, is_kept)


def _for_each_row(name: str, part: str, values: Any, size: int) -> Any:
    if values.size not in (1, size):
        raise ValueError(
            f"{name}.{part} has {values.size} entries, but the constraint has {size} rows. Pass "
            "one for each row, or a single one for all."
        )
    return np.full(size, values.ravel())


def _as_box(constraint: Constraint) -> Box | None:
    """None unless each row has one variable."""
    rows, (size, dim) = constraint.rows, constraint.rows.shape
    if (rows.count_nonzero() if scipy.sparse.issparse(rows) else np.count_nonzero(rows)) != size:
        return None
    places, variables, factors = scipy.sparse.find(rows)
    if len(set(places.tolist())) != size:
        return None
    ends = constraint.lower[places] / factors, constraint.upper[places] / factors
    lower, upper = np.full(dim, -np.inf), np.full(dim, np.inf)
    np.maximum.at(lower, variables, np.where(factors > 0, *ends))
    np.minimum.at(upper, variables, np.where(factors < 0, *ends))
    return lower, upper
