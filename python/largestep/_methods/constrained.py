"""One run with constraints."""

import contextlib
import dataclasses
import functools
from typing import Any

import numpy as np
import scipy.sparse

from .._arguments.constraints import start_within
from .._arguments.problem import Problem
from .._arguments.settings import Settings
from .._base.backend import core
from .._base.oracle import Oracle
from .._base.status import Status
from .._base.types import Array
from .._diagnostics import constraint_endings, endings
from .._diagnostics.endings import Stop
from .._oracles.callable_oracle import CallableOracle
from .._oracles.constraint_functions import Constraint
from .._oracles.edges import is_domain_error
from .constraint_fields import RowsAt
from .other_starts import Attempt, best_from_other_starts, depends_on_start
from .reporter import Reporter
from .run import Method, Outcome, Runner

# After these endings, convexity bounds the gap of a feasible point.
_WITH_BOUND = (
    Status.SUCCESS,
    Status.MAXITER,
    Status.PRECISION_LOSS,
    Status.MAXTIME,
    Status.CALLBACK,
)


def _require_able(method: str, heeded: list[Constraint]) -> None:
    curved = next((one.name for one in heeded if not one.is_linear), None)
    if method in ("I", "II"):
        able = "method='auto' can" if curved else "method='adaptive' and method='auto' can"
        raise ValueError(
            f"Method {method} takes bounds, but no constraints on several variables; {able}."
        )
    if method == "adaptive" and curved:
        raise ValueError(
            f"Method adaptive takes only linear constraints, and {curved} is a function. Pass it "
            "as a LinearConstraint if it is linear; method='auto' takes any constraint."
        )


def feasible_start(problem: Problem, settings: Settings) -> tuple[Problem, Settings]:
    """The framework's iterates are all feasible. If no point is, "auto" finds out why."""
    assert problem.constraints is not None
    _require_able(settings.method, problem.constraints.heeded)
    if settings.method == "auto":
        return problem, dataclasses.replace(settings, order=2) if settings.order > 2 else settings
    rows = [
        dataclasses.replace(one, kept=np.ones_like(one.kept)) for one in problem.constraints.heeded
    ]
    x0 = start_within(rows, problem.box_l1, problem.x0)
    if not rows[0].kept.any():
        return problem, dataclasses.replace(settings, method="auto", v0=None, metric=None, order=2)
    return dataclasses.replace(problem, x0=x0), settings


class ConstrainedRunner(Runner):
    def __init__(self, problem: Problem, settings: Settings, reporter: Reporter) -> None:
        super().__init__(settings, reporter)
        assert problem.constraints is not None
        self._problem, self._constraints = problem, problem.constraints
        self._heeded = heeded = problem.constraints.heeded
        self._are_linear = all(one.is_linear for one in heeded)

    @property
    def _names(self) -> constraint_endings.RowNames:
        heeded = self._heeded
        return constraint_endings.RowNames([c.name for c in heeded], [len(c.lower) for c in heeded])

    def solve(self, x0: Array, v0: Array, resumed: bool) -> Outcome:
        oracle = self._oracle(x0)
        outcome = self.run(oracle, x0, v0, resumed)
        if not (self._are_linear or resumed) and depends_on_start(outcome):
            attempt = functools.partial(self._attempt, oracle)
            outcome = best_from_other_starts(
                self._rated(outcome), attempt, x0, self._problem.box_l1
            )
            with contextlib.suppress(core.LimitReached):
                oracle.end_at(outcome.point.x)
        outcome.certificate |= self._certificate(outcome.point)
        return outcome

    def _attempt(self, oracle: Oracle, start: Array) -> Attempt | None:
        """The user did not choose this start, so it may lie outside the functions' domain."""
        if not self._reporter.budget.may_iterate():
            return None
        core.undo_refinement(self._run)
        try:
            outcome = self._run_from(self._run, oracle, start, start, resumed=True)
        except core.LimitReached:
            return None
        except (ArithmeticError, ValueError) as error:
            if not is_domain_error(error):
                raise
            return None
        return self._rated(outcome) if outcome.point.finite else None

    def _rated(self, outcome: Outcome) -> Attempt:
        violation = core.row_state(self._run, outcome.point)[2]
        is_feasible = (
            outcome.stop.status in (Status.SUCCESS, Status.NO_MINIMISER)
            or violation <= (self._settings.tol or 0)
            or core.is_roughly_feasible(self._run, outcome.point)
        )
        return Attempt(outcome, 0 if is_feasible else violation)

    def _oracle(self, x0: Array) -> Oracle:
        problem, order = self._problem, self._settings.order
        if problem.objective is not None:
            return problem.objective._oracle(order, problem.box_l1)
        if problem.tapes and problem.tapes.is_complete:
            return problem.tapes
        return CallableOracle(problem.derivatives, x0, order, True, problem.box_l1, in_core=True)

    def _certificate(self, point: core.Point) -> dict[str, Any]:
        found: dict[str, Any] = {"constrained": True}
        if not (self._are_linear and point.finite):
            return found
        _, slack, rounding, error = core.subgradient_state(self._run, point)
        found |= {"slack": slack + rounding, "row_rounding": rounding}
        if not self._problem.derivatives.has_gradient:  # The Lyapunov bound needs true gradients.
            found |= {"weight": 0.0, "grad_error": error}
        if self._settings.reporting.trace:
            found["rows"] = scipy.sparse.vstack(
                [scipy.sparse.csr_matrix(c.rows) for c in self._heeded], "csr"
            )
            found["row_lower"] = np.concatenate([one.lower for one in self._heeded])
            found["row_upper"] = np.concatenate([one.upper for one in self._heeded])
        return found

    def _open(self, oracle: Oracle) -> core.Run:
        problem, settings, reporter = self._problem, self._settings, self._reporter
        self._run = run = core.Run(oracle.compiled(), settings.order, settings.threads, None)
        steps = problem.derivatives.shortest_step
        rows = [constraint.compiled() for constraint in self._heeded]
        core.constrain(run, rows, problem.x0, np.empty(0) if steps is None else steps)
        has_gradient = problem.derivatives.has_gradient
        reporter.budget.count_with(
            lambda: (
                oracle.counts(run) | ({} if has_gradient else {"njev": core.jacobian_count(run)})
            )
        )
        reporter.rows = RowsAt(self._constraints, problem.box_l1, run)
        reporter.is_sqp = settings.method == "auto"
        return run

    def _not_finite(self, run: core.Run, oracle: Oracle, start: core.Point) -> Stop:
        row, has_value = core.culprit_row(run)
        if row == 0:
            return endings.not_finite(oracle.culprit(start), "x0")
        names = self._names
        name = f"The Jacobian of {names.function_of(row)}" if has_value else names([row])
        return endings.not_finite(name, "x0")

    def _ending(self, run: core.Run, verdict: core.Verdict, point: core.Point) -> Stop:
        violation = core.row_state(run, point)[2]
        return constraint_endings.of_verdict(verdict, self._settings.tol, self._names, violation)

    def _explain(self, stop: Stop, run: core.Run, method: Method) -> tuple[Stop, bool]:
        if self._settings.method == "auto":  # A lower point may be farther from feasible.
            stop.point = "the last iterate"
        if not self._are_linear or stop.status not in _WITH_BOUND:
            return stop, False
        if stop.status == Status.CALLBACK or stop.out_of_budget:  # The user wants no more calls.
            return stop, not run.seen_nonconvex
        if method.test.is_not_convex(method.test.best):
            return stop.noting(endings.NOT_CONVEX_NOTE), False
        return stop, True
