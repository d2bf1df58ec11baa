"""The bound on Φ(x) − Φ* that a native objective's penalty proves. It reads the data again, so it
is worked out only when it is asked for."""

import dataclasses
import math

import numpy as np

from .._arguments.problem import Problem
from .._arguments.settings import Options, parse_settings
from .._base.machine import default_threads
from .._base.types import Array
from .._evidence.result import Result
from .._methods.minimise import minimise
from .._oracles.user_functions import quiet_numpy
from ..objectives._duality import Dual
from ..objectives._rows import Rows

# After a default solve, a bound above this share of Φ's fall owes more to its dual point than to x.
_LOOSE_SHARE = 1e-9
# So many more iterations give a better one.
_POLISHING_ITERATIONS = 5
# They lower l1 by at most this share, which makes the dual point feasible as it stands.
_MOST_RELAXED = 1e-4
# A bound within this multiple of its rounding cannot be improved. A value that is off by more than
# that is the value of other data.
_NEAR_ROUNDING = 100


@dataclasses.dataclass(slots=True, eq=False)
class DualBound:
    problem: Problem
    x: Array
    value: float
    may_polish: bool

    def __call__(self) -> float:
        problem, objective = self.problem, self.problem.objective
        assert objective is not None
        with quiet_numpy():
            dual = Dual(objective._rows, objective._survey.sizes, problem.box_l1, default_threads())
            bound, rounding = self._from(dual, self.x)
            if not abs(dual.value(self.x) - self.value) <= _NEAR_ROUNDING * rounding:
                return math.inf
            if self.may_polish and bound > _NEAR_ROUNDING * rounding:
                goal = _LOOSE_SHARE * (dual.value(problem.x0) - self.value)
                if bound > goal:
                    bound = min(bound, self._from(dual, self._polished(goal))[0])
        return bound

    def _from(self, dual: Dual, point: Array) -> tuple[float, float]:
        value, gap, rounding = dual.at(point)
        bound = max(self.value - value + gap, 0) + 2 * rounding
        return (math.inf if math.isnan(bound) else float(bound)), rounding

    def _polished(self, goal: float) -> Array:
        box_l1 = self.problem.box_l1
        if box_l1 and (penalty := box_l1.value(self.x)) > 0:
            share = float(np.clip(goal / 10 / penalty, 0, _MOST_RELAXED))
            box_l1 = dataclasses.replace(box_l1, l1=(1 - share) * box_l1.l1)
        settings = parse_settings(None, Options(tol=0, maxiter=_POLISHING_ITERATIONS), self.x, True)
        found = minimise(dataclasses.replace(self.problem, x0=self.x, box_l1=box_l1), settings)
        return np.asarray(found["x"])


def offer_dual_bound(result: Result, problem: Problem, by_default: bool) -> None:
    """`by_default` says that the run had no `tol`."""
    assert problem.objective is not None
    rows, box_l1, certificate = problem.objective._rows, problem.box_l1, result["certificate"]
    if problem.constraints and problem.constraints.heeded:
        # The Lagrangian is as strongly convex as Φ.
        if rows.dim == rows.columns * rows.loss.outputs and (least := float(np.min(rows.l2))) > 0:
            certificate["strong_convexity"] = least
    elif certificate["valid"] and (np.any(rows.l2) or (box_l1 and box_l1.l1.any())):
        bound = DualBound(problem, result.x.copy(), result.fun, by_default and result.success)
        result._defer_gap(bound, before_storing=isinstance(rows, Rows))
