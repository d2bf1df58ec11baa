"""Methods I and II: the framework around the paper's tensor step."""

from typing import NoReturn

from .._arguments.settings import Settings
from .._base.backend import core
from .._base.source import Source
from .._base.types import Array
from .._evidence.conditions import Step
from .._stopping import endings
from .._stopping.judge import Judge, Pace
from .framework import Sequence, run_framework
from .reporter import Reporter
from .tensor_step import TensorStep

# Momentum makes Φ and the gradient rise and fall in waves, longest at order 1.
_PATIENCE = {1: 100, 2: 10, 3: 10, 4: 10}
# These methods cannot say when they are near, so this fall of the gradient brings the first test.
_FIRST_TEST = 1e-4


class TensorMethod:
    def __init__(
        self, run: core.Run, source: Source, settings: Settings, start: core.Point, v0: Array
    ) -> None:
        self._run, self._name = run, settings.method
        self.judge = Judge(
            run, source, start, settings.tol, Pace(_PATIENCE[settings.order], _FIRST_TEST)
        )
        self.sequence = Sequence(settings.method, start, v0)
        self.tensor_step = TensorStep(run, source, settings, self.judge)

    def run(self, reporter: Reporter) -> NoReturn:
        def stop_if_done(sequence: Sequence) -> None:
            self.judge.remember(sequence.point)
            # The chord costs an evaluation, so it is tried only at iterations 1, 2, 4, 8, ...
            chord_is_due = reporter.nit.bit_count() == 1
            if self._run.seen_nonconvex or (
                chord_is_due and self.judge.diagnosis.is_not_convex(self.judge.at(sequence.point))
            ):
                raise endings.not_convex(self._name)
            self.judge.review(sequence.point)
            reporter.check_limits()

        def find_step(sequence: Sequence) -> Step:
            step = self.tensor_step(sequence)
            while not step.certified:
                if self._run.seen_nonconvex:
                    raise endings.not_convex(self._name)
                self._end_at(step, reporter)
                step = self.tensor_step(sequence)
            self.judge.remember(step.point)
            return step

        run_framework(self.sequence, stop_if_done, find_step, reporter.record)

    def _end_at(self, step: Step, reporter: Reporter) -> None:
        """Judge a point outside the framework; if the run ends there, it is the last iterate.

        Returns only if refined finite differences make another search worthwhile.
        """
        try:
            self.judge.review(step.point, near=True, failed=True)
        except endings.Stop:
            if self.judge.best is step.point and step.point is not self.sequence.point:
                self.sequence.advance(step)
                reporter.record(step.point, self.sequence, step)
            raise
        self.sequence.point = self._run.evaluate(self.sequence.point.x)
