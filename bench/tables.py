"""Tables as people hand them to an estimator. Each is built when it is first needed."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp
from sklearn import datasets
from sklearn.preprocessing import normalize, scale

import problems


def classes(rows: int, columns: int, count: int, correlation: float, seed: int = 0) -> Any:
    """Columns that are correlated with their neighbours, and labels from the model."""
    X = problems.random_logistic(rows, columns, seed, correlation)[0]
    rng = np.random.default_rng(seed + 1)
    scores = X @ rng.standard_normal((columns, count)) * (2 / np.sqrt(columns))
    return X, (scores + rng.gumbel(size=scores.shape)).argmax(axis=1)


def embeddings(rows: int, columns: int, seed: int = 0) -> Any:
    """Single precision, with a spectrum that decays and a mean that is not zero."""
    rng = np.random.default_rng(seed)
    mix = np.linalg.qr(rng.standard_normal((columns, columns)))[0]
    X = rng.standard_normal((rows, columns)) / np.sqrt(np.arange(1, columns + 1)) @ mix
    y = X @ rng.standard_normal(columns) + rng.logistic(size=rows) > 0
    return (X + 0.05).astype(np.float32), y


def power_law(
    rows: int, columns: int, draws: int, exponent: float, seed: int, counts: bool = True
) -> Any:
    """Each row draws so many columns, column j with a chance like j^−exponent, as a text draws its
    words. The columns are in no order. Also returns a predictor of unit variance."""
    rng = np.random.default_rng(seed)
    chances = rng.permutation(np.arange(1.0, columns + 1) ** -exponent)
    chosen = rng.choice(columns, rows * draws, p=chances / chances.sum()).astype(np.int32)
    places = np.arange(rows, dtype=np.int32).repeat(draws), chosen
    X = sp.csr_matrix((np.ones(len(chosen)), places), (rows, columns))
    X = X if counts else X.sign()
    z = X @ (rng.standard_normal(columns) * (rng.random(columns) < 0.2))
    return X, (z - z.mean()) / z.std()


def labelled(X: Any, z: Any, strength: float = 2, count: int = 2) -> Any:
    """Classes from cuts of a noisy multiple of the predictor."""
    noisy = strength * z + np.random.default_rng(len(z)).logistic(size=len(z))
    return X, np.digitize(noisy, np.quantile(noisy, np.arange(1, count) / count)).astype(float)


def counted(X: Any, z: Any) -> Any:
    return X, np.random.default_rng(len(z)).poisson(np.exp(z / 2)).astype(float)


def rare_positives(rows: int, columns: int, draws: int, positives: int, seed: int) -> Any:
    """Sparse indicators, with a few positive labels that owe nothing to them."""
    X = power_law(rows, columns, draws, 0, seed, counts=False)[0]
    return X, 1.0 * (np.random.default_rng(seed).permutation(rows) < positives)


def _standardised(table: Any) -> Any:
    return scale(table[0]), table[1]


def rand() -> Any:
    X, y = problems.rand_health()
    return np.ascontiguousarray(X[:, :-1]), y


OWN: dict[str, Callable[[], Any]] = {
    "iris": lambda: datasets.load_iris(return_X_y=True),
    "wine, standardised": lambda: _standardised(datasets.load_wine(return_X_y=True)),
    "breast cancer": problems.breast_cancer,
    "breast cancer, standardised": lambda: problems.breast_cancer(True),
    "digits": lambda: datasets.load_digits(return_X_y=True),
    "RAND, Poisson": rand,
    "dense 62 x 2000": lambda: classes(62, 2000, 2, 0.5),
    "dense 50000 x 200": lambda: classes(50_000, 200, 2, 0.9),
    "dense 20000 x 784, 10 classes": lambda: classes(20_000, 784, 10, 0.5),
    "float32 20000 x 768": lambda: embeddings(20_000, 768),
    "dense 500 x 5000, 4 classes": lambda: classes(500, 5000, 4, 0.5),
    "dense 1100 x 3000, 3 classes": lambda: classes(1100, 3000, 3, 0.5, 7),
    "short rows 2000 x 5000": lambda: labelled(*power_law(2000, 5000, 5, 0, 7), 3),
    "power law 20000 x 20000": lambda: labelled(*power_law(20_000, 20_000, 40, 1, 0)),
}
# Each with its file, and what is done to it.
PUBLIC: dict[str, tuple[str, Callable[[Any, Any], Any]]] = {
    "a9a": ("a9a", lambda X, y: (X, y)),
    "news20, one class": ("news20", lambda X, y: (X, y == y.max())),
    "news20, 20 classes, unit rows": ("news20", lambda X, y: (normalize(X), y)),
}


def load(name: str, folder: Path | None) -> Any:
    if name in OWN:
        return OWN[name]()
    file, prepare = PUBLIC[name]
    return prepare(*problems.load_svm(folder, file))
