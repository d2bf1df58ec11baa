"""`path`: the minimisers for one l1 penalty after another."""

import math
import time
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import Bounds

from .._arguments.problem import parse_problem
from .._arguments.settings import Options, parse_settings
from .._base import validate
from .._base.box_l1 import BoxL1
from .._base.machine import using_threads
from .._base.status import Status
from .._base.types import Array
from .._evidence.path_result import PathResult
from .._methods.continuation import Continuation
from .._oracles.user_functions import quiet_numpy
from ..objectives import Objective
from ..objectives._rows import Rows, has_minimiser
from .solve import solve

# The default `ratio`. With more unknowns than rows, a weaker penalty only interpolates the data.
_RATIO, _RATIO_IF_WIDE = 1e-4, 1e-2
# A penalty that is to give all zeros is this many times the slopes that have been seen.
_AMPLE = 10.0
_COUNTS = ("nit", "nfev", "nhev", "nhpev")

Fields = Mapping[str, Any]


class _Solves:
    """Each starts where the last one ended."""

    def __init__(self, objective: Objective, x0: Any, bounds: Any, given: Options) -> None:
        self._started, self._objective = time.perf_counter(), objective
        problem = parse_problem(objective, x0, bounds=bounds, l1=1.0)
        assert problem.box_l1 is not None
        self.unit, self.x = problem.box_l1, problem.x0
        self.settings = parse_settings(None, given, self.x, True)
        self._bounds = Bounds(self.unit.lower, self.unit.upper) if self.unit.is_bounded else None
        rows = objective._rows if problem.objective else None
        self.is_wide = isinstance(rows, Rows) and rows.columns > rows.matrix.rows
        self._can_continue = isinstance(rows, Rows) and has_minimiser(rows, self.unit)
        self._continuation: Continuation | None = None

    def _seconds_left(self) -> float:
        return max(self.settings.reporting.maxtime - (time.perf_counter() - self._started), 0)

    def _afresh(self, l1: float, tol: float | None) -> Fields:
        self._continuation, settings = None, self.settings
        limits = {"maxiter": settings.reporting.maxiter, "maxtime": self._seconds_left()}
        found = solve(self._objective, self.x, bounds=self._bounds, l1=l1, tol=tol, options=limits)
        self.x = found.x
        return found

    def at(self, l1: float) -> Fields:
        """A continued run that fails is done again by `solve`, which finds the reason."""
        if self._can_continue and l1 > 0 and self._seconds_left() > 0:
            if self._continuation is None:
                self._continuation = Continuation(self._objective, self.unit, self.settings, self.x)
            if found := self._continuation.solve(l1, self._seconds_left()):
                self.x = found["x"]
                return found
        return self._afresh(l1, self.settings.tol)

    def all_zeros(self) -> tuple[float, Fields]:
        """The least l1 that keeps the penalised variables at zero, and the fit there.

        A variable whose bounds exclude zero stays on the nearer one.
        """
        unit, penalised = self.unit, self.unit.l1 > 0
        self.x = rest = unit.project(np.where(penalised, 0, self.x))
        l1 = _AMPLE * _least_holding_l1(unit, rest, self._objective.gradient(rest)) or 1.0
        while l1 < math.inf:
            found = self._afresh(l1, None)
            if not found["success"] or np.array_equal(self.x[penalised], rest[penalised]):
                least = _least_holding_l1(unit, self.x, found["jac"])
                return least, {**found, "fun": found["fun"] - (l1 - least) * unit.value(self.x)}
            l1 *= _AMPLE
        raise ValueError(
            "No finite l1 gives all zeros, since the gradient there is not finite. Pass l1."
        )


def _least_holding_l1(unit: BoxL1, x: Array, gradient: Array) -> float:
    """The steepest slope that leads away from zero and stays inside the bounds."""
    up = np.where((x >= 0) & (x < unit.upper), -gradient, 0)
    down = np.where((x <= 0) & (x > unit.lower), gradient, 0)
    return float(np.max(np.maximum(up, down)[unit.l1 > 0], initial=0))


def _parse_penalties(l1: ArrayLike) -> Array:
    penalties = validate.vector("l1", l1).copy()
    validate.require_all("l1", penalties, penalties >= 0, "l1 cannot be negative.")
    return penalties


def _parse_ratio(ratio: Any) -> float:
    share = validate.number("ratio", ratio)
    if share > 1:
        raise ValueError(
            f"ratio is the last l1 over the first, so it must be at most 1, not {ratio!r}."
        )
    return share


def path(
    objective: Objective,
    l1: ArrayLike | None = None,
    *,
    n: int = 100,
    ratio: float | None = None,
    bounds: Any = None,
    tol: float | None = None,
    x0: ArrayLike | None = None,
    maxiter: int | None = None,
    maxtime: float | None = None,
    threads: int | None = None,
) -> PathResult:
    """Minimise an objective plus l1·‖w‖₁ for each `l1` in turn, starting from the last answer.

    Parameters
    ----------
    objective : an objective from `largestep.objectives`, or one made by `largestep.record`
        Its intercepts are not penalised. With an `l2` of its own, this is an elastic net.
    l1 : array_like, optional
        The penalties, which are taken in the order given; falling is fastest. By default they are
        `n` values that fall geometrically from the least one that gives all zeros.
    n : int
        How many there are by default.
    ratio : float, optional
        The last of those over the first. By default it is 1e-2 for data with more columns than
        rows, and 1e-4 otherwise.
    bounds, tol, maxiter, threads
        As for `solve`. `tol` and `maxiter` hold for each penalty.
    x0 : array_like, optional
        The start of the first solve.
    maxtime : float, optional
        Seconds for the whole path. A penalty that is not reached keeps the last point, and fails.

    Returns
    -------
    PathResult
        `l1`, `fun`, `optimality` and `success` have an entry for each penalty, and `x` has a row.
    """
    if not isinstance(objective, Objective):
        raise TypeError(
            f"objective must come from largestep.objectives, not be {objective!r}. For a NumPy "
            "function, pass largestep.record(fun, x0)."
        )
    count, share = validate.integer("n", n, 1), None if ratio is None else _parse_ratio(ratio)
    penalties = None if l1 is None else _parse_penalties(l1)
    solves = _Solves(
        objective, x0, bounds, Options(tol=tol, maxiter=maxiter, maxtime=maxtime, threads=threads)
    )
    with using_threads(solves.settings.threads), quiet_numpy():
        first = None
        if penalties is None:
            largest, first = solves.all_zeros()
            share = share or (_RATIO_IF_WIDE if solves.is_wide else _RATIO)
            penalties = largest * np.geomspace(1, share, count)
            if not first["success"] or (tol is not None and first["optimality"] > tol):
                first = None
        return _collect(solves, penalties, first)


def _collect(solves: _Solves, penalties: Array, first: Fields | None) -> PathResult:
    count, message = len(penalties), None
    fields = {name: np.zeros(count) for name in ("fun", "optimality")}
    fields |= {name: np.zeros(count, int) for name in ("status", *_COUNTS)}
    x = np.zeros((count, len(solves.x)))
    for k, l1 in enumerate(penalties.tolist()):
        found = first if first and k == 0 else solves.at(l1)
        x[k] = found["x"]
        for name, column in fields.items():
            column[k] = found[name]
        if message is None and found["status"] != Status.SUCCESS:
            message = f"The solve for l1[{k}] = {l1:.3g} failed. {found['message']}"
    return PathResult(
        l1=penalties,
        x=x,
        success=fields["status"] == Status.SUCCESS,
        message=message or "Converged for each penalty.",
        penalised=solves.unit.l1 > 0,
        **fields,
    )
