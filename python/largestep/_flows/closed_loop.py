"""The paper's closed-loop system, in its first-order form.

With s = c + ∫√λ, so that a = s²/4, and λ = θ^(1/p)·‖∇Φ(x)‖^((1−p)/p):

    ẋ = 2√λ (v − x)/s − λ∇Φ(x),    v̇ = −s√λ ∇Φ(x)/2,    ṡ = √λ.
"""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._arguments.problem import parse_problem
from .._arguments.recording import run_recorded
from .._base import validate
from .._base.machine import default_threads
from .._base.types import Array, UserFunction
from .._oracles.user_functions import quiet_numpy
from .integrator import check_times, integrate
from .potential import Potential, on_potential
from .trajectory import Trajectory

# The gradient has vanished at this share of its first norm: about what the integrator resolves,
# with an exact gradient and with a rough one.
_VANISHED, _VANISHED_IF_ROUGH = 1e-9, 1e-5
# With c = 0 the series covers this much time, over which its next term is negligible.
_SERIES_TIME = 1e-9
# A given velocity matches the one that c = 0 fixes if it has been typed to six digits.
_SAME_VELOCITY = 1e-6


class _ClosedLoop:
    def __init__(self, potential: Potential, order: float, theta: float) -> None:
        self.potential, self.order, self.theta = potential, order, theta
        self.dim = len(potential.x0)

    def feedback(self, norm: Any) -> Any:
        """The λ with λ^p·‖∇Φ‖^(p−1) = θ."""
        return self.theta ** (1 / self.order) * np.asarray(norm) ** (1 / self.order - 1)

    def split(self, y: Array) -> tuple[Array, Array, Any]:
        return y[..., : self.dim], y[..., self.dim : -1], y[..., -1]

    def rate(self, t: float, y: Array) -> Array:
        x, v, s = self.split(y)
        g = self.potential.gradient(x)
        lam = self.feedback(np.linalg.norm(g))
        root = np.sqrt(lam)
        return np.concatenate([2 * root * (v - x) / s - lam * g, -s * root * g / 2, [root]])

    def jacobian(self, t: float, y: Array) -> Array:
        x, v, s = self.split(y)
        g, hessian, identity = (
            self.potential.gradient(x),
            self.potential.matrix(x),
            np.eye(self.dim),
        )
        root = np.sqrt(self.feedback(np.linalg.norm(g)))
        d_root = root * (1 / self.order - 1) / 2 * (hessian @ g) / (g @ g)  # ∇√λ
        pull = 2 * (v - x) / s
        x_by_x = np.outer(pull - 2 * root * g, d_root) - 2 * root / s * identity - root**2 * hessian
        v_by_x = -s / 2 * (np.outer(g, d_root) + root * hessian)
        return np.block(
            [
                [x_by_x, 2 * root / s * identity, (-root * pull / s)[:, None]],
                [v_by_x, 0 * identity, (-root * g / 2)[:, None]],
                [d_root[None, :], np.zeros((1, self.dim + 1))],
            ]
        )

    def series_from_rest(self, t: Array) -> Array:
        """The states at small t when c = 0, where the field is singular at t = 0."""
        x0, t = self.potential.x0, t[:, None]
        g = self.potential.gradient(x0)
        lam = self.feedback(np.linalg.norm(g))
        return np.hstack([x0 - lam * g * t / 3, x0 - lam * g * t**2 / 4, np.sqrt(lam) * t])

    def first_v(self, c: float, v0: ArrayLike | None, xdot0: ArrayLike | None) -> Array:
        x0 = self.potential.x0
        if v0 is not None and xdot0 is not None:
            raise ValueError("v0 and xdot0 determine each other. Pass only one of them.")
        v = x0 if v0 is None else validate.vector("v0", v0, self.dim)
        g = self.potential.gradient(x0)
        lam = self.feedback(np.linalg.norm(g))
        if xdot0 is not None:
            velocity = validate.vector("xdot0", xdot0, self.dim)
            if c == 0 and not np.allclose(velocity, -lam * g / 3, rtol=_SAME_VELOCITY, atol=0):
                raise ValueError(
                    "With c = 0 the system fixes xdot0 at -lam(0)*gradient(x0)/3. Leave xdot0 "
                    "out, or take c > 0."
                )
            v = x0 + c / (2 * np.sqrt(lam)) * (velocity + lam * g) if g.any() else x0
        if c == 0 and not np.array_equal(v, x0):
            raise ValueError("With c = 0 a solution exists only for v0 = x0. Take c > 0 instead.")
        return v

    def trajectory(
        self, t: Array, states: Array, c: float, success: bool, message: str
    ) -> Trajectory:
        x, v, s = self.split(states)
        g = np.array([self.potential.gradient(row) for row in x]).reshape(x.shape)
        norms = np.linalg.norm(g, axis=1)
        lam = np.asarray(self.feedback(norms))
        pull = 2 * np.sqrt(lam)[:, None] * (v - x) / s[:, None]
        push = lam[:, None] * g
        xdot = np.where(s[:, None] > 0, pull - push, -push / 3)
        fun = np.array([self.potential.value(row) for row in x])
        return Trajectory(
            *(t, x, xdot, fun, norms, success, message),
            *(v, lam, s**2 / 4, self.order, self.theta, c),
            _value=self.potential.value,
        )


