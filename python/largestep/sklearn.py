"""scikit-learn estimators over the native objectives. They need the `sklearn` extra."""

import math
import warnings
from typing import Any

import numpy as np
import scipy.sparse
from numpy.typing import ArrayLike, NDArray
from scipy.special import expit, log_expit, log_softmax, softmax

from . import objectives
from ._base import validate
from ._base.backend import import_extra
from ._base.source import ACCURACY
from ._base.sparse import check_structure
from ._base.types import Array
from ._interface.solve import fit
from .objectives._losses import find_classes

import_extra("sklearn", "sklearn")

from sklearn.base import BaseEstimator, ClassifierMixin, RegressorMixin  # noqa: E402
from sklearn.exceptions import ConvergenceWarning  # noqa: E402
from sklearn.metrics import mean_poisson_deviance  # noqa: E402
from sklearn.utils import check_array, check_consistent_length  # noqa: E402
from sklearn.utils.multiclass import check_classification_targets  # noqa: E402
from sklearn.utils.validation import check_is_fitted, validate_data  # noqa: E402

__all__ = ["LogisticRegression", "PoissonRegressor"]

# Beyond so many coefficients a Hessian is seldom formed, and each digit costs a tenth of the fit.
_MANY_COEFFICIENTS, _ACCURACY_OF_MANY = 5000, 1e-6
_EXACT_FIT = 1e-7  # The relative error of a prediction whose coefficients have eight digits.


def _deviance(y: Any, predicted: Array, weights: Array) -> float:
    positive = np.maximum(predicted, np.finfo(float).tiny)  # exp may underflow.
    return float(mean_poisson_deviance(y, positive, sample_weight=weights))


def _ratio(l1_ratio: Any) -> float:
    ratio = validate.number("l1_ratio", l1_ratio, closed=True)
    if ratio > 1:
        raise ValueError(f"l1_ratio must be from 0 to 1, not {l1_ratio!r}.")
    return ratio


def _is_plain(X: Any, y: Any) -> bool:
    """scikit-learn's checks would change nothing, and take longer than a small fit."""
    return (
        type(X) is type(y) is np.ndarray
        and X.ndim == 2
        and X.size > 0
        and X.dtype in (np.float64, np.float32)
        and y.shape == X.shape[:1]
        and y.dtype.kind in "biuf"
    )


def _classes(y: NDArray[Any]) -> NDArray[Any]:
    """A few whole numbers are surely labels. scikit-learn judges anything else."""
    if y.dtype.kind in "biuf":
        classes = find_classes("y", y)
        if 2 * len(classes) <= len(y) and (y.dtype.kind != "f" or not (classes % 1).any()):
            return classes
    check_classification_targets(y)
    return np.unique(y)


class _LinearEstimator(BaseEstimator):  # type: ignore[misc]
    fit_intercept: bool
    tol: float | None
    max_iter: int
    warm_start: bool
    threads: int | None

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags

    def _read(self, X: Any, *y: Any, **options: Any) -> Any:
        if scipy.sparse.issparse(X) and X.ndim == 2:
            check_structure("X", X)
        dtypes = [np.float64, np.float32]
        return validate_data(self, X, *y, accept_sparse="csr", dtype=dtypes, **options)

    def _read_training(self, X: Any, y: Any, **options: Any) -> tuple[Any, NDArray[Any]]:
        """The objective finds entries that are not finite, in a pass that it makes anyway."""
        if not _is_plain(X, y):
            X, y = self._read(X, y, ensure_all_finite=False, **options)
            return X, y
        self.n_features_in_ = X.shape[1]
        self.__dict__.pop("feature_names_in_", None)
        return X, y

    def _weights(self, sample_weight: Any, y: Any) -> Array:
        if sample_weight is None or np.isscalar(sample_weight):
            return np.full(len(y), 1.0 if sample_weight is None else sample_weight, dtype=float)
        weights = check_array(sample_weight, ensure_2d=False, input_name="sample_weight")
        check_consistent_length(weights, y)
        return validate.vector("sample_weight", weights)

    def _minimise(
        self, objective: objectives.Objective, l1: float, start: Array
    ) -> tuple[Array, Array, int]:
        """Coefficients, intercepts and iterations. `start` has a row for each output."""
        columns = self.n_features_in_
        if self.warm_start and hasattr(self, "coef_"):
            if np.atleast_2d(self.coef_).shape != (len(start), columns):
                raise ValueError(
                    "warm_start needs the same features and classes as the last fit. "
                    "Set warm_start=False."
                )
            previous = np.column_stack([np.atleast_2d(self.coef_), np.atleast_1d(self.intercept_)])
            start = previous[:, : start.shape[1]]
        maxiter = validate.integer("max_iter", self.max_iter, 0)
        accuracy = _ACCURACY_OF_MANY if objective.dim > _MANY_COEFFICIENTS else ACCURACY
        result = fit(objective, l1, start.ravel(), self.tol, maxiter, self.threads, accuracy)
        if not result.success:
            message = result.message.replace("maxiter", "max_iter")
            warnings.warn(f"The fit did not converge. {message}", ConvergenceWarning, stacklevel=3)
        x = result.x.reshape(start.shape)
        intercepts = x[:, columns].copy() if self.fit_intercept else np.zeros(len(x))
        return x[:, :columns].copy(), intercepts, result.nit

    def _predictor(self, X: Any) -> Array:
        check_is_fitted(self)
        return np.asarray(self._read(X, reset=False) @ self.coef_.T + self.intercept_)


