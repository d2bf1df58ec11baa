"""One run of a method on an oracle."""

import functools
import math
from dataclasses import dataclass, field
from typing import Any

from .._arguments.settings import Settings
from .._base.backend import core
from .._base.oracle import Oracle
from .._base.status import Status
from .._base.types import Array
from .._diagnostics import endings
from .._diagnostics.diagnosis import explain
from .._diagnostics.endings import Stop
from .auto import AutoMethod
from .reporter import Reporter
from .tensor import TensorMethod

Method = AutoMethod | TensorMethod


@dataclass(slots=True)
class Outcome:
    stop: Stop
    point: core.Point
    bound_holds: bool = False
    certificate: dict[str, Any] = field(default_factory=lambda: {"weight": 0.0})


def _set_limits(run: core.Run, oracle: Oracle, seconds: float, calls: float) -> None:
    run.set_time_limit(seconds)
    oracle.set_limits(seconds, calls)


class Runner:
    """Runs the method on one oracle after another, under one set of limits and counts."""

    def __init__(self, settings: Settings, reporter: Reporter) -> None:
        self._settings, self._reporter = settings, reporter

    def _open(self, oracle: Oracle) -> core.Run:
        run = core.Run(
            oracle.compiled(), self._settings.order, self._settings.threads, oracle.has_minimiser()
        )
        self._reporter.budget.count_with(functools.partial(oracle.counts, run))
        self._reporter.lift = oracle.lift
        return run

    # A run with constraints opens differently, and words these three differently.

    def _not_finite(self, run: core.Run, oracle: Oracle, start: core.Point) -> Stop:
        return endings.not_finite(oracle.culprit(start), "x0")

    def _ending(self, run: core.Run, verdict: core.Verdict, point: core.Point) -> Stop:
        return endings.of_verdict(verdict, self._settings.tol)

    def _explain(self, stop: Stop, run: core.Run, method: Method) -> tuple[Stop, bool]:
        return explain(stop, run, method.test, method.test.best, method.has_arrived)

    def run(self, oracle: Oracle, x0: Array, v0: Array, resumed: bool = False) -> Outcome:
        return self._run_from(self._open(oracle), oracle, x0, v0, resumed)

    def _run_from(
        self, run: core.Run, oracle: Oracle, x0: Array, v0: Array, resumed: bool
    ) -> Outcome:
        settings, reporter = self._settings, self._reporter
        start = run.evaluate(x0)
        if not start.finite and oracle.box_l1:
            inside = run.evaluate(oracle.box_l1.start_inside(x0))
            if inside.finite:
                start, v0 = inside, inside.x if v0 is x0 else v0
        if not start.finite:
            return Outcome(self._not_finite(run, oracle, start), start)
        ending = functools.partial(self._ending, run)
        method: Method = (
            AutoMethod(run, oracle, settings, start, ending)
            if settings.method == "auto"
            else TensorMethod(run, oracle, settings, start, v0, ending)
        )
        if not resumed:
            reporter.start(start, method.sequence)
        budget = reporter.budget
        if budget.can_interrupt:
            _set_limits(run, oracle, budget.seconds_left(), budget.calls_left())
        try:
            stop = method.run(reporter)
        except Stop as raised:
            stop = raised.with_traceback(None)
        except core.LimitReached:
            stop = budget.limit_reached()
        if budget.can_interrupt:  # The diagnosis makes few calls, and may pass the time limit.
            _set_limits(run, oracle, math.inf, budget.calls_left())

        best, bound_holds = method.test.best, False
        try:
            stop, bound_holds = self._explain(stop, run, method)
            if not stop.out_of_budget:
                oracle.end_at(best.x)
        except core.LimitReached:
            pass  # These calls change no answer.
        seen = method.tensor_step.largest_seen
        if settings.lipschitz and seen and bound_holds and stop.status <= Status.MAXITER:
            stop = stop.noting(endings.lipschitz_note(settings.lipschitz, seen))
        if stop.status == Status.LIPSCHITZ_TOO_SMALL and settings.metric is not None:
            stop = stop.noting(endings.METRIC_NOTE)
        certificate = method.sequence.certificate(x0, best.value)
        certificate["precision"] = oracle.precision
        if error := oracle.gradient_error:  # The Lyapunov bound needs true gradients.
            certificate |= {"weight": 0.0, "grad_error": error}
        return Outcome(stop, best, bound_holds, certificate)

    def evaluate(self, oracle: Oracle, x: Array) -> core.Point:
        return self._open(oracle).evaluate(x)
