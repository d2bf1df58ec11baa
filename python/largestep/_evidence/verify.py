"""`verify`: recheck the framework's conditions from a trace."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from .._base import validate
from .._base.types import EPSILON, Array
from .conditions import PlainPoint, Step, extrapolate, increment, violations
from .result import Result, Trace


@dataclass(frozen=True)
class Verification:
    """True if every check passed. `failures` holds (row, name of the check, details)."""

    steps: int
    failures: tuple[tuple[int, str, str], ...]

    @property
    def ok(self) -> bool:
        return not self.failures

    def __bool__(self) -> bool:
        return self.ok

    def __str__(self) -> str:
        if self.ok:
            return f"All checks passed on {self.steps} steps of the framework."
        return "\n".join(f"Row {row}: {details}." for row, _, details in self.failures)


def _check_step(
    result: Result, k: int, v: Array, A: float, minimiser: tuple[Array, float] | None
) -> dict[str, str]:
    """The step from (x, v, A) before row k to row k."""
    trace = result["trace"]
    lam, w = float(trace.lam[k]), trace.w[k]
    if not 0 < lam < np.inf:
        return {"update": f"lam = {lam} is not positive and finite"}
    point = PlainPoint(trace.x_step[k], w, trace.fun_step[k])
    previous = PlainPoint(trace.x[k - 1], trace.w[k - 1], trace.fun[k - 1])
    step = Step(point, lam, trace.eps[k], trace.theta[k], trace.theta_upper[k])
    v_tilde = extrapolate(previous.x, v, A, lam)
    noise = 1e-12 * abs(trace.fun[0])
    failed = violations(step, v_tilde, result["order"], result["sigma"], previous, noise)

    a = increment(lam, A)
    drift = np.linalg.norm(trace.v[k] - (v - a * w))
    if not (
        abs(trace.A[k] - (A + a)) <= 1e-12 * (A + a)
        and drift <= 1e-9 * (np.linalg.norm(v) + a * point.gradient_norm)
    ):
        failed["update"] = "A or v does not follow from the update of STEP 3"
    if minimiser is not None:
        x_star, f_star = minimiser
        before = (A * (previous.value - f_star) if A else 0) + np.sum((v - x_star) ** 2) / 2
        after = trace.A[k] * (point.value - f_star) + np.sum((trace.v[k] - x_star) ** 2) / 2
        if not after <= before + 1e-9 * abs(before) + 64 * EPSILON * trace.A[k] * abs(f_star):
            failed["lyapunov"] = f"the Lyapunov function rose from {before:.6g} to {after:.6g}"
    return failed


def _check_iterate(trace: Trace, k: int, auto: bool) -> dict[str, str]:
    """The row's iterate against its step. Only "auto" may keep a lower point instead."""
    if auto:
        if trace.fun[k] > trace.fun_step[k]:
            return {"iterate": "the iterate is higher than the point of its step"}
    elif not (
        np.array_equal(trace.x[k], trace.x_step[k])
        and trace.fun[k] == trace.fun_step[k]
        and np.isclose(trace.grad_norm[k], np.linalg.norm(trace.w[k]), rtol=1e-6, atol=1e-150)
    ):
        return {"iterate": "x, fun or grad_norm is not that of the row's step"}
    return {}


def verify(
    result: Result, x_star: ArrayLike | None = None, f_star: float | None = None
) -> Verification:
    """Recheck each step of the framework in a result that was made with `trace=True`.

    The checks are the error inequality, the window, convexity between consecutive iterates, and the
    updates of A and v. Given a minimiser `x_star` and its value `f_star`, they include the fall of
    the Lyapunov function. For method "auto" they cover the steps of its safety net.
    """
    if not isinstance(result, Result):
        raise TypeError(f"result must come from solve or accelerate, not be {type(result)}.")
    trace = result["trace"]
    if trace is None:
        raise ValueError("result has no trace. Run again with trace=True.")
    if (x_star is None) != (f_star is None):
        raise ValueError("x_star and f_star go together. Pass both, or neither.")
    minimiser = None
    if x_star is not None:
        point = validate.vector("x_star", x_star, trace.x.shape[1])
        minimiser = point, validate.number("f_star", f_star, -np.inf)

    auto, rows = result["method"] == "auto", len(trace.fun)
    failures: list[tuple[int, str, str]] = []
    for k in range(1, rows):
        failed = _check_iterate(trace, k, auto)
        if trace.certified[k]:
            restarted = auto and trace.A[k] == trace.lam[k]  # Only A = 0 gives A + a = λ.
            v, A = (trace.x[k - 1], 0.0) if restarted else (trace.v[k - 1], trace.A[k - 1])
            failed |= _check_step(result, k, v, A, minimiser)
        elif not auto and k < rows - 1:
            failed["iterate"] = "only the last iterate may lie outside the framework"
        failures += [(k, name, details) for name, details in failed.items()]
    return Verification(int(trace.certified.sum()), tuple(failures))
