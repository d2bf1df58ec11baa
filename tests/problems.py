"""Convex problems written in NumPy alone, for the tests and the benchmarks."""

import lzma
from pathlib import Path

import numpy as np
import scipy.sparse as sp
from scipy.special import expit, logsumexp, softmax


def load_svm(folder, name):
    from sklearn.datasets import load_svmlight_file

    with lzma.open(Path(folder) / f"{name}.svm.xz") as file:
        X, y = load_svmlight_file(file, zero_based=False)
    X.indices, X.indptr = X.indices.astype(np.int32), X.indptr.astype(np.int32)
    return X, y


def gram(A, weights):
    if sp.issparse(A):
        return (A.T @ sp.diags(weights) @ A).toarray()
    scaled = A * np.sqrt(weights)[:, None]
    return scaled.T @ scaled


class Problem:
    def callables(self, *names):
        return {name: getattr(self, name) for name in names or ("jac", "hess")}

    def both(self, x):
        return self.fun(x), self.jac(x)

    def minimiser(self, start=None):
        """By damped Newton steps."""
        x = self.x0 if start is None else start
        for _ in range(200):
            g = self.jac(x)
            step = -np.linalg.lstsq(self.hess(x), g, rcond=1e-14)[0]
            t, value = 1.0, self.fun(x)
            while not self.fun(x + t * step) <= value + 1e-4 * t * g @ step + 1e-14 * abs(value):
                t /= 2
            x = x + t * step
            if np.linalg.norm(step) <= 1e-12 * np.linalg.norm(x):
                break
        return x


class Linear(Problem):
    """scale·Σ loss(aᵢ·x) + (l2/2)‖x‖², where loss(z, k) is the k-th derivative."""

    def __init__(self, A, loss, scale=1.0, l2=0.0):
        self.A, self.loss, self.scale, self.l2 = A, loss, scale, l2
        self.At = A.T.tocsr() if sp.issparse(A) else A.T
        self.x0 = np.zeros(A.shape[1])
        self._curvature = None, None

    def fun(self, x):
        return self.scale * self.loss(self.A @ x, 0).sum() + self.l2 / 2 * x @ x

    def jac(self, x):
        return self.scale * (self.At @ self.loss(self.A @ x, 1)) + self.l2 * x

    def both(self, x):
        z = self.A @ x
        value = self.scale * self.loss(z, 0).sum() + self.l2 / 2 * x @ x
        return value, self.scale * (self.At @ self.loss(z, 1)) + self.l2 * x

    def weights(self, x):
        if not np.array_equal(x, self._curvature[0]):
            self._curvature = x.copy(), self.scale * self.loss(self.A @ x, 2)
        return self._curvature[1]

    def hess(self, x):
        return gram(self.A, self.weights(x)) + self.l2 * np.eye(len(x))

    def hessp(self, x, h):
        return self.At @ (self.weights(x) * (self.A @ h)) + self.l2 * h

    def deriv3(self, x, h):
        return self.scale * (self.At @ (self.loss(self.A @ x, 3) * (self.A @ h) ** 2))

    def deriv4(self, x, h):
        return self.scale * (self.At @ (self.loss(self.A @ x, 4) * (self.A @ h) ** 3))

    def tensors(self, x):
        A, z = self.A, self.A @ x
        return (
            self.scale * np.einsum("n,ni,nj,nk->ijk", self.loss(z, 3), A, A, A),
            self.scale * np.einsum("n,ni,nj,nk,nl->ijkl", self.loss(z, 4), A, A, A, A),
        )


def logistic(X, y, l2=0.0):
    sign = np.where(y == np.max(y), 1.0, -1.0)

    def loss(z, k):
        if k == 0:
            return np.maximum(-sign * z, 0) + np.log1p(np.exp(-np.abs(z)))
        if k == 1:
            return -sign * expit(-sign * z)
        s = expit(-np.abs(z))
        second = s * (1 - s)
        if k == 2:
            return second
        return -second * np.tanh(z / 2) if k == 3 else second * (1 - 6 * second)

    return Linear(X, loss, 1 / X.shape[0], l2)


def poisson(X, y, l2=0.0):
    def loss(z, k):
        return np.exp(z) - (y * z if k == 0 else y if k == 1 else 0)

    return Linear(X, loss, 1 / X.shape[0], l2)


def p_norm(A, b, q):
    def loss(z, k):
        r = z - b
        factor = np.prod(q - np.arange(k)) / q
        return factor * np.abs(r) ** (q - k) * (np.sign(r) if k % 2 else 1) if factor else 0 * r

    return Linear(A, loss)


def huber(A, b, l2=0.0):
    """The smooth Huber loss √(1 + r²), to order 2."""

    def loss(z, k):
        root = np.sqrt(1 + (z - b) ** 2)
        return root if k == 0 else (z - b) / root if k == 1 else root**-3

    return Linear(A, loss, 1 / A.shape[0], l2)


