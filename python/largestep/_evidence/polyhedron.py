"""What a trace must satisfy if the run had linear constraints, lower ≤ Ax ≤ upper."""

from typing import Any

import numpy as np

from .._base.box_l1 import BoxL1
from .._base.types import EPSILON, Array
from .conditions import RECOMPUTED

ROW_FIELDS = ("rows", "row_lower", "row_upper")
# A row's value may be off by this share of its terms. The core takes a quarter of that for none.
_ROW_ROUNDING = 200 * EPSILON


class Polyhedron:
    def __init__(self, certificate: Any, box_l1: BoxL1 | None, x0: Array) -> None:
        self._rows, lower, upper = (certificate[name] for name in ROW_FIELDS)
        free = np.full(len(x0), np.inf)
        self._box_l1 = box_l1 or BoxL1(-free, free, np.zeros(len(x0)))
        self._lower, self._upper, self._least_size = lower, upper, min(np.abs(x0).max() or 1, 1)

    def _rounding(self, x: Array) -> Array:
        size = max(self._least_size, min(np.abs(x).max(), 1))
        return np.asarray(_ROW_ROUNDING * (abs(self._rows) @ np.maximum(np.abs(x), size)))

    def contains(self, x: Array) -> bool:
        values, rounding = self._rows @ x, self._rounding(x)
        return bool(np.all((self._lower - rounding <= values) & (values <= self._upper + rounding)))

    def allowance(self, x: Array, multipliers: Array) -> float:
        """The most that the rows' rounding changes the Lagrangian."""
        return float(np.abs(multipliers[: len(self._lower)]) @ self._rounding(x))

    def eps(self, x: Array, multipliers: Array) -> float:
        """The ε for which they give an ε-subgradient at x."""
        y, s = np.split(multipliers, [len(self._lower)])
        box, limits = self._box_l1, np.where(y > 0, self._upper, self._lower)
        of_rows = y[y != 0] @ (limits - self._rows @ x)[y != 0]
        # s·u − ψ(u) is greatest at a bound if the l1 term cannot balance s, else nearest to zero.
        beyond = np.abs(s) > box.l1 * (1 + RECOMPUTED)
        u = np.where(beyond, np.where(s > 0, box.upper, box.lower), box.project(np.zeros(len(x))))
        return float(of_rows + s @ (u - x) - box.l1 @ (np.abs(u) - np.abs(x)))

    def failures(
        self, x: Array, jac: Array, w: Array, multipliers: Array, eps: float
    ) -> dict[str, str]:
        """Of a certified step."""
        y, s = np.split(multipliers, [len(self._lower)])
        terms = np.abs(jac) + abs(self._rows).T @ np.abs(y) + np.abs(s)
        if not np.all(np.abs(jac + self._rows.T @ y + s - w) <= RECOMPUTED * terms):
            return {"multipliers": "w is not jac plus the rows times their multipliers"}
        least = self.eps(x, multipliers)
        if not least <= eps * (1 + RECOMPUTED) + self.allowance(
            x, multipliers
        ) + RECOMPUTED * self._box_l1.value(x):
            return {
                "slack": f"eps = {eps:.6g} is below {least:.6g}, the multipliers times their slacks"
            }
        return {}
