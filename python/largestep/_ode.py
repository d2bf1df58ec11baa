"""The call to SciPy's `solve_ivp` that both continuous-time systems make."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.integrate import solve_ivp

from . import _validate
from ._field import Field
from ._types import Array

System = Callable[[float, Array], Array]


def check_times(t_eval: ArrayLike | None, start: float, end: float) -> Array | None:
    if t_eval is None:
        return None
    times = _validate.vector("t_eval", t_eval)
    good = (times >= start) & (times <= end) & (np.diff(times, prepend=-np.inf) > 0)
    _validate.require_all("t_eval", times, good, f"Times must rise within [{start:g}, {end:g}].")
    return times


def integrate(
    field: Field,
    rate: System,
    jacobian: System,
    span: tuple[float, float],
    state: Array,
    rtol: float | None,
    atol: float | None,
    maxfev: int,
    events: Sequence[Callable[[float, Array], float]] = (),
) -> Any:
    """Radau IIA, since Hessian-driven damping makes the systems stiff."""
    rtol = (1e-9 if field.precise else 1e-6) if rtol is None else _validate.number("rtol", rtol)
    atol = 1e-3 * rtol if atol is None else _validate.number("atol", atol)
    budget = _validate.integer("maxfev", maxfev, 10)
    calls = 0

    # A rate that is not finite makes the integrator give up, and return what it has.
    def limited(t: float, y: Array) -> Array:
        nonlocal calls
        calls += 1
        return rate(t, y) if calls <= budget else np.full(len(y), np.nan)

    solution = solve_ivp(
        limited,
        span,
        state,
        method="Radau",
        jac=lambda t, y: np.nan_to_num(jacobian(t, y), posinf=0, neginf=0),
        rtol=rtol,
        atol=atol,
        events=list(events) or None,
        dense_output=True,
    )
    where = f"t = {solution.t[-1]:.6g}"
    if solution.success:
        solution.message = f"Reached {where}."
    elif calls > budget:
        solution.message = f"Stopped at {where} after maxfev={budget} evaluations. Raise maxfev."
    else:
        solution.message = (
            f"The integrator gave up at {where}, where the system is singular or not finite. "
            f"SciPy says: {solution.message}"
        )
    return solution


def states_at(solution: Any, times: Array) -> Array:
    """One row for each time, also if there are none or the integrator took no step."""
    if len(times) == 0 or len(solution.t) == 1:
        return np.tile(solution.y[:, 0], (len(times), 1))
    return np.asarray(solution.sol(times).T)
