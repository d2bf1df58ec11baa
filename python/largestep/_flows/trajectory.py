"""Solutions of the continuous-time systems."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._base import validate
from .._base.types import Array


@dataclass(eq=False, repr=False)
class InertialTrajectory:
    """One row for each time. `success` is false if the integrator gave up; `message` says why."""

    t: Array
    x: Array
    xdot: Array
    fun: Array
    grad_norm: Array
    success: bool
    message: str
    # Φ itself, for contours and Φ(x*). A pickle leaves it out.
    _value: Callable[[Array], float] | None = field(default=None, kw_only=True)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_value": None}

    def __repr__(self) -> str:
        return f"<{type(self).__name__} with {len(self.t)} times. {self.message}>"


@dataclass(eq=False, repr=False)
class Trajectory(InertialTrajectory):
    """A solution of the closed-loop system, which also has v, λ and a."""

    v: Array
    lam: Array
    a: Array
    order: float
    theta: float
    c: float

    @property
    def gamma(self) -> Array:
        """γ = 1/a; infinite at t = 0 when c = 0."""
        with np.errstate(divide="ignore"):
            return 1 / self.a

    def lyapunov(self, x_star: ArrayLike, f_star: float | None = None) -> Array:
        """a(t)(Φ(x(t)) − Φ(x*)) + ‖v(t) − x*‖²/2. `f_star` is Φ(x*), if that is known."""
        minimiser = validate.vector("x_star", x_star, self.x.shape[1])
        if f_star is None:
            if self._value is None:
                raise ValueError("A stored trajectory does not keep the function. Pass f_star.")
            f_star = self._value(minimiser)
        energy: Array = self.a * (self.fun - f_star) + ((self.v - minimiser) ** 2).sum(axis=1) / 2
        return energy