class LogSumExp(Problem):
    def __init__(self, A, b, mu):
        self.A, self.b, self.mu = A, b, mu
        self.x0 = np.ones(A.shape[1])
        self._weights = None, None

    def _softmax(self, x):
        z = (self.A @ x - self.b) / self.mu
        e = np.exp(z - z.max())
        return self.mu * (z.max() + np.log(e.sum())), e / e.sum()

    def fun(self, x):
        return self._softmax(x)[0]

    def jac(self, x):
        return self.A.T @ self._softmax(x)[1]

    def both(self, x):
        value, p = self._softmax(x)
        return value, self.A.T @ p

    def hess(self, x):
        p = self._softmax(x)[1]
        g = self.A.T @ p
        return (gram(self.A, np.where(p > 1e-100, p, 0)) - np.outer(g, g)) / self.mu

    def hessp(self, x, h):
        if not np.array_equal(x, self._weights[0]):
            self._weights = x.copy(), self._softmax(x)[1]
        p, u = self._weights[1], self.A @ h
        return self.A.T @ (p * (u - p @ u)) / self.mu


class Multinomial(Problem):
    def __init__(self, X, y, l2):
        self.X, self.l2 = X, l2
        self.onehot = (y[:, None] == np.unique(y)).astype(float)
        self.x0 = np.zeros(self.onehot.shape[1] * X.shape[1])
        self._weights = None, None

    def _scores(self, x):
        return self.X @ x.reshape(self.onehot.shape[1], -1).T

    def _back(self, rows):
        return (self.X.T @ rows).T.ravel() / len(rows)

    def both(self, x):
        z = self._scores(x)
        total = logsumexp(z, axis=1)
        value = np.mean(total - (z * self.onehot).sum(axis=1)) + self.l2 / 2 * x @ x
        return value, self._back(np.exp(z - total[:, None]) - self.onehot) + self.l2 * x

    def fun(self, x):
        return self.both(x)[0]

    def jac(self, x):
        return self.both(x)[1]

    def hessp(self, x, h):
        if not np.array_equal(x, self._weights[0]):
            self._weights = x.copy(), softmax(self._scores(x), axis=1)
        p, u = self._weights[1], self._scores(h)
        return self._back(p * (u - (p * u).sum(axis=1, keepdims=True))) + self.l2 * h


def random_logistic(rows, columns, seed=0, correlation=0.0):
    """Data whose neighbouring columns have this correlation, with labels from the model."""
    rng = np.random.default_rng(seed)
    X = rng.standard_normal((rows, columns))
    for j in range(1, columns if correlation else 0):
        X[:, j] = correlation * X[:, j - 1] + np.sqrt(1 - correlation**2) * X[:, j]
    w = 2 * rng.standard_normal(columns) / np.sqrt(columns)
    return X, (rng.random(rows) < expit(X @ w)).astype(float)


def random_regression(rows, columns, seed=0):
    rng = np.random.default_rng(seed)
    return rng.standard_normal((rows, columns)), rng.standard_normal(rows)


def centred_log_sum_exp(rows, columns, mu, seed=0):
    """Uniform data, with the rows shifted so that zero is the minimiser."""
    rng = np.random.default_rng(seed)
    A, b = rng.uniform(-1, 1, (rows, columns)), rng.uniform(-1, 1, rows)
    return LogSumExp(A - softmax(-b / mu) @ A, b, mu)


def chain_data(d):
    """Nesterov's chain is Σ|Ax − b|^q/q = (|x₁ − 1|^q + Σ|xᵢ − xᵢ₋₁|^q)/q."""
    return sp.diags([1.0, -1.0], [0, -1], shape=(d, d), format="csr"), np.eye(1, d)[0]


def breast_cancer(standardise=False):
    from sklearn.datasets import load_breast_cancer

    X, y = load_breast_cancer(return_X_y=True)
    return ((X - X.mean(axis=0)) / X.std(axis=0) if standardise else X), y


def rand_health():
    """The RAND health insurance experiment, with a last column of ones."""
    from statsmodels.datasets import randhie

    data = randhie.load_pandas()
    return np.column_stack([data.exog, np.ones(len(data.exog))]), data.endog.to_numpy(float)


def hessian_count_problems():
    """(name, problem, gradient tolerance): where `auto` is compared with trust-exact."""
    return [
        ("logistic, raw", logistic(*breast_cancer(), 1e-6), 1e-8),
        ("logistic, standardised", logistic(*breast_cancer(True), 1e-6), 1e-8),
        ("Poisson", poisson(*rand_health()), 1e-8),
        ("8-norm", p_norm(*random_regression(1000, 100), 8), 1e-5),
        ("log-sum-exp, 0.05", centred_log_sum_exp(600, 100, 0.05), 1e-8),
        ("log-sum-exp, 0.005", centred_log_sum_exp(600, 100, 0.005), 1e-8),
        ("chain", p_norm(*chain_data(200), 3), 1e-8),
    ]


def wiggle(x):
    """Noise of about unit size for each entry, which repeats at the same point."""
    return np.random.default_rng(np.frombuffer(x.tobytes(), np.uint32)).standard_normal(len(x))


def findings(result):
    """The names of what a result's message says beyond its status."""
    return result.certificate["findings"]
