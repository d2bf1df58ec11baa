"""The open-loop system ẍ + α(t)ẋ + β(t)∇²Φ(x)ẋ + b(t)∇Φ(x) = 0."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._arguments.problem import parse_problem
from .._arguments.recording import run_recorded
from .._base import validate
from .._base.machine import default_threads
from .._base.types import Array, UserFunction
from .._oracles.user_functions import as_scalar, quiet_numpy
from .integrator import check_times, integrate
from .potential import Potential, on_potential
from .trajectory import InertialTrajectory

Coefficient = float | Callable[[float], float]


def _coefficient(name: str, given: Coefficient, start: float) -> Callable[[float], float]:
    if not callable(given):
        constant = validate.number(name, given, -math.inf)
        return lambda t: constant

    def at(t: float) -> float:
        return as_scalar(name, given(np.float64(t)))

    if not math.isfinite(at(start)):
        raise ValueError(
            f"{name} is not finite at t = {start:g}. Start t_span just after the singularity."
        )
    return at


def inertial_flow(
    fun: UserFunction,
    x0: ArrayLike | None,
    t_span: tuple[float, float],
    *,
    jac: Any = None,
    alpha: Coefficient,
    beta: Coefficient,
    b: Coefficient,
    xdot0: ArrayLike | None = None,
    t_eval: ArrayLike | None = None,
    rtol: float | None = None,
    atol: float | None = None,
    maxfev: int = 500_000,
    args: Any = (),
    hess: UserFunction | None = None,
    hessp: UserFunction | None = None,
    autodiff: str | None = None,
) -> InertialTrajectory:
    """Integrate ẍ + α(t)ẋ + β(t)∇²Φ(x)ẋ + b(t)∇Φ(x) = 0 over `t_span`.

    `alpha`, `beta` and `b` are functions of t, or numbers. `xdot0` is the first velocity, by
    default zero. The other arguments are those of `flow`.
    """
    start, end = map(float, validate.vector("t_span", t_span, 2))
    if not start < end:
        raise ValueError(f"t_span must run forward, but is ({start:g}, {end:g}).")
    times = check_times(t_eval, start, end)
    with quiet_numpy():
        friction, damping, force = (
            _coefficient(name, given, start)
            for name, given in (("alpha", alpha), ("beta", beta), ("b", b))
        )

    def follow(potential: Potential) -> InertialTrajectory:
        d = len(potential.x0)
        velocity = np.zeros(d) if xdot0 is None else validate.vector("xdot0", xdot0, d)

        def rate(t: float, y: Array) -> Array:
            x, xdot = y[:d], y[d:]
            pull = friction(t) * xdot + force(t) * potential.gradient(x)
            if weight := damping(t):
                pull += weight * potential.product(x, xdot)
            return np.concatenate([xdot, -pull])

        # Without the third-derivative term, which the integrator's Newton iteration can spare.
        def jacobian(t: float, y: Array) -> Array:
            hessian, identity = potential.matrix(y[:d]), np.eye(d)
            drag = friction(t) * identity + damping(t) * hessian
            return np.block([[0 * identity, identity], [-force(t) * hessian, -drag]])

        state = np.concatenate([potential.x0, velocity])
        solution = integrate(potential, rate, jacobian, (start, end), state, rtol, atol, maxfev)
        kept = solution.t if times is None else times[times <= solution.t[-1]]
        x, xdot = np.hsplit(solution.at(kept), 2)
        return InertialTrajectory(
            kept,
            x,
            xdot,
            np.array([potential.value(row) for row in x]),
            np.array([np.linalg.norm(potential.gradient(row)) for row in x]),
            solution.success,
            solution.message,
            _value=potential.value,
        )

    with quiet_numpy():
        problem = parse_problem(fun, x0, args, jac, hess, autodiff, hessp=hessp)
        return run_recorded(problem, default_threads(), on_potential(follow))
