"""Runs the success test at chosen points of small functions."""

from types import SimpleNamespace

import numpy as np
from largestep._diagnostics.local import Local
from largestep._diagnostics.success import SuccessTest

from largestep import Status
from largestep._base.backend import core
from largestep._diagnostics.diagnosis import Diagnosis
from largestep._diagnostics.endings import Stop
from largestep._oracles.callable_oracle import CallableOracle
from largestep._oracles.user_functions import Derivatives, quiet_numpy
from problems import wiggle

EPSILON = np.finfo(float).eps


def judge(given, *points, x0=None, tol=None, spent=True, oracle=None, checked=False, term=None):
    """Tests the points in turn. Of the last: `kind`, and the message, lower point and calls.

    With `checked`, the test is handed Newton's step as a method would hand it over.
    """
    points = [np.atleast_1d(np.asarray(x, float)) for x in points]
    x0 = points[0] + 1 if x0 is None else np.atleast_1d(np.asarray(x0, float))
    with quiet_numpy():
        oracle = oracle or CallableOracle(Derivatives(**given), x0, 2, box_l1=term)
        run = core.Run(oracle.compiled(), 2, 1, np.inf)
        test = SuccessTest(run, Diagnosis(run, oracle, run.evaluate(x0)), tol)
        for x in points:
            oracle.refine(x, True)
            here = Local(run, oracle, run.evaluate(x), spent)
            evidence = None
            if checked:
                evidence = core.NewtonStep(run, here.point, oracle.accuracy, core.least_sizes(x0))
            before, message, lower = oracle.counts(run)["nfev"], "", None
            try:
                lower = test(here, evidence)
                kind = "go on" if lower is None else "lower"
            except Stop as stop:
                message = stop.message
                success = "flat" if "flat" in message else "success"
                kind = success if stop.status == Status.SUCCESS else stop.status
    calls = oracle.counts(run)["nfev"] - before
    return SimpleNamespace(
        kind=kind, message=message, lower=lower, calls=calls, found=test.last, here=here
    )


def kind(*arguments, **options):
    return judge(*arguments, **options).kind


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
