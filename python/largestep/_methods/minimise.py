"""From a problem to its result: choose the coordinates to run in, and carry the answer back."""

from .._arguments.problem import Problem
from .._arguments.settings import Settings
from .._base.source import Source
from .._base.status import Status
from .._derivatives.callable_source import CallableSource
from .._evidence.result import Result
from .._stopping import endings
from .run import Outcome, Runner


def minimise(problem: Problem, settings: Settings) -> Result:
    runner, x0, v0 = Runner(settings), problem.x0, settings.v0
    if problem.objective is None:
        source = CallableSource(problem.derivatives, x0, settings.order)
        return runner.result(runner.run(source, x0, v0), x0)
    full = problem.objective._source(settings.order)
    reduced = problem.objective._in_row_space(x0, v0, settings.threads)
    if reduced is None:
        return runner.result(runner.run(full, x0, v0), x0)
    outcome = runner.run(reduced, reduced.x0, reduced.v0)
    return runner.result(_lift(runner, settings, outcome, reduced, full), x0)


def _lift(
    runner: Runner, settings: Settings, outcome: Outcome, reduced: Source, full: Source
) -> Outcome:
    """Carry an outcome from the rows' space to the user's, and confirm a success there."""
    tol, x = settings.tol, reduced.lift(outcome.point.x)
    point = runner.evaluate(full, x)
    if tol is None:
        tol = 10 * outcome.point.gradient_norm + 1e-12 * outcome.start.gradient_norm
    outcome.point = point
    if outcome.stop.status != Status.SUCCESS or point.gradient_norm <= tol:
        return outcome
    if settings.method == "auto":
        resumed = runner.run(full, x, x, resumed=True)
        return Outcome(resumed.stop, resumed.point, outcome.start, resumed.bound_holds)
    outcome.stop = endings.rounding_floor(point.gradient_norm, tol)
    return outcome