class LogisticRegression(ClassifierMixin, _LinearEstimator):  # type: ignore[misc]
    """Binary or multinomial logistic regression.

    It minimises C·Σ weight·loss + l1_ratio·‖coef‖₁ + (1 − l1_ratio)·‖coef‖²/2. `penalty`, `C`,
    `l1_ratio`, `fit_intercept`, `class_weight` and `warm_start` mean what they do in scikit-learn.
    `penalty="l1"` stands for `l1_ratio=1`. `tol`, `max_iter` and `threads` go to `solve`.
    """

    def __init__(
        self,
        penalty: str | None = "l2",
        *,
        C: float = 1.0,
        l1_ratio: float | None = 0.0,
        fit_intercept: bool = True,
        class_weight: dict[Any, float] | str | None = None,
        tol: float | None = None,
        max_iter: int = 1000,
        warm_start: bool = False,
        threads: int | None = None,
    ) -> None:
        self.penalty = penalty
        self.C = C
        self.l1_ratio = l1_ratio
        self.fit_intercept = fit_intercept
        self.class_weight = class_weight
        self.tol = tol
        self.max_iter = max_iter
        self.warm_start = warm_start
        self.threads = threads

    def _penalties(self) -> tuple[float, float]:
        """The factors of ‖coef‖₁ and ‖coef‖²/2 beside Σ weight·loss."""
        if self.penalty not in ("l1", "l2", "elasticnet", None):
            raise ValueError(
                f"penalty must be 'l1', 'l2', 'elasticnet' or None, not {self.penalty!r}."
            )
        if self.penalty == "elasticnet" and self.l1_ratio is None:
            raise ValueError("penalty='elasticnet' needs an l1_ratio from 0 to 1.")
        ratio = 0.0 if self.l1_ratio is None else _ratio(self.l1_ratio)
        if self.penalty is None or math.inf == self.C:
            return 0.0, 0.0
        ratio, strength = 1.0 if self.penalty == "l1" else ratio, 1 / validate.number("C", self.C)
        return ratio * strength, (1 - ratio) * strength

    def _class_weights(self, labels: NDArray[np.intp], weights: Array) -> Array:
        if isinstance(self.class_weight, dict):
            known = self.classes_.tolist()
            unknown = [label for label in self.class_weight if label not in known]
            if unknown and any(label not in self.class_weight for label in known):
                raise ValueError(f"class_weight names {unknown}, which are not classes in y.")
            chosen = (self.class_weight.get(label, 1) for label in known)
            return np.array([validate.number("class_weight", w, closed=True) for w in chosen])
        validate.choice("class_weight", self.class_weight, ("balanced",))
        totals = np.bincount(labels, weights)
        return np.asarray(totals.sum() / len(totals) / np.where(totals > 0, totals, 1))

    def fit(self, X: Any, y: Any, sample_weight: ArrayLike | None = None) -> "LogisticRegression":
        penalties = self._penalties()
        X, y = self._read_training(X, y)
        self.classes_ = _classes(y)
        labels = np.searchsorted(self.classes_, y)
        weights = self._weights(sample_weight, y)
        if self.class_weight is not None:
            weights = weights * self._class_weights(labels, weights)[labels]
        outputs = len(self.classes_) if len(self.classes_) > 2 else 1
        model = objectives.Multinomial if outputs > 1 else objectives.Logistic
        total = weights.sum()
        l1, l2 = (factor / total if total > 0 else 0 for factor in penalties)
        objective = model(X, labels, l2, self.fit_intercept, weights)
        start = np.zeros((outputs, objective.dim // outputs))
        self.coef_, self.intercept_, iterations = self._minimise(objective, l1, start)
        if outputs > 1:  # Softmax ignores a shift that all classes share, and l1 does not.
            self.coef_ -= 0 if l1 else self.coef_.mean(axis=0)
            self.intercept_ -= self.intercept_.mean()
        self.n_iter_ = np.array([iterations])
        return self

    def decision_function(self, X: Any) -> Array:
        scores = self._predictor(X)
        return scores.ravel() if scores.shape[1] == 1 else scores

    def predict(self, X: Any) -> NDArray[Any]:
        scores = self.decision_function(X)
        chosen = (scores > 0).astype(int) if scores.ndim == 1 else scores.argmax(axis=1)
        return np.asarray(self.classes_[chosen])

    def predict_proba(self, X: Any) -> Array:
        z = self._predictor(X)
        return np.asarray(expit(z * [-1, 1]) if z.shape[1] == 1 else softmax(z, axis=1))

    def predict_log_proba(self, X: Any) -> Array:
        z = self._predictor(X)
        return np.asarray(log_expit(z * [-1, 1]) if z.shape[1] == 1 else log_softmax(z, axis=1))


class PoissonRegressor(RegressorMixin, _LinearEstimator):  # type: ignore[misc]
    """Poisson regression with a log link.

    It minimises mean deviance/2 + alpha·(l1_ratio·‖coef‖₁ + (1 − l1_ratio)·‖coef‖²/2). `alpha`,
    `fit_intercept` and `warm_start` mean what they do in scikit-learn, and `l1_ratio` what it does
    in its `ElasticNet`. `tol`, `max_iter` and `threads` go to `solve`.
    """

    l1_ratio = 0.0  # For an estimator that was stored without one.

    def __init__(
        self,
        *,
        alpha: float = 1.0,
        l1_ratio: float = 0.0,
        fit_intercept: bool = True,
        tol: float | None = None,
        max_iter: int = 1000,
        warm_start: bool = False,
        threads: int | None = None,
    ) -> None:
        self.alpha = alpha
        self.l1_ratio = l1_ratio
        self.fit_intercept = fit_intercept
        self.tol = tol
        self.max_iter = max_iter
        self.warm_start = warm_start
        self.threads = threads

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.positive_only = True
        return tags

    def fit(self, X: Any, y: Any, sample_weight: ArrayLike | None = None) -> "PoissonRegressor":
        alpha = validate.number("alpha", self.alpha, closed=True)
        l1 = alpha * _ratio(self.l1_ratio)
        X, y = self._read_training(X, y, y_numeric=True)
        weights = self._weights(sample_weight, y)
        objective = objectives.Poisson(X, y, alpha - l1, self.fit_intercept, weights)
        start = np.zeros((1, objective.dim))
        if self.fit_intercept and (mean := np.average(y, weights=weights)) > 0:
            start[0, -1] = math.log(mean)
        coefficients, intercepts, self.n_iter_ = self._minimise(objective, l1, start)
        self.coef_, self.intercept_ = coefficients[0], float(intercepts[0])
        return self

    def predict(self, X: Any) -> Array:
        return np.exp(self._predictor(X))

    def score(self, X: Any, y: Any, sample_weight: ArrayLike | None = None) -> float:
        """D², the fraction of the Poisson deviance that the model explains."""
        predicted = self.predict(X)
        weights = self._weights(sample_weight, predicted)
        deviance = _deviance(y, predicted, weights)
        counts = np.asarray(y, dtype=float).ravel()
        mean = np.average(counts, weights=weights)
        null = _deviance(counts, np.full(len(counts), mean), weights)
        if null <= 0 or np.ptp(counts[weights > 0]) == 0:
            # There is nothing to explain. As for R², a perfect fit scores 1 and any other 0.
            return float(np.allclose(predicted[weights > 0], mean, rtol=_EXACT_FIT, atol=0))
        return 1 - deviance / null
