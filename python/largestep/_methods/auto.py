"""Method "auto". Its loop is cpp/solver/auto_solver.cpp; this reports each iterate."""

from .._arguments.settings import Settings
from .._base.backend import core
from .._base.oracle import Oracle
from .._diagnostics import endings
from .._diagnostics.endings import Ending, Stop
from .framework import Sequence
from .reporter import Reporter
from .tensor_step import TensorStep

# While the gradient norm does not halve, one iteration in this many is a step of the framework.
# Such a step gains less than the descent's, and at this period costs a twentieth more evaluations.
SAFEGUARD_PERIOD = 6


class AutoMethod:
    def __init__(
        self, run: core.Run, oracle: Oracle, settings: Settings, start: core.Point, ending: Ending
    ) -> None:
        self._run, self._oracle, self._ending, self._start = run, oracle, ending, start
        self.test = core.Termination(
            run, start, settings.tol, settings.accuracy, settings.all_coupled, True
        )
        self.sequence = Sequence("I", start, start.x)
        self.tensor_step = TensorStep(run, oracle, settings, self.test)
        assert isinstance(self.tensor_step.search, core.AdaptiveSearch)
        self._solver = core.AutoSolver(self.test, self.tensor_step.search, SAFEGUARD_PERIOD)
        self.has_arrived = self._solver.has_arrived

    def run(self, reporter: Reporter) -> Stop:
        solver, point = self._solver, self._start
        solves_directly = self._oracle.solves_directly and not self._run.is_constrained
        if solves_directly and solver.run(False) == "limit":
            reporter.budget.check()
            if solver.jump_to(self._run.evaluate(self._oracle.direct_solution(point))):
                reporter.record(point := solver.point, self.sequence)
        while (status := solver.run(reporter.budget.may_iterate())) == "iterated":
            last, point = point, solver.point
            if found := solver.safeguard_step:
                self._record_safeguard_step(reporter, found, last, point)
            else:
                reporter.record(point, self.sequence)
        if status == "limit":
            return reporter.budget.limit_reached()
        if status == "bad_hessian":
            return endings.not_finite(self._oracle.culprit(point), "the first Taylor model")
        return self._ending(solver.verdict, self.test.best)

    def _record_safeguard_step(
        self, reporter: Reporter, found: core.SafeguardStep, last: core.Point, point: core.Point
    ) -> None:
        """The sequence follows the core's, for the trace and the certificate."""
        if found.starts_sequence:
            self.sequence = Sequence("I", last, last.x)
        self.sequence.point = last
        step = self.tensor_step.read(found, last)
        if step.certified:
            step.lowest = point
            self.sequence.advance(step)
        reporter.record(point, self.sequence, step if step.certified else None)
