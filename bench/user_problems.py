"""Functions as people write them: likelihoods, curve fits and a few large sums.

`SMALL` is reported with `fun` alone, for which the constants are tuned on `TUNING`. With `jac`,
all the sets here serve for tuning, and `set_aside.py` has the problems that are reported.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.optimize import minimize
from scipy.special import digamma, expit, gammaln, log_ndtr

import problems


@dataclass
class UserProblem:
    """`both` gives the value and the gradient, which share their work."""

    fun: Callable[[Any], float]
    both: Callable[[Any], tuple[float, Any]]
    x0: Any
    convex: bool = False

    def jac(self, x: Any) -> Any:
        return self.both(x)[1]

    def minimiser(self, near: Any) -> Any:
        """The one nearest to a point, by BFGS and then Newton's method on the exact gradient."""
        x = minimize(self.both, near, jac=True, options={"gtol": 0}).x
        for _ in range(4):
            steps = np.diag(1e-6 * np.maximum(np.abs(x), 1e-3 * np.abs(x).max()))
            hessian = [(self.jac(x + h) - self.jac(x - h)) / (2 * h.max()) for h in steps]
            x = x - np.linalg.solve(hessian, self.jac(x))
        return x


def digits(x: Any, best: Any) -> float:
    """Correct ones, against the largest entry."""
    return float(-np.log10(max(np.abs(x - best).max() / np.abs(best).max(), 1e-16)))


def _from(evaluate: Any, x0: Any, convex: bool = False) -> UserProblem:
    """`evaluate(x)` gives the value, and a function that finishes the gradient."""

    def both(x: Any) -> tuple[float, Any]:
        value, gradient = evaluate(x)
        return value, gradient()

    return UserProblem(lambda x: evaluate(x)[0], both, np.array(x0, float), convex)


def _of(problem: Any) -> UserProblem:
    return UserProblem(problem.fun, problem.both, problem.x0, True)


def _table(rows: int, columns: int, seed: int, spread: float = 0) -> tuple[Any, Any, Any]:
    """Correlated columns whose sizes span 10^spread, with ones last; a predictor; a generator."""
    rng = np.random.default_rng(seed)
    X = rng.standard_normal((rows, columns)) + 0.6 * rng.standard_normal((rows, 1))
    X[:, -1] = 1
    z = X @ rng.standard_normal(columns) / np.sqrt(columns)
    X[:, :-1] *= 10 ** rng.uniform(0, spread, columns - 1)
    return X, z, rng


def normal(seed: int) -> UserProblem:
    data = np.random.default_rng(seed).normal(3, 2, 200)

    def evaluate(p: Any) -> Any:
        r = (data - p[0]) * np.exp(-p[1])
        squares = r @ r
        return len(r) * p[1] + squares / 2, lambda: np.array(
            [-r.sum() * np.exp(-p[1]), len(r) - squares]
        )

    return _from(evaluate, [0, 0])


def gamma(seed: int) -> UserProblem:
    data = np.random.default_rng(seed).gamma(2.5, 1.7, 500)

    def evaluate(p: Any) -> Any:
        (shape, rate), logs, total, n = np.exp(p), np.log(data).sum(), data.sum(), len(data)
        value = n * (gammaln(shape) - shape * p[1]) - (shape - 1) * logs + rate * total
        return value, lambda: np.array(
            [shape * (n * (digamma(shape) - p[1]) - logs), rate * total - n * shape]
        )

    return _from(evaluate, [0, 0])


def mixture(seed: int) -> UserProblem:
    """Two normal components: their means, the logarithms of their widths, and a logit."""
    rng = np.random.default_rng(seed)
    data = np.concatenate([rng.normal(-1, 0.7, 150), rng.normal(2, 1.2, 250)])

    def evaluate(p: Any) -> Any:
        widths, shares = np.exp(p[2:4, None]), expit([[p[4]], [-p[4]]])
        r = (data - p[:2, None]) / widths
        parts = shares / widths * np.exp(-r * r / 2)
        density = parts.sum(axis=0)

        def gradient() -> Any:
            own = parts / density
            by_share = own[0].sum() - len(data) * shares[0]
            return -np.hstack([(own * r / widths).sum(1), (own * (r * r - 1)).sum(1), by_share])

        return -np.log(density).sum(), gradient

    return _from(evaluate, [-2, 1, 0, 0, 0])


