"""Every way in which a run ends, with its words. Raising a `Stop` ends the run."""

from .._base.status import Status
from .._base.types import Mask

_MOST_NAMED = 5  # Variables, in one message.


class Stop(Exception):
    def __init__(self, status: Status, message: str, spent: bool = False) -> None:
        """`spent` says that the user's limit allows no more calls."""
        super().__init__(message)
        self.spent = spent
        self.status = status
        self.message = message

    def noting(self, note: str) -> "Stop":
        return Stop(self.status, self.message + note, self.spent)


class Tail(Stop):
    """The way that the run came shows why it is stuck. A new run from there would not see it."""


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


def name_variables(chosen: Mask) -> str:
    variables = chosen.nonzero()[0]
    named = ", ".join(f"x[{i}]" for i in variables[:_MOST_NAMED])
    return named + f" and {len(variables) - _MOST_NAMED} more" * (len(variables) > _MOST_NAMED)


def _success(reason: str, flat: Mask) -> Stop:
    stop = Stop(Status.SUCCESS, f"Converged: {reason}.")
    if not flat.any():
        return stop
    return stop.noting(
        f" However, the function is flat in {name_variables(flat)}, alone or together, so x is not "
        "determined there: the minimiser is degenerate, or this is a plateau."
    )


def tolerance_met(norm: float, tol: float, flat: Mask) -> Stop:
    if norm == 0:
        return _success("the gradient is zero, the rounding floor itself", flat)
    return _success(f"the gradient norm {norm:.2e} is at most {tol:.2e}", flat)


def converged(error: float, accuracy: float, flat: Mask) -> Stop:
    """An error of zero is one that a bound made it needless to estimate."""
    if not error <= accuracy:
        return _success("Newton's step is at the rounding floor of the derivatives", flat)
    size = f"{error:.1e}" if error else f"below {accuracy:.0e}"
    return _success(f"the estimated relative error of x is {size}", flat)


def plateau(flat: Mask) -> Stop:
    return Tail(
        Status.PRECISION_LOSS,
        f"The run ended on a plateau, where the function becomes flat in {name_variables(flat)}. A "
        "minimiser may lie elsewhere: try another start.",
    )


def subgradient_small(norm: float, eps: float, tol: float) -> Stop:
    return Stop(
        Status.SUCCESS, f"Converged: |w| = {norm:.2e} and eps = {eps:.2e} are at most {tol:.2e}."
    )


def rounding_floor(norm: float, tol: float) -> Stop:
    return Stop(
        Status.PRECISION_LOSS,
        f"The gradient norm {norm:.2e} is at the rounding floor, so tol={tol:.2e} cannot be met. "
        "x is the best point found. Raise tol, or leave it at None.",
    )


def differences_too_coarse(error: float, tol: float) -> Stop:
    return Stop(
        Status.PRECISION_LOSS,
        f"The rounding floor of the finite-difference gradient is {error:.2e}, so tol={tol:.2e} "
        "cannot be confirmed. Pass jac or autodiff, or raise tol.",
    )


def no_progress(norm: float) -> Stop:
    return Stop(
        Status.PRECISION_LOSS,
        f"No step makes progress at gradient norm {norm:.2e}. This may be the rounding floor of "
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
        spent=True,
    )


def maxtime() -> Stop:
    return Stop(
        Status.MAXTIME,
        "Reached the time limit, maxtime. x is the best point found; raise maxtime to go on.",
        spent=True,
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


def pole() -> Stop:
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
