"""One binary or softmax problem, which may be fitted with one penalty after another."""

import copy
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .. import objectives
from .._base.types import Array, VectorMap
from ._fitting import Fitter

Labels = NDArray[np.intp]

# A class with no weight would have an intercept of −∞. With this much less than the others, its
# probability is below the rounding of theirs.
_ABSENT = 40.0


class Classification:
    """The labels count from 0. Two classes have one output; if `halved`, it is that of softmax."""

    def __init__(
        self, X: Any, labels: Labels, count: int, weights: Array, intercept: bool, halved: bool
    ) -> None:
        self._total = float(weights.sum())
        self.factor = 2 if halved and count == 2 else 1  # Of the log-odds, over the output.
        self.shape = (count if count > 2 else 1, X.shape[1] + intercept)
        self._present = np.ones(count, bool)
        if intercept and self._total > 0 and weights.min() >= 0:
            self._present = np.bincount(labels, weights, count) > 0
        self._count = int(self._present.sum())
        if self._count < count:  # Rows without weight may have any label.
            labels = (np.cumsum(self._present) - 1).clip(0)[labels]
        model = objectives.Multinomial if count > 2 else objectives.Logistic
        self._objective = model._of_classes(X, labels, max(self._count, 2), intercept, weights)

    def in_row_space(self) -> tuple["Classification", VectorMap]:
        """For an l2 penalty alone: the same on fewer columns if X is wide, and the map back."""
        reduced = self._objective._in_row_space()
        if reduced is None:
            return self, np.asarray
        other, lift = copy.copy(self), reduced[1]
        other._objective = reduced[0]
        other.shape = self.shape[0], reduced[0].dim // (self._objective.dim // self.shape[1])
        return other, lambda tables: np.apply_along_axis(lift, -1, tables)

    def fit(self, fitter: Fitter, l1: float, l2: float, warm: Array | None) -> tuple[Array, int]:
        """A row of coefficients for each output, and the iterations.

        `l1` and `l2` are the factors of ‖coef‖₁ and ‖coef‖²/2 beside Σ weight·loss.
        """
        present, table, iterations = self._present, np.zeros(self.shape), 0
        l1, l2 = l1 / self._total, l2 / self._total / self.factor
        whole = self._count == len(present)
        if len(table) == 1:
            if whole:
                warm = None if warm is None else warm * self.factor
                table, iterations = fitter.fit(self._objective, l1, l2, table, warm)
            else:
                table[0, -1] = _ABSENT if present[1] else -_ABSENT
            return table / self.factor, iterations

        if self._count > 1:
            rows = slice(None) if whole else present
            warm = None if warm is None else warm[rows]
            fitted, iterations = fitter.fit(self._objective, l1, l2, table[rows], warm)
            # Softmax ignores a shift that all classes share, and l1 does not.
            shared = fitted.sum(axis=0) / self._count
            if l1:
                shared[self._objective._coefficients()[: len(shared)]] = 0
            table[rows] = fitted - shared
        if not whole:
            table[:, -1] -= _ABSENT * (~present - np.mean(~present))
        return table, iterations