def _regression(X: Any, terms: Any, extra: int, convex: bool) -> UserProblem:
    """`terms(z, *extra)` gives the value and, lazily, its slopes in z and in the extra numbers."""
    columns = X.shape[1]

    def evaluate(p: Any) -> Any:
        value, slopes = terms(X @ p[:columns], *p[columns:])

        def gradient() -> Any:
            by_row, *others = slopes()
            return np.append(by_row @ X, others) if others else by_row @ X

        return value, gradient

    return _from(evaluate, np.zeros(columns + extra), convex)


def logistic(rows: int, columns: int, seed: int, spread: float = 0) -> UserProblem:
    X, truth, rng = _table(rows, columns, seed, spread)
    y = 1.0 * (rng.random(rows) < expit(2 * truth))
    return _regression(
        X, lambda z: (np.logaddexp(0, z).sum() - y @ z, lambda: [expit(z) - y]), 0, True
    )


def probit(rows: int, columns: int, seed: int, spread: float = 0) -> UserProblem:
    X, truth, rng = _table(rows, columns, seed, spread)
    sign = np.sign(truth + rng.standard_normal(rows))

    def terms(z: Any) -> Any:
        logs = log_ndtr(sign * z)
        return -logs.sum(), lambda: [-sign * np.exp(-z * z / 2 - logs) / np.sqrt(2 * np.pi)]

    return _regression(X, terms, 0, True)


def poisson(rows: int, columns: int, seed: int, spread: float = 0) -> UserProblem:
    X, truth, rng = _table(rows, columns, seed, spread)
    y = rng.poisson(np.exp(1 + truth / 2))

    def terms(z: Any) -> Any:
        mean = np.exp(z)
        return (mean.sum() - y @ z) / rows, lambda: [(mean - y) / rows]

    return _regression(X, terms, 0, True)


def weibull(rows: int, columns: int, seed: int) -> UserProblem:
    """Survival times, of which the longest fifth are censored."""
    X, truth, rng = _table(rows, columns, seed)
    logs = truth + np.log(rng.weibull(1.6, rows))
    seen = 1.0 * (logs < np.quantile(logs, 0.8))
    logs = np.minimum(logs, np.quantile(logs, 0.8))

    def terms(z: Any, log_shape: float) -> Any:
        u = np.exp(log_shape) * (logs - z)
        hazard = np.exp(u)
        return hazard.sum() - seen @ (u + log_shape), lambda: [
            np.exp(log_shape) * (seen - hazard),
            (hazard - seen) @ u - seen.sum(),
        ]

    return _regression(X, terms, 1, False)


def negative_binomial(rows: int, columns: int, seed: int) -> UserProblem:
    X, truth, rng = _table(rows, columns, seed)
    y = rng.negative_binomial(3, 3 / (3 + np.exp(1 + truth)))

    def terms(z: Any, log_size: float) -> Any:
        size, total = np.exp(log_size), np.logaddexp(z, log_size)
        logs = gammaln(y + size) - gammaln(size) + size * (log_size - total) + y * (z - total)

        def slopes() -> Any:
            share = expit(z - log_size)
            by_size = digamma(y + size) - digamma(size) + log_size - total + share
            return (y + size) * share - y, y @ (1 - share) - size * by_size.sum()

        return -logs.sum(), slopes

    return _regression(X, terms, 1, False)


def student(rows: int, columns: int, seed: int) -> UserProblem:
    """Regression with errors from a t distribution with four degrees of freedom."""
    X, truth, rng = _table(rows, columns, seed, 1)
    y = 3 * truth + 0.5 * rng.standard_t(4, rows)

    def terms(z: Any, log_scale: float) -> Any:
        r = (y - z) * np.exp(-log_scale)

        def slopes() -> Any:
            pull = 5 * r / (4 + r * r)
            return -pull * np.exp(-log_scale), rows - pull @ r

        return rows * log_scale + 2.5 * np.log1p(r * r / 4).sum(), slopes

    return _regression(X, terms, 1, False)