def flow(
    fun: UserFunction,
    x0: ArrayLike | None,
    t_end: float,
    *,
    jac: Any = None,
    order: float = 2,
    theta: float = 0.5,
    c: float = 1.0,
    v0: ArrayLike | None = None,
    xdot0: ArrayLike | None = None,
    t_eval: ArrayLike | None = None,
    rtol: float | None = None,
    atol: float | None = None,
    gtol: float | None = None,
    maxfev: int = 500_000,
    args: Any = (),
    hess: UserFunction | None = None,
    autodiff: str | None = None,
) -> Trajectory:
    """Integrate the closed-loop system from t = 0 to `t_end`, or until the gradient vanishes.

    Parameters
    ----------
    fun, x0, jac, args, hess, autodiff
        As for `solve`. The Hessian only helps the implicit integrator.
    order, theta, c
        p ≥ 1 and 0 < θ < 1 of the feedback λ^p·‖∇Φ‖^(p−1) = θ, and c ≥ 0 of a = (c + ∫√λ)²/4.
    v0, xdot0
        v(0), by default x0, or the velocity ẋ(0) that determines it. c = 0 leaves no choice.
    t_eval
        The times to report; by default the integrator's own steps.
    rtol, atol, maxfev
        For `solve_ivp`: by default 1e-9 (1e-6 with a differenced gradient) and rtol/1000.
    gtol
        The gradient has vanished at this norm; by default 1e-9 of its first (1e-5 if differenced).
    """
    end = validate.number("t_end", t_end)
    p = validate.number("order", order, 1, closed=True)
    theta, c = validate.number("theta", theta, 0, 1), validate.number("c", c, closed=True)
    times = check_times(t_eval, 0, end)

    def follow(potential: Potential) -> Trajectory:
        system = _ClosedLoop(potential, p, theta)
        first = np.concatenate([potential.x0, system.first_v(c, v0, xdot0), [c]])
        g0 = potential.gradient(potential.x0)
        level = (_VANISHED if potential.precise else _VANISHED_IF_ROUGH) * float(np.linalg.norm(g0))
        level = level if gtol is None else validate.number("gtol", gtol, closed=True)
        if np.linalg.norm(g0) <= level:
            message = "The gradient vanishes at x0, which is already a minimiser."
            return system.trajectory(np.zeros(1), first[None], c, True, message)

        def excess(t: float, y: Array) -> float:
            return float(np.linalg.norm(potential.gradient(system.split(y)[0]))) - level

        # On a line, the gradient passes through zero too quickly for `excess` to notice.
        def turn(t: float, y: Array) -> float:
            return float(potential.gradient(system.split(y)[0]) @ g0)

        excess.terminal = True  # type: ignore[attr-defined]
        start = 0.0 if c > 0 else _SERIES_TIME * min(end, 1.0)
        state = first if c > 0 else system.series_from_rest(np.array([start]))[0]
        solution = integrate(
            potential, system.rate, system.jacobian, (start, end), state, rtol, atol, maxfev,
            [excess, turn] if p > 1 else [excess],
            pole=-c / float(np.sqrt(system.feedback(np.linalg.norm(g0)))),
        )  # fmt: skip

        stops = solution.event_times[0]
        if p > 1:  # At order 1, λ stays finite and the trajectory may cross the minimiser.
            turns = np.array(solution.event_times[1])
            crossings = zip(turns, solution.at(turns), strict=True)
            stops += [t for t, y in crossings if excess(t, y) <= 0]
        last = min(stops, default=solution.t[-1])
        success, message = solution.success, solution.message
        if stops:
            success = True
            message = f"The gradient vanished (norm at most {level:.1e}) at t = {last:.6g}."
        steps = solution.t[(solution.t > start) & (solution.t < last)]
        kept = np.unique([0.0, *steps, last]) if times is None else times[times <= last]
        states = solution.at(np.maximum(kept, start))
        states[kept < start] = system.series_from_rest(kept[kept < start])
        states[kept == 0] = first
        return system.trajectory(kept, states, c, success, message)

    with quiet_numpy():
        problem = parse_problem(fun, x0, args, jac, hess, autodiff)
        return run_recorded(problem, default_threads(), on_potential(follow))
