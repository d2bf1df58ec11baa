"""The call to SciPy's `solve_ivp` that both continuous-time systems make.

`scipy.integrate` is imported on first use: it is slow to load, and most programs only minimise.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._base import validate
from .._base.types import Array
from .potential import Potential

System = Callable[[float, Array], Array]


def check_times(t_eval: ArrayLike | None, start: float, end: float) -> Array | None:
    if t_eval is None:
        return None
    times = validate.vector("t_eval", t_eval)
    good = (times >= start) & (times <= end) & (np.diff(times, prepend=-np.inf) > 0)
    validate.require_all("t_eval", times, good, f"Times must rise within [{start:g}, {end:g}].")
    return times


class Solution:
    """The pieces that `solve_ivp` returned, joined."""

    def __init__(self, start: float, state: Array, events: int) -> None:
        self.t = np.array([start])
        self.event_times: list[list[float]] = [[] for _ in range(events)]
        self.success, self.message = False, ""
        self._first = state
        self._interpolants: list[Any] = []

    def extend(self, piece: Any) -> None:
        if len(piece.t) > 1:
            self.t = np.append(self.t, piece.t[1:])
            self._interpolants += piece.sol.interpolants
        for known, found in zip(self.event_times, piece.t_events or [], strict=True):
            known.extend(found)

    def at(self, times: Array) -> Array:
        """One row for each time, also if there are none or the integrator took no step."""
        from scipy.integrate import OdeSolution

        if len(times) == 0 or not self._interpolants:
            return np.tile(self._first, (len(times), 1))
        return np.asarray(OdeSolution(self.t, self._interpolants)(times).T)


def integrate(
    potential: Potential,
    rate: System,
    jacobian: System,
    span: tuple[float, float],
    state: Array,
    rtol: float | None,
    atol: float | None,
    maxfev: int,
    events: Sequence[Callable[[float, Array], float]] = (),
    pole: float = 0.0,
) -> Solution:
    """Radau IIA, since Hessian-driven damping makes the systems stiff."""
    from scipy.integrate import solve_ivp

    rtol = (1e-9 if potential.precise else 1e-6) if rtol is None else validate.number("rtol", rtol)
    atol = 1e-3 * rtol if atol is None else validate.number("atol", atol)
    budget = validate.integer("maxfev", maxfev, 10)
    calls = 0

    # A rate that is not finite makes the integrator give up, and return what it has.
    def limited(t: float, y: Array) -> Array:
        nonlocal calls
        calls += 1
        return rate(t, y) if calls <= budget else np.full(len(y), np.nan)

    def solve_piece(piece: tuple[float, float], state: Array) -> Any:
        return solve_ivp(
            limited,
            piece,
            state,
            method="Radau",
            jac=lambda t, y: np.nan_to_num(jacobian(t, y), posinf=0, neginf=0),
            rtol=rtol,
            atol=atol,
            events=list(events) or None,
            dense_output=True,
        )

    # Coefficients fall like 1/(t − pole). Radau keeps a Jacobian for as long as it seems to work,
    # and one that is far too large hides the error, so it is restarted as t − pole grows.
    solution, (t, end) = Solution(span[0], state, len(events)), span
    while True:
        until = min(end, pole + 8 * (t - pole)) if t > pole else end
        piece = solve_piece((t, until), state)
        solution.extend(piece)
        t, state = piece.t[-1], piece.y[:, -1]
        if piece.status != 0 or until == end:
            break

    solution.success, where = bool(piece.success), f"t = {t:.6g}"
    if piece.success:
        solution.message = f"Reached {where}."
    elif calls > budget:
        solution.message = f"Stopped at {where} after maxfev={budget} evaluations. Raise maxfev."
    else:
        solution.message = (
            f"The integrator gave up at {where}, where the system is singular or not finite. "
            f"SciPy says: {piece.message}"
        )
    return solution
