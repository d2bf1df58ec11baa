"""Looks for cliffs in 2000 seeded fits with l1 or bounds, over grids of problems.

    python bench/sweep.py [WORD ...]      sweeps the grids whose names contain a word

A fit fails if it reports no success, or if NumPy finds that it is not optimal. Its neighbours are
the fits one step away along one axis of its grid. It is slow if it takes 10 times the median of
their processor times, also in the best of three runs. The exit status is 1 if a fit fails or is
slow.

The axes cross the thresholds on this path. The shapes cross those for a working set, a sample of
rows, and a matrix or Krylov iteration. The densities cross that for a sparse Hessian, and the
shifts and scales cross those for centring and scaling the columns.
"""

import itertools
import statistics
import sys
import time
import warnings
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.optimize import Bounds
from scipy.special import expit, softmax

from largestep import objectives, solve

SLOW = 10
# A fit that stalls is ended, and so fails, after this many seconds.
MOST_SECONDS = 10
# The least-norm subgradient may keep this share of the largest slope at the start.
OPTIMAL = 1e-6
CLASSES = 3
# Each loss's slope in the predictor is this function of it, less the target.
MEANS = {
    "LeastSquares": lambda z: z,
    "Logistic": expit,
    "Poisson": np.exp,
    "Multinomial": lambda z: softmax(z, axis=1),
}


class Case(NamedTuple):
    loss: str
    bounded: bool = False
    intercept: bool = True
    rare: bool = False  # Only a few targets are not zero.
    rows: int = 0
    columns: int = 0
    density: float = 1  # Below 1 the data is sparse, and its entries are 0 or 1.
    strength: float = 1  # l1 as a share of the least that gives zeros, or the box's tightness.
    shift: float = 0
    scale: float = 1  # Of the first column.


Axes = dict[str, tuple[float, ...]]
DENSE: Axes = {
    "rows": (100, 250, 600),
    "columns": (30, 70, 160),
    "strength": (0.3, 0.06, 0.012),
    "shift": (0, 0.5, 2, 100, 3000, 1e5),
}
SPARSE: Axes = {
    "rows": (1500, 2200, 3000, 4500),
    "columns": (500, 1000, 2000),
    "density": (0.001, 0.003, 0.006, 0.012),
    "strength": (0.1, 0.02, 0.004),
}
NARROW = SPARSE | {"rows": (400, 1200), "columns": (45, 90, 180), "density": (0.01, 0.03, 0.1)}
UNCENTRED = DENSE | {"shift": (0, 2, 10, 100)}
SCALED: Axes = {"rows": (100, 250, 600), "columns": (30, 70), "strength": (0.3, 0.06)}
SCALED["scale"] = (1e-7, 1e-5, 1e-2, 1e2, 1e5, 1e7)
GRIDS: dict[str, tuple[Case, Axes]] = {
    **{f"dense, l1, {loss}": (Case(loss), DENSE) for loss in MEANS},
    "dense, bounds, LeastSquares": (Case("LeastSquares", bounded=True), DENSE),
    "dense, bounds, Logistic": (Case("Logistic", bounded=True), DENSE),
    "no intercept, l1, LeastSquares": (Case("LeastSquares", intercept=False), UNCENTRED),
    "no intercept, l1, Logistic": (Case("Logistic", intercept=False), UNCENTRED),
    "no intercept, bounds, Logistic": (Case("Logistic", True, intercept=False), UNCENTRED),
    "scaled, l1, Poisson": (Case("Poisson"), SCALED),
    "sparse, rare, l1, Logistic": (Case("Logistic", rare=True), SPARSE),
    "sparse, rare, l1, Poisson": (Case("Poisson", rare=True), SPARSE),
    "sparse, rare, bounds, Logistic": (Case("Logistic", bounded=True, rare=True), SPARSE),
    **{f"sparse, narrow, l1, {loss}": (Case(loss), NARROW) for loss in MEANS},
}


def make_data(case: Case) -> tuple[Any, np.ndarray]:
    """The columns before their shift and scale, and the targets."""
    rng, shape = np.random.default_rng([case.rows, case.columns]), (case.rows, case.columns)
    if case.density < 1:
        count = round(case.density * case.rows * case.columns)
        X = sp.csr_matrix((np.ones(count), rng.integers(shape, size=(count, 2)).T), shape).sign()
    else:
        X = rng.standard_normal(shape) + 0.5 * rng.standard_normal((case.rows, 1))
    if case.rare:
        return X, np.bincount(rng.choice(case.rows, 12, replace=False), minlength=case.rows)
    z = X[:, :10] @ rng.standard_normal((10, CLASSES)) / 3
    targets = {
        "LeastSquares": z[:, 0] + rng.standard_normal(case.rows),
        "Logistic": 1 * (z[:, 0] + rng.logistic(size=case.rows) > 0),
        "Poisson": rng.poisson(np.exp(z[:, 0] / 2)),
        "Multinomial": (z + rng.gumbel(size=z.shape)).argmax(axis=1),
    }
    return X, targets[case.loss]


