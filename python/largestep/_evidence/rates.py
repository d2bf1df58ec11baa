"""The proven bounds along a run or a trajectory, with the constants of docs/theory.md."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from .._base.types import Array
from .norms import norm
from .result import Result
from .sequences import guesses, metrics, restarts


class _Sequence(NamedTuple):
    rows: Any  # Its certified ones.
    energy: float  # At least E₀.
    stretch: float  # At least ‖M‖₂.


def _sequences(result: Result, f_star: float, radius: float) -> Iterator[_Sequence]:
    trace, stored = result["trace"], metrics(result)
    steps = np.flatnonzero(trace.certified)
    restarted = restarts(result)
    for rows in np.split(steps, np.flatnonzero(restarted[steps])):
        if not len(rows):
            continue
        before, stretch = rows[0] - 1, 1.0
        if stored:
            metric = stored[trace.epoch[rows[0]]]
            stretch = (metric if metric.ndim == 1 else abs(metric).sum(axis=1)).max()
        reach = radius + norm((trace.x if restarted[rows[0]] else trace.v)[before] - trace.x[0])
        gap = trace.A[0] * (trace.fun[before] - f_star) if trace.A[0] else 0
        yield _Sequence(rows, gap + stretch * reach**2 / 2, stretch)


def gap_bounds(result: Result, f_star: float, radius: float) -> Array:
    """Φ(x_k) − Φ* ≤ E₀/A_k at each certified row, for a minimiser within `radius` of the start."""
    bounds = np.full(result["nit"] + 1, np.nan)
    for rows, energy, _ in _sequences(result, f_star, radius):
        bounds[rows] = energy / result["trace"].A[rows]
    return bounds


def least_gradient_bound(order: float, theta: Any, energy: float, steps: Any) -> Any:
    """The flow's, with the time for `steps`. Infinite at zero."""
    with np.errstate(divide="ignore", over="ignore"):
        return 1.5 * np.sqrt(energy) ** order / theta * ((order + 1) / steps) ** (1.5 * order)


def gradient_bounds(result: Result, f_star: float, radius: float) -> Array:
    """On the least Euclidean ‖w‖ up to each certified row."""
    trace, p, sigma = result["trace"], result["order"], result["sigma"]
    guess, bounds = guesses(trace), np.full(result["nit"] + 1, np.nan)
    for rows, energy, stretch in _sequences(result, f_star, radius):
        theta, count = trace.theta[rows], np.arange(1.0, len(rows) + 1)
        if not np.isnan(guess[rows[0]]):
            damped = trace.lam[rows] < guess[rows]
            # A damped step is one of a pair, unless it takes the guess to a new low.
            lowest = np.minimum.accumulate(np.cumsum(np.where(damped, -1.0, 1.0)).clip(max=0))
            count = np.cumsum(damped) + lowest
            theta = np.where(damped, theta, np.nan) / result["certificate"]["guess_factor"] ** (
                (p + 1) / 2
            )
        least = least_gradient_bound(
            p, np.fmin.accumulate(theta), 2 * energy / (1 - sigma**2), count
        )
        bounds[rows] = np.sqrt(stretch) * (1 + sigma) * least
    return np.where(trace.certified, np.fmin.accumulate(bounds), np.nan)
