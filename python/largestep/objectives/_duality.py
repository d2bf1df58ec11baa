"""The duality gap of a penalised linear model.

Write Φ(x) = Σ weightᵢ·lossᵢ(zᵢ) + ψ(x), where ψ holds l2, l1 and the bounds. The dual point is θ
times the losses' slopes, and θ ≤ 1 makes it feasible. The gap is then a sum of Fenchel–Young gaps,
one for each row and one for each variable, and none is negative. docs/theory.md derives them.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import expit, kl_div, softmax

from .._base.box_l1 import BoxL1
from .._base.types import EPSILON, Array, Mask
from ._reformulation import UNCHANGED
from ._rows import Rows, RowSet, add
from ._summed import Sum

# A variable with no penalty adds an equation to the dual, and each costs a pass over the data.
_MOST_EQUATIONS_PER_OUTPUT = 16
# Newton's method solves those equations. It may take so many steps, each halved so many times.
_MOST_STEPS, _MOST_HALVINGS = 30, 40
# An old Hessian serves while each step divides the slope by this.
_FAST_FALL = 100
# The equations hold to rounding once a step changes the predictors by less than this share.
_NEGLIGIBLE_STEP = 1e-13
# A sum over rows or variables is taken to be off by this share of the size of its terms.
_ROUNDING = 16 * EPSILON


class Gap(NamedTuple):
    """Φ* is at least `value` − `gap`. Each of the two may be off by `rounding`."""

    value: float
    gap: float
    rounding: float


# For each row: the size of its slopes, that of the numbers in its gap, and the gap for each θ.
RowGaps = tuple[Array, Array, Callable[[float], Array]]


def _softmax_gaps(p: Array, own: Array) -> RowGaps:
    """The divergence of θp + (1 − θ)·own from the classes' probabilities p."""
    return (
        np.abs(p - own),
        np.ones(len(p)),
        lambda theta: kl_div(theta * p + (1 - theta) * own, p).sum(axis=1),
    )


def _tweedie_gaps(z: Array, y: Array, power: float) -> RowGaps:
    """The slope is a rising term less a falling one. Both move towards yᵃ, where they meet."""
    a, b = 2 - power, power - 1
    rising, falling, meeting = np.exp(a * z), np.where(y > 0, y * np.exp(-b * z), 0), y**a
    terms = [(term, rate) for term, rate in ((rising, a), (falling, b)) if rate > 0]

    def gaps(theta: float) -> Array:
        return np.asarray(sum(kl_div(theta * t + (1 - theta) * meeting, t) / r for t, r in terms))

    return np.abs(rising - falling)[:, None], np.asarray(sum(t / r for t, r in terms)), gaps


def _power_gaps(residuals: Array, q: float) -> RowGaps:
    slopes = np.abs(residuals) ** (q - 1)
    sizes = slopes * np.abs(residuals)
    return (
        slopes[:, None],
        sizes,
        lambda theta: sizes * ((1 + (q - 1) * theta ** (q / (q - 1))) / q - theta),
    )


def _row_gaps(rows: Rows, z: Array) -> RowGaps:
    loss, y, first = rows.loss, rows.targets, z[:, 0]
    if loss.kernel == "multinomial":
        return _softmax_gaps(softmax(z, axis=1), 1.0 * (y[:, None] == np.arange(z.shape[1])))
    if loss.kernel == "logistic":
        slopes, sizes, gaps = _softmax_gaps(expit(z * y[:, None] * [-1, 1]), np.array([0.0, 1]))
        return slopes[:, :1], sizes, gaps
    if loss.kernel == "power":
        return _power_gaps(first - y, loss.parameter or 2)
    if loss.kernel == "log_sum_exp":  # Its dual point sums to 1, and so cannot be scaled.
        p = softmax((first - y) / (loss.parameter or 1))
        return p[:, None], p * np.abs(y), lambda theta: np.full(len(p), math.inf)
    return _tweedie_gaps(
        first + rows.offsets if rows.offsets.size else first, y, loss.parameter or 1
    )


def _sum_over_rows(rows: Rows, threads: int, x: Array, theta: float) -> tuple[float, float]:
    """The rows' gaps, and the size of the terms that rounding acts on."""
    design, table = rows.matrix.design, x.reshape(rows.loss.outputs, -1)
    z = np.column_stack([design.times(w, False, threads) for w in table])
    spreads = np.sqrt(np.column_stack([design.times(w * w, True, threads) for w in table]))
    slopes, sizes, gaps = _row_gaps(rows, z)
    counted = rows.weights > 0  # The other rows may overflow.
    weights, sizes = rows.weights[counted], sizes + (slopes * spreads).sum(axis=1)
    return float(weights @ gaps(theta)[counted]) if theta < 1 else 0, weights @ sizes[counted]


