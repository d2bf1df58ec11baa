"""The fields of a result that SciPy's users read, beyond those that every run fills in."""

import dataclasses
import math
import warnings
from typing import Any

import numpy as np
from scipy.optimize import OptimizeWarning

from .._arguments import scipy_names
from .._arguments.problem import Problem
from .._base.machine import require_memory
from .._base.types import Array, Mask
from .._derivatives.callable_source import CallableSource
from .._derivatives.inverse_hessian import inverse_hessian
from .._derivatives.user_functions import quiet_numpy
from .._evidence.result import Result
from .._methods.reporter import trust_constr_fields
from .._stopping.endings import name_variables

_MATRICES = 6  # That the inversion holds at once.
_CALLER = 5  # The user's frame, above two of ours and two of `Result`'s.
# Beyond a bound, a gradient is extrapolated by a cubic, as for a run of this order.
_EXTRAPOLATING_ORDER = 4
_HEADROOM = 1e3  # Of a value's change between two calls at one point, over its usual rounding.


@dataclasses.dataclass(frozen=True, eq=False)
class _Answer:
    """What the deferred fields need of a run, safe from any change to its result."""

    problem: Problem
    x: Array
    value: float
    noise: float

    def new_source(self) -> CallableSource:
        """An old one would answer with the values that it remembers."""
        given = self.problem.derivatives
        given = given if callable(given.hess) else dataclasses.replace(given, hess=None)
        return CallableSource(given, self.x, _EXTRAPOLATING_ORDER, False, self.problem.term)

    def _free(self) -> Mask:
        term, x = self.problem.term, self.x
        return np.ones(len(x), bool) if term is None else np.equal(*term.slopes(x))

    def _require_same_function(self, source: CallableSource, field: str) -> None:
        """Its data may have changed since the run, as in a loop over samples."""
        term, value = self.problem.term, source.user.value(self.x)
        value += term.value(self.x) if term else 0
        allowed = math.sqrt(source.precision) * abs(value) + _HEADROOM * self.noise
        if abs(value - self.value) > allowed:
            raise ValueError(
                f"{field} is formed when it is first read, but fun has changed since the run: at x "
                f"it was {self.value:.9g}, and is now {value:.9g}. Read {field} before the change, "
                "or pass hess_inv=True."
            )

    def inverse(self, source: CallableSource) -> Array:
        remedy = "Solve for the columns of hess_inv that you need, with hessp."
        require_memory(len(self.x), remedy, copies=_MATRICES)
        if not math.isfinite(self.value):
            return np.full((len(self.x),) * 2, np.nan)
        inverse, undefined = inverse_hessian(source, self.x, self._free())
        source.end_at(self.x)
        if undefined.any():
            warnings.warn(
                f"hess_inv is NaN for {name_variables(undefined)}: there the Hessian is singular, "
                "not finite, or lost in the errors of its differences. Remove the variables that "
                "the function does not determine, add a penalty, or pass jac.",
                OptimizeWarning,
                _CALLER,
            )
        return inverse

    def later(self, field: str) -> Array:
        with quiet_numpy():
            source = self.new_source()
            if self.problem.objective is None:
                self._require_same_function(source, field)
            if field == "hess_inv":
                return self.inverse(source)
            return source.dense_hessian(self.x).copy()


def complete_result(result: Result, problem: Problem, method: Any, form_inverse: bool) -> Result:
    answer = _Answer(problem, result["x"].copy(), result["fun"], result["certificate"]["noise"])
    name, deferred = scipy_names.scipy_method(method), [] if form_inverse else ["hess_inv"]
    if form_inverse:
        result["hess_inv"] = answer.inverse(source := answer.new_source())
        result.update({key: result[key] + n for key, n in source.calls_made().items()})
    if name in scipy_names.TRUST_REGION:
        deferred.append("hess")
    elif name == "trust-constr":
        result.update(trust_constr_fields(result))
    elif name in ("cobyla", "cobyqa"):
        result["maxcv"] = 0.0
    if deferred:
        result._defer(deferred, answer.later)
    return result
