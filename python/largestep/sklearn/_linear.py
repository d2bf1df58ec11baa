"""What the estimators share: reading data and settings, and the linear predictor."""

import contextlib
from typing import Any, ClassVar

import numpy as np
import scipy.sparse
from numpy.typing import NDArray
from sklearn.base import BaseEstimator
from sklearn.utils import check_array, check_X_y
from sklearn.utils.extmath import safe_sparse_dot
from sklearn.utils.validation import check_is_fitted, validate_data

from .._base import validate
from .._base.frames import frame_as_array
from .._base.machine import parse_threads, using_threads
from .._base.sparse import check_structure
from .._base.types import Array
from ._fitting import Fitter


def parse_ratio(name: str, value: Any) -> float:
    ratio = validate.number(name, value, closed=True)
    if ratio > 1:
        raise ValueError(f"{name} must be from 0 to 1, not {value!r}.")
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


def read_column(name: str, values: Any, rows: Any) -> Array:
    """One number for all the rows, or one for each."""
    if np.isscalar(values):
        return np.full(len(rows), validate.number(name, values, -np.inf))
    return validate.vector(name, check_array(values, ensure_2d=False, input_name=name), len(rows))


def read_weights(sample_weight: Any, rows: Any) -> Array:
    return read_column("sample_weight", 1.0 if sample_weight is None else sample_weight, rows)


class LinearEstimator(BaseEstimator):  # type: ignore[misc]
    _SOLVERS: ClassVar[tuple[str, ...]]
    fit_intercept: bool
    tol: float | None
    max_iter: int
    threads: int | None
    coef_: Any
    intercept_: Any

    # Here and in the subclasses: the defaults, for an estimator that was stored without them.
    solver: str = "lbfgs"
    verbose: int = 0

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags

    def _threads(self) -> contextlib.AbstractContextManager[None]:
        name = "n_jobs" if self.threads is None else "threads"
        return using_threads(parse_threads(name, getattr(self, name, None)))

    def _fitter(self) -> Fitter:
        validate.choice("solver", self.solver, self._SOLVERS)
        validate.flag("fit_intercept", self.fit_intercept)
        return Fitter(self.tol, self.max_iter, self.verbose)

    def _read(self, X: Any, *y: Any, reset: bool = True, **options: Any) -> Any:
        if scipy.sparse.issparse(X) and X.ndim == 2:
            check_structure("X", X)
        options |= {"accept_sparse": "csr", "dtype": [np.float64, np.float32]}
        if (table := frame_as_array(X, keep_single=True)) is None:
            return validate_data(self, X, *y, reset=reset, **options)
        # scikit-learn would copy mixed columns twice, so it only reads their names.
        validate_data(self, X, *y, reset=reset, skip_check_array=True)
        if y:
            return check_X_y(table, *y, estimator=self, **options)
        return check_array(table, estimator=self, input_name="X", **options)

    def _read_training(self, X: Any, y: Any, **options: Any) -> tuple[Any, NDArray[Any]]:
        """The objective finds entries that are not finite, in a pass that it makes anyway."""
        if not _is_plain(X, y):
            X, y = self._read(X, y, ensure_all_finite=False, **options)
            return X, y
        self.n_features_in_ = X.shape[1]
        self.__dict__.pop("feature_names_in_", None)
        return X, y

    def _last_fit(self, outputs: int) -> Array | None:
        """For a warm start: a row of coefficients for each output."""
        if not (self.warm_start and hasattr(self, "coef_")):
            return None
        coef = self.coef_.toarray() if scipy.sparse.issparse(self.coef_) else self.coef_
        if np.atleast_2d(coef).shape != (outputs, self.n_features_in_):
            raise ValueError(
                "warm_start needs the same features and classes as the last fit. "
                "Set warm_start=False."
            )
        parts = {"coef_": np.atleast_2d(coef).astype(float)}
        if self.fit_intercept:
            parts["intercept_"] = np.atleast_1d(self.intercept_).astype(float)
        for name, part in parts.items():
            remedy = f"warm_start needs a finite {name}. Set warm_start=False."
            validate.require_all(name, part, np.isfinite(part), remedy)
        return np.column_stack(list(parts.values()))

    def _split(self, table: Array, dtype: Any) -> tuple[NDArray[Any], NDArray[Any]]:
        """The coefficients and the intercepts."""
        intercepts = table[:, -1] if self.fit_intercept else np.zeros(len(table))
        return table[:, : self.n_features_in_].astype(dtype), intercepts.astype(dtype)

    def _predictor(self, X: Any) -> Array:
        check_is_fitted(self)
        product = safe_sparse_dot(self._read(X, reset=False), self.coef_.T, dense_output=True)
        return np.asarray(product + self.intercept_)