def softmax(rows: int, columns: int, classes: int, seed: int) -> UserProblem:
    X, _, rng = _table(rows, columns, seed)
    scores = X @ rng.standard_normal((columns, classes)) / np.sqrt(columns)
    return _of(problems.Multinomial(X, (scores + rng.gumbel(size=scores.shape)).argmax(1), 1e-3))


def ratings(players: int, seed: int) -> UserProblem:
    """The Bradley-Terry model, with twenty games for each player."""
    rng = np.random.default_rng(seed)
    first, second = (
        sp.eye(players, format="csr")[k] for k in rng.integers(players, size=(2, 10 * players))
    )
    A = first - second
    won = rng.random(A.shape[0]) < expit(A @ rng.standard_normal(players))
    return _of(problems.logistic(A if players > 100 else A.toarray(), won, 0.1 / A.shape[0]))


def _fit(curve: Any, t: Any, truth: Any, x0: Any, noise: float, seed: int) -> UserProblem:
    """`curve(t, *p)` gives the values and, lazily, their derivatives."""
    y = curve(t, *truth)[0] + noise * np.random.default_rng(seed).standard_normal(len(t))

    def evaluate(p: Any) -> Any:
        values, derivatives = curve(t, *p)
        r = values - y
        return r @ r, lambda: 2 * (np.array(derivatives()) @ r)

    return _from(evaluate, x0)


def decay(seed: int) -> UserProblem:
    def curve(t: Any, a: float, k: float, c: float) -> Any:
        e = np.exp(-k * t)
        return a * e + c, lambda: [e, -a * t * e, np.ones_like(t)]

    return _fit(curve, np.linspace(0, 4, 50), [2.5, 1.3, 0.5], [1, 1, 0], 0.1, seed)


def two_decays(seed: int) -> UserProblem:
    def curve(t: Any, a: float, k: float, b: float, m: float) -> Any:
        e, f = np.exp(-k * t), np.exp(-m * t)
        return a * e + b * f, lambda: [e, -a * t * e, f, -b * t * f]

    return _fit(curve, np.linspace(0, 10, 100), [5, 2, 2, 0.3], [3, 1, 1, 0.1], 0.03, seed)


def saturation(seed: int) -> UserProblem:
    """The Michaelis-Menten law."""

    def curve(t: Any, top: float, half: float) -> Any:
        share = t / (half + t)
        return top * share, lambda: [share, -top * share / (half + t)]

    return _fit(curve, np.geomspace(0.02, 1.1, 24), [210, 0.065], [100, 0.1], 8, seed)


def growth(seed: int) -> UserProblem:
    def curve(t: Any, top: float, rate: float, middle: float) -> Any:
        s = expit(rate * (t - middle))
        return top * s, lambda: [s, top * s * (1 - s) * (t - middle), -top * s * (1 - s) * rate]

    return _fit(curve, np.arange(60.0), [1200, 0.2, 28], [1000, 0.1, 20], 20, seed)


def peak(seed: int) -> UserProblem:
    def curve(t: Any, height: float, centre: float, width: float, floor: float) -> Any:
        u = (t - centre) / width
        e = np.exp(-u * u / 2)
        slope = height * e * u / width
        return height * e + floor, lambda: [e, slope, slope * u, np.ones_like(t)]

    return _fit(curve, np.linspace(500, 600, 200), [40, 548, 6, 5], [30, 545, 10, 0], 1, seed)


def ringing(seed: int) -> UserProblem:
    def curve(t: Any, a: float, k: float, w: float, phase: float) -> Any:
        e, c = np.exp(-k * t), np.cos(w * t + phase)

        def derivatives() -> Any:
            by_phase = -a * e * np.sin(w * t + phase)
            return [e * c, -a * t * e * c, t * by_phase, by_phase]

        return a * e * c, derivatives

    return _fit(curve, np.linspace(0, 8, 120), [2, 0.4, 3, 0.5], [1, 0.2, 2.8, 0], 0.05, seed)


