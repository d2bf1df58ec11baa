"""Seeded problems whose minimiser is known, in the user's worst choice of units.

    python tests/termination/known_minimisers.py [COUNT [FIRST SEED]]

Each is Φ(x) = weight·φ(z) + constant with z = (x − x*)/scales, for a φ that is least at z = 0 alone
and has features of size about 1. So the error of a run is ‖z‖∞ at its end.
"""

import sys
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass

import numpy as np
from scipy.special import expit

import largestep

EPSILON = np.finfo(float).eps


def _softplus(u):
    return np.logaddexp(0, u) - np.log(2) - u / 2


def _barrier(u):
    return np.where(u > -1, u - np.log1p(u), np.inf)


# A loss of one number that is least at 0, its two derivatives, and how far out a start may be.
LOSSES = {
    "square": (lambda u: u**2 / 2, lambda u: u, np.ones_like, 1e12),
    "quartic": (lambda u: u**2 / 2 + u**4 / 4, lambda u: u + u**3, lambda u: 1 + 3 * u**2, 1e6),
    "huber": (
        lambda u: np.hypot(1, u),
        lambda u: u / np.hypot(1, u),
        lambda u: np.hypot(1, u) ** -3,
        1e6,
    ),
    "softplus": (_softplus, lambda u: expit(u) - 0.5, lambda u: expit(u) * expit(-u), 1e4),
    "exponential": (lambda u: np.exp(u) - u, np.expm1, np.exp, 300),
    "cosh": (lambda u: np.cosh(u) - 1, np.sinh, np.cosh, 300),
    "barrier": (_barrier, lambda u: u / (1 + u), lambda u: (1 + u) ** -2, 1e4),
    "cauchy": (
        lambda u: np.log1p(u**2) / 2,
        lambda u: u / (1 + u**2),
        lambda u: (1 - u**2) / (1 + u**2) ** 2,
        1e3,
    ),
    "well": (
        lambda u: -np.exp(-(u**2) / 2),
        lambda u: u * np.exp(-(u**2) / 2),
        lambda u: (1 - u**2) * np.exp(-(u**2) / 2),
        100,
    ),
}
KINDS = [*LOSSES, "log-sum-exp"]
NOT_CONVEX = ("cauchy", "well")
GIVEN = [(), ("jac",), ("jac", "hess"), ("jac", "hessp")]


def _sum_of_losses(kind, d, rng):
    """φ(z) = Σ loss(Az), with A square where Φ is not convex, so that 0 is the only minimiser."""
    loss, slope, curvature, farthest = LOSSES[kind]
    A = np.eye(d)
    if rng.random() < 0.7:
        A = np.linalg.qr(rng.standard_normal((d if kind in NOT_CONVEX else 2 * d + 1, d)))[0]
        A = A * 10 ** rng.uniform(-1, 0, d) @ np.linalg.qr(rng.standard_normal((d, d)))[0]
    z0 = rng.standard_normal(d)
    z0 *= np.exp(rng.uniform(np.log(1e-3), np.log(farthest))) / np.abs(A @ z0).max()
    return (
        lambda z: loss(A @ z).sum(),
        lambda z: slope(A @ z) @ A,
        lambda z: A.T * curvature(A @ z) @ A,
        z0,
    )


def softmax(u):
    weights = np.exp(u - u.max())
    return weights / weights.sum()


def _log_sum_exp(d, rng):
    A, b = rng.standard_normal((3 * d + 2, d)), rng.standard_normal(3 * d + 2) / 2
    A -= softmax(b) @ A

    def hess(z):
        p = softmax(A @ z + b)
        centred = A - p @ A
        return centred.T * p @ centred

    z0 = rng.standard_normal(d) * 10 ** rng.uniform(-3, 4)
    return lambda z: np.logaddexp.reduce(A @ z + b), lambda z: softmax(A @ z + b) @ A, hess, z0


@dataclass
class Case:
    kind: str
    arguments: dict  # Of solve.
    error: object  # Of a point, as a multiple of what a success may have.

    @property
    def convex(self):
        return self.kind not in NOT_CONVEX


