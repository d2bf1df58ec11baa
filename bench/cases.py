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


def logistic(X: Any, y: Any, l2: float = L2) -> Case:
    y = (y == y.max()).astype(float)
    numpy = expert.Linear(X, expert.logistic(y), l2, True)
    return Case("logistic", X, y, lambda: objectives.Logistic(X, y, l2, True), numpy, l2)


def multinomial(X: Any, y: Any, l2: float = L2) -> Case:
    numpy = expert.Multinomial(X, y, l2)
    return Case("multinomial", X, y, lambda: objectives.Multinomial(X, y, l2, True), numpy, l2)


def poisson(X: Any, y: Any, l2: float = L2) -> Case:
    numpy = expert.Linear(X, expert.poisson(y), l2, True)
    return Case("poisson", X, y, lambda: objectives.Poisson(X, y, l2, True), numpy, l2)


def log_sum_exp(mu: float, rows: int = 600, columns: int = 100, seed: int = 0) -> Case:
    f = problems.centred_log_sum_exp(rows, columns, mu, seed)
    numpy = expert.LogSumExp(f.A, f.b, mu)
    return Case("other", f.A, f.b, lambda: objectives.LogSumExp(f.A, f.b, mu), numpy)


def q_norm(q: int = 8, rows: int = 1000, columns: int = 100, seed: int = 0) -> Case:
    # Scaled, so that 1e-8 is well above the gradient's rounding.
    A, b = (part / 3 for part in problems.random_regression(rows, columns, seed))
    numpy = expert.Linear(A, expert.power(b, q))
    return Case("other", A, b, lambda: objectives.PNorm(A, b, q), numpy)


def _chain(d: int) -> Case:
    A, b = problems.chain_data(d)
    numpy = expert.Chain(d, expert.power(b, 3))
    return Case("other", A, b, lambda: objectives.PNorm(A, b, 3), numpy)


def large_dense(rows: int = 50_000) -> Case:
    return logistic(*problems.random_logistic(rows, 200, correlation=0.9))


PUBLIC = ("a9a", "w8a", "mushrooms", "madelon", "leukemia", "news20", "dna.scale")
OWN: dict[str, Callable[[], Case]] = {
    "dense 50000 x 200": large_dense,
    "digits": lambda: multinomial(*load_digits(return_X_y=True)),
    "RAND": lambda: poisson(*tables.rand()),
    "power law 20000 x 20000": lambda: logistic(*tables.OWN["power law 20000 x 20000"]()),
    "power law 100000 x 5000, Poisson": lambda: poisson(
        *tables.counted(*tables.power_law(100_000, 5000, 15, 1.1, 1, counts=False)), 1e-5
    ),
    "power law 5000 x 100000": lambda: logistic(
        *tables.labelled(*tables.power_law(5000, 100_000, 100, 0.9, 2), 4), 1e-4
    ),
    "log-sum-exp": lambda: log_sum_exp(0.05),
    "8-norm": q_norm,
    "chain": lambda: _chain(200),
}


def native_case(name: str, folder: Path | None) -> Case:
    if name in OWN:
        return OWN[name]()
    X, y = problems.load_svm(folder, name)
    if X.nnz > 0.5 * X.shape[0] * X.shape[1]:
        X = X.toarray()
    return multinomial(X, y) if name == "dna.scale" else logistic(X, y)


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
    "log-sum-exp, mu = 0.05": lambda: log_sum_exp(0.05),
    "log-sum-exp, mu = 0.005": lambda: log_sum_exp(0.005),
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
    "Poisson, RAND": lambda: poisson(*tables.rand()).numpy,
    "logistic, breast cancer": lambda: logistic(*problems.breast_cancer()).numpy,
    "analytic centre": lambda: _barrier(400, 50),
    "log-sum-exp": lambda: log_sum_exp(0.05).numpy,
    "8-norm": lambda: q_norm().numpy,
    "chain": lambda: _chain(200).numpy,
    "robust regression": _robust_regression,
    "total variation": lambda: _smoothing(1000),
    "logistic, well conditioned": _well_conditioned,
}
