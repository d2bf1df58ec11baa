"""From a problem to its result: choose the coordinates to run in, and carry the answer back."""

import dataclasses
import time

import numpy as np

from .._arguments.problem import Problem
from .._arguments.settings import Reporting, Settings
from .._base.box_l1 import BoxL1
from .._base.machine import using_threads
from .._base.status import Status
from .._base.types import Array
from .._diagnostics import endings
from .._evidence.conditions import PlainPoint, Point
from .._evidence.result import Result
from .._oracles.callable_oracle import CallableOracle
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


def minimise(problem: Problem, settings: Settings) -> Result:
    reporter = Reporter(settings.reporting, problem.box_l1)
    outcome = _run(problem, settings, reporter)
    tol, stop = settings.tol, outcome.stop
    at_floor = stop.status == Status.PRECISION_LOSS and not isinstance(stop, endings.Tail)
    if at_floor and settings.tol_may_yield and tol is not None and reporter.calls_left() > 0:
        by_step = dataclasses.replace(settings, tol=None)
        outcome = _run(problem, by_step, reporter, resumed_at=outcome.point.x)
        if outcome.stop.status == Status.SUCCESS:
            outcome.stop = outcome.stop.noting(endings.yielded_note(tol))
        outcome.certificate["weight"] = 0.0
    return Runner(settings, reporter).result(outcome, problem.x0, problem.derivatives.origin)


def _run(
    problem: Problem, settings: Settings, reporter: Reporter, resumed_at: Array | None = None
) -> Outcome:
    box_l1, resumed = problem.box_l1, resumed_at is not None
    x0 = problem.x0 if resumed_at is None else resumed_at
    v0 = x0 if resumed or settings.v0 is None else settings.v0
    if problem.objective is not None:
        with using_threads(settings.threads):  # New coordinates may need a new matrix.
            return _Fit(problem.objective, box_l1, settings, reporter).run(x0, v0, resumed)
    forward_differences = settings.method == "auto"
    oracle = CallableOracle(problem.derivatives, x0, settings.order, forward_differences, box_l1)
    return Runner(settings, reporter).run(oracle, x0, v0, resumed)


class _Fit:
    """The runs that minimise a native objective.

    Only a run's own judge declares success. What is done here can only withdraw it.
    """

    def __init__(
        self, objective: Objective, box_l1: BoxL1 | None, settings: Settings, reporter: Reporter
    ) -> None:
        self._box_l1 = box_l1
        self._objective, self._settings, self._reporter = objective, settings, reporter
        self._runner = Runner(settings, reporter)

    def _preconditioning(self, x0: Array, v0: Array) -> Preconditioning:
        return self._objective._preconditioning(
            x0, v0, self._settings.order, self._settings.threads, self._box_l1
        )

    def run(self, x0: Array, v0: Array, resumed: bool) -> Outcome:
        settings = self._settings
        if settings.method != "auto":  # The framework's iterates depend on the norm.
            as_given = settings.metric is not None  # A metric is one of the user's own variables.
            if as_given:
                oracle = self._objective._oracle(settings.order, self._box_l1)
                outcome = self._runner.run(oracle, x0, v0)
            else:
                outcome = self._run_in(self._preconditioning(x0, v0).isometric())
            if outcome.stop.status == Status.SUCCESS and settings.tol is None:
                self._look_for_hidden_curvature(outcome, as_given)
            return outcome
        preconditioning = self._preconditioning(x0, v0)
        if settings.tol is None or preconditioning.unscaled:
            return self._run_in(preconditioning.conditioned(), resumed)
        # A tolerance on the gradient asks nothing of the curvature, unless the run gets stuck.
        outcome = self._run_in(preconditioning.isometric())
        if outcome.stop.status == Status.PRECISION_LOSS:
            better = self._preconditioning(outcome.point.x, outcome.point.x).conditioned()
            if better.balance is not None:
                return self._run_in(better, resumed=True)
        return outcome

    def _run_in(self, inner: Coordinates, resumed: bool = False) -> Outcome:
        """An outcome in the user's coordinates, where alone `tol` has its meaning."""
        settings, skewed = self._settings, inner.balance is not None
        if skewed:
            outcome = self._run_skewed(inner, resumed)
        else:
            outcome = self._runner.run(inner.oracle, inner.x0, inner.v0, resumed)
        if not inner.moved:
            return outcome
        x, status = inner.oracle.lift(outcome.point.x), outcome.stop.status
        full = self._objective._oracle(settings.order, self._box_l1)
        if skewed and settings.tol is not None and status not in _FINAL:
            return self._resume(x)
        outcome.point = self._runner.evaluate(full, x)
        norm = outcome.point.gradient_norm
        if status == Status.SUCCESS and settings.tol is not None and not norm <= settings.tol:
            if settings.method == "auto":
                return self._resume(x)
            outcome.stop = endings.rounding_floor(settings.tol)
        return outcome

    def _run_skewed(self, inner: Coordinates, resumed: bool) -> Outcome:
        """A run in another norm, where `tol`, `lipschitz` and the Lyapunov bound do not apply."""

        def as_users(point: Point) -> Point:
            x = inner.oracle.lift(point.x)
            value, gradient = self._objective._rows.evaluate(x)
            return PlainPoint(x, gradient, value, self._box_l1)

        settings = dataclasses.replace(self._settings, tol=None, lipschitz=None)
        self._reporter.as_users = as_users
        outcome = Runner(settings, self._reporter).run(inner.oracle, inner.x0, inner.v0, resumed)
        self._reporter.as_users = None
        return dataclasses.replace(outcome, certificate={"weight": 0.0})

    def _resume(self, x: Array) -> Outcome:
        outcome = self._runner.run(
            self._objective._oracle(self._settings.order, self._box_l1), x, x, True
        )
        return dataclasses.replace(outcome, certificate={"weight": 0.0})

    def _look_for_hidden_curvature(self, outcome: Outcome, ran_as_given: bool) -> None:
        """The judge saw the user's Hessian. Where that may be blind, "auto" must agree with it."""
        inner = self._preconditioning(outcome.point.x, outcome.point.x).conditioned()
        # The rows' space may show all the curvature, but only to a run that was in it.
        if inner.balance is None and not (ran_as_given and inner.moved):
            return
        seconds = self._reporter.deadline - time.perf_counter()
        silent = Reporting(_CHECKING_ITERATIONS, seconds, None, False, False, False)
        settings = dataclasses.replace(self._settings, method="auto", lipschitz=None)
        other = Runner(settings, Reporter(silent)).run(inner.oracle, inner.x0, inner.v0)
        if other.stop.spent:
            outcome.stop = other.stop
            return
        # Either measure alone would overlook some coefficients: of tiny columns, or of huge ones.
        for measure in filter(None, (inner.balance, inner.oracle.lift)):
            ours, theirs = measure(inner.x0), measure(other.point.x)
            allowed = _SAME_ANSWER * settings.accuracy * np.abs(theirs).max()
            if not np.abs(ours - theirs).max() <= allowed:
                outcome.stop = endings.ill_conditioned(self._settings.method)
