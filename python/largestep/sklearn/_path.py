"""The fits of one fold for a row of penalties."""

import numpy as np

from .._base.types import Array
from ._classification import Classification, Labels
from ._fitting import Fitter
from ._logistic import penalty_factors

# A start is predicted from so many of the path's last moves.
_MOVES = 3
# A move adds to the others only with this share of their length. Less may be the fits' own error.
_DISTINCT = 1e-3


class Paths:
    """Fits one fold after another at one ratio, each from the strongest penalty to the weakest.

    The folds' paths have much the same shape. So a fit starts from the mix of its own path's last
    moves that would have predicted the same move of the fold before.
    """

    def __init__(self, fitter: Fitter, Cs: Array, ratio: float) -> None:
        self._fitter, self._order, self._ratio = fitter, np.argsort(Cs), ratio
        self._penalties = [penalty_factors(C, ratio) for C in Cs[self._order].tolist()]
        self._last_fits: Array | None = None
        self._same_axes = False  # Those fits have the user's.

    def _start(self, fits: Array, same_axes: bool) -> Array | None:
        """From the flat fits so far. The rows' spaces of two folds have different axes."""
        k, guide = len(fits), self._last_fits
        if guide is None or (k < 2 and not same_axes):
            return fits[-1] if k else None
        if k < 2:
            return np.asarray(guide[k] + (fits[0] - guide[0] if k else 0))
        first = max(k - 1 - _MOVES, 0)
        moves = guide[first + 1 : k + 1] - guide[first:k]
        mix = np.linalg.lstsq(moves[:-1].T, moves[-1], _DISTINCT)[0]
        return np.asarray(fits[-1] + mix @ (fits[first + 1 :] - fits[first:-1]))

    def fit(self, problem: Classification) -> tuple[Array, Labels]:
        """The coefficients and the iterations for each C."""
        # Each fit would find the rows' space anew.
        reduced, lift = problem.in_row_space() if self._ratio == 0 else (problem, np.asarray)
        tables = np.empty((len(self._order), *reduced.shape))
        fits, counts = tables.reshape(len(tables), -1), np.empty(len(tables), np.intp)
        same_axes = reduced is problem and self._same_axes
        for k, penalties in enumerate(self._penalties):
            start = self._start(fits[:k], same_axes)
            start = None if start is None else start.reshape(reduced.shape)
            tables[k], counts[k] = reduced.fit(self._fitter, *penalties, start)
        if self._fitter.tol is None:  # A loose one would accept a prediction as it stands.
            self._last_fits, self._same_axes = fits, reduced is problem
        back = np.argsort(self._order)
        return lift(tables)[back], counts[back]
