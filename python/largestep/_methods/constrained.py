"""One run with constraints."""

import math
from typing import Any

import numpy as np

from .._arguments.problem import Problem
from .._arguments.settings import Settings
from .._base.backend import core
from .._base.oracle import Oracle
from .._base.types import Array
from .._diagnostics import constraint_endings, endings
from .._diagnostics.endings import Stop
from .._oracles.callable_oracle import CallableOracle
from .auto import AutoMethod
from .constraint_fields import fields_at
from .reporter import Reporter
from .run import Method, Outcome, Runner


class ConstrainedRunner(Runner):
    def __init__(self, problem: Problem, settings: Settings, reporter: Reporter) -> None:
        super().__init__(settings, reporter)
        assert problem.constraints is not None
        self._problem, self._constraints = problem, problem.constraints
        heeded = self._constraints.heeded
        self._names = constraint_endings.RowNames([c.name for c in heeded], [len(c.lower) for c in heeded])

    def oracle(self, x0: Array) -> Oracle:
        problem, order = self._problem, min(self._settings.order, 2)
        if problem.objective is not None:
            return problem.objective._oracle(order, problem.box_l1)
        if problem.tapes and problem.tapes.is_complete:
            return problem.tapes
        return CallableOracle(problem.derivatives, x0, order, True, problem.box_l1, in_core=True)

    def _counts(self, oracle: Oracle, run: core.Run) -> dict[str, int]:
        counts = oracle.counts(run)
        if not self._problem.derivatives.has_gradient:
            counts["njev"] = core.jacobian_count(run)
        return counts

    def _open(self, oracle: Oracle) -> core.Run:
        problem, constraints = self._problem, self._constraints
        run = core.Run(oracle.compiled(), min(self._settings.order, 2), self._settings.threads, None)
        steps = problem.derivatives.shortest_step
        rows = [constraint.compiled() for constraint in constraints.heeded]
        core.constrain(run, rows, problem.x0, np.empty(0) if steps is None else steps)
        self._reporter.budget.count_with(lambda: self._counts(oracle, run))
        self._reporter.lift = np.copy
        self._reporter.constraint_fields = lambda point: fields_at(constraints, problem.box_l1, point, run)
        return run

    def _evaluate_start(self, run: core.Run, x0: Array) -> core.Point:
        return core.constrained_start(run, x0)

    def _not_finite(self, run: core.Run, oracle: Oracle, start: core.Point) -> Stop:
        row, has_value = core.culprit_row(run)
        if row == 0:
            return endings.not_finite(oracle.culprit(start), "x0")
        name = self._names.function_of(row)
        return endings.not_finite(f"The Jacobian of {name}" if has_value else self._names([row]), "x0")

    def _ending(self, run: core.Run, verdict: core.Verdict, point: core.Point) -> Stop:
        violation = core.row_state(run, point)[2]
        return constraint_endings.of_verdict(verdict, self._settings.tol, self._names, violation)

    def _explain(self, stop: Stop, run: core.Run, method: Method) -> tuple[Stop, bool]:
        return stop, False
