"""The solves of a path, in which the core carries its work from one penalty to the next."""

import math
from typing import Any

from .._arguments.settings import Settings
from .._base.backend import core
from .._base.box_l1 import BoxL1
from .._base.status import Status
from .._base.types import Array
from ..objectives import Objective
from .auto import SAFEGUARD_PERIOD


class Continuation:
    """For a native objective that has a minimiser. `unit` is its term for an l1 of 1."""

    def __init__(self, objective: Objective, unit: BoxL1, settings: Settings, x0: Array) -> None:
        self._unit, self._settings = unit, settings
        self._as_given = objective._oracle(1).compiled()
        order, threads = settings.order, settings.threads
        tol, window = settings.tol, settings.window
        self._inner = inner = objective._preconditioning(x0, x0, order, threads, unit).conditioned()
        self._run = core.Run(inner.oracle.compiled(), order, threads, True)
        self._counted = inner.oracle.counts(self._run)
        start, goal = self._run.evaluate(inner.x0), tol and tol / inner.gradient_gain
        bounds = window.lower, window.upper, window.sigma, window.sigma_hat
        self._core = (
            core.Continuation(self._run, start, goal, settings.accuracy, *bounds, SAFEGUARD_PERIOD)
            if start.finite
            else None
        )

    def solve(self, l1: float, seconds: float) -> dict[str, Any] | None:
        """The fields of a result, or None if the run has failed. It is of no use after that."""
        if seconds < math.inf:
            self._run.set_time_limit(seconds)
        settings, inner = self._settings, self._inner
        if self._core is None or not self._core.solve(l1, settings.reporting.maxiter):
            return None
        x, value, optimality = self._core.answer
        if inner.moved:  # `tol` holds in the user's coordinates, with their rounding.
            x = inner.oracle.lift(x)
            self._as_given.set_box_l1(self._unit.compiled.with_l1_times(l1))
            point = core.Run(self._as_given, 1, settings.threads, True).evaluate(x)
            value, optimality = point.value, point.gradient_norm
            if settings.tol is not None and not optimality <= settings.tol:
                return None
        before, self._counted = self._counted, inner.oracle.counts(self._run)
        fields = {name: count - before[name] for name, count in self._counted.items()}
        found = {"x": x, "fun": value, "optimality": optimality, "status": Status.SUCCESS}
        return fields | found | {"nit": self._core.iterations}
