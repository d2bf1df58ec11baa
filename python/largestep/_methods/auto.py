"""Method "auto": descent on local tensor models, with the adaptive method as its safety net.

docs/theory.md proves what the net guarantees.
"""

from typing import NoReturn

import numpy as np

from .._arguments.settings import Settings
from .._base.backend import core
from .._base.oracle import Oracle
from .._diagnostics import endings
from .._diagnostics.diagnosis import Path
from .._diagnostics.judge import Judge, Pace
from .framework import Sequence
from .reporter import Reporter
from .shortcuts import Shortcuts
from .tensor_step import TensorStep

# While the gradient norm does not halve, one iteration in this many is a step of the framework.
# Such a step gains less than the descent's, and at this period costs a twentieth more evaluations.
NET_PERIOD = 6
# Where the Hessian is singular the steps stay long, so this fall of the gradient brings a test too.
_FIRST_TEST = 1e-13
# Iterations without progress before the judge looks closer, by order. Order 1 has slower ones.
_PATIENCE = {1: 5, 2: 2, 3: 2, 4: 2}


class AutoMethod:
    def __init__(
        self, run: core.Run, oracle: Oracle, settings: Settings, start: core.Point
    ) -> None:
        self._run, self._oracle = run, oracle
        pace = Pace(_PATIENCE[settings.order], _FIRST_TEST, Shortcuts(start.size))
        self.judge = Judge(run, oracle, start, settings.tol, pace)
        self.sequence = Sequence("I", start, start.x)
        self.tensor_step = TensorStep(run, oracle, settings, self.judge)
        self._descent = core.Descent(
            run,
            start,
            self.judge.gradient_goal,
            settings.tol is None,
        )
        self._point = start

    def run(self, reporter: Reporter) -> NoReturn:
        self._review(reporter)
        self._try_direct_solution(reporter)
        epoch_norm, iterations = self._point.gradient_norm, 0
        while True:
            reporter.check_limits()
            iterations += 1
            if iterations % NET_PERIOD == 0 and not self._seen_not_convex():
                norm = self._net_step(reporter, restart=iterations == NET_PERIOD)
            else:
                norm = self._descend(reporter)
            if norm <= epoch_norm / 2:
                epoch_norm, iterations = norm, 0

    def _try_direct_solution(self, reporter: Reporter) -> None:
        reporter.check_limits()
        x = self._oracle.direct_solution(self._point)
        if x is not None and (found := self._run.evaluate(x)).value < self._point.value:
            self._point = found
            self._descent.move_to(found)
            self.judge.remember(found)
            reporter.record(found, self.sequence)
            self._review(reporter, near=True)

    def _seen_not_convex(self) -> bool:
        return self.judge.diagnosis.is_not_convex(self.judge.at(self._point))

    def _descend(self, reporter: Reporter) -> float:
        judge, descent = self.judge, self._descent
        try:
            report = descent.iterate(self._oracle.accuracy)
        finally:
            self._point, judge.noise = descent.point, descent.noise
            judge.remember(self._point)
        if report.bad_hessian:
            raise endings.not_finite(self._oracle.culprit(self._point), "the first Taylor model")
        if report.moved:
            reporter.record(self._point, self.sequence)
        judge.diagnosis.path = Path(report.path_length, report.recent_length)
        evidence = descent.evidence(self._oracle.accuracy) if report.near else None
        self._review(reporter, report.near, report.failed, evidence)
        return self._point.gradient_norm

    def _net_step(self, reporter: Reporter, restart: bool) -> float:
        """A step of the adaptive method, in which the best point stands for x_k."""
        if restart or not self.sequence.steps:
            self.sequence = Sequence("I", self._point, self._point.x)
        self.sequence.point = self._point
        step = self.tensor_step(self.sequence)
        found = step.lowest or step.point
        if step.point.gradient_norm <= self.judge.gradient_goal:
            found = step.point
        self.judge.remember(found)
        if found.value < self._point.value or found.gradient_norm <= self.judge.gradient_goal:
            self._point = found
            self._descent.step_to(found)
        if step.certified:
            step.lowest = self._point
            self.sequence.advance(step)
        reporter.record(self._point, self.sequence, step if step.certified else None)
        self._review(reporter)
        return min(float(step.point.gradient_norm), self._point.gradient_norm)

    def _review(
        self,
        reporter: Reporter,
        near: bool = False,
        failed: bool = False,
        evidence: core.NewtonStep | None = None,
    ) -> None:
        moved = self._ask_judge(reporter, near, failed, evidence)
        # From a gradient that is all error, the descent could only wander off an untested point.
        while moved and self._point.gradient_norm < self._oracle.gradient_error:
            reporter.check_limits()
            moved = self._ask_judge(reporter, True, False, None)

    def _ask_judge(
        self, reporter: Reporter, near: bool, failed: bool, evidence: core.NewtonStep | None
    ) -> bool:
        """True if it gave another x to go on from."""
        point, test = self._point, self.judge.test
        tested = test.last
        self._point = self.judge.review(point, near, failed, evidence)
        if test.last is not None and test.last is not tested:
            self._descent.resume(test.last.newton)
        if self._point is point:
            return False
        self._descent.move_to(self._point)
        if moved := not np.array_equal(self._point.x, point.x):
            self.judge.remember(self._point)
            reporter.record(self._point, self.sequence)
        return moved
