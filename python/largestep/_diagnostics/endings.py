"""Every way in which a run ends, with its words."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

from .._base.backend import core
from .._base.status import Status

_MOST_NAMED = 5  # Variables, in one message.
# Stands for the gradient norm until the result is made, since a change of coordinates alters it.
NORM = "{norm}"
# Stands for what x is, which the run knows only when it has chosen the point to return.
POINT = "{point}"


class Note(NamedTuple):
    """A further finding, which leaves the status as it is."""

    finding: str
    words: str


class Stop(Exception):
    """An ending. The loops that Python drives, and a callback, end a run by raising it."""

    def __init__(
        self, status: Status, message: str, *findings: str, out_of_budget: bool = False
    ) -> None:
        self.status, self.message = status, message
        self.findings = findings  # The names of what the message says beyond the status.
        self.out_of_budget = out_of_budget  # The user's limit allows no more calls.
        self.flat: Sequence[int] = ()  # The variables that are not determined.
        self.point = "the best point found"

    def noting(self, note: Note) -> "Stop":
        self.message += f" {note.words}"
        self.findings += (note.finding,)
        return self

    def words(self, gradient_norm: float) -> str:
        before, quotes, after = self.message.replace(POINT, self.point).partition(NORM)
        return f"{before}{gradient_norm:.2e}{after}" if quotes else before


# The words for a verdict on a point.
Ending = Callable[[core.Verdict, core.Point], Stop]

NOT_CONVEX_NOTE = Note(
    "not_convex",
    "The function is not convex, so the guarantee does not apply and a minimum may be only local.",
)
NO_MINIMISER_NOTE = Note(
    "no_minimiser",
    "However, no finite minimiser seems to exist: the function keeps falling beyond this point.",
)
METRIC_NOTE = Note(
    "metric", "The constant is that of the metric's norm; a Euclidean one needs metric='euclidean'."
)


def yielded_note(tol: float) -> Note:
    return Note("tol_yielded", f"Rounding or noise puts a gradient norm of {tol:.2e} out of reach.")


def lipschitz_note(given: float, seen: float) -> Note:
    return Note(
        "lipschitz_too_small",
        f"lipschitz={given:.3g} is too small (a step saw {seen:.3g}), but every step met the "
        "error inequality, so the bounds hold.",
    )


def name_variables(variables: Sequence[int]) -> str:
    named = ", ".join(f"x[{i}]" for i in variables[:_MOST_NAMED])
    return named + f" and {len(variables) - _MOST_NAMED} more" * (len(variables) > _MOST_NAMED)


def of_verdict(verdict: core.Verdict, tol: float | None = None) -> Stop:
    """The words for what the termination test found."""
    reason, flat, tol = verdict.reason, verdict.flat, math.nan if tol is None else tol
    if reason in ("small_step", "noise_level", "small_gradient"):
        stop = _success(reason, verdict.error, tol, flat, verdict.singular)
    elif reason == "no_minimiser":
        stop = no_minimiser()
    elif reason == "wrong_derivative":
        stop = wrong_derivative()
    else:
        words = _LOSSES[reason].format(
            tol=tol, error=verdict.error, flat=name_variables(flat), norm=NORM, point=POINT
        )
        stop = Stop(Status.PRECISION_LOSS, words, reason)
    stop.flat = flat
    return stop


def _success(reason: str, error: float, tol: float, flat: list[int], singular: list[int]) -> Stop:
    if reason == "small_gradient":
        words = f"the gradient norm {NORM} is at most {tol:.2e}"
        words = words if tol else "the gradient is zero, the rounding floor itself"
    elif reason == "small_step" and not error:  # A bound made it needless to find the step.
        words = "the relative error of x is below the one that was asked for"
    elif reason == "small_step":
        words = f"the estimated relative error of x is {error:.1e}"
    else:
        words = "Newton's step is at the rounding floor of the derivatives"
        if not (flat or singular):
            words += f", where the estimated relative error of x is {error:.1e}"
    stop = Stop(Status.SUCCESS, f"Converged: {words}.", reason)
    if flat:
        words = (
            f"However, the function is flat in {name_variables(flat)}, alone or together, so x is "
            "not determined there: the minimiser is degenerate, or this is a plateau."
        )
        stop.noting(Note("flat", words))
    if singular:
        words = (
            f"The curvature in {name_variables(singular)} is too small to measure, so those "
            "variables may have fewer correct digits."
        )
        stop.noting(Note("singular", words))
    return stop


# The reasons for PRECISION_LOSS that the termination test gives.
_LOSSES = {
    "tol_below_noise": "The gradient norm {norm} is at the rounding floor, so tol={tol:.2e} cannot "
    "be met. x is {point}. Raise tol, or leave it at None.",
    "tol_below_differences": "The rounding floor of the finite-difference gradient is {error:.2e}, "
    "so tol={tol:.2e} cannot be confirmed. Pass jac or autodiff, or raise tol.",
    "no_progress": "No step makes progress at gradient norm {norm}. This may be the rounding floor "
    "of the steps, a kink, or the edge of the domain. Try a larger tol, rescaled variables, or "
    "largestep.check_derivatives.",
    "plateau": "The run ended on a plateau, where the function becomes flat in {flat}. A minimiser "
    "may lie elsewhere: try another start.",
    "pole": "The function keeps falling, ever more steeply, towards one point, so it may have no "
    "minimiser. A likelihood does this when the model fits exactly and a variance goes to zero; a "
    "prior or a floor on the variance prevents it.",
}


def subgradient_small(norm: float, eps: float, tol: float) -> Stop:
    return Stop(
        Status.SUCCESS, f"Converged: |w| = {norm:.2e} and eps = {eps:.2e} are at most {tol:.2e}."
    )


def rounding_floor(tol: float) -> Stop:
    words = _LOSSES["tol_below_noise"].format(tol=tol, norm=NORM, point=POINT)
    return Stop(Status.PRECISION_LOSS, words, "tol_below_noise")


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
        f"Reached the maximum number of iterations, maxiter={limit}. x is {POINT}; "
        "raise maxiter to go on.",
    )


def maxfun(limit: float) -> Stop:
    return Stop(
        Status.MAXITER,
        f"Reached the maximum number of function evaluations, {limit}. x is {POINT}; "
        "raise maxfun or maxfev to go on.",
        out_of_budget=True,
    )


def maxtime() -> Stop:
    return Stop(
        Status.MAXTIME,
        f"Reached the time limit, maxtime. x is {POINT}; raise maxtime to go on.",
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
        "no_minimiser",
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
