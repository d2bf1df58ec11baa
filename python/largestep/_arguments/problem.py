"""What is to be minimised: the function, its derivatives and the start."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import HessianUpdateStrategy

from .._base import validate
from .._base.box_l1 import BoxL1
from .._base.types import Array
from .._oracles.constraint_functions import RowsFunction
from .._oracles.user_functions import DIFFERENCE_SCHEMES, Derivatives
from .._recording.objective import Recorded
from .._recording.oracle import TapeOracle, missing_orders
from ..objectives import Objective
from .box_l1 import parse_bounds, parse_box_l1
from .constraints import ConstraintParser, Constraints, named_constraints

_AUTODIFF = ("numpy", "jax", "torch")


@dataclass(slots=True, eq=False)
class Problem:
    """With an `objective`, the `derivatives` are its own methods."""

    derivatives: Derivatives
    x0: Array
    objective: Objective | None = None
    box_l1: BoxL1 | None = None  # x0 is inside its box.
    # The function for `run_recorded` to record, or an objective that has been recorded already.
    to_record: Derivatives | Recorded | None = None
    tapes: TapeOracle | None = None  # What that makes of it.
    # What a recording has used of the limits on calls and time.
    calls_made: int = 0
    seconds_used: float = 0.0
    constraints: Constraints | None = None


def parse_problem(
    fun: Any,
    x0: ArrayLike | None,
    args: Any = (),
    jac: Any = None,
    hess: Any = None,
    autodiff: Any = None,
    order: Any = 2,
    *,
    bounds: Any = None,
    constraints: Any = None,
    l1: Any = None,
    eps: Any = None,
    **directional: Any,
) -> Problem:
    """`directional` holds any of `hessp`, `deriv3`, `deriv4` and `tensors`.

    `autodiff` supplies what is missing, up to the Hessian or to `order` if that is higher.
    """
    if not callable(fun):
        raise TypeError(f"fun must be callable or come from largestep.objectives, not {fun!r}.")
    for name, value in directional.items():
        if value is not None:
            validate.function(name, value)
    args = args if isinstance(args, tuple) else (args,)
    # With jac=True, `minimize` splits fun in two before it calls a method, and so hides some calls.
    if type(fun).__name__ == "MemoizeJac" and getattr(jac, "__self__", None) is fun:
        fun, jac = vars(fun)["fun"], True
    given = Derivatives(fun, args, _parse_jac(jac), _parse_hess(hess), **directional)
    if isinstance(fun, Objective):
        usual = fun._recorder.x0 if isinstance(fun, Recorded) else np.zeros(fun.dim)
        start = (usual if x0 is None else validate.vector("x0", x0, fun.dim)).copy()
    elif x0 is None:
        raise TypeError("x0 is required when fun is a callable. Pass the starting point.")
    else:
        start = validate.vector("x0", x0).copy()
    library = None if autodiff is None else validate.choice("autodiff", autodiff, _AUTODIFF)
    is_native = isinstance(fun, Objective) and not isinstance(fun, Recorded)
    box = None if bounds is None else parse_bounds("bounds", bounds, len(start))
    named = named_constraints(constraints)
    parser = ConstraintParser(named, box, len(start)) if named else None
    if isinstance(fun, Objective):  # Its constraints may still want autodiff.
        _refuse_extras(fun, given, None if parser and parser.has_functions else autodiff)
    penalised = l1 is None or not is_native or fun._coefficients()
    box_l1 = parse_box_l1(parser.box() if parser else box, l1, len(start), penalised)
    start, rows = box_l1.project(start) if box_l1 else start, None
    if parser:
        rows, start = parser.finish(
            start, box_l1, lambda f, x: _differentiate_rows(f, library, x, box_l1)
        )
    problem = Problem(given, start, None, box_l1, constraints=rows)
    if is_native:
        problem.derivatives, problem.objective = _own_derivatives(fun, "native"), fun
    elif isinstance(fun, Recorded):
        problem.derivatives, problem.to_record = _own_derivatives(fun, "numpy"), fun
    elif library == "numpy":
        needed = max(validate.integer("order", order, 1, 4), 2)
        problem.to_record = given if any(missing_orders(given)[:needed]) else None
    elif library is not None:
        from .._oracles.autodiff import complete  # A tenth of the package's time to load.

        problem.derivatives = complete(given, library, start, order, box_l1)
    if eps is not None and not isinstance(fun, Objective):
        problem.derivatives.shortest_step = _parse_eps(eps, len(start))
    return problem


def _differentiate_rows(
    function: RowsFunction, library: str | None, x0: Array, box_l1: BoxL1 | None
) -> None:
    if library is None or callable(function.jac):
        return
    if library == "numpy":
        function.to_record = True
    else:
        from .._oracles.autodiff.rows import complete_rows

        complete_rows(function, library, x0, box_l1)


def _own_derivatives(f: Objective, library: str) -> Derivatives:
    return Derivatives(f, (), f.gradient, f.hessian, f.hessp, f.deriv3, f.deriv4, library=library)


def native_problem(f: Objective, start: Array, l1: Any) -> Problem:
    box_l1 = parse_box_l1(None, l1, f.dim, l1 is None or f._coefficients())
    return Problem(_own_derivatives(f, "native"), start, f, box_l1)


def _parse_eps(eps: Any, dim: int) -> Array:
    steps = validate.vector("eps", eps)
    return np.broadcast_to(
        np.abs(steps if len(steps) == 1 else validate.vector("eps", eps, dim)), dim
    )


def _parse_jac(jac: Any) -> Any:
    if jac is None or callable(jac):
        return jac
    if isinstance(jac, bool | np.bool_ | int):
        return True if jac else None
    if isinstance(jac, str):
        return validate.choice("jac", jac, DIFFERENCE_SCHEMES)
    validate.function("jac", jac)
    return jac


def _parse_hess(hess: Any) -> Any:
    if hess is None:
        return None
    if isinstance(hess, str):
        return validate.choice("hess", hess, DIFFERENCE_SCHEMES)
    if isinstance(hess, type) and issubclass(hess, HessianUpdateStrategy):
        raise TypeError(f"hess must be an instance: write hess={hess.__name__}().")
    if not isinstance(hess, HessianUpdateStrategy):
        validate.function("hess", hess)
    return hess


def _refuse_extras(objective: Objective, given: Derivatives, autodiff: Any) -> None:
    """Passing the objective's own methods is harmless; anything else would be ignored."""
    names = "jac", "hess", "hessp", "deriv3", "deriv4", "tensors"
    extras = {"args": given.args or None} | {name: getattr(given, name) for name in names}
    for name, value in (extras | {"autodiff": autodiff}).items():
        if value is not None and getattr(value, "__self__", None) is not objective:
            raise ValueError(
                f"{type(objective).__name__} brings its own data and derivatives. Leave {name} out."
            )
