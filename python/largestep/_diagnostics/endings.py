"""Every way in which a run ends, with its words."""

import math
from collections.abc import Sequence

from .._base.backend import core
from .._base.status import Status

_MOST_NAMED = 5  # Variables, in one message.
# Stands for the gradient norm until the result is made, since a change of coordinates alters it.
_NORM = "{norm}"


class Stop(Exception):
    """An ending. The loops that Python drives, and a callback, end a run by raising it."""

    def __init__(
        self, status: Status, message: str, out_of_budget: bool = False, flat: Sequence[int] = ()
    ) -> None:
        """`out_of_budget` says that the user's limit allows no more calls. `flat` lists variables."""
        self.status, self.message, self.out_of_budget, self.flat = (
            status,
            message,
            out_of_budget,
            flat,
        )

    def noting(self, note: str) -> "Stop":
        return Stop(self.status, self.message + note, self.out_of_budget, self.flat)

    def words(self, gradient_norm: float) -> str:
        return self.message.replace(_NORM, f"{gradient_norm:.2e}")


class Tail(Stop):
    """The path that the run took shows why it is stuck. A new run from there would not see it."""


NOT_CONVEX_NOTE = (
    " The function is not convex, so the guarantee does not apply and a minimum may be only local."
)
NO_MINIMISER_NOTE = (
    " However, no finite minimiser seems to exist: the function keeps falling beyond this point."
)
METRIC_NOTE = (
    " The constant is that of the metric's norm; a Euclidean one needs metric='euclidean'."
)


def yielded_note(tol: float) -> str:
    return f" Rounding or noise puts a gradient norm of {tol:.2e} out of reach."


def lipschitz_note(given: float, seen: float) -> str:
    return (
        f" lipschitz={given:.3g} is too small (a step saw {seen:.3g}), but every step met the "
        "error inequality, so the bounds hold."
    )


def name_variables(variables: Sequence[int]) -> str:
    named = ", ".join(f"x[{i}]" for i in variables[:_MOST_NAMED])
    return named + f" and {len(variables) - _MOST_NAMED} more" * (len(variables) > _MOST_NAMED)


def of_verdict(verdict: core.Verdict, tol: float | None = None) -> Stop:
    """The words for what the termination test found."""
    error, tol = verdict.error, math.nan if tol is None else tol
    match verdict.reason:
        case "small_step":  # An error of zero is one that a bound made it needless to find.
            size = f"{error:.1e}" if error else "below the accuracy that was asked for"
            return _success(f"the estimated relative error of x is {size}", verdict)
        case "noise_level":
            reason = "Newton's step is at the rounding floor of the derivatives"
            if not (verdict.flat or verdict.singular):
                reason += f", where the estimated relative error of x is {error:.1e}"
            return _success(reason, verdict)
        case "small_gradient" if tol == 0:
            return _success("the gradient is zero, the rounding floor itself", verdict)
        case "small_gradient":
            return _success(f"the gradient norm {_NORM} is at most {tol:.2e}", verdict)
        case "tol_below_noise":
            return rounding_floor(tol)
        case "tol_below_differences":
            return _differences_too_coarse(error, tol)
        case "plateau":
            return _plateau(verdict.flat)
    plain = {
        "no_progress": _no_progress,
        "pole": _pole,
        "no_minimiser": no_minimiser,
        "wrong_derivative": wrong_derivative,
    }
    return plain[verdict.reason]()


def _success(reason: str, verdict: core.Verdict) -> Stop:
    message, flat = f"Converged: {reason}.", verdict.flat
    if flat:
        message += (
            f" However, the function is flat in {name_variables(flat)}, alone or together, so x is "
            "not determined there: the minimiser is degenerate, or this is a plateau."
        )
    if singular := verdict.singular:
        message += (
            f" The curvature in {name_variables(singular)} is too small to measure, so those "
            "variables may have fewer correct digits."
        )
    return Stop(Status.SUCCESS, message, flat=flat)


def _plateau(flat: Sequence[int]) -> Stop:
    return Tail(
        Status.PRECISION_LOSS,
        f"The run ended on a plateau, where the function becomes flat in {name_variables(flat)}. A "
        "minimiser may lie elsewhere: try another start.",
        flat=flat,
    )


def subgradient_small(norm: float, eps: float, tol: float) -> Stop:
    return Stop(
        Status.SUCCESS, f"Converged: |w| = {norm:.2e} and eps = {eps:.2e} are at most {tol:.2e}."
    )


