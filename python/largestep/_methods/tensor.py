"""Methods I, II and "adaptive": the framework around a tensor step."""

from typing import NoReturn

from .._arguments.settings import Settings
from .._base.backend import core
from .._base.oracle import Oracle
from .._base.status import Status
from .._base.types import Array
from .._diagnostics import endings
from .._diagnostics.judge import Judge, Pace
from .._evidence.conditions import Step
from .framework import Sequence, run_framework
from .reporter import Reporter
from .restarts import Restarts
from .tensor_step import TensorStep

# Momentum makes Φ and the gradient rise and fall in waves, longest at order 1.
_PATIENCE = {1: 100, 2: 10, 3: 10, 4: 10}
# These methods cannot say when they are near, so this fall of the gradient brings the first test.
_FIRST_TEST = 1e-4


class TensorMethod:
    def __init__(
        self, run: core.Run, oracle: Oracle, settings: Settings, start: core.Point, v0: Array
    ) -> None:
        self._run, self._name = run, settings.method
        self.judge = Judge(
            run, oracle, start, settings.tol, Pace(_PATIENCE[settings.order], _FIRST_TEST)
        )
        self.sequence = Sequence(settings.method, start, v0)
        self.tensor_step = TensorStep(run, oracle, settings, self.judge)
        self._restarts = Restarts(run, oracle, settings, self.tensor_step.search)

    def run(self, reporter: Reporter) -> NoReturn:
        def stop_if_done(sequence: Sequence) -> None:
            self.judge.remember(sequence.point)
            # The chord costs an evaluation, so it is tried only at iterations 1, 2, 4, 8, ...
            if reporter.nit.bit_count() == 1:
                self.judge.diagnosis.is_not_convex(self.judge.at(sequence.point))
            self._require_convexity()
            reviewed = self.judge.review(sequence.point)
            # The adaptive step starts from this gradient, which may now have better differences.
            if self._name == "adaptive" and not core.distance(reviewed.x, sequence.point.x):
                sequence.point = reviewed
            reporter.check_limits()

        def find_step(sequence: Sequence) -> Step:
            at_best = self._name == "adaptive" or self.judge.best is sequence.point
            self._restarts.prepare(sequence, at_best)
            while not (step := self.tensor_step(sequence)).certified:
                self._require_convexity()
                again = self._restarts.would_help(sequence)
                self._end_at(step, reporter, failed=not again)
                if again:
                    self._restarts.restart(sequence)
            self.judge.remember(step.lowest or step.point)
            return step

        run_framework(self.sequence, stop_if_done, find_step, reporter.record)

    def _require_convexity(self) -> None:
        if self.judge.diagnosis.seen_not_convex:
            raise endings.not_convex(self._name)

    def _end_at(self, step: Step, reporter: Reporter, failed: bool) -> None:
        """Judge a point outside the framework; if the run ends there, it is the last iterate.

        If the method has `failed` for good, this returns only if refined finite differences make
        another search worthwhile.
        """
        try:
            self.judge.review(step.point, near=True, failed=failed)
        except endings.Stop as stop:
            if self.judge.best is step.point and core.distance(step.point.x, self.sequence.point.x):
                self.sequence.advance(step)
                reporter.record(step.point, self.sequence, step)
            if stop.status == Status.PRECISION_LOSS:  # The test may just have seen why.
                self._require_convexity()
            raise
        self.sequence.point = self._run.evaluate(self.sequence.point.x)
