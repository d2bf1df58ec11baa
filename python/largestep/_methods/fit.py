"""Minimises a native objective: chooses the coordinates to run in, and carries the answer back."""

import dataclasses

import numpy as np

from .._arguments.settings import Reporting, Settings
from .._base.box_l1 import BoxL1
from .._base.status import Status
from .._base.types import Array
from .._diagnostics import endings
from .._evidence.conditions import PlainPoint, Point
from ..objectives import Objective
from ..objectives._coordinates import Coordinates, Preconditioning
from .reporter import Reporter
from .run import Outcome, Runner

# Two answers that each have the accuracy differ by twice that, and their errors are only estimated.
_SAME_ANSWER = 10.0
# From a false minimiser, this many iterations go far enough to show it.
_CHECKING_ITERATIONS = 20
# After these endings, nothing more may run.
_FINAL = (Status.CALLBACK, Status.MAXTIME, Status.NOT_FINITE)


class Fit:
    """Only a run's own termination test declares success. This class can only withdraw it."""

    def __init__(
        self, objective: Objective, box_l1: BoxL1 | None, settings: Settings, reporter: Reporter
    ) -> None:
        self._objective, self._box_l1 = objective, box_l1
        self._settings, self._reporter = settings, reporter

    def run(self, x0: Array, v0: Array, resumed: bool) -> Outcome:
        if self._settings.method != "auto":
            return self._run_framework(x0, v0)
        if self._settings.tol is None:
            return self._run_in(self._preconditioning(x0, v0).conditioned(), resumed)
        return self._run_to_tolerance(x0, v0)

    def _run_to_tolerance(self, x0: Array, v0: Array) -> Outcome:
        """`tol` asks nothing of the curvature, and holds only in the user's coordinates."""
        offered = self._preconditioning(x0, v0)
        inner = offered.conditioned() if offered.unscaled else offered.isometric()
        outcome = self._run_in(inner)
        if outcome.stop.status == Status.PRECISION_LOSS and not offered.unscaled:
            better = self._preconditioning(outcome.point.x, outcome.point.x).conditioned()
            if better.balance:
                inner, outcome = better, self._run_in(better, resumed=True)
        ignored_tol = inner.balance and outcome.stop.status not in _FINAL
        if ignored_tol or self._misses_tolerance(outcome):
            return self._run_in(self._as_given(outcome.point.x, outcome.point.x), resumed=True)
        return outcome

    def _run_framework(self, x0: Array, v0: Array) -> Outcome:
        """The iterates of I, II and "adaptive" depend on the norm, so lengths stay the user's."""
        settings = self._settings
        # A metric that is given, or kept for the trace, is one of the user's own variables.
        private = isinstance(settings.metric, str) and not settings.reporting.trace
        as_given = settings.metric is not None and not private
        inner = self._as_given(x0, v0) if as_given else self._preconditioning(x0, v0).isometric()
        outcome = self._run_in(inner)
        if settings.tol is None and outcome.stop.status == Status.SUCCESS:
            self._look_for_hidden_curvature(outcome, as_given)
        elif settings.tol is not None and inner.moved and self._misses_tolerance(outcome):
            outcome.stop = endings.rounding_floor(settings.tol)
        return outcome

    def _run_in(self, inner: Coordinates, resumed: bool = False) -> Outcome:
        """One run, with its outcome in the user's coordinates."""
        settings, reporter = self._settings, self._reporter
        if inner.balance:  # `tol`, `lipschitz` and the Lyapunov bound belong to the user's norm.
            settings = dataclasses.replace(settings, tol=None, lipschitz=None)
            reporter.as_users = lambda point: self._users_point(inner.oracle.lift(point.x))
        runner = Runner(settings, reporter)
        outcome = runner.run(inner.oracle, inner.x0, inner.v0, resumed)
        reporter.as_users = None
        if inner.balance or resumed:
            outcome.certificate = {"weight": 0.0}
        if inner.moved:
            x = inner.oracle.lift(outcome.point.x)
            outcome.point = runner.evaluate(self._as_given(x, x).oracle, x)
        return outcome

    def _look_for_hidden_curvature(self, outcome: Outcome, ran_as_given: bool) -> None:
        """The test saw the user's Hessian. Where that may be blind, "auto" must agree with it."""
        inner = self._preconditioning(outcome.point.x, outcome.point.x).conditioned()
        # The rows' space may show all the curvature, but only to a run that was in it.
        if inner.balance is None and not (ran_as_given and inner.moved):
            return
        seconds = self._reporter.budget.seconds_left()
        silent = Reporting(_CHECKING_ITERATIONS, seconds, None, False, False, False)
        settings = dataclasses.replace(self._settings, method="auto", lipschitz=None)
        other = Runner(settings, Reporter(silent)).run(inner.oracle, inner.x0, inner.v0)
        if other.stop.out_of_budget:
            outcome.stop = other.stop
            return
        # Either measure alone would overlook some coefficients: of tiny columns, or of huge ones.
        for measure in filter(None, (inner.balance, inner.oracle.lift)):
            ours, theirs = measure(inner.x0), measure(other.point.x)
            allowed = _SAME_ANSWER * settings.accuracy * np.abs(theirs).max()
            if not np.abs(ours - theirs).max() <= allowed:
                outcome.stop = endings.ill_conditioned(self._settings.method)

    def _misses_tolerance(self, outcome: Outcome) -> bool:
        """Rounding on the way back to the user's coordinates can undo a success."""
        tol, succeeded = self._settings.tol, outcome.stop.status == Status.SUCCESS
        return succeeded and tol is not None and not outcome.point.gradient_norm <= tol

    def _as_given(self, x0: Array, v0: Array) -> Coordinates:
        return Coordinates(self._objective._oracle(self._settings.order, self._box_l1), x0, v0)

    def _preconditioning(self, x0: Array, v0: Array) -> Preconditioning:
        order, threads = self._settings.order, self._settings.threads
        return self._objective._preconditioning(x0, v0, order, threads, self._box_l1)

    def _users_point(self, x: Array) -> Point:
        value, gradient = self._objective._rows.evaluate(x)
        return PlainPoint(x, gradient, value, self._box_l1)
