"""The benchmark's problems. Each is built when it is first needed."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from sklearn.datasets import load_digits

import expert
import problems
import tables
from largestep import objectives

L2 = 1e-6


@dataclass
class Case:
    """`objective` builds ours from the arrays; `numpy` is the same Φ, for SciPy and checks."""

    family: str
    X: Any
    y: Any
    objective: Callable[[], objectives.Objective]
    numpy: Any
    l2: float = L2
    intercept: bool = True


def _logistic(X: Any, y: Any) -> Case:
    y = (y == y.max()).astype(float)
    numpy = expert.Linear(X, expert.logistic(y), L2, True)
    return Case("logistic", X, y, lambda: objectives.Logistic(X, y, L2, True), numpy)


def _multinomial(X: Any, y: Any) -> Case:
    numpy = expert.Multinomial(X, y, L2)
    return Case("multinomial", X, y, lambda: objectives.Multinomial(X, y, L2, True), numpy)


def _poisson(X: Any, y: Any) -> Case:
    numpy = expert.Linear(X, expert.poisson(y), L2, True)
    return Case("poisson", X, y, lambda: objectives.Poisson(X, y, L2, True), numpy)


def _log_sum_exp(mu: float) -> Case:
    f = problems.centred_log_sum_exp(600, 100, mu)
    numpy = expert.LogSumExp(f.A, f.b, mu)
    return Case("other", f.A, f.b, lambda: objectives.LogSumExp(f.A, f.b, mu), numpy)


def _q_norm() -> Case:
    # Scaled, so that 1e-8 is well above the gradient's rounding.
    A, b = (part / 3 for part in problems.random_regression(1000, 100))
    numpy = expert.Linear(A, expert.power(b, 8))
    return Case("other", A, b, lambda: objectives.PNorm(A, b, 8), numpy)


def _chain(d: int) -> Case:
    A, b = problems.chain_data(d)
    numpy = expert.Chain(d, expert.power(b, 3))
    return Case("other", A, b, lambda: objectives.PNorm(A, b, 3), numpy)


def large_dense(rows: int = 50_000) -> Case:
    return _logistic(*problems.random_logistic(rows, 200, correlation=0.9))


PUBLIC = ("a9a", "w8a", "mushrooms", "madelon", "leukemia", "news20", "dna.scale")
OWN: dict[str, Callable[[], Case]] = {
    "dense 50000 x 200": large_dense,
    "digits": lambda: _multinomial(*load_digits(return_X_y=True)),
    "RAND": lambda: _poisson(*tables.rand()),
    "log-sum-exp": lambda: _log_sum_exp(0.05),
    "8-norm": _q_norm,
    "chain": lambda: _chain(200),
}


def native_case(name: str, folder: Path | None) -> Case:
    if name in OWN:
        return OWN[name]()
    X, y = problems.load_svm(folder, name)
    if X.nnz > 0.5 * X.shape[0] * X.shape[1]:
        X = X.toarray()
    return _multinomial(X, y) if name == "dna.scale" else _logistic(X, y)


def _breast_cancer(standardise: bool) -> Case:
    X, y = problems.breast_cancer(standardise)
    numpy = expert.Linear(X, expert.logistic(y), L2)
    return Case("logistic", X, y, lambda: objectives.Logistic(X, y, L2), numpy, intercept=False)


def _plain_rand() -> Case:
    X, y = tables.rand()
    numpy = expert.Linear(X, expert.poisson(y), 0, True)
    return Case("poisson", X, y, lambda: objectives.Poisson(X, y, 0, True), numpy, l2=0)


# Where acceleration is put to the test: three fitted models, and three that are far from quadratic.
ACCELERATION: dict[str, Callable[[], Case]] = {
    "breast cancer, raw": lambda: _breast_cancer(False),
    "breast cancer, standardised": lambda: _breast_cancer(True),
    "RAND": _plain_rand,
    "log-sum-exp, mu = 0.05": lambda: _log_sum_exp(0.05),
    "log-sum-exp, mu = 0.005": lambda: _log_sum_exp(0.005),
    "chain": lambda: _chain(200),
}


def _exponentials() -> expert.Objective:
    """exp(x₁ + 3x₂ − 0.1) + exp(x₁ − 3x₂ − 0.1) + exp(−x₁ − 0.1)"""
    problem = expert.Linear(np.array([[1.0, 3], [1, -3], [-1, 0]]), expert.exponentials)
    problem.x0 = np.array([-1.0, 1])
    return problem


def _barrier(rows: int, columns: int) -> expert.Objective:
    """The analytic centre of a polytope."""
    A, b = problems.random_regression(rows, columns)
    return expert.Linear(A, expert.barrier(np.abs(b) + 0.01))


def _smoothing(d: int) -> expert.Objective:
    """Smoothed total variation of a noisy signal, whose Hessian is badly conditioned."""
    rng = np.random.default_rng(0)
    signal = np.repeat(rng.standard_normal(d // 50), 50) + 0.3 * rng.standard_normal(d)
    steepness, share = 100.0 * (np.arange(d) > 0), 1 / (2 * d - 1)

    def link(jumps: Any) -> Any:
        value, pulls, bends = expert.huber(0, share)(steepness * jumps)
        return value, steepness * pulls, lambda: steepness**2 * bends()

    return expert.Chain(d, link, expert.huber(signal, share))


def _robust_regression() -> expert.Objective:
    A, noise = problems.random_regression(1500, 500)
    A *= np.logspace(0, -2, 500)
    return expert.Linear(A, expert.huber(A.sum(axis=1) + noise**3, 1 / len(A)))


def _well_conditioned() -> expert.Objective:
    X, y = problems.random_logistic(4000, 2000)
    return expert.Linear(X, expert.logistic(y), 1e-2, True)


CALLABLES: dict[str, Callable[[], Any]] = {
    "exponentials": _exponentials,
    "Poisson, RAND": lambda: _poisson(*tables.rand()).numpy,
    "logistic, breast cancer": lambda: _logistic(*problems.breast_cancer()).numpy,
    "analytic centre": lambda: _barrier(400, 50),
    "log-sum-exp": lambda: _log_sum_exp(0.05).numpy,
    "8-norm": lambda: _q_norm().numpy,
    "chain": lambda: _chain(200).numpy,
    "robust regression": _robust_regression,
    "total variation": lambda: _smoothing(1000),
    "logistic, well conditioned": _well_conditioned,
}