class Problem:
    def __init__(self, case: Case) -> None:
        self.case, (self.plain, self.y) = case, make_data(case)
        self.targets = np.eye(CLASSES)[self.y] if case.loss == "Multinomial" else self.y[:, None]
        self.scales = np.append(case.scale, np.ones(case.columns - 1))
        self.X = self.plain * self.scales + case.shift if case.density == 1 else self.plain
        residuals = self.targets - self.targets.mean(axis=0)
        self.steepest = np.abs(self.plain.T @ residuals).max() / case.rows
        self.l1 = 0 if case.bounded else case.strength * self.steepest
        width = 0.03 / case.strength
        self.lower, self.upper = (-width / 4, width) if case.bounded else (-np.inf, np.inf)

    def fit(self) -> tuple[Any, float]:
        """The result, and its processor time."""
        case, started = self.case, time.process_time()
        lower, upper = np.tile([[-np.inf], [np.inf]], case.columns + case.intercept)
        lower[: case.columns], upper[: case.columns] = self.lower, self.upper
        objective = getattr(objectives, case.loss)(self.X, self.y, intercept=case.intercept)
        options = {"bounds": Bounds(lower, upper)} if case.bounded else {"l1": self.l1}
        result = solve(objective, threads=1, maxtime=MOST_SECONDS, **options)
        return result, time.process_time() - started

    def violation(self, x: np.ndarray) -> float:
        """The largest entry of the least-norm subgradient, beside the largest slope at the start.

        An intercept makes up for the shift, so the slopes are then those of the unshifted columns.
        """
        case, table = self.case, x.reshape(self.targets.shape[1], -1).T
        w, b = table[: case.columns], table[case.columns :].sum(axis=0)
        if not ((self.lower <= w) & (w <= self.upper)).all():
            return np.inf
        residuals = (MEANS[case.loss](self.X @ w + b) - self.targets) / case.rows
        scales = self.scales[:, None]
        slopes = scales * (self.plain.T @ residuals) if case.intercept else self.X.T @ residuals
        left = np.where(w == self.lower, -np.inf, np.where(w > 0, self.l1, -self.l1))
        right = np.where(w == self.upper, np.inf, np.where(w < 0, -self.l1, self.l1))
        worst = np.abs((slopes + np.clip(-slopes, left, right)) / scales).max()
        of_intercept = case.intercept * np.abs(residuals.sum(axis=0)).max()
        return float(np.maximum(worst, of_intercept) / self.steepest)


def neighbours(place: tuple[int, ...]) -> Iterator[tuple[int, ...]]:
    for axis, step in itertools.product(range(len(place)), (-1, 1)):
        yield (*place[:axis], place[axis] + step, *place[axis + 1 :])


def sweep(name: str) -> tuple[int, int]:
    """Prints the grid's faults and a summary. Returns the numbers of fits and of faults."""
    base, axes = GRIDS[name]
    cases, seconds, faults, worst = {}, {}, [], 0.0
    for place in np.ndindex(*map(len, axes.values())):
        cases[place] = {axis: axes[axis][i] for axis, i in zip(axes, place, strict=True)}
        problem = Problem(base._replace(**cases[place]))
        result, seconds[place] = problem.fit()
        violation = problem.violation(result.x)
        if not (result.success and violation <= OPTIMAL):
            faults.append(f"fails: {cases[place]}: {result.status.name}, off by {violation:.1e}")
    for place, own in seconds.items():
        usual = statistics.median(seconds[near] for near in neighbours(place) if near in seconds)
        if SLOW * usual <= own < MOST_SECONDS / 2:
            problem = Problem(base._replace(**cases[place]))
            own = min(own, problem.fit()[1], problem.fit()[1])
        if own >= SLOW * usual:
            faults.append(f"slow: {cases[place]}: {own:.3f} s beside {usual:.3f} s")
        worst = max(worst, own / usual)
    times = f"{sum(seconds.values()):.1f} s, the longest {max(seconds.values()):.2f} s"
    summary = f"{name}: {len(cases)} fits in {times}, at most {worst:.1f} times the neighbours"
    print(summary, *faults, sep="\n    ", flush=True)
    return len(cases), len(faults)


def main() -> int:
    warnings.simplefilter("ignore")
    names = [name for name in GRIDS if any(word in name for word in sys.argv[1:] or [""])]
    fits, faults = np.sum([sweep(name) for name in names], axis=0)
    print(f"{fits} fits, {faults} faults")
    return int(faults > 0)


if __name__ == "__main__":
    raise SystemExit(main())
