"""How a trace divides into sequences, and what their epochs, guesses and metrics must satisfy."""

from typing import Any

import numpy as np

from .._base.types import Array, Mask
from .conditions import RECOMPUTED
from .result import Result, Trace


def guesses(trace: Trace) -> Array:
    """NaN for the paper's own steps. Release 0.1.0 has no others, and no such column."""
    found: Array = trace.get("guess", np.full(len(trace.lam), np.nan))
    return found


def restarts(result: Result) -> Mask:
    """The rows whose step is the first of a sequence from the iterate before them."""
    trace = result["trace"]
    if result["method"] == "auto":  # Only A = 0 gives A + a = λ.
        return np.asarray(trace.lam == trace.A)
    return np.asarray(np.diff(trace.get("epoch", np.zeros(len(trace.A))), prepend=0) != 0)


def metrics(result: Result) -> list[Any]:
    """One for each epoch, or none if the norm is Euclidean."""
    return list(result.get("metrics", ()))


def check_sequences(result: Result) -> dict[str, str]:
    return _check_epochs(result) | _check_guesses(result)


def _check_epochs(result: Result) -> dict[str, str]:
    trace = result["trace"]
    later = restarts(result) & (np.cumsum(trace.certified) - trace.certified > 0)
    if "epoch" in trace and not np.array_equal(trace.epoch, np.cumsum(later)):
        return {"epoch": "epoch does not count the sequences"}
    return {}


def _check_guesses(result: Result) -> dict[str, str]:
    """The rate rests on this rule. A sequence's first ṽ is v, so its guess is the λ found."""
    trace, method = result["trace"], result["method"]
    guess, steps = guesses(trace), trace.certified
    if method != "adaptive" and np.isnan(guess).all():
        return {}
    lam, made, factor = (
        trace.lam[steps],
        guess[steps],
        result["certificate"].get("guess_factor", np.nan),
    )
    if method in ("adaptive", "auto") and factor > 1 and np.isnan(guess[~steps]).all():
        moved = np.roll(np.where(lam >= made, made * factor, made / factor), 1)
        first = restarts(result)[steps] | (np.arange(len(lam)) == 0)
        if np.allclose(made, np.where(first, lam, moved), RECOMPUTED, 0):
            return {}
    return {"guess": "guess does not rise after each full step and fall after each other"}