def rosenbrock(d: int, chained: bool = True, steepness: float = 100) -> UserProblem:
    """Each variable is tied to the next or, if not `chained`, they come in separate pairs."""
    left, right = (slice(-1), slice(1, None)) if chained else (slice(0, d, 2), slice(1, d, 2))

    def evaluate(x: Any) -> Any:
        a = x[left]
        gap, off = x[right] - a * a, a - 1

        def gradient() -> Any:
            g = np.zeros(d)
            g[left] = 2 * off - 4 * steepness * a * gap
            g[right] += 2 * steepness * gap
            return g

        return steepness * (gap @ gap) + off @ off, gradient

    return _from(evaluate, np.resize([-1.2, 1], d) if d == 2 or not chained else np.zeros(d))


def bowl(d: int, condition: float, seed: int) -> UserProblem:
    """Separable and nearly quadratic, with curvatures that span `condition`."""
    rng = np.random.default_rng(seed)
    weights, centre = condition ** rng.random(d), rng.standard_normal(d)

    def evaluate(x: Any) -> Any:
        r = x - centre
        root = np.sqrt(1 + r * r)
        return weights @ (r * r / 2 + root), lambda: weights * (r + r / root)

    return _from(evaluate, np.zeros(d), True)


def denoising(d: int, strength: float, seed: int) -> UserProblem:
    """A signal's squared error, plus its smoothed total variation."""
    rng = np.random.default_rng(seed)
    signal = np.resize(np.repeat(rng.standard_normal(d), 25), d) + 0.3 * rng.standard_normal(d)

    def evaluate(x: Any) -> Any:
        r, jumps = x - signal, np.diff(x)
        root = np.sqrt(0.01 + jumps * jumps)

        def gradient() -> Any:
            pull, g = strength * jumps / root, r.copy()
            g[1:] += pull
            g[:-1] -= pull
            return g

        return r @ r / 2 + strength * root.sum(), gradient

    return _from(evaluate, signal, True)


def factorisation(size: int, rank: int, seed: int) -> UserProblem:
    """A symmetric matrix of low rank, from a third of its entries."""
    rng = np.random.default_rng(seed)
    truth, seen = rng.standard_normal((size, rank)), np.triu(rng.random((size, size)) < 1 / 3)
    seen, target = 1.0 * (seen | seen.T), truth @ truth.T

    def evaluate(x: Any) -> Any:
        U = x.reshape(size, rank)
        r = seen * (U @ U.T - target)
        return np.vdot(r, r) / 4, lambda: (r @ U).ravel()

    return _from(evaluate, rng.standard_normal(size * rank))


def badly_scaled(make: Callable[[], UserProblem], decades: float, seed: int) -> UserProblem:
    """The same problem with each variable in a unit of its own, over so many powers of ten."""
    plain = make()
    units = 10 ** (decades * (np.random.default_rng(seed).random(len(plain.x0)) - 0.5))

    def evaluate(x: Any) -> Any:
        value, gradient = plain.both(units * x)
        return value, lambda: units * gradient

    return _from(evaluate, plain.x0 / units, plain.convex)


Makers = dict[str, Callable[[], UserProblem]]

