"""The lasso, by framework I around a proximal-gradient step.

Φ = f + α‖·‖₁, where f(x) = ‖Xx − y‖²/(2n) has an L-Lipschitz gradient. For
x = prox(ṽ − λ∇f(ṽ)), the vector w = (ṽ − x)/λ is ∇f(ṽ) plus a subgradient of α‖·‖₁ at x. That makes
it an ε-subgradient of Φ at x, with ε = f(x) − f(ṽ) − ∇f(ṽ)·(x − ṽ) ≤ L‖x − ṽ‖²/2. Since
λw + x − ṽ = 0, the error inequality holds for λ = σ²/L; at order 1, so does the other with θ = λ.
"""

from typing import Any

import numpy as np

import largestep


def lasso(X: np.ndarray, y: np.ndarray, alpha: float, **options: Any) -> largestep.Result:
    n, sigma = len(y), 0.99
    lam = sigma**2 * n / np.linalg.norm(X, 2) ** 2

    def fun(x: np.ndarray) -> float:
        return np.sum((X @ x - y) ** 2) / (2 * n) + alpha * np.abs(x).sum()

    def step(iterate: largestep.Iterate) -> tuple[float, np.ndarray, np.ndarray, float]:
        v_tilde = iterate.v_tilde(lam)
        u = v_tilde - lam * X.T @ (X @ v_tilde - y) / n
        x = np.sign(u) * np.maximum(np.abs(u) - lam * alpha, 0)
        eps = np.sum((X @ (x - v_tilde)) ** 2) / (2 * n)  # The formula above, for a quadratic f.
        return lam, x, (v_tilde - x) / lam, eps

    x0 = np.zeros(X.shape[1])
    return largestep.accelerate(fun, x0, step, order=1, sigma=sigma, theta=lam, **options)


if __name__ == "__main__":
    from sklearn.datasets import load_diabetes

    X, y = load_diabetes(return_X_y=True)
    result = lasso(X, y - y.mean(), alpha=0.2, tol=1e-10)
    print(result.message)
    print(result.x.round(2))
