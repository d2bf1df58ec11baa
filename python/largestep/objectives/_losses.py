"""Each loss as Python knows it: its targets, its kernel, and a bound on its derivatives."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._base import validate
from .._base.backend import core
from .._base.types import Array

# sup |f^(p+1)| of f(z) = log(1 + exp(z)), for p = 1 to 4; the last is rounded up.
_LOGISTIC_BOUNDS = (1 / 4, 1 / (6 * math.sqrt(3)), 1 / 8, 0.12769)
# Bounds on cumulant p + 1 of a variable whose range is 1. The fifth is m₅ − 10·m₃·m₂, where the
# central moments have |m₅| ≤ m₄ ≤ 1/12.
_CUMULANT_BOUNDS = (*_LOGISTIC_BOUNDS[:3], 1 / 12 + 10 * _LOGISTIC_BOUNDS[1] / 4)


@dataclass(frozen=True, eq=False)
class Loss:
    """`kernel` names the core's factory, which also takes `parameter` if there is one."""

    kernel: str
    parameter: float | None = None
    classes: NDArray[Any] | None = None

    @property
    def outputs(self) -> int:
        return int(self.parameter or 0) if self.kernel == "multinomial" else 1

    @property
    def is_sum(self) -> bool:
        """Of one term for each row."""
        return self.kernel != "log_sum_exp"

    @property
    def is_coercive(self) -> bool:
        """It grows without limit as a predictor does, either way, whatever the target."""
        return self.kernel == "power"

    @property
    def is_quadratic(self) -> bool:
        return self.kernel == "power" and self.parameter == 2

    def build(self, data: core.RowData) -> core.LinearModel:
        extra = () if self.parameter is None else (self.parameter,)
        model: core.LinearModel = getattr(core, self.kernel)(data, *extra)
        return model

    def encode(self, name: str, y: NDArray[Any]) -> Array:
        """The targets that the kernel reads."""
        if self.classes is not None and self.kernel == "logistic":
            return np.asarray(2.0 * (y == self.classes[1]) - 1.0)
        if self.classes is not None:
            return np.searchsorted(self.classes, y).astype(np.float64)
        targets = validate.vector(name, y)
        if self.kernel == "poisson":
            validate.require_all(name, targets, targets >= 0, "Counts must not be negative.")
        elif self.kernel == "tweedie" and self.parameter:
            require_tweedie_range(name, targets, self.parameter)
        return targets.copy()

    def derivative_bound(self, p: int) -> float | None:
        """A c with |D^(p+1) loss(z)[u, ..., u]| ≤ c‖u‖^(p+1) for all z, or None.

        For log-sum-exp, z is all the rows' predictors and the norm is the largest entry.
        """
        if self.kernel == "logistic":
            return _LOGISTIC_BOUNDS[p - 1]
        # The derivatives of log Σ exp are cumulants of u, whose range is at most √2‖u‖₂ or 2‖u‖∞.
        if self.kernel == "multinomial":
            return _CUMULANT_BOUNDS[p - 1] * math.sqrt(2) ** (p + 1)
        if self.kernel == "log_sum_exp" and self.parameter:
            return math.prod([2 * _CUMULANT_BOUNDS[p - 1], *[2 / self.parameter] * p])
        if self.kernel == "power" and self.parameter == p + 1:
            return math.factorial(p)
        if self.kernel == "power" and self.parameter in (2, 4) and self.parameter <= p:
            return 0.0
        return None


def require_tweedie_range(name: str, y: Array, power: float) -> None:
    if power > 0:
        good, bound = (y > 0, "positive") if power >= 2 else (y >= 0, "zero or positive")
        remedy = f"That is out of the valid range: at power {power:g}, {name} must be {bound}."
        validate.require_all(name, y, good, remedy)


def find_classes(name: str, y: NDArray[Any]) -> NDArray[Any]:
    """The distinct labels, in order."""
    missing = "Labels must be real, finite and not missing."
    if y.dtype.kind == "c":
        validate.real_array(name, y)
    if y.dtype.kind == "f":
        validate.require_all(name, y, np.isfinite(y), missing)
    if y.dtype.kind == "O":
        present = [
            isinstance(v, str | bytes | int | np.integer | np.bool_) or _is_finite(v) for v in y
        ]
        validate.require_all(name, y, np.array(present, dtype=bool), missing)
    if y.dtype.kind in "biuf":  # Two classes need no sort.
        low, high = y.min(), y.max()
        if ((y == low) | (y == high)).all():
            return np.array([low, high] if low < high else [low])
    try:
        return np.unique(y)
    except TypeError:
        raise TypeError(f"{name} mixes labels that cannot be ordered. Use one type.") from None


def _is_finite(value: Any) -> bool:
    return isinstance(value, float | np.floating) and math.isfinite(value)
