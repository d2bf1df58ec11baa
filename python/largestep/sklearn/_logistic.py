"""Logistic regression, binary or multinomial."""

import math
import numbers
from typing import Any, TypeVar

import numpy as np
import scipy.sparse
from numpy.typing import ArrayLike, NDArray
from scipy.special import expit, log_expit, log_softmax, softmax
from sklearn import get_config
from sklearn.base import ClassifierMixin
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_is_fitted

from .._base import validate
from .._base.types import Array
from ..objectives._losses import find_classes
from ._classification import Classification, Labels
from ._linear import LinearEstimator, parse_ratio, read_weights

_Self = TypeVar("_Self", bound="LogisticModel")


def _classes(y: NDArray[Any]) -> NDArray[Any]:
    """A few whole numbers are surely labels. scikit-learn judges anything else."""
    if y.dtype.kind in "biuf":
        classes = find_classes("y", y)
        if 2 * len(classes) <= len(y) and (y.dtype.kind != "f" or not (classes % 1).any()):
            return classes
    check_classification_targets(y)
    return np.unique(y)


def _key_of(label: Any, weights: dict[Any, float]) -> Any:
    """scikit-learn also knows a label such as "2" by the number."""
    try:
        return int(label) if label not in weights and isinstance(label, str) else label
    except ValueError:
        return label


def penalty_factors(C: float, ratio: float) -> tuple[float, float]:
    """Of ‖coef‖₁ and ‖coef‖²/2, beside Σ weight·loss."""
    return ratio / C, (1 - ratio) / C


def parse_c(name: str, C: Any) -> float:
    return math.inf if isinstance(C, numbers.Real) and math.inf == C else validate.number(name, C)


class LogisticModel(ClassifierMixin, LinearEstimator):  # type: ignore[misc]
    """What the estimator with a fixed penalty shares with the one that chooses it."""

    _SOLVERS = ("lbfgs", "liblinear", "newton-cg", "newton-cholesky", "sag", "saga")
    penalty: str | None
    class_weight: dict[Any, float] | str | None
    classes_: NDArray[Any]

    dual: bool = False
    intercept_scaling: float = 1
    random_state: Any = None
    multi_class: str = "deprecated"
    n_jobs: int | None = None

    def _check_penalty(self, ratios_name: str) -> None:
        if self.penalty not in ("l1", "l2", "elasticnet", "deprecated", None):
            raise ValueError(
                f"penalty must be 'l1', 'l2', 'elasticnet' or None, not {self.penalty!r}."
            )
        if self.penalty == "elasticnet" and getattr(self, ratios_name) is None:
            raise ValueError(f"penalty='elasticnet' needs {ratios_name}, from 0 to 1.")

    def _is_one_against_rest(self) -> bool:
        names = ("deprecated", "auto", "ovr", "multinomial")
        chosen = validate.choice("multi_class", self.multi_class, names)
        return chosen == "ovr" and len(self.classes_) > 2

    def _read_labels(self, y: NDArray[Any], sample_weight: Any) -> tuple[Labels, Array]:
        """Counted from 0, with each row's whole weight."""
        self.classes_ = _classes(y)
        if len(self.classes_) < 2:
            raise ValueError(
                f"y has only one class ({self.classes_.tolist()[0]!r}), but a classifier needs at "
                "least 2 classes. Pass rows of another."
            )
        labels, weights = np.searchsorted(self.classes_, y), read_weights(sample_weight, y)
        if self.class_weight is not None:
            weights = weights * self._class_weights(labels, weights)[labels]
        return labels, weights

    def _class_weights(self, labels: Labels, weights: Array) -> Array:
        if isinstance(given := self.class_weight, dict):
            keys = [_key_of(label, given) for label in self.classes_.tolist()]
            unknown = [key for key in given if key not in keys]
            if unknown and any(key not in given for key in keys):
                raise ValueError(f"class_weight names {unknown}, which are not classes in y.")
            chosen = (given.get(key, 1) for key in keys)
            return np.array([validate.number("class_weight", w, closed=True) for w in chosen])
        validate.choice("class_weight", given, ("balanced",))
        totals = np.bincount(labels, weights)
        return np.asarray(totals.sum() / len(totals) / np.where(totals > 0, totals, 1))

    def _tasks(self, labels: Labels) -> list[tuple[Labels, int]]:
        """The labels of each problem that is fitted, and how many classes it has."""
        count = len(self.classes_)
        if self._is_one_against_rest():
            return [((labels == k).astype(np.intp), 2) for k in range(count)]
        return [(labels, count)]

    def _problem(self, X: Any, labels: Labels, count: int, weights: Array) -> Classification:
        halved = self.multi_class == "multinomial"
        return Classification(X, labels, count, weights, bool(self.fit_intercept), halved)

    def decision_function(self, X: Any) -> Array:
        scores = self._predictor(X)
        return scores.ravel() if scores.ndim == 1 or scores.shape[1] == 1 else scores

    def predict(self, X: Any) -> NDArray[Any]:
        scores = self.decision_function(X)
        chosen = (scores > 0).astype(int) if scores.ndim == 1 else scores.argmax(axis=1)
        return np.asarray(self.classes_[chosen])

    def _logits(self, X: Any) -> tuple[Array, bool]:
        """One for each class, and whether each is that class's against all the others."""
        z = self.decision_function(X)
        if z.ndim == 1:
            return np.column_stack([-z, z]), self.multi_class != "multinomial"
        return (log_expit(z) if self._is_one_against_rest() else z), False

    def predict_proba(self, X: Any) -> Array:
        z, alone = self._logits(X)
        return np.asarray(expit(z) if alone else softmax(z, axis=1))

    def predict_log_proba(self, X: Any) -> Array:
        z, alone = self._logits(X)
        return np.asarray(log_expit(z) if alone else log_softmax(z, axis=1))

    def sparsify(self: _Self) -> _Self:
        """Store `coef_` as a sparse matrix."""
        check_is_fitted(self)
        as_array = get_config().get("sparse_interface") == "sparray"
        self.coef_ = (scipy.sparse.csr_array if as_array else scipy.sparse.csr_matrix)(self.coef_)
        return self

    def densify(self: _Self) -> _Self:
        """Store `coef_` as an array."""
        check_is_fitted(self)
        if scipy.sparse.issparse(self.coef_):
            self.coef_ = self.coef_.toarray()
        return self


