"""Runs the termination test at chosen points of small functions."""

from types import SimpleNamespace

import numpy as np

from largestep._base.backend import core
from largestep._base.oracle import ACCURACY
from largestep._oracles.callable_oracle import CallableOracle
from largestep._oracles.user_functions import Derivatives, quiet_numpy
from problems import wiggle

EPSILON = np.finfo(float).eps
SUCCESSES = "small_gradient", "small_step", "noise_level"


def vector(x):
    return np.atleast_1d(np.asarray(x, float))


def new_run(oracle):
    return core.Run(oracle.compiled(), 2, 1, oracle.has_minimiser())


def examine(
    given,
    *points,
    x0=None,
    tol=None,
    out_of_steps=True,
    oracle=None,
    checked=False,
    box_l1=None,
    later=None,
    **attributes,
):
    """Tests the points in turn, and returns what was seen at the last.

    `points` are those at which the test then calls the function, beyond Newton's step. It calls
    `later` in its place, if that is given. With `checked`, the Hessian is handed over as a method
    hands over a matrix that it has checked. The `attributes` are set on the oracle.
    """
    points = [vector(x) for x in points]
    x0 = points[0] + 1 if x0 is None else vector(x0)
    seen = SimpleNamespace(points=[], fun=None, test=None, lower=None)

    def recorded(x):
        seen.points.append(x.copy())
        return (seen.fun or given["fun"])(x)

    with quiet_numpy():
        oracle = oracle or CallableOracle(
            Derivatives(**given | {"fun": recorded}), x0, 2, box_l1=box_l1
        )
        vars(oracle).update(attributes)
        run = new_run(oracle)
        start, earlier = run.evaluate(x0), np.inf
        for x in points:
            oracle.refine(x, True)
            point = run.evaluate(x)
            here = core.Neighbourhood(run, point, start)
            if tol is None:
                seen.test = core.ConvergenceTest(here, ACCURACY, out_of_steps, checked)
            calls, before, seen.fun = oracle.counts(run)["nfev"], run.counts, later
            seen.points.clear()
            if tol is None:
                verdict = seen.test.run(earlier)
                seen.lower, earlier = seen.test.lower, seen.test.decrease
            else:
                test = core.Termination(run, start, tol, ACCURACY, False, False)
                verdict = test.check(point, out_of_steps, False)
    # A point that is asked for again is another evaluation, but no call.
    seen.calls = oracle.counts(run)["nfev"] - calls
    seen.evaluations, _, seen.products, _ = np.subtract(run.counts, before)
    vars(seen).update(verdict=verdict, here=here, oracle=oracle, run=run, point=point, start=start)
    seen.kind = _kind(verdict, seen.lower)
    return seen


def _kind(verdict, lower):
    if verdict.reason in SUCCESSES:
        return "flat" if verdict.flat else "singular" if verdict.singular else "success"
    if verdict.ends_run:
        return verdict.reason
    return "go on" if lower is None else "lower"


def kind(*arguments, **options):
    return examine(*arguments, **options).kind


def reach(seen):
    """The farthest that the test looked, in any variable."""
    return np.abs(np.array(seen.points) - seen.point.x).max()


def lines(seen):
    """The first move along each line through the point that the test tried, in order."""
    moves, units = [], np.maximum(np.abs(seen.point.x), 1e-300)
    for x in seen.points:
        move = x - seen.point.x
        if move.any() and not any(are_parallel(move / units, old / units) for old in moves):
            moves.append(move)
    return moves


def are_parallel(a, b):
    a, b = a / np.abs(a).max(), b / np.abs(b).max()
    return min(np.abs(a - b).max(), np.abs(a + b).max()) < 1e-3


def bowl(centre, hessian=None, constant=1.0, names=("jac", "hess")):
    """constant + (x − centre)ᵀH(x − centre)/2"""
    centre = np.atleast_1d(np.asarray(centre, float))
    H = np.eye(len(centre)) if hessian is None else np.atleast_2d(np.asarray(hessian, float))
    given = {
        "jac": lambda x: H @ (x - centre),
        "hess": lambda x: H,
        "hessp": lambda x, h: H @ h,
    }
    fun = lambda x: constant + (x - centre) @ H @ (x - centre) / 2
    return {"fun": fun} | {name: given[name] for name in names}


def noisy(given, values=0.0, slopes=0.0):
    changed = given | {"fun": lambda x: given["fun"](x) + values * wiggle(x)[0]}
    if "jac" in given:
        changed["jac"] = lambda x: given["jac"](x) + slopes * wiggle(x)
    return changed
