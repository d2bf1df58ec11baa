"""Methods I, II and "adaptive": the framework around a tensor step."""

from typing import NoReturn

from .._arguments.settings import Settings
from .._base.backend import core
from .._base.oracle import Oracle
from .._base.status import Status
from .._base.types import Array
from .._diagnostics import endings
from .._diagnostics.endings import Ending
from .._evidence.conditions import Step
from .framework import Sequence, run_framework
from .reporter import Reporter
from .restarts import Restarts
from .tensor_step import TensorStep


class TensorMethod:
    def __init__(
        self,
        run: core.Run,
        oracle: Oracle,
        settings: Settings,
        start: core.Point,
        v0: Array,
        ending: Ending,
    ) -> None:
        self._run, self._name, self._ending = run, settings.method, ending
        self.test = core.Termination(
            run, start, settings.tol, settings.accuracy, settings.all_coupled, False
        )
        self.sequence = Sequence(settings.method, start, v0)
        self.tensor_step = TensorStep(run, oracle, settings, self.test)
        self._restarts = Restarts(run, oracle, settings, self.tensor_step.search)

    def run(self, reporter: Reporter) -> NoReturn:
        def stop_if_done(sequence: Sequence) -> None:
            self.test.remember(sequence.point)
            # The chord costs an evaluation, so it is tried only at iterations 1, 2, 4, 8, ...
            if reporter.budget.nit.bit_count() == 1:
                self.test.is_not_convex(sequence.point)
            self._require_convexity()
            verdict = self.test.check(sequence.point, False, False)
            if verdict.ends_run:
                raise self._ending(verdict, self.test.best)
            # The adaptive step starts from this gradient, which may now have better differences.
            fresh = verdict.suggestion if self._name == "adaptive" else None
            if fresh and not core.distance(fresh.x, sequence.point.x):
                sequence.point = fresh
            reporter.budget.check()

        def find_step(sequence: Sequence) -> Step:
            at_best = self._name == "adaptive" or self._is_best(sequence.point)
            self._restarts.prepare(sequence, at_best)
            while not (step := self.tensor_step(sequence)).certified:
                self._require_convexity()
                again = self._restarts.would_help(sequence)
                self._end_at(step, reporter, failed=not again)
                if again:
                    self._restarts.restart(sequence)
            self.test.remember(step.lowest or step.point)
            return step

        run_framework(self.sequence, stop_if_done, find_step, reporter.record)

    def has_arrived(self) -> bool:
        """With momentum, short steps do not show that."""
        return False

    def _require_convexity(self) -> None:
        if self._run.seen_nonconvex:
            raise endings.not_convex(self._name)

    def _end_at(self, step: Step, reporter: Reporter, failed: bool) -> None:
        """Test a point outside the framework; if the run ends there, it is the last iterate.

        If the method has `failed` for good, this returns only if refined finite differences make
        another search worthwhile.
        """
        verdict = self.test.check(step.point, True, failed)
        if not verdict.ends_run:
            self.sequence.point = self._run.evaluate(self.sequence.point.x)
            return
        if self._is_best(step.point) and core.distance(step.point.x, self.sequence.point.x):
            self.sequence.advance(step)
            reporter.record(step.point, self.sequence, step)
        stop = self._ending(verdict, self.test.best)
        if stop.status == Status.PRECISION_LOSS:  # The test may just have seen why.
            self._require_convexity()
        raise stop

    def _is_best(self, point: core.Point) -> bool:
        return not core.distance(self.test.best.x, point.x)
