"""A step of the paper's framework, and the conditions that it must meet."""

import math
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from .._base.types import EPSILON, Array


class Point(Protocol):
    """x with Φ(x) and w, its gradient or an ε-subgradient."""

    x: Array
    gradient: Array
    value: float
    gradient_norm: float


class PlainPoint:
    """A point that does not come from the core."""

    def __init__(self, x: Array, gradient: Array, value: float) -> None:
        self.x, self.gradient, self.value = x, gradient, value
        self.gradient_norm = float(np.linalg.norm(gradient))


@dataclass
class Step:
    """What STEP 2 found. Only a certified step is known to meet the framework's inequalities."""

    point: Any
    lam: float = math.nan
    eps: float = 0.0
    theta: float = math.nan  # The window on λ‖x − ṽ‖^(p−1).
    theta_upper: float = math.nan
    lipschitz: float = math.nan
    length: float = math.nan  # ‖x − ṽ‖
    certified: bool = False


def increment(lam: Any, A: Any) -> Any:
    """The a > 0 with a² = λ(A + a)."""
    return lam * (1 + np.sqrt(1 + 4 * A / lam)) / 2


def extrapolate(x: Array, v: Array, A: float, lam: float) -> Array:
    """ṽ = (A x + a v)/(A + a)."""
    a = increment(lam, A)
    v_tilde: Array = x + a / (A + a) * (v - x) if A > 0 else v.copy()
    return v_tilde


def violations(
    step: Step, v_tilde: Array, order: float, sigma: float, previous: Point, noise: float
) -> dict[str, str]:
    """The conditions of STEP 2 that fail by more than rounding, by name, with their numbers.

    `noise` is the absolute error of a value of Φ.
    """
    x, w, value = step.point.x, step.point.gradient, step.point.value
    r = float(np.linalg.norm(x - v_tilde))
    slack = 1e-9 * r + 8 * EPSILON * float(np.linalg.norm(x))
    eps = max(step.eps - 16 * EPSILON * abs(value), 0.0)
    error = math.hypot(
        float(np.linalg.norm(step.lam * w + x - v_tilde)), math.sqrt(2 * step.lam * eps)
    )
    level = step.lam * r ** (order - 1)
    found = {}
    if not error <= sigma * r + slack:
        found["error"] = (
            "the error inequality fails: |lam*w + x - v_tilde|**2 + 2*lam*eps = "
            f"{error**2:.6g} is above sigma**2*|x - v_tilde|**2 = {(sigma * r) ** 2:.6g}"
        )
    if not step.lam * (r + slack) ** (order - 1) >= step.theta * (1 - 1e-12):
        found["large_step"] = (
            f"the large-step inequality fails: lam*|x - v_tilde|**(p-1) = {level:.6g} is below "
            f"theta = {step.theta:.6g}"
        )
    if step.lam * max(r - slack, 0.0) ** (order - 1) > step.theta_upper * (1 + 1e-12):
        found["window"] = (
            f"the window fails: lam*|x - v_tilde|**(p-1) = {level:.6g} is above "
            f"{step.theta_upper:.6g}"
        )
    # Of all that w ∈ ∂_εΦ(x) says, the proof uses this and the same at a minimiser.
    tangent = float(w @ (previous.x - x))
    excess = value + tangent - step.eps - previous.value
    if excess > 1e-7 * (abs(value) + abs(previous.value) + abs(tangent)) + noise:
        found["subgradient"] = (
            f"w is not an eps-subgradient at x: its tangent lies {excess:.6g} above the function "
            "at the previous iterate"
        )
    return found