class Dual:
    """`squares` are the columns' mean squares."""

    def __init__(self, rows: RowSet, squares: Array, box_l1: BoxL1 | None, threads: int) -> None:
        self._rows, self._threads, self._sum = rows, threads, Sum(rows, threads=threads)
        endless, outputs = np.full(rows.dim, np.inf), rows.loss.outputs
        self._box = box_l1 or BoxL1(-endless, endless, np.zeros(rows.dim))
        scales = np.ones(rows.dim // outputs)
        scales[: rows.columns] = np.sqrt(squares)
        self._l2, self._scales = np.tile(UNCHANGED.penalty(rows), outputs), np.tile(scales, outputs)

    def value(self, x: Array) -> float:
        return self._sum.expand(x, False)[0] + self._box.value(x)

    def at(self, x: Array) -> Gap:
        """From the tangent plane at x, once its unpenalised variables have been minimised over."""
        box, l2 = self._box, self._l2
        confined = (l2 > 0) | (box.l1 > 0) | np.isfinite(box.upper - box.lower)
        free = ~confined & (box.lower < x) & (x < box.upper)
        found = self._minimise_over(free, x)
        if found is None:
            return Gap(0.0, math.inf, 0.0)
        x, value, gradient = found
        slopes = np.where(free, 0, gradient - l2 * x)
        value += box.value(x)
        theta = self._feasible_share(slopes)
        rows_gap, size = self._rows.fold(_sum_over_rows, add, self._threads, x, theta)
        gap = box.fall_of_model(x, slopes + l2 * x, l2)
        if theta < 1:
            scaled = box.fall_of_model(x, theta * slopes + l2 * x, l2)
            gap = float(np.fmin(gap, rows_gap / self._rows.total + scaled))
        return Gap(value, gap, _ROUNDING * (abs(value) + size / self._rows.total))

    def _feasible_share(self, slopes: Array) -> float:
        """The largest θ at which l1 holds each variable that no bound does, even without l2."""
        box = self._box
        ends = np.where(slopes > 0, box.lower, box.upper)
        loose = np.isinf(ends) & (np.abs(slopes) > box.l1) & ((box.l1 > 0) | (self._l2 == 0))
        shares = box.l1[loose] / np.abs(slopes[loose])
        return float((1 - 2 * EPSILON) * shares.min()) if shares.size else 1.0

    def _minimise_over(self, free: Mask, x: Array) -> tuple[Array, float, Array] | None:
        """The point with its smooth value and gradient, or None. A free variable may pass a bound,
        which only relaxes the problem."""
        value, gradient, _ = self._sum.expand(x, False)
        moving = (free & (self._scales > 0)).reshape(self._rows.loss.outputs, -1)
        if len(moving) > 1:  # A shift that all classes share changes nothing, so one may stay.
            moving[-1] &= ~moving.all(axis=0)
        chosen = np.flatnonzero(moving)
        if not chosen.size:
            return x, value, gradient
        if len(chosen) > _MOST_EQUATIONS_PER_OUTPUT * self._rows.loss.outputs:
            return None
        scales, last = self._scales[chosen], 0.0
        for _ in range(_MOST_STEPS):
            slope = float(np.linalg.norm(gradient[chosen] / scales))
            if not slope < last / _FAST_FALL:
                hessian = self._hessian(x, chosen)
            step, last = np.zeros(len(x)), slope
            step[chosen] = np.linalg.lstsq(hessian, -gradient[chosen] / scales, _NEGLIGIBLE_STEP)[0]
            negligible = _NEGLIGIBLE_STEP * max(1, np.abs(self._scales * x).max())
            if np.abs(step).max() <= negligible:  # No step removes a slope that has no curvature.
                return (x, value, gradient) if slope <= negligible * hessian.trace() else None
            for halvings in range(_MOST_HALVINGS):
                trial = x + step / np.where(step, self._scales, 1) / 2**halvings
                new_value, gradient, _ = self._sum.expand(trial, False)
                ties = new_value <= value + _ROUNDING * abs(value)
                if ties or np.linalg.norm(gradient[chosen] / scales) < slope / 2:
                    break
            else:
                return None
            x, value = trial, new_value
        return None

    def _hessian(self, x: Array, chosen: NDArray[np.intp]) -> Array:
        """Of these variables, in units of their columns' sizes. Zero if it is not finite."""
        scales, units = self._scales[chosen], np.arange(len(x))
        columns = [self._sum.derivative(2, x, 1.0 * (units == j))[chosen] for j in chosen]
        hessian = np.array(columns) / scales / scales[:, None]
        return hessian if np.isfinite(hessian).all() else np.zeros_like(hessian)