class LogisticRegression(LogisticModel):
    """Binary or multinomial logistic regression, with the keywords of scikit-learn's.

    It minimises C·Σ weight·loss + l1_ratio·‖coef‖₁ + (1 − l1_ratio)·‖coef‖²/2. `penalty="l1"`
    stands for `l1_ratio=1`. `tol`, `max_iter` and `threads` (or `n_jobs`) go to `solve`, and
    `verbose` prints its iterations. `solver`, `dual`, `intercept_scaling` and `random_state` change
    nothing.
    """

    def __init__(
        self,
        penalty: str | None = "l2",
        *,
        C: float = 1.0,
        l1_ratio: float | None = 0.0,
        dual: bool = False,
        tol: float | None = None,
        fit_intercept: bool = True,
        intercept_scaling: float = 1,
        class_weight: dict[Any, float] | str | None = None,
        random_state: Any = None,
        solver: str = "lbfgs",
        max_iter: int = 1000,
        multi_class: str = "deprecated",
        verbose: int = 0,
        warm_start: bool = False,
        n_jobs: int | None = None,
        threads: int | None = None,
    ) -> None:
        self.penalty = penalty
        self.C = C
        self.l1_ratio = l1_ratio
        self.dual = dual
        self.tol = tol
        self.fit_intercept = fit_intercept
        self.intercept_scaling = intercept_scaling
        self.class_weight = class_weight
        self.random_state = random_state
        self.solver = solver
        self.max_iter = max_iter
        self.multi_class = multi_class
        self.verbose = verbose
        self.warm_start = warm_start
        self.n_jobs = n_jobs
        self.threads = threads

    def _penalties(self) -> tuple[float, float]:
        self._check_penalty("l1_ratio")
        ratio = 0.0 if self.l1_ratio is None else parse_ratio("l1_ratio", self.l1_ratio)
        C = math.inf if self.penalty is None else parse_c("C", self.C)
        return penalty_factors(C, 1.0 if self.penalty == "l1" else ratio)

    def fit(self, X: Any, y: Any, sample_weight: ArrayLike | None = None) -> "LogisticRegression":
        penalties, fitter = self._penalties(), self._fitter()
        X, y = self._read_training(X, y)
        labels, weights = self._read_labels(y, sample_weight)
        tasks = self._tasks(labels)
        last = self._last_fit(len(self.classes_) if len(self.classes_) > 2 else 1)
        starts = [None] * len(tasks) if last is None else np.split(last, len(tasks))
        with self._threads():
            fits = [
                self._problem(X, *task, weights).fit(fitter, *penalties, start)
                for task, start in zip(tasks, starts, strict=True)
            ]
        self.coef_, self.intercept_ = self._split(np.vstack([fit[0] for fit in fits]), X.dtype)
        self.n_iter_ = np.array([fit[1] for fit in fits], np.int32)
        return self