def draw(seed, size=None):
    """By default with at most 10 variables."""
    rng = np.random.default_rng([seed, 1])
    kind, d = KINDS[rng.integers(len(KINDS))], int(rng.choice([1, 2, 2, 3, 3, 4, 6, 10]))
    d = size or d
    fun, jac, hess, z0 = (
        _log_sum_exp(d, rng) if kind == "log-sum-exp" else _sum_of_losses(kind, d, rng)
    )
    scales = 10 ** rng.uniform(-12, 12, d if rng.random() < 0.7 else 1) * np.ones(d)
    # Each minimiser is of its variable's own size, or zero, or far from zero.
    offsets = 10 ** rng.uniform(0, 9, d) if rng.random() < 0.3 else 3.0
    x_star = scales * offsets * rng.standard_normal(d) * (rng.random(d) < 0.9)
    weight = 10 ** rng.uniform(-12, 12) if rng.random() < 0.5 else 1.0
    constant = rng.standard_normal() * 10 ** rng.uniform(0, 4) if rng.random() < 0.3 else 0.0

    def z(x):
        return (x - x_star) / scales

    # A user who knows nothing of the scales starts at zeros or ones.
    x0, blind = x_star + scales * z0, np.full(d, float(rng.integers(2)))
    if rng.random() < 0.3 and np.abs(z(blind)).max() <= LOSSES.get(kind, [1e4])[-1]:
        x0 = blind
    with np.errstate(all="ignore"):
        while not fun(z(x0)) < 1e200:
            x0 = x_star + (x0 - x_star) / 1.5
    functions = {
        "jac": lambda x: weight * jac(z(x)) / scales,
        "hess": lambda x: weight * hess(z(x)) / scales / scales[:, None],
        "hessp": lambda x, h: weight * (hess(z(x)) @ (h / scales)) / scales,
    }
    given = GIVEN[seed % 4]
    arguments = {"fun": lambda x: weight * (fun(z(x)) + constant), "x0": x0}
    arguments |= {name: functions[name] for name in given}
    arguments["method"] = ("auto", "auto", "auto", "I", "II")[seed % 5]
    arguments["order"] = int(rng.choice([2, 2, 2, 2, 2, 1, 3, 4]))
    if arguments["method"] != "auto":  # In the Euclidean norm, bad scaling makes them very slow.
        arguments["maxiter"] = 150
    # Five digits of each variable's scale (four from values alone), beyond the rounding of x.
    allowed = (1e-5 if given else 1e-4) + 1e3 * EPSILON * np.abs(x_star / scales).max()
    return Case(kind, arguments, lambda x: np.abs(z(x)).max() / allowed)


def verdict(case, result):
    """A convex Φ is never flat here, so its success must be true whatever `flat_mask` says."""
    if result.status == largestep.Status.NO_MINIMISER:
        return "false claim"
    if result.success and case.error(result.x) <= 1:
        return "solved"
    excused = result.flat_mask.any() and not case.convex
    return "false claim" if result.success and not excused else "unsolved"


def run(seed, adaptive=False):
    """With the method that was drawn, or else with "adaptive"."""
    case = draw(seed)
    if adaptive:
        case.arguments |= {"method": "adaptive", "maxiter": 300}
    return case.arguments["method"], case.convex, verdict(case, largestep.solve(**case.arguments))


if __name__ == "__main__":
    count, first = (int(word) for word in [*sys.argv[1:], *["5000", "0"][len(sys.argv) - 1 :]])
    with ProcessPoolExecutor() as pool:
        seeds, adaptive = [*range(first, first + count)] * 2, [False] * count + [True] * count
        outcomes = list(pool.map(run, seeds, adaptive, chunksize=20))
    tally = Counter(outcomes)
    for (method, convex, found), number in sorted(tally.items()):
        print(f"{method:8} {'convex' if convex else 'not convex':11} {found:12} {number}")
    false = [seed for seed, found in zip(seeds, outcomes, strict=True) if found[2] == "false claim"]
    share = tally["auto", True, "solved"] / sum(o[:2] == ("auto", True) for o in outcomes)
    print(f"auto solved {share:.2%} of the convex problems; false claims: {false or 'none'}")
    raise SystemExit(bool(false) or share < 0.99)
