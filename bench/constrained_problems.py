"""Problems with constraints, as keywords for `minimize`.

The everyday ones are written as people write them for SLSQP: with dictionaries, and no derivatives.
Each family has a draw for tuning, and another, with other data and sizes, that is reported.
"""

import itertools
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint
from scipy.special import expit

Keywords = dict[str, Any]
Rng = np.random.Generator
SUMS_TO_ONE = {"type": "eq", "fun": lambda w: np.sum(w) - 1}


def _market(rng: Rng, n: int) -> tuple[Any, Any]:
    """Yearly returns and their covariance, from a few common factors."""
    loadings = 0.08 * rng.standard_normal((n, 3 + n // 50)) + 0.03
    return rng.uniform(0.02, 0.15, n), loadings @ loadings.T + np.diag(
        rng.uniform(0.1, 0.3, n) ** 2
    )


def _on_simplex(fun: Any, n: int, *more: Any, least: float = 0.0) -> Keywords:
    return {
        "fun": fun,
        "x0": np.full(n, 1 / n),
        "bounds": [(least, 1)] * n,
        "constraints": [SUMS_TO_ONE, *more],
    }


def least_variance(rng: Rng, n: int) -> Keywords:
    returns, cov = _market(rng, n)
    target = {"type": "ineq", "fun": lambda w: w @ returns - 0.11}
    return _on_simplex(lambda w: w @ cov @ w, n, target)


def sharpe_ratio(rng: Rng, n: int) -> Keywords:
    returns, cov = _market(rng, n)
    return _on_simplex(lambda w: -(w @ returns - 0.01) / np.sqrt(w @ cov @ w), n)


def risk_parity(rng: Rng, n: int) -> Keywords:
    cov = _market(rng, n)[1]

    def fun(w: Any) -> Any:
        shares = w * (cov @ w) / (w @ cov @ w)
        return np.sum((shares - 1 / n) ** 2)

    return _on_simplex(fun, n)


def return_at_risk(rng: Rng, n: int) -> Keywords:
    returns, cov = _market(rng, n)
    risk = {"type": "ineq", "fun": lambda w: 0.1 - np.sqrt(w @ cov @ w)}
    return _on_simplex(lambda w: -(w @ returns), n, risk)


def maximum_entropy(rng: Rng, n: int) -> Keywords:
    faces, mean = np.linspace(0, 1, n), rng.uniform(0.55, 0.65)
    moments = [
        {"type": "eq", "fun": lambda p: p @ faces - mean},
        {"type": "eq", "fun": lambda p: p @ (faces - mean) ** 2 - 0.06},
    ]
    return _on_simplex(lambda p: np.sum(p * np.log(p)), n, *moments, least=1e-12)


def mixture_weights(rng: Rng, n: int) -> Keywords:
    sample = rng.normal(rng.choice([-2.0, 0.5, 2.0], 300), 0.8)
    densities = np.exp(-((sample[:, None] - np.linspace(-3, 3, n)) ** 2) / 0.8)
    return _on_simplex(lambda w: -np.mean(np.log(densities @ w)), n)


def unmixing(rng: Rng, n: int) -> Keywords:
    spectra = rng.gamma(2, size=(80, n))
    seen = spectra @ rng.dirichlet(np.full(n, 0.4)) + 0.05 * rng.standard_normal(80)
    return _on_simplex(lambda w: np.sum((spectra @ w - seen) ** 2), n)


def monotone_fit(rng: Rng, n: int) -> Keywords:
    seen = np.sqrt(np.arange(n)) + 0.6 * rng.standard_normal(n)
    return {
        "fun": lambda x: np.sum((x - seen) ** 2) + 0.5 * np.sum(np.diff(x, 2) ** 2),
        "x0": np.zeros(n),
        "constraints": {"type": "ineq", "fun": lambda x: np.diff(x)},
    }


def pressure_vessel(rng: Rng, n: int) -> Keywords:
    """The cheapest cylinder with round ends: two thicknesses, the radius and the length."""
    volume = rng.uniform(15, 25)

    def cost(x: Any) -> Any:
        wall, head, radius, length = x
        return (
            38 * wall * radius * length
            + 108 * head * radius**2
            + 193 * wall**2 * length
            + 1210 * wall**2 * radius
        )

    return {
        "fun": cost,
        "x0": np.array([0.05, 0.05, 1.2, 3.0]),
        "bounds": [(0.002, 0.2), (0.002, 0.2), (0.25, 5), (0.25, 5)],
        "constraints": [
            {"type": "ineq", "fun": lambda x: x[0] - 0.0193 * x[2]},
            {"type": "ineq", "fun": lambda x: x[1] - 0.00954 * x[2]},
            {"type": "ineq", "fun": lambda x: np.pi * x[2] ** 2 * (x[3] + 4 / 3 * x[2]) - volume},
        ],
    }


def cantilever(rng: Rng, n: int) -> Keywords:
    """The lightest beam of n square sections whose tip bends no further than a limit."""
    arms = np.diff(np.arange(n + 1.0) ** 3)[::-1] * rng.uniform(0.9, 1.1, n)
    return {
        "fun": lambda x: 0.0624 * np.sum(x),
        "x0": np.full(n, float(n)),
        "bounds": [(0.1, None)] * n,
        "constraints": {"type": "ineq", "fun": lambda x: 1 - np.sum(arms / x**3)},
    }


def circle_packing(rng: Rng, n: int) -> Keywords:
    """Circles in the unit square, with the greatest sum of radii."""
    count = n // 3
    i, j = np.array(list(itertools.combinations(range(count), 2))).T

    def apart(z: Any) -> Any:
        x, y, r = z.reshape(3, count)
        return np.sqrt((x[i] - x[j]) ** 2 + (y[i] - y[j]) ** 2) - r[i] - r[j]

    def inside(z: Any) -> Any:
        x, y, r = z.reshape(3, count)
        return np.concatenate([x - r, y - r, 1 - x - r, 1 - y - r])

    return {
        "fun": lambda z: -np.sum(z[2 * count :]),
        "x0": np.r_[rng.uniform(0.1, 0.9, 2 * count), np.full(count, 0.02)],
        "bounds": [(0, 1)] * (3 * count),
        "constraints": [{"type": "ineq", "fun": apart}, {"type": "ineq", "fun": inside}],
    }


def hanging_chain(rng: Rng, n: int) -> Keywords:
    count, end = n // 2, rng.uniform(0, 0.3)

    def links(z: Any) -> Any:
        x, y = np.concatenate([[0], z[:count], [1]]), np.concatenate([[0], z[count:], [end]])
        return np.diff(x) ** 2 + np.diff(y) ** 2 - (1.4 / (count + 1)) ** 2

    t = np.linspace(0, 1, count + 2)[1:-1]
    return {
        "fun": lambda z: np.sum(z[count:]),
        "x0": np.r_[t, end * t - t * (1 - t)],
        "constraints": {"type": "eq", "fun": links},
    }


def pendulum(rng: Rng, n: int) -> Keywords:
    """Brings it to rest with the least effort. The variables are the angles, speeds and torques."""
    steps, start = n // 3, rng.uniform(1.0, 1.4)
    dt = 4 / steps

    def dynamics(z: Any) -> Any:
        angle, speed, torque = z.reshape(3, steps)
        last_angle, last_speed = (
            np.concatenate([[start], angle[:-1]]),
            np.concatenate([[0], speed[:-1]]),
        )
        return np.concatenate(
            [
                angle - last_angle - dt * speed,
                speed - last_speed - dt * (torque - np.sin(last_angle)),
            ]
        )

    return {
        "fun": lambda z: dt * np.sum(z[2 * steps :] ** 2),
        "x0": np.zeros(3 * steps),
        "bounds": [(None, None)] * (2 * steps) + [(-0.6, 0.6)] * steps,
        "constraints": [
            {"type": "eq", "fun": dynamics},
            {"type": "eq", "fun": lambda z: [z[steps - 1], z[2 * steps - 1]]},
        ],
    }


# Each family with its sizes: for tuning, and for the report.
EVERYDAY: dict[str, tuple[Callable[[Rng, int], Keywords], int, int]] = {
    "least variance": (least_variance, 25, 40),
    "Sharpe ratio": (sharpe_ratio, 15, 10),
    "risk parity": (risk_parity, 8, 12),
    "return at a given risk": (return_at_risk, 30, 20),
    "maximum entropy": (maximum_entropy, 40, 60),
    "mixture weights": (mixture_weights, 10, 8),
    "spectral unmixing": (unmixing, 12, 16),
    "monotone fit": (monotone_fit, 70, 100),
    "pressure vessel": (pressure_vessel, 4, 4),
    "cantilever": (cantilever, 8, 5),
    "circle packing": (circle_packing, 30, 48),
    "hanging chain": (hanging_chain, 40, 30),
    "pendulum": (pendulum, 45, 75),
}


def everyday(name: str, tuning: bool = False) -> Keywords:
    family, *sizes = EVERYDAY[name]
    return family(np.random.default_rng(int(not tuning)), sizes[not tuning])


def _simplex(n: int, *rows: LinearConstraint) -> Keywords:
    total = LinearConstraint(np.ones((1, n)), 1, 1)
    return {"x0": np.full(n, 1 / n), "bounds": Bounds(0, np.inf), "constraints": [total, *rows]}


def dense_portfolio(rng: Rng, n: int) -> Keywords:
    returns, cov = _market(rng, n)
    sectors = (rng.integers(10, size=n) == np.arange(10)[:, None]).astype(float)
    rows = LinearConstraint(returns[None], 0.12, np.inf), LinearConstraint(sectors, 0.05, 0.12)
    cov *= n  # So that the least value is near 1, as the peers' tolerances assume.
    return {
        "fun": lambda w: w @ cov @ w,
        "jac": lambda w: 2 * (cov @ w),
        "hess": lambda w: 2 * cov,
    } | _simplex(n, *rows)


def dense_entropy(rng: Rng, n: int) -> Keywords:
    features = rng.standard_normal((n // 20, n))
    means = features @ rng.dirichlet(np.ones(n))
    given = _simplex(n, LinearConstraint(features, means, means)) | {
        "bounds": Bounds(1e-14, np.inf)
    }
    return {
        "fun": lambda p: p @ np.log(p),
        "jac": lambda p: np.log(p) + 1,
        "hess": lambda p: sp.diags(1 / p),
    } | given


def _logistic(rng: Rng, truth: Any, scale: float) -> Keywords:
    X = scale * rng.standard_normal((4 * len(truth), len(truth)))
    X *= np.where(rng.random(len(X)) < expit(X @ truth), 1, -1)[:, None]

    def hess(w: Any) -> Any:
        p = expit(X @ w)
        rows = X * np.sqrt(p * (1 - p) / len(X))[:, None]
        return rows.T @ rows

    return {
        "fun": lambda w: np.logaddexp(0, -(X @ w)).mean(),
        "jac": lambda w: -(expit(-(X @ w)) @ X) / len(X),
        "hess": hess,
    }


def simplex_logistic(rng: Rng, n: int) -> Keywords:
    return _logistic(rng, rng.dirichlet(np.full(n, 0.3)), np.sqrt(n) / 2) | _simplex(n)


def ordered_logistic(rng: Rng, n: int) -> Keywords:
    order = LinearConstraint(sp.diags([-1.0, 1.0], [0, 1], (n - 1, n)).tocsr(), 0, np.inf)
    fit = _logistic(rng, np.sort(rng.standard_normal(n)), 1.5 / np.sqrt(n))
    return fit | {"x0": np.zeros(n), "constraints": [order]}


DENSE: dict[str, tuple[Callable[[Rng, int], Keywords], int, tuple[int, ...]]] = {
    "portfolio": (dense_portfolio, 700, (500, 2000)),
    "maximum entropy": (dense_entropy, 700, (500, 2000)),
    "logistic, on a simplex": (simplex_logistic, 600, (500, 1000)),
    "logistic, ordered": (ordered_logistic, 600, (500, 1000)),
}


def control(steps: int, tuning: bool = False) -> Keywords:
    """Steers a Van der Pol oscillator to rest, with a bounded force: 3 variables for each step."""
    dt, (p0, q0), most = 10 / steps, ((0.0, 1.0) if tuning else (1.0, 0.5)), 0.75
    identity, back = sp.identity(steps), sp.eye(steps, k=-1)

    def dynamics(z: Any) -> Any:
        p, q, force = z.reshape(3, steps)
        pull = (1 - p * p) * q - p + force
        return np.r_[np.diff(p, prepend=p0) - dt * q, np.diff(q, prepend=q0) - dt * pull]

    def jacobian(z: Any) -> Any:
        p, q, _ = z.reshape(3, steps)
        by_p, by_q = sp.diags(dt * (2 * p * q + 1)), sp.diags(1 - dt * (1 - p * p)) - back
        return sp.bmat(
            [[identity - back, -dt * identity, None], [by_p, by_q, -dt * identity]], "csr"
        )

    def curvature(z: Any, v: Any) -> Any:
        p, q, _ = z.reshape(3, steps)
        weights, zeros = 2 * dt * v[steps:], np.zeros(steps)
        mixed = np.r_[weights * p, zeros]
        return sp.diags(
            [np.r_[weights * q, zeros, zeros], mixed, mixed], [0, steps, -steps], format="csr"
        )

    limits = np.r_[np.full(2 * steps, np.inf), np.full(steps, most)]
    return {
        "fun": lambda z: dt * (z @ z),
        "jac": lambda z: 2 * dt * z,
        "hess": lambda z: sp.identity(3 * steps, format="csr") * (2 * dt),
        "x0": np.zeros(3 * steps),
        "bounds": Bounds(-limits, limits),
        "constraints": [NonlinearConstraint(dynamics, 0, 0, jacobian, curvature)],
    }
