"""SciPy's conventions for a callback."""

import inspect
from collections.abc import Callable
from typing import Any

from scipy.optimize import OptimizeResult

from .._base.types import UserFunction


def adapt_callback(callback: UserFunction, prefers_state: bool) -> Callable[[OptimizeResult], None]:
    """Pick among SciPy's signatures. With `prefers_state`, two arguments are given if they fit."""
    try:
        parameters = inspect.signature(callback).parameters
    except (TypeError, ValueError):  # Some built-in functions have no signature.
        return lambda state: callback(state.x)
    if set(parameters) == {"intermediate_result"}:
        return lambda state: callback(intermediate_result=state)
    kinds = [p.kind for p in parameters.values()]
    positional = [p for p in parameters.values() if p.kind <= p.POSITIONAL_OR_KEYWORD]
    required = sum(p.default is p.empty for p in positional)
    takes_two = len(positional) >= 2 or inspect.Parameter.VAR_POSITIONAL in kinds
    if required != 2 and not (prefers_state and takes_two):
        return lambda state: callback(state.x)

    def as_trust_constr(state: OptimizeResult) -> None:
        if callback(state.x.copy(), state):
            raise StopIteration

    return as_trust_constr


def trust_constr_fields(state: OptimizeResult) -> dict[str, Any]:
    """That method's own names for what a state or a result has."""
    violation = state.get("constr_violation", 0.0)
    return {"grad": state["jac"], "niter": state["nit"], "constr_violation": violation}
