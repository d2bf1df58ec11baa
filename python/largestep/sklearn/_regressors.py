"""Generalised linear regression in Tweedie's family."""

import functools
import math
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import logsumexp
from sklearn.base import RegressorMixin
from sklearn.utils import check_array

from .. import objectives
from .._base import validate
from .._base.types import TINY, Array
from .._evidence.norms import dot
from .._oracles.user_functions import quiet_numpy
from ..objectives._losses import require_tweedie_range
from ._deviance import Deviance, half_deviances
from ._fitting import Fitter
from ._linear import LinearEstimator, parse_ratio, read_column, read_weights

_EXACT_FIT = 1e-7  # The relative error of a prediction whose coefficients have eight digits.
_Self = TypeVar("_Self", bound="_Regressor")


class _Regressor(RegressorMixin, LinearEstimator):  # type: ignore[misc]
    _SOLVERS = ("lbfgs", "newton-cholesky")
    l1_ratio = 0.0

    def __init__(
        self,
        *,
        alpha: float = 1.0,
        l1_ratio: float = 0.0,
        fit_intercept: bool = True,
        solver: str = "lbfgs",
        max_iter: int = 1000,
        tol: float | None = None,
        warm_start: bool = False,
        verbose: int = 0,
        threads: int | None = None,
    ) -> None:
        self.alpha = alpha
        self.l1_ratio = l1_ratio
        self.fit_intercept = fit_intercept
        self.solver = solver
        self.max_iter = max_iter
        self.tol = tol
        self.warm_start = warm_start
        self.verbose = verbose
        self.threads = threads

    def _family(self) -> tuple[float, bool]:
        """The power, and whether the link is the logarithm and not the identity."""
        raise NotImplementedError

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        power = getattr(self, "power", 1)
        tags.target_tags.positive_only = isinstance(power, int | float) and power > 0
        return tags

    def fit(
        self: _Self,
        X: Any,
        y: Any,
        sample_weight: ArrayLike | None = None,
        offset: ArrayLike | None = None,
    ) -> _Self:
        """`offset` is added to each row's predictor, as the logarithm of an exposure is."""
        alpha, fitter = validate.number("alpha", self.alpha, closed=True), self._fitter()
        l1 = alpha * parse_ratio("l1_ratio", self.l1_ratio)
        X, y = self._read_training(X, y, y_numeric=True)
        y, weights = validate.vector("y", y), read_weights(sample_weight, y)
        require_tweedie_range("y", y, self._family()[0])  # In the same words for every family.
        offsets = None if offset is None else read_column("offset", offset, y)
        with self._threads():
            table, self.n_iter_ = self._minimise(fitter, X, y, weights, offsets, l1, alpha - l1)
        (self.coef_,), (self.intercept_,) = self._split(table, X.dtype)
        return self

    def _minimise(
        self,
        fitter: Fitter,
        X: Any,
        y: Array,
        weights: Array,
        offsets: Array | None,
        l1: float,
        l2: float,
    ) -> tuple[Array, int]:
        (power, log), intercept = self._family(), bool(self.fit_intercept)
        native = 1 <= power <= 2 if log else power == 0
        objective: objectives.Objective
        if native and log:
            objective = objectives.Tweedie(X, y, power, 0, intercept, weights, offsets)
        else:  # For a loss that is not native, this checks the data and knows its null space.
            targets = y if offsets is None else y - offsets
            objective = objectives.LeastSquares(X, targets, 0, intercept, weights)
        shares, cold = weights / weights.sum(), np.zeros((1, objective.dim))
        if intercept:
            cold[0, -1] = _best_intercept(y, shares, offsets, log)
        other_loss = None
        if not native:
            penalised = objective._coefficients().astype(float)
            added = 0 * y if offsets is None else offsets
            deviance = Deviance(X, y, shares, added, power, log, l2 * penalised)
            other_loss = functools.partial(deviance.problem, l1=l1 * penalised)
        return fitter.fit(objective, l1, l2, cold, self._last_fit(1), other_loss)

    def predict(self, X: Any, offset: ArrayLike | None = None) -> Array:
        z = self._predictor(X)
        if offset is not None:
            z += read_column("offset", offset, z)
        return np.exp(z) if self._family()[1] else z

    def score(
        self,
        X: Any,
        y: Any,
        sample_weight: ArrayLike | None = None,
        offset: ArrayLike | None = None,
    ) -> float:
        """D², the fraction of the deviance that the model explains."""
        predicted, (power, log) = self.predict(X, offset).astype(float), self._family()
        y = read_column("y", check_array(y, ensure_2d=False, input_name="y").ravel(), predicted)
        require_tweedie_range("y", y, power)
        weights = read_weights(sample_weight, y)
        predicted, y, weights = (column[weights != 0] for column in (predicted, y, weights))
        mean = np.average(y, weights=weights)
        with quiet_numpy():
            deviance, null = (
                weights @ half_deviances(y, np.maximum(each, TINY) if log else each, power)
                for each in (predicted, np.full(len(y), mean))  # exp may have underflowed.
            )
        if null <= 0 or np.ptp(y) == 0:
            # There is nothing to explain. As for R², a perfect fit scores 1 and any other 0.
            return float(np.allclose(predicted, mean, rtol=_EXACT_FIT, atol=0))
        return float(1 - deviance / null)


def _best_intercept(y: Array, shares: Array, offsets: Array | None, log: bool) -> float:
    """The one that fits the mean of y, with no other coefficient."""
    mean = dot(shares, y)
    if not log:
        return mean - (0 if offsets is None else dot(shares, offsets))
    exposure = 0 if offsets is None else float(logsumexp(offsets, b=shares))
    return math.log(mean) - exposure if mean > 0 else 0.0


class PoissonRegressor(_Regressor):
    """Poisson regression with a log link, with the keywords of scikit-learn's.

    It minimises mean deviance/2 + alpha·(l1_ratio·‖coef‖₁ + (1 − l1_ratio)·‖coef‖²/2). `tol`,
    `max_iter` and `threads` go to `solve`, and `verbose` prints its iterations. `solver` changes
    nothing.
    """

    def _family(self) -> tuple[float, bool]:
        return 1, True


class GammaRegressor(_Regressor):
    """Gamma regression with a log link. The keywords are those of `PoissonRegressor`."""

    def _family(self) -> tuple[float, bool]:
        return 2, True


class TweedieRegressor(_Regressor):
    """Regression with a variance that goes with mean^power; otherwise as `PoissonRegressor`.

    `link` is "log", "identity", or "auto" for the first if power > 0. The loss is native and convex
    for the log link with 1 ≤ power ≤ 2, and for the identity with power 0. Any other is computed in
    NumPy, and may have several local minima.
    """

    def __init__(
        self,
        *,
        power: float = 0.0,
        alpha: float = 1.0,
        l1_ratio: float = 0.0,
        fit_intercept: bool = True,
        link: str = "auto",
        solver: str = "lbfgs",
        max_iter: int = 1000,
        tol: float | None = None,
        warm_start: bool = False,
        verbose: int = 0,
        threads: int | None = None,
    ) -> None:
        super().__init__(
            alpha=alpha, l1_ratio=l1_ratio, fit_intercept=fit_intercept, solver=solver,
            max_iter=max_iter, tol=tol, warm_start=warm_start, verbose=verbose, threads=threads,
        )  # fmt: skip
        self.power = power
        self.link = link

    def _family(self) -> tuple[float, bool]:
        power = validate.number("power", self.power, -math.inf)
        link = validate.choice("link", self.link, ("auto", "identity", "log"))
        return power, link == "log" or (link == "auto" and power > 0)
