"""SciPy's conventions for a callback."""

import inspect
from collections.abc import Callable
from typing import Any

from scipy.optimize import OptimizeResult

from .._base.types import UserFunction


def adapt_callback(callback: UserFunction) -> Callable[[OptimizeResult], None]:
    """Pick among SciPy's signatures, by SciPy's rule."""
    try:
        parameters = inspect.signature(callback).parameters
    except (TypeError, ValueError):  # Some built-in functions have no signature.
        return lambda state: callback(state.x)
    if set(parameters) == {"intermediate_result"}:
        return lambda state: callback(intermediate_result=state)
    required = [
        p
        for p in parameters.values()
        if p.default is p.empty and p.kind in (p.POSITIONAL_ONLY, p.POSITIONAL_OR_KEYWORD)
    ]
    if len(required) != 2:
        return lambda state: callback(state.x)

    def as_trust_constr(state: OptimizeResult) -> None:
        if callback(state.x.copy(), state):
            raise StopIteration

    return as_trust_constr


def trust_constr_fields(state: OptimizeResult) -> dict[str, Any]:
    """That method's own names for what a state or a result has."""
    return {"grad": state["jac"], "niter": state["nit"], "constr_violation": 0.0}
