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
from .._diagnostics.endings import name_variables
from .._evidence.result import Result
from .._methods.callbacks import trust_constr_fields
from .._oracles.callable_oracle import CallableOracle
from .._oracles.inverse_hessian import inverse_hessian
from .._oracles.user_functions import quiet_numpy
from .constrained_inverse import inverse_on_tangents, lagrangian

_MATRICES = 6  # That the inversion holds at once.
_CALLER = 5  # The user's frame, above two of ours and two of `Result`'s.
# Beyond a bound, a gradient is extrapolated by a cubic, as for a run of this order.
_EXTRAPOLATING_ORDER = 4
_HEADROOM = 1e3  # Of a value's change between two calls at one point, over its usual rounding.


@dataclasses.dataclass(slots=True, eq=False)
class _Answer:
    """What the deferred fields need of a run, safe from any change to its result."""

    problem: Problem
    x: Array
    value: float
    noise: float

    def new_oracle(self) -> CallableOracle:
        """An old one would answer with the values that it remembers."""
        given = self.problem.derivatives
        given = given if callable(given.hess) else dataclasses.replace(given, hess=None)
        return CallableOracle(given, self.x, _EXTRAPOLATING_ORDER, False, self.problem.box_l1)

    def _free(self) -> Mask:
        box_l1, x = self.problem.box_l1, self.x
        return np.ones(len(x), bool) if box_l1 is None else np.equal(*box_l1.slopes(x))

    def _require_same_function(self, oracle: CallableOracle, field: str) -> None:
        """Its data may have changed since the run, as in a loop over samples."""
        box_l1, value = self.problem.box_l1, oracle.user.value(self.x)
        value += box_l1.value(self.x) if box_l1 else 0
        allowed = math.sqrt(oracle.precision) * abs(value) + _HEADROOM * self.noise
        if abs(value - self.value) > allowed:
            raise ValueError(
                f"{field} is formed when it is first read, but fun has changed since the run: at x "
                f"it was {self.value:.9g}, and is now {value:.9g}. Read {field} before the change, "
                "or pass hess_inv=True."
            )

    def _inverse(self, oracle: CallableOracle) -> tuple[Array, Mask]:
        constraints, x = self.problem.constraints, self.x
        if constraints is None or constraints.active is None:
            return inverse_hessian(oracle, x, self._free())
        active, whole = constraints.active(), oracle
        if active.curved:
            given = lagrangian(oracle, active)
            whole = CallableOracle(given, x, _EXTRAPOLATING_ORDER, False, self.problem.box_l1)
        return inverse_on_tangents(whole, x, self._free(), active.jacobian, _EXTRAPOLATING_ORDER)

    def inverse(self, oracle: CallableOracle) -> Array:
        remedy = "Solve for the columns of hess_inv that you need, with hessp."
        require_memory(len(self.x), remedy, copies=_MATRICES)
        if not math.isfinite(self.value):
            return np.full((len(self.x),) * 2, np.nan)
        inverse, undefined = self._inverse(oracle)
        oracle.end_at(self.x)
        if undefined.any():
            named = name_variables(undefined.nonzero()[0].tolist())
            warnings.warn(
                f"hess_inv is NaN for {named}: there the Hessian is singular, "
                "not finite, or lost in the errors of its differences. Remove the variables that "
                "the function does not determine, add a penalty, or pass jac.",
                OptimizeWarning,
                _CALLER,
            )
        return inverse

    def later(self, field: str) -> Array:
        with quiet_numpy():
            oracle = self.new_oracle()
            if self.problem.objective is None:
                self._require_same_function(oracle, field)
            if field == "hess_inv":
                return self.inverse(oracle)
            return oracle.dense_hessian(self.x).copy()


def complete_result(result: Result, problem: Problem, method: Any, form_inverse: bool) -> Result:
    answer = _Answer(problem, result["x"].copy(), result["fun"], result["certificate"]["noise"])
    name, deferred = scipy_names.scipy_method(method), [] if form_inverse else ["hess_inv"]
    if form_inverse:
        result["hess_inv"] = answer.inverse(oracle := answer.new_oracle())
        result.update({key: result[key] + n for key, n in oracle.calls_made().items()})
    if name in scipy_names.TRUST_REGION:
        deferred.append("hess")
    elif name == "trust-constr":
        result.update(trust_constr_fields(result))
    elif name in ("cobyla", "cobyqa"):
        result.setdefault("maxcv", 0.0)
    if deferred:
        result._defer(deferred, answer.later)
    return result