def rounding_floor(tol: float) -> Stop:
    return Stop(
        Status.PRECISION_LOSS,
        f"The gradient norm {_NORM} is at the rounding floor, so tol={tol:.2e} cannot be met. "
        "x is the best point found. Raise tol, or leave it at None.",
    )


def _differences_too_coarse(error: float, tol: float) -> Stop:
    return Stop(
        Status.PRECISION_LOSS,
        f"The rounding floor of the finite-difference gradient is {error:.2e}, so tol={tol:.2e} "
        "cannot be confirmed. Pass jac or autodiff, or raise tol.",
    )


def _no_progress() -> Stop:
    return Stop(
        Status.PRECISION_LOSS,
        f"No step makes progress at gradient norm {_NORM}. This may be the rounding floor of "
        "the steps, a kink, or the edge of the domain. Try a larger tol, rescaled variables, or "
        "largestep.check_derivatives.",
    )


def ill_conditioned(method: str) -> Stop:
    return Stop(
        Status.PRECISION_LOSS,
        f"Method {method} stopped short of the minimiser: the data's columns are so unequal or so "
        "nearly dependent that rounding hides curvature in the Hessian. Use method='auto', "
        "or centre and scale the columns.",
    )


def maxiter(limit: float) -> Stop:
    return Stop(
        Status.MAXITER,
        f"Reached the maximum number of iterations, maxiter={limit}. x is the best point found; "
        "raise maxiter to go on.",
    )


def maxfun(limit: float) -> Stop:
    return Stop(
        Status.MAXITER,
        f"Reached the maximum number of function evaluations, {limit}. x is the best point found; "
        "raise maxfun or maxfev to go on.",
        out_of_budget=True,
    )


def maxtime() -> Stop:
    return Stop(
        Status.MAXTIME,
        "Reached the time limit, maxtime. x is the best point found; raise maxtime to go on.",
        out_of_budget=True,
    )


def callback() -> Stop:
    return Stop(Status.CALLBACK, "`callback` raised `StopIteration`.")


def not_finite(name: str, where: str) -> Stop:
    return Stop(
        Status.NOT_FINITE,
        f"{name} is not finite (NaN or inf) at {where}. Check it there, and start inside the "
        "function's domain.",
    )


def no_minimiser() -> Stop:
    return Stop(
        Status.NO_MINIMISER,
        "The function keeps falling as x grows, so no finite minimiser seems to exist. It may be "
        "unbounded below, or the data may be separable; a penalty such as l2 > 0 gives it one.",
    )


def _pole() -> Stop:
    return Tail(
        Status.PRECISION_LOSS,
        "The function keeps falling, ever more steeply, towards one point, so it may have no "
        "minimiser. A likelihood does this when the model fits exactly and a variance goes to "
        "zero; a prior or a floor on the variance prevents it.",
    )


def wrong_derivative() -> Stop:
    return Stop(
        Status.WRONG_DERIVATIVE,
        "jac disagrees with finite differences of fun at x. Use largestep.check_derivatives to "
        "find the error.",
    )


def lipschitz_too_small(given: float, seen: float) -> Stop:
    evidence = (
        f"a step saw a Lipschitz constant of at least {seen:.3g}"
        if given < seen < float("inf")
        else "a step left the domain or the range of the model (the value seen is inf)"
    )
    return Stop(
        Status.LIPSCHITZ_TOO_SMALL,
        f"lipschitz={given:.3g} is too small: {evidence}, and the error inequality failed. Raise "
        "lipschitz, or pass None to estimate it. A wrong derivative has the same effect.",
    )


def lipschitz_not_zero(order: int, seen: float) -> Stop:
    return Stop(
        Status.LIPSCHITZ_TOO_SMALL,
        f"lipschitz=0 is too small: a step saw a Lipschitz constant of at least {seen:.3g}, so the "
        f"function is no polynomial of degree {order}. Raise lipschitz, or pass None to estimate "
        "it.",
    )


def not_convex(method: str) -> Stop:
    return Stop(
        Status.NOT_CONVEX,
        f"The function is not convex, and method {method} needs convexity. method='auto' can find "
        "a local minimum.",
    )


def step_refused(k: int, reason: str) -> Stop:
    return Stop(Status.STEP_REFUSED, f"Step {k} was refused: {reason}.")
