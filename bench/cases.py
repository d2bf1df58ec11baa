"""The benchmark's problems. Each is built when it is first needed."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp
from sklearn.datasets import load_digits

import problems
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


def _logistic(X: Any, y: Any) -> Case:
    y = (y == y.max()).astype(float)
    return Case(
        "logistic", X, y, lambda: objectives.Logistic(X, y, L2), problems.logistic(X, y, L2)
    )


def _multinomial(X: Any, y: Any) -> Case:
    reference = problems.Multinomial(X, y, L2)
    return Case("multinomial", X, y, lambda: objectives.Multinomial(X, y, L2), reference)


def _poisson(X: Any, y: Any) -> Case:
    return Case("poisson", X, y, lambda: objectives.Poisson(X, y, L2), problems.poisson(X, y, L2))


def _p_norm(A: Any, b: Any, q: float) -> Case:
    return Case("other", A, b, lambda: objectives.PNorm(A, b, q), problems.p_norm(A, b, q))


def _log_sum_exp(mu: float) -> Case:
    f = problems.centred_log_sum_exp(600, 100, mu)
    return Case("other", f.A, f.b, lambda: objectives.LogSumExp(f.A, f.b, mu), f)


def _q_norm() -> Case:
    A, b = problems.random_regression(1000, 100)
    return _p_norm(A / 3, b / 3, 8)  # Scaled, so that 1e-8 is well above the gradient's rounding.


def large_dense(rows: int = 50_000) -> Case:
    return _logistic(*problems.random_logistic(rows, 200, correlation=0.9))


PUBLIC = ("a9a", "w8a", "mushrooms", "madelon", "leukemia", "news20", "dna.scale")
OWN: dict[str, Callable[[], Case]] = {
    "dense 50000 x 200": large_dense,
    "digits": lambda: _multinomial(*load_digits(return_X_y=True)),
    "RAND": lambda: _poisson(*problems.rand_health()),
    "log-sum-exp": lambda: _log_sum_exp(0.05),
    "8-norm": _q_norm,
    "chain": lambda: _p_norm(*problems.chain_data(200), 3),
}


def native_case(name: str, folder: Path | None) -> Case:
    if name in OWN:
        return OWN[name]()
    X, y = problems.load_svm(folder, name)
    if X.nnz > 0.5 * X.shape[0] * X.shape[1]:
        X = X.toarray()
    return _multinomial(X, y) if name == "dna.scale" else _logistic(X, y)


class _Exponentials(problems.Problem):
    """exp(x₁ + 3x₂ − 0.1) + exp(x₁ − 3x₂ − 0.1) + exp(−x₁ − 0.1)"""

    A = np.array([[1.0, 3], [1, -3], [-1, 0]])
    x0 = np.array([-1.0, 1])

    def fun(self, x: Any) -> Any:
        return np.exp(self.A @ x - 0.1).sum()

    def jac(self, x: Any) -> Any:
        return np.exp(self.A @ x - 0.1) @ self.A

    def hess(self, x: Any) -> Any:
        return self.A.T * np.exp(self.A @ x - 0.1) @ self.A

    def hessp(self, x: Any, h: Any) -> Any:
        return (np.exp(self.A @ x - 0.1) * (self.A @ h)) @ self.A


def _barrier(rows: int, columns: int) -> Any:
    """The analytic centre of a polytope."""
    A, b = problems.random_regression(rows, columns)
    b = np.abs(b) + 0.01

    def loss(z: Any, k: int) -> Any:
        return -np.log(b - z) if k == 0 else (b - z) ** -k

    return problems.Linear(A, loss, 1 / rows)


def _smoothing(d: int) -> Any:
    """Smoothed total variation of a noisy signal, whose Hessian is badly conditioned."""
    rng = np.random.default_rng(0)
    signal = np.repeat(rng.standard_normal(d // 50), 50) + 0.3 * rng.standard_normal(d)
    slopes = 100 * problems.chain_data(d)[0][1:]
    return problems.huber(sp.vstack([slopes, sp.eye(d)], "csr"), np.append(np.zeros(d - 1), signal))


def _robust_regression() -> Any:
    A, noise = problems.random_regression(1500, 500)
    A *= np.logspace(0, -2, 500)
    return problems.huber(A, A.sum(axis=1) + noise**3)


CALLABLES: dict[str, Callable[[], Any]] = {
    "exponentials": _Exponentials,
    "Poisson, RAND": lambda: problems.poisson(*problems.rand_health()),
    "logistic, breast cancer": lambda: problems.logistic(*problems.breast_cancer(), L2),
    "analytic centre": lambda: _barrier(400, 50),
    "log-sum-exp": lambda: _log_sum_exp(0.05).numpy,
    "8-norm": lambda: _q_norm().numpy,
    "chain": lambda: problems.p_norm(*problems.chain_data(200), 3),
    "robust regression": _robust_regression,
    "total variation": lambda: _smoothing(1000),
    "logistic, well conditioned": lambda: problems.logistic(
        *problems.random_logistic(4000, 2000), 1e-2
    ),
}
