"""`verify`: recheck a result from its trace."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from .._base import validate
from .norms import norms_of
from .result import Result
from .result_checks import check_result, check_shape
from .row_checks import RowChecks
from .sequences import metrics


@dataclass(frozen=True, repr=False)
class Verification:
    """True if no check failed. `failures` holds (row, name of the check, details).

    `steps` counts the certified steps. With none, there is no evidence for the paper's bounds.
    """

    steps: int
    failures: tuple[tuple[int, str, str], ...]

    @property
    def ok(self) -> bool:
        return not self.failures

    def __bool__(self) -> bool:
        return self.ok

    def __str__(self) -> str:
        lines = [f"Row {row}: {details}." for row, _, details in self.failures]
        if not self.steps:
            lines.append(
                "There is no certified step, so the paper's inequalities were not tested. "
                "Methods 'adaptive', 'I' and 'II' certify their steps."
            )
        return "\n".join(lines) or f"All checks passed on {self.steps} steps of the framework."

    def __repr__(self) -> str:
        note = "" if self.steps else ": no certified step"
        return f"Verification(steps={self.steps}, failures={self.failures}{note})"


def verify(
    result: Result, x_star: ArrayLike | None = None, f_star: float | None = None
) -> Verification:
    """Recheck a result that was made with `trace=True`, and that it has not been altered.

    On each certified step the checks are the error inequality, the window, convexity between
    consecutive iterates, and the updates of A and v, all in the step's own metric. For "adaptive"
    and the safeguard of "auto", they are also that the guess moved by its rule, that a step which
    fell short of it was large, and that the iterate is no higher than the step's point or the last.
    Given a minimiser `x_star` and its value `f_star`, they include the fall of the Lyapunov
    function. The other rows of method "auto" must descend and leave A and v alone. The point and
    the certificate are recomputed from the trace, and a run that found `jac` to be wrong fails. A
    failure of the result as a whole is listed at the last row.
    """
    if not isinstance(result, Result):
        raise TypeError(f"result must come from solve or accelerate, not be {type(result)}.")
    trace = result["trace"]
    if trace is None:
        raise ValueError("result has no trace. Run again with trace=True, from a finite start.")
    if (x_star is None) != (f_star is None):
        raise ValueError("x_star and f_star go together. Pass both, or neither.")
    certified = trace.get("certified", ())
    whole = check_shape(result)
    rows = []
    if (norms := None if whole else norms_of(metrics(result))) is None:
        whole = whole or {"metric": "a metric is not symmetric and positive definite"}
    else:
        minimiser = None
        if x_star is not None:
            point = validate.vector("x_star", x_star, len(result["x"]))
            minimiser = point, validate.number("f_star", f_star, -np.inf)
        with np.errstate(all="ignore"):  # Altered numbers may overflow, which fails their check.
            rows = list(enumerate(map(RowChecks(result, norms, minimiser), range(len(certified)))))
            whole = check_result(result)
    rows.append((len(certified) - 1, whole))
    failures = tuple((k, *failure) for k, failed in rows for failure in failed.items())
    return Verification(int(np.count_nonzero(certified)), failures)
