"""Φ and its first two derivatives as plain functions, for the differential equations."""

import math
from collections.abc import Callable
from typing import TypeVar

import numpy as np

from .._arguments.problem import Problem
from .._base.machine import require_memory
from .._base.types import SINGLE_EPSILON, Array
from .._oracles.callable_oracle import CallableOracle
from .trajectory import InertialTrajectory, Trajectory

_Path = TypeVar("_Path", Trajectory, InertialTrajectory)


def on_potential(task: Callable[["Potential"], _Path]) -> Callable[[Problem], _Path]:
    """The same task for a problem. If that is recorded, its tapes are confirmed at the end."""

    def run(problem: Problem) -> _Path:
        trajectory = task(Potential(problem))
        if problem.tapes:
            problem.tapes.confirm(trajectory.x[-1] if len(trajectory.x) else problem.x0)
        return trajectory

    return run


class Potential:
    def __init__(self, problem: Problem) -> None:
        given, self.x0 = problem.derivatives, problem.x0
        require_memory(2 * len(self.x0), "The implicit integrator needs it; use a smaller problem.")
        self._oracle = oracle = CallableOracle(given, self.x0, 2)
        self._has_matrix, self._has_product = callable(given.hess), given.hessp is not None
        value, gradient = oracle.evaluate(self.x0, math.inf)
        if gradient is None or not (math.isfinite(value) and np.isfinite(gradient).all()):
            name = "jac" if math.isfinite(value) else "fun"
            raise ValueError(f"{name} is not finite at x0. Start inside the function's domain.")
        # An integrator cannot be more precise than the gradient that it is given.
        self.precise = oracle.gradient_is_users and oracle.precision < SINGLE_EPSILON

    def value(self, x: Array) -> float:
        return self._oracle.evaluate(x, -math.inf)[0]

    def gradient(self, x: Array) -> Array:
        return self._oracle.gradient(x.copy()) if np.isfinite(x).all() else np.full(len(x), np.nan)

    def product(self, x: Array, h: Array) -> Array:
        if not (np.isfinite(x).all() and np.isfinite(h).all()):
            return np.full(len(x), np.nan)
        if self._has_product:
            return self._oracle.user.directional("hessp", x)(h)
        if self._has_matrix:
            return np.asarray(self.matrix(x) @ h)
        return self._oracle.differences.higher(x.copy(), 2)(h)

    def matrix(self, x: Array) -> Array:
        if not self._has_matrix:
            return np.array([self.product(x, unit) for unit in np.eye(len(x))])
        form = self._oracle.user.hessian(x)
        if callable(form):
            return np.array([form(unit) for unit in np.eye(len(x))])
        return form if isinstance(form, np.ndarray) else np.asarray(form.toarray())