SMALL: Makers = {
    "normal": partial(normal, 0),
    "gamma": partial(gamma, 0),
    "normal mixture": partial(mixture, 0),
    "Weibull, censored": partial(weibull, 400, 5, 0),
    "negative binomial": partial(negative_binomial, 500, 7, 0),
    "probit, raw columns": partial(probit, 600, 8, 0, 2),
    "Poisson, RAND": lambda: _of(problems.poisson(*problems.rand_health())),
    "Student regression": partial(student, 400, 12, 0),
    "logistic": partial(logistic, 1000, 20, 0),
    "logistic, breast cancer": lambda: _of(problems.logistic(*problems.breast_cancer(True), 1e-3)),
    "Bradley-Terry": partial(ratings, 40, 0),
    "softmax": partial(softmax, 600, 15, 4, 0),
    "logistic, many columns": partial(logistic, 2000, 150, 0),
    "Michaelis-Menten": partial(saturation, 0),
    "exponential decay": partial(decay, 0),
    "logistic growth": partial(growth, 0),
    "Gaussian peak": partial(peak, 0),
    "damped oscillation": partial(ringing, 0),
    "Rosenbrock": partial(rosenbrock, 2),
    "Rosenbrock, chain of 10": partial(rosenbrock, 10),
}
LARGE: Makers = {
    "Rosenbrock, chain of 100": partial(rosenbrock, 100),
    "Rosenbrock, chain of 1000": partial(rosenbrock, 1000),
    "Rosenbrock, 5000 pairs": partial(rosenbrock, 10_000, False),
    "matrix completion": partial(factorisation, 200, 5, 0),
    "logistic, well conditioned": lambda: _of(
        problems.logistic(*problems.random_logistic(4000, 2000), 1e-2)
    ),
    "Bradley-Terry, large": partial(ratings, 10_000, 0),
    "bowl, well conditioned": partial(bowl, 100_000, 10, 0),
    "denoising": partial(denoising, 100_000, 1, 0),
}
BADLY_SCALED: Makers = {
    "bowl": partial(badly_scaled, partial(bowl, 20_000, 10, 2), 2, 0),
    "logistic": partial(badly_scaled, partial(logistic, 4000, 1000, 2), 2, 1),
    "Bradley-Terry": partial(badly_scaled, partial(ratings, 5000, 2), 2, 2),
    "denoising": partial(badly_scaled, partial(denoising, 10_000, 1, 2), 1.5, 3),
    "Rosenbrock pairs": partial(badly_scaled, partial(rosenbrock, 2000, False), 1, 4),
    "matrix completion": partial(badly_scaled, partial(factorisation, 250, 4, 2), 2, 5),
}
TUNING: Makers = {
    "normal": partial(normal, 1),
    "gamma": partial(gamma, 1),
    "mixture": partial(mixture, 1),
    "weibull": partial(weibull, 200, 3, 1),
    "negative binomial": partial(negative_binomial, 300, 4, 1),
    "student": partial(student, 300, 7, 1),
    "logistic 3": partial(logistic, 200, 3, 1),
    "logistic 6": partial(logistic, 300, 6, 1, 1),
    "logistic 12": partial(logistic, 500, 12, 1),
    "logistic 50": partial(logistic, 800, 50, 1),
    "probit 25": partial(probit, 600, 25, 1, 1),
    "poisson 5": partial(poisson, 300, 5, 1),
    "poisson 16": partial(poisson, 500, 16, 1),
    "poisson 100": partial(poisson, 1000, 100, 1),
    "softmax 24": partial(softmax, 300, 8, 3, 1),
    "softmax 40": partial(softmax, 400, 8, 5, 3),
    "softmax 48": partial(softmax, 400, 12, 4, 2),
    "ratings 30": partial(ratings, 30, 2),
    "ratings 150": partial(ratings, 150, 2),
    "valley 40": partial(rosenbrock, 40, steepness=50),
    "ratings 80": partial(ratings, 80, 1),
    "log-sum-exp 20": lambda: _of(problems.LogSumExp(*problems.random_regression(150, 20, 1), 0.3)),
    "4-norm 15": lambda: _of(problems.p_norm(*problems.random_regression(80, 15, 1), 4)),
    "huber 35": lambda: _of(problems.huber(*problems.random_regression(120, 35, 1))),
    "bowl 4": partial(bowl, 4, 3, 1),
    "bowl 30": partial(bowl, 30, 2, 1),
    "denoising 70": partial(denoising, 70, 0.5, 1),
    "decay": partial(decay, 1),
    "two decays": partial(two_decays, 1),
    "saturation": partial(saturation, 1),
    "growth": partial(growth, 1),
    "peak": partial(peak, 1),
    "ringing": partial(ringing, 1),
    "valley 2": partial(rosenbrock, 2, steepness=400),
    "valley 6": partial(rosenbrock, 6, steepness=30),
    "valley 300": partial(rosenbrock, 300, steepness=30),
    "valleys 3000": partial(rosenbrock, 3000, False, 30),
    "factorisation 360": partial(factorisation, 120, 3, 1),
    "logistic 500": partial(logistic, 3000, 500, 1),
    "ratings 3000": partial(ratings, 3000, 1),
    "bowl 2000": partial(bowl, 2000, 1e3, 1),
    "bowl 30000": partial(bowl, 30_000, 4, 1),
    "denoising 20000": partial(denoising, 20_000, 2, 1),
}
