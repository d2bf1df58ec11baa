"""The objectives that users construct.

In all of them z = X·w, plus the intercept, which is the last coefficient and is not penalised.
`l2` is one number, or one for each column.
Means are weighted by `sample_weight`. X is dense, sparse, a DataFrame or a Dask array.
"""

import math
from collections.abc import Callable
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._base import validate
from ._base import Objective
from ._losses import Loss
from ._table import LossOrFactory, Table


def _describe(classes: NDArray[Any]) -> str:
    count = "only one class" if len(classes) == 1 else f"{len(classes)} classes"
    shown = ", ".join(map(repr, classes[:4].tolist())) + ", ..." * (len(classes) > 4)
    return f"y has {count} ({shown})"


def _binary(classes: NDArray[Any]) -> Loss:
    if len(classes) != 2:
        remedy = "Use Multinomial." if len(classes) > 2 else "Pass rows of both."
        raise ValueError(f"{_describe(classes)}, but Logistic needs exactly two classes. {remedy}")
    return Loss("logistic", classes=classes)


def _softmax(classes: NDArray[Any]) -> Loss:
    if len(classes) < 2:
        raise ValueError(f"{_describe(classes)}, but Multinomial needs at least two classes.")
    return Loss("multinomial", len(classes), classes)


class _MeanLoss(Objective):
    _loss: ClassVar[LossOrFactory]

    def __init__(
        self,
        X: Any,
        y: ArrayLike,
        l2: ArrayLike = 0,
        intercept: bool = False,
        sample_weight: ArrayLike | None = None,
    ) -> None:
        self._load(Table(X, y, l2, intercept, sample_weight), type(self)._loss)


class _Classifier(_MeanLoss):
    _loss: ClassVar[Callable[[NDArray[Any]], Loss]]

    @classmethod
    def _of_classes(
        cls, X: Any, labels: NDArray[Any], count: int, intercept: bool, weights: ArrayLike
    ) -> Objective:
        """The labels are below `count`, and need not all occur."""
        objective = cls.__new__(cls)
        objective._load(Table(X, labels, 0, intercept, weights), cls._loss(np.arange(count)))
        return objective

    @property
    def classes(self) -> NDArray[Any]:
        """The distinct labels, in order."""
        assert self._rows.loss.classes is not None
        return self._rows.loss.classes.copy()


class Logistic(_Classifier):
    """mean log-loss + (l2/2)‖w‖². y has any two labels; the larger is the positive one."""

    _loss = _binary


class Multinomial(_Classifier):
    """mean softmax loss + (l2/2)‖W‖². x is W (classes × columns), row by row."""

    _loss = _softmax


class Poisson(Objective):
    """mean(exp(z) − y·z) + (l2/2)‖w‖², with `offset` added to z."""

    def __init__(
        self,
        X: Any,
        y: ArrayLike,
        l2: ArrayLike = 0,
        intercept: bool = False,
        sample_weight: ArrayLike | None = None,
        offset: ArrayLike | None = None,
    ) -> None:
        self._load(Table(X, y, l2, intercept, sample_weight, offset), Loss("poisson"))


class Tweedie(Objective):
    """mean(exp(a·z)/a − y·exp(b·z)/b) + (l2/2)‖w‖², with a = 2 − power and b = 1 − power.

    `offset` is added to z. A fraction with a zero below it stands for z, so that power 1 is
    `Poisson`, and power 2 is gamma regression.
    """

    def __init__(
        self,
        X: Any,
        y: ArrayLike,
        power: float,
        l2: ArrayLike = 0,
        intercept: bool = False,
        sample_weight: ArrayLike | None = None,
        offset: ArrayLike | None = None,
    ) -> None:
        p = validate.number("power", power, -math.inf)
        if not 1 <= p <= 2:
            raise ValueError(
                f"power must be from 1 to 2, where the loss is convex, not {power!r}. "
                "largestep.sklearn.TweedieRegressor takes any."
            )
        loss = Loss("poisson") if p == 1 else Loss("tweedie", p)
        self._load(Table(X, y, l2, intercept, sample_weight, offset), loss)


class LeastSquares(_MeanLoss):
    """mean((z − y)²)/2 + (l2/2)‖w‖²"""

    _loss = Loss("power", 2.0)


class PNorm(Objective):
    """Σ |A·x − b|^q / q, for q ≥ 2."""

    def __init__(self, A: Any, b: ArrayLike, q: float) -> None:
        loss = Loss("power", validate.number("q", q, 2, closed=True))
        self._load(Table(A, b, names=("A", "b"), mean=False), loss)


class LogSumExp(Objective):
    """mu·log Σ exp((A·x − b)/mu), a smooth maximum."""

    def __init__(self, A: Any, b: ArrayLike, mu: float = 1) -> None:
        loss = Loss("log_sum_exp", validate.number("mu", mu))
        self._load(Table(A, b, names=("A", "b"), mean=False), loss)
