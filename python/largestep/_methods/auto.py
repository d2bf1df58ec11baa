"""Method "auto": descent on local tensor models, with Algorithm I as its safety net.

docs/theory.md proves what the net guarantees.
"""

from typing import NoReturn

from .._arguments.settings import Settings
from .._base.backend import core
from .._base.source import Source
from .._base.status import Status
from .._stopping import endings
from .._stopping.success import ACCEPTED_ERROR, Judge
from .framework import Sequence
from .reporter import Reporter
from .tensor_step import TensorStep

# While the gradient norm does not halve, one iteration in this many is a step of Algorithm I.
NET_PERIOD = 4


class AutoMethod:
    def __init__(
        self, run: core.Run, source: Source, settings: Settings, start: core.Point
    ) -> None:
        self._source = source
        self.judge = Judge(run, source, start, settings.tol, 5 if settings.order == 1 else 2)
        self.sequence = Sequence("I", start, start.x)
        self.tensor_step = TensorStep(run, source, settings, self.judge)
        self._descent = core.Descent(run, start)
        self._point = start
        # Convergence is superlinear, so aiming past the accepted error costs little.
        self._aim = ACCEPTED_ERROR / 100 if settings.tol is None else 0.0
        self._run = run

    def run(self, reporter: Reporter) -> NoReturn:
        self._review(self._point)
        self._try_direct_solution(reporter)
        epoch_norm, iterations = self._point.gradient_norm, 0
        while True:
            reporter.check_limits()
            iterations += 1
            if iterations % NET_PERIOD == 0 and not self._run.seen_nonconvex:
                norm = self._net_step(reporter, restart=iterations == NET_PERIOD)
            else:
                norm = self._descend(reporter)
            if norm <= epoch_norm / 2:
                epoch_norm, iterations = norm, 0

    def _try_direct_solution(self, reporter: Reporter) -> None:
        reporter.check_limits()
        x = self._source.direct_solution(self._point)
        if x is not None and (found := self._run.evaluate(x)).value < self._point.value:
            self._point = found
            self._descent.move_to(found)
            self.judge.remember(found)
            reporter.record(found, self.sequence)
            self._review(found, near=True)

    def _descend(self, reporter: Reporter) -> float:
        judge, descent = self.judge, self._descent
        try:
            report = descent.iterate(judge.gradient_goal, self._aim, judge.least_size)
        finally:
            self._point, judge.noise = descent.point, descent.noise
            judge.remember(self._point)
            judge.anchor = descent.anchor
        if report.bad_hessian:
            raise endings.not_finite(self._source.culprit(self._point), "the first Taylor model")
        if report.moved:
            reporter.record(self._point, self.sequence)
        self._review(self._point, report.near, report.failed)
        if report.near:
            self._aim /= 100
        return self._point.gradient_norm

    def _net_step(self, reporter: Reporter, restart: bool) -> float:
        """A step of Algorithm I, in which the best point stands for x_k."""
        if self._source.refine(self._point.x, False):  # Stale differences may be the trouble.
            self._run.forget()
            self._point = self._run.evaluate(self._point.x)
            self._descent.move_to(self._point)
        if restart:
            self.sequence = Sequence("I", self._point, self._point.x)
        self.sequence.point = self._point
        try:
            step = self.tensor_step(self.sequence)
        except endings.Stop as stop:
            if stop.status != Status.NOT_FINITE:
                raise
            return self._point.gradient_norm  # Descent copes with a derivative that is missing.
        found = step.point
        self.judge.remember(found)
        if found.value < self._point.value or found.gradient_norm <= self.judge.gradient_goal:
            self._point = found
            self._descent.move_to(found)
        if step.certified:
            self.sequence.advance(step)
        reporter.record(self._point, self.sequence, step if step.certified else None)
        self._review(self._point)
        return min(float(found.gradient_norm), self._point.gradient_norm)

    def _review(self, point: core.Point, near: bool = False, failed: bool = False) -> None:
        reviewed = self.judge.review(point, near, failed)
        if reviewed is not point:
            self._point = reviewed
            self._descent.move_to(reviewed)
