"""The paper's conceptual frameworks I and II, around a step that the user writes."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._arguments.problem import parse_problem
from .._arguments.settings import FIRST_ORDER_MAXITER, parse_reporting
from .._base import validate
from .._base.status import Status
from .._base.types import EPSILON, SINGLE_EPSILON, Array, UserFunction
from .._diagnostics import endings
from .._evidence.conditions import (
    RECOMPUTED,
    PlainPoint,
    Step,
    extrapolate,
    start_noise,
    violations,
)
from .._evidence.norms import norm
from .._evidence.result import Result
from .._methods.framework import Sequence, run_framework
from .._methods.reporter import Reporter
from .._oracles.user_functions import UserFunctions, as_scalar, as_shape, quiet_numpy


@dataclass(frozen=True, eq=False)
class Iterate:
    """What a step may know: x_k, v_k, A_k (1/γ_k in framework II) and k. Call it to get ṽ."""

    x: Array
    v: Array
    A: float
    k: int

    def v_tilde(self, lam: float) -> Array:
        """ṽ_k for a trial λ."""
        return extrapolate(self.x, self.v, self.A, validate.number("lam", lam))

    __call__ = v_tilde


def _read_step(returned: Any, user: UserFunctions, theta: float, k: int) -> Step:
    if not isinstance(returned, tuple | list) or len(returned) != 4:
        raise ValueError("step must return the four values (lam, x, w, eps).")
    lam, eps = as_scalar("step (lam)", returned[0]), as_scalar("step (eps)", returned[3])
    x = as_shape("step (x)", returned[1], (user.dim,)).copy()
    w = as_shape("step (w)", returned[2], (user.dim,)).copy()
    if not (np.isfinite(x).all() and np.isfinite(w).all()):
        raise endings.not_finite("The x or w of step", f"iteration {k}")
    point = PlainPoint(x, w, user.value(x))
    if not math.isfinite(point.value):
        raise endings.not_finite("fun", f"the x of step {k}")
    # An ε computed as a difference of values may come out just below zero.
    if not (0 < lam < math.inf and -RECOMPUTED * abs(point.value) <= eps < math.inf):
        raise endings.step_refused(k, f"it needs lam > 0 and eps >= 0, not {lam:g} and {eps:g}")
    return Step(point, lam, max(eps, 0.0), theta)


def accelerate(
    fun: UserFunction,
    x0: ArrayLike | None,
    step: Callable[[Iterate], tuple[float, ArrayLike, ArrayLike, float]],
    *,
    method: str = "I",
    order: int,
    sigma: float,
    theta: float,
    v0: ArrayLike | None = None,
    args: Any = (),
    tol: float = 1e-8,
    maxiter: int | None = None,
    maxtime: float | None = None,
    callback: UserFunction | None = None,
    trace: bool = False,
    disp: bool = False,
) -> Result:
    """Minimise a convex Φ, smooth or not, by framework I or II around `step`.

    `step(iterate)` returns `(lam, x, w, eps)`, where w is an ε-subgradient of Φ at x. For any trial
    λ, `iterate(lam)` is ṽ. A step is refused, and the run ends, unless

        ‖λw + x − ṽ‖² + 2λε ≤ σ²‖x − ṽ‖²    (the error inequality)
        λ‖x − ṽ‖^(p−1) ≥ θ                  (the large-step inequality)

    with p = `order`. The run succeeds when ‖w‖ and ε are at most `tol`; `result.jac` is that w and
    `result.eps` that ε. The other arguments are those of `solve`.
    """
    method = validate.choice("method", method, ("I", "II"))
    p = validate.integer("order", order, 1)
    sigma, theta = validate.number("sigma", sigma, 0, 1), validate.number("theta", theta)
    tol = validate.number("tol", tol, closed=True)
    if not callable(step):
        raise TypeError(f"step must be callable, not {step!r}.")
    reporter = Reporter(
        parse_reporting(FIRST_ORDER_MAXITER, maxiter, maxtime, callback, trace, disp)
    )
    problem = parse_problem(fun, x0, args)
    start = problem.x0
    momentum = start if v0 is None else validate.vector("v0", v0, len(start))
    user = UserFunctions(problem.derivatives, len(start))
    reporter.budget.count_with(lambda: {"nfev": user.calls.nfev, "njev": 0, "nhev": 0})
    with quiet_numpy():
        first = PlainPoint(start, np.full(len(start), np.nan), user.value(start))
    best, sequence, convex = Step(first), Sequence(method, first, momentum), True
    noise, precision = 0.0, SINGLE_EPSILON  # Until a value has more digits than that.

    def meets_tol(found: Step) -> bool:
        return bool(found.point.gradient_norm <= tol and found.eps <= tol)

    def stop_if_done(sequence: Sequence) -> None:
        if meets_tol(best):
            raise endings.subgradient_small(best.point.gradient_norm, best.eps, tol)
        # Framework I never uses Φ(x₀), so it may start outside the domain of an indicator.
        if not (math.isfinite(first.value) or (method == "I" and first.value == math.inf)):
            raise endings.not_finite("fun", "x0")
        reporter.budget.check()

    def find_step(sequence: Sequence) -> Step:
        nonlocal best, convex, noise, precision
        x, v, k = sequence.point.x, sequence.v, reporter.budget.nit
        found = _read_step(step(Iterate(x.copy(), v.copy(), sequence.A, k)), user, theta, k + 1)
        if k == 0:
            noise = start_noise(start, first.value, found.point)
        if float(np.float32(found.point.value)) != found.point.value:
            precision = EPSILON
        v_tilde = extrapolate(x, v, sequence.A, found.lam)
        failed = violations(found, v_tilde, p, sigma, sequence.point, noise)
        found.certified, found.length = not failed, float(norm(found.point.x - v_tilde))
        convex = "subgradient" not in failed
        # At a minimiser no step is large, so the last one need not be.
        if failed and not (meets_tol(found) and set(failed) <= {"error", "large_step"}):
            raise endings.step_refused(k + 1, "; and ".join(failed.values()))
        if meets_tol(found) or found.point.value <= best.point.value:
            best = found
        return found

    with quiet_numpy():
        reporter.start(first, sequence)
        try:
            run_framework(sequence, stop_if_done, find_step, reporter.record)
        except endings.Stop as stop:
            if stop.status != Status.MAXTIME:
                user.calls.end_at(best.point.x)
            certificate = sequence.certificate(start, best.point.value)
            certificate |= {"valid": convex and stop.status != Status.NOT_FINITE, "eps": best.eps}
            certificate["precision"] = precision
            fields = {"method": method, "order": p, "sigma": sigma, "eps": best.eps}
            fields["derivatives"] = "supplied"
            return reporter.result(stop, best.point, start, certificate, fields)
