"""The problems on which speed is reported. No algorithm or constant is chosen on them.

The public data sets also serve for tuning, but there with other labels, scalings and penalties. A
maker of a native objective or a table takes a function that loads such a data set by its name.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from sklearn.datasets import load_digits
from sklearn.feature_extraction.text import TfidfTransformer
from sklearn.preprocessing import normalize, scale

import cases
import problems
import tables
import user_problems as user
from tables import counted, labelled, power_law

Load = Callable[[str], Any]


def _tf_idf(load: Load, label: Callable[[Any], Any]) -> Any:
    X, y = load("news20")
    return TfidfTransformer().fit_transform(X), 1.0 * label(y)


def _changed(load: Load, name: str, change: Callable[[Any], Any]) -> Any:
    X, y = load(name)
    return change(X), 1.0 * (y == y.max())


def _news20_counts(load: Load) -> Any:
    X, y = load("news20")
    return X, 1.0 * (y == 8)


def _leukemia(load: Load) -> Any:
    return _changed(load, "leukemia", lambda X: normalize(scale(X.toarray())))


def _rand_visited() -> Any:
    X, y = tables.rand()
    return X, 1.0 * (y > 0)


def _odd_digits() -> Any:
    X, y = load_digits(return_X_y=True)
    return X[y % 2 == 1] / 16, y[y % 2 == 1]


NATIVE: dict[str, Callable[[Load], cases.Case]] = {
    "news20, counts, class 8": lambda load: cases.logistic(*_news20_counts(load), 1e-5),
    "news20, tf-idf, odd classes": lambda load: cases.logistic(*_tf_idf(load, lambda y: y % 2)),
    "leukemia, unit rows": lambda load: cases.logistic(*_leukemia(load), 1e-5),
    "RAND, any visit": lambda _: cases.logistic(*_rand_visited()),
    "a9a, unit rows": lambda load: cases.logistic(*_changed(load, "a9a", normalize), 1e-7),
    "digits, the odd ones": lambda _: cases.multinomial(*_odd_digits(), 1e-5),
    "power law 40000 x 30000, indicators": lambda _: cases.logistic(
        *labelled(*power_law(40_000, 30_000, 25, 1.05, 101, counts=False), 3)
    ),
    "power law 8000 x 60000": lambda _: cases.logistic(
        *labelled(*power_law(8000, 60_000, 70, 1.1, 102)), 1e-5
    ),
    "power law 150000 x 3000, Poisson": lambda _: cases.poisson(
        *counted(*power_law(150_000, 3000, 12, 0.9, 103))
    ),
    "dense 30000 x 350": lambda _: cases.logistic(*problems.random_logistic(30_000, 350, 104, 0.8)),
    "dense 120 x 9000": lambda _: cases.logistic(*tables.classes(120, 9000, 2, 0.7, 105), 1e-4),
    "dense 8000 x 150, 6 classes": lambda _: cases.multinomial(
        *tables.classes(8000, 150, 6, 0.8, 106)
    ),
    "log-sum-exp 900 x 130": lambda _: cases.log_sum_exp(0.08, 900, 130, 107),
    "6-norm 1500 x 120": lambda _: cases.q_norm(6, 1500, 120, 108),
}

ESTIMATORS: dict[str, Callable[[Load], Any]] = {
    "digits, the odd ones": lambda _: _odd_digits(),
    "RAND, any visit": lambda _: _rand_visited(),
    "leukemia, unit rows": _leukemia,
    "dense 120 x 9000": lambda _: tables.classes(120, 9000, 2, 0.7, 105),
    "dense 800 x 4000, 3 classes": lambda _: tables.classes(800, 4000, 3, 0.3, 111),
    "dense 30000 x 500, 10 classes": lambda _: tables.classes(30_000, 500, 10, 0.6, 112),
    "float32 30000 x 384": lambda _: tables.embeddings(30_000, 384, 113),
    "w8a": lambda load: load("w8a"),
    "news20, counts, class 8": _news20_counts,
    "news20, tf-idf, 5 groups": lambda load: _tf_idf(load, lambda y: (y - 1) // 4),
    "power law 40000 x 30000, indicators": lambda _: labelled(
        *power_law(40_000, 30_000, 25, 1.05, 101, counts=False), 3
    ),
    "power law 150000 x 3000, Poisson": lambda _: counted(*power_law(150_000, 3000, 12, 0.9, 103)),
}

_SPARSE_FITS: dict[str, Callable[[Load], Any]] = {
    "a9a, unit rows": lambda load: _changed(load, "a9a", normalize),
    "mushrooms": lambda load: _changed(load, "mushrooms", lambda X: X),
    "leukemia, unit rows": _leukemia,
    "news20, tf-idf, odd classes": lambda load: _tf_idf(load, lambda y: y % 2),
    "power law 30000 x 40000": lambda _: labelled(*power_law(30_000, 40_000, 30, 1, 121), 4),
    "rare positives 4000 x 2500": lambda _: tables.rare_positives(4000, 2500, 8, 25, 122),
    "dense 400 x 8000": lambda _: tables.classes(400, 8000, 2, 0.6, 123),
    "dense 10000 x 300": lambda _: problems.random_logistic(10_000, 300, 124, 0.8),
}
# Each table with λ_max over the weight of l1, and the weight of l2 over that of l1.
L1 = {
    name: (make, [(8, 0), (60, 0), (25, 1)][k % 3])
    for k, (name, make) in enumerate(_SPARSE_FITS.items())
} | {
    f"{name}, second penalty": (make, [(50, 0), (20, 0.5), (12, 0)][k % 3])
    for k, (name, make) in enumerate(_SPARSE_FITS.items())
}


def _responses(X: Any, seed: int) -> Any:
    rng = np.random.default_rng(seed)
    z = X @ (rng.standard_normal(X.shape[1]) * (rng.random(X.shape[1]) < 40 / X.shape[1]))
    return X, z / z.std() + 0.5 * rng.standard_normal(len(z))


# The loss is logistic unless the name says otherwise.
PATHS: dict[str, Callable[[Load], Any]] = {
    name: make for name, make in _SPARSE_FITS.items() if not name.startswith(("mushrooms", "rare"))
} | {
    "dense 300 x 6000, least squares": lambda _: _responses(
        problems.random_logistic(300, 6000, 131, 0.4)[0], 132
    ),
    "dense 8000 x 400, least squares": lambda _: _responses(
        problems.random_logistic(8000, 400, 133, 0.7)[0], 134
    ),
}

GRADIENTS: user.Makers = {
    "normal": partial(user.normal, 141),
    "gamma": partial(user.gamma, 142),
    "normal mixture": partial(user.mixture, 143),
    "Weibull, censored": partial(user.weibull, 350, 8, 144),
    "negative binomial": partial(user.negative_binomial, 400, 9, 145),
    "probit, raw columns": partial(user.probit, 500, 11, 146, 2),
    "Poisson": partial(user.poisson, 700, 14, 147, 1),
    "Student regression": partial(user.student, 350, 9, 148),
    "logistic": partial(user.logistic, 900, 27, 149),
    "Bradley-Terry": partial(user.ratings, 65, 150),
    "softmax": partial(user.softmax, 500, 10, 5, 151),
    "two decays": partial(user.two_decays, 152),
    "logistic growth": partial(user.growth, 153),
    "Gaussian peak": partial(user.peak, 154),
    "damped oscillation": partial(user.ringing, 155),
    "Rosenbrock, chain of 25": partial(user.rosenbrock, 25, steepness=70),
    "Rosenbrock, 15000 pairs": partial(user.rosenbrock, 30_000, False, 80),
    "matrix completion": partial(user.factorisation, 160, 6, 156),
    "logistic, 800 columns": partial(user.logistic, 5000, 800, 157),
    "Bradley-Terry, large": partial(user.ratings, 7000, 158),
    "bowl": partial(user.bowl, 60_000, 30, 159),
    "denoising": partial(user.denoising, 50_000, 0.7, 160),
}

BADLY_SCALED: user.Makers = {
    "bowl": partial(user.badly_scaled, partial(user.bowl, 100_000, 5, 161), 2, 171),
    "Poisson": partial(user.badly_scaled, partial(user.poisson, 5000, 1000, 162), 1.5, 172),
    "Bradley-Terry": partial(user.badly_scaled, partial(user.ratings, 12_000, 163), 2.5, 173),
    "denoising": partial(user.badly_scaled, partial(user.denoising, 30_000, 0.5, 164), 1.5, 174),
    "Rosenbrock pairs": partial(
        user.badly_scaled, partial(user.rosenbrock, 5000, False, 50), 1.5, 175
    ),
    "matrix completion": partial(
        user.badly_scaled, partial(user.factorisation, 300, 5, 166), 1.5, 176
    ),
}
