"""The scores of a fold's fits on its test rows."""

import copy
import inspect
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import log_expit, log_softmax
from sklearn.metrics import get_scorer

from .._base.types import EPSILON, Array
from ._classification import Labels


def predictors(X: Any, path: Array) -> Array:
    """Rows × fits × outputs."""
    flat, columns = path.reshape(-1, path.shape[-1]), X.shape[1]
    z = X @ np.ascontiguousarray(flat[:, :columns].T) + flat[:, columns:].sum(axis=1)
    return np.asarray(z.reshape(-1, *path.shape[:2]))


def _accuracies(z: Array, labels: Labels, weights: Array) -> Array:
    chosen = z[:, :, 0] > 0 if z.shape[2] == 1 else z.argmax(axis=2)
    return np.asarray(weights @ (chosen == labels[:, None]) / weights.sum())


def _log_likelihoods(z: Array, labels: Labels, weights: Array) -> Array:
    """With probabilities kept from 0 and 1, as scikit-learn's log-loss keeps them."""
    if z.shape[2] == 1:
        each = log_expit(z[:, :, 0] * (2 * labels[:, None] - 1))
    else:
        each = log_softmax(z, axis=2)[np.arange(len(z)), :, labels]
    return np.asarray(weights @ each.clip(np.log(EPSILON), -EPSILON) / weights.sum())


# The two usual scores, of all the fits at once.
WHOLE_PATH_SCORES = {"accuracy": _accuracies, "neg_log_loss": _log_likelihoods}


def scorer_for(scoring: Any, classes: NDArray[Any]) -> Any:
    """Its metric is told the classes, which a fold may lack, and that the second is positive.

    A scorer has no public way to add keywords. Those that the user gave it stay.
    """
    scorer = get_scorer(scoring)
    if not hasattr(scorer, "_score_func"):
        return scorer
    known = {"labels": classes} | ({"pos_label": classes[1]} if len(classes) == 2 else {})
    taken, scorer = inspect.signature(scorer._score_func).parameters, copy.copy(scorer)
    scorer._kwargs = {name: known[name] for name in known if name in taken} | scorer._kwargs
    return scorer
