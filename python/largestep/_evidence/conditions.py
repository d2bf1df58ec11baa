"""A step of the paper's framework, and the conditions that it must meet."""

import math
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from .._base.box_l1 import BoxL1
from .._base.types import EPSILON, Array
from .norms import EUCLIDEAN, Norm, dot, norm

# The relative difference between two ways to compute one number from the same few others.
RECOMPUTED = 1e-12
# A value of Φ may have been computed in single precision, and so be off by this much of itself.
VALUE_SLACK = 1e-7
# A step that meets an inequality with equality comes from a solve, and is off by this much of r.
_STEP_SLACK = 1e-9
_POINT_ROUNDING = 8 * EPSILON  # Of x and ṽ, which each take a few operations.
_EPS_ROUNDING = 16 * EPSILON  # Of an ε that is a difference of values, relative to them.
# A start more than this many times above the first step's numbers is a stand-in for infinity.
_HIGHEST_START = 1e6


class Point(Protocol):
    """x with its value, and its gradient, shortest subgradient or an ε-subgradient."""

    x: Array
    gradient: Array
    smooth_gradient: Array  # Without bounds and l1.
    value: float
    gradient_norm: float


class PlainPoint:
    """A point that does not come from the core."""

    def __init__(
        self, x: Array, gradient: Array, value: float, box_l1: BoxL1 | None = None
    ) -> None:
        """The gradient and the value are those without the term."""
        self.smooth_gradient = gradient
        if box_l1:
            gradient, value = box_l1.least_norm_subgradient(x, gradient), value + box_l1.value(x)
        self.x, self.gradient, self.value = x, gradient, value
        self.gradient_norm = float(norm(gradient))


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
    subgradient: Array | None = None  # If the step's w is not the point's own.
    guess: float = math.nan  # The λ′ that gave ṽ, if that was not λ.
    lowest: Any = None  # The next iterate, if that need not be the step's point.
    multipliers: Array | None = None  # With linear constraints: those in w, for each row.

    @property
    def w(self) -> Array:
        w: Array = self.point.gradient if self.subgradient is None else self.subgradient
        return w


def increment(lam: Any, A: Any) -> Any:
    """The a > 0 with a² = λ(A + a)."""
    return lam * (1 + np.sqrt(1 + 4 * A / lam)) / 2


def weight(lam: float, guess: float, A: float) -> float:
    """The a of a step: the guess's own, damped by λ/λ′ if λ fell short of it."""
    return float(
        increment(lam, A) if math.isnan(guess) else min(lam / guess, 1) * increment(guess, A)
    )


def extrapolate(x: Array, v: Array, A: float, lam: float) -> Array:
    """ṽ = (A x + a v)/(A + a)."""
    a = increment(lam, A)
    v_tilde: Array = x + a / (A + a) * (v - x) if A > 0 else v.copy()
    return v_tilde


def start_noise(x0: Array, value: float, first: Point) -> float:
    """The absolute error of a value of Φ, given Φ(x₀) and the first iterate.

    Near a minimiser Φ may be what is left of terms as large as Φ(x₀). An infinite start tells
    nothing of them, and must not switch the checks off.
    """
    size = abs(first.value) + abs(float(first.gradient @ (x0 - first.x)))
    return RECOMPUTED * (min(abs(value), _HIGHEST_START * size) if math.isfinite(value) else size)


def tangent_excess(step: Step, previous: Point) -> float:
    """How far, beyond rounding, the step's tangent less ε lies above Φ at the previous iterate.

    Of all that w ∈ ∂_εΦ(x) says, the proof uses this and the same at a minimiser.
    """
    point = step.point
    tangent = dot(step.w, previous.x - point.x)
    rounding = VALUE_SLACK * (abs(point.value) + abs(previous.value) + abs(tangent))
    return float(point.value + tangent - step.eps - previous.value - rounding)


def violations(
    step: Step,
    v_tilde: Array,
    order: float,
    sigma: float,
    previous: Point,
    noise: float,
    rounding: float = _POINT_ROUNDING,
    metric: Norm = EUCLIDEAN,
) -> dict[str, str]:
    """The conditions of STEP 2 that fail by more than rounding, by name, with their numbers.

    `noise` is the absolute error of a value of Φ, and `rounding` the relative error of x.
    """
    x, w, value = step.point.x, step.w, step.point.value
    r = metric(x - v_tilde)
    slack = (_STEP_SLACK + metric.rounding) * r + rounding * metric.size(x)
    eps = max(step.eps - _EPS_ROUNDING * abs(value), 0.0)
    error = np.hypot(metric(step.lam * metric.solve(w) + x - v_tilde), np.sqrt(2 * step.lam * eps))
    level = step.lam * r ** (order - 1)
    found = {}
    if not error <= sigma * r + slack:
        found["error"] = (
            "the error inequality fails: |lam*w + x - v_tilde|**2 + 2*lam*eps = "
            f"{error**2:.6g} is above sigma**2*|x - v_tilde|**2 = {(sigma * r) ** 2:.6g}"
        )
    if not step.lam * (r + slack) ** (order - 1) >= step.theta * (1 - RECOMPUTED):
        found["large_step"] = (
            f"the large-step inequality fails: lam*|x - v_tilde|**(p-1) = {level:.6g} is below "
            f"theta = {step.theta:.6g}"
        )
    if step.lam * max(r - slack, 0.0) ** (order - 1) > step.theta_upper * (1 + RECOMPUTED):
        found["window"] = (
            f"the window fails: lam*|x - v_tilde|**(p-1) = {level:.6g} is above "
            f"{step.theta_upper:.6g}"
        )
    if (excess := tangent_excess(step, previous)) > noise:
        found["subgradient"] = (
            f"w is not an eps-subgradient at x: its tangent lies {excess:.6g} above the function "
            "at the previous iterate"
        )
    return found
