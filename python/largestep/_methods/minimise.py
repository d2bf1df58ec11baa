"""From a problem to its result."""

import dataclasses

from .._arguments.problem import Problem
from .._arguments.settings import Settings
from .._base.backend import core
from .._base.machine import using_threads
from .._base.status import Status
from .._base.types import Array
from .._diagnostics import endings
from .._evidence.result import Result
from .._oracles.callable_oracle import CallableOracle
from .constrained import ConstrainedRunner, feasible_start
from .constraint_fields import RowsAt
from .fit import Fit
from .reporter import Reporter
from .run import Outcome, Runner


def minimise(problem: Problem, settings: Settings) -> Result:
    reporter = Reporter(settings.reporting, problem.box_l1)
    reporter.budget.charge(problem.calls_made, problem.seconds_used)
    if (constraints := problem.constraints) and constraints.heeded:
        problem, settings = feasible_start(problem, settings)
    elif constraints:
        reporter.rows = RowsAt(constraints, problem.box_l1)
    outcome = _run(problem, settings, reporter)
    tol, stop = settings.tol, outcome.stop
    # The path that the run took shows a plateau or a pole. A new run from its end would not see it.
    at_floor = stop.status == Status.PRECISION_LOSS and not {"plateau", "pole"} & {*stop.findings}
    if at_floor and settings.tol_may_yield and tol is not None and reporter.budget.calls_left() > 0:
        by_step = dataclasses.replace(settings, tol=None)
        outcome = _run(problem, by_step, reporter, resumed_at=outcome.point.x)
        if outcome.stop.status == Status.SUCCESS:
            outcome.stop = outcome.stop.noting(endings.yielded_note(tol))
        outcome.certificate["weight"] = 0.0
    if problem.tapes and not outcome.stop.out_of_budget:
        is_stuck = (
            "no_progress" in outcome.stop.findings or outcome.stop.status == Status.NOT_FINITE
        )
        problem.tapes.confirm(outcome.point.x, is_stuck)
    if constraints and constraints.heeded and reporter.rows and outcome.point.finite:
        constraints.active = reporter.rows.active(outcome.point)
    certificate = outcome.certificate
    certificate.update(valid=outcome.bound_holds, eps=0.0, guess_factor=core.guess_factor)
    fields = {
        "method": settings.method,
        "order": settings.order,
        "sigma": settings.window.sigma,
        "derivatives": problem.derivatives.origin,
    }
    return reporter.result(outcome.stop, outcome.point, problem.x0, certificate, fields)


def _run(
    problem: Problem, settings: Settings, reporter: Reporter, resumed_at: Array | None = None
) -> Outcome:
    box_l1, resumed = problem.box_l1, resumed_at is not None
    x0 = problem.x0 if resumed_at is None else resumed_at
    v0 = x0 if resumed or settings.v0 is None else settings.v0
    if problem.constraints and problem.constraints.heeded:
        return ConstrainedRunner(problem, settings, reporter).solve(x0, v0, resumed)
    if problem.objective is not None:
        with using_threads(settings.threads):  # New coordinates may need a new matrix.
            return Fit(problem.objective, box_l1, settings, reporter).run(x0, v0, resumed)
    if problem.tapes and problem.tapes.is_complete:
        return Runner(settings, reporter).run(problem.tapes, x0, v0, resumed)
    forward_differences = settings.method == "auto"
    oracle = CallableOracle(problem.derivatives, x0, settings.order, forward_differences, box_l1)
    return Runner(settings, reporter).run(oracle, x0, v0, resumed)
