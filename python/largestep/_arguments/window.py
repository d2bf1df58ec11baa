"""The large-step window and the σ parameters of the paper's tensor algorithms."""

import functools
import math
from dataclasses import dataclass
from typing import Any

from .._base import validate

# The defaults. A small σ̂ costs the subproblem little, and leaves most of σ < 1 to the window.
_SIGMA_HAT = 0.05
_HAT_SHARE = 1 / 4  # Of the room that the given parameters leave, so that their partners fit too.
# Below 2/(p − 1) the subproblem is locally strongly convex inside the window.
_SIGMA_U = {1: 0.9, 2: 0.9, 3: 0.9, 4: 0.65}
# σ_u as a share of its limit 1 − σ̂: by choice, and when a given σ_l forces it up.
_USUAL_SHARE, _GREATEST_SHARE = 0.95, 0.999
_WIDTH = 3  # The first trial of λ mostly lands in a window whose ends are this factor apart.


@dataclass(frozen=True)
class Window:
    """lower ≤ ℓ·λ·‖x − ṽ‖^(p−1) ≤ upper, which gives ‖λ∇Φ(x) + x − ṽ‖ ≤ sigma·‖x − ṽ‖."""

    lower: float
    upper: float
    sigma: float
    sigma_hat: float  # Zero for the exact subproblem.


def make_window(p: int, subproblem: str, sigma_hat: Any, sigma_l: Any, sigma_u: Any) -> Window:
    """Fill in the parameters that are None, and check all three against STEP 0."""
    hat = None if sigma_hat is None else validate.number("sigma_hat", sigma_hat, 0, 1)
    low = None if sigma_l is None else validate.number("sigma_l", sigma_l, 0, 1)
    high = None if sigma_u is None else validate.number("sigma_u", sigma_u, 0, 1)
    return _window(p, subproblem, hat, low, high)


@functools.lru_cache
def _window(
    p: int, subproblem: str, hat: float | None, low: float | None, high: float | None
) -> Window:
    if hat is None:
        hat = min(_SIGMA_HAT, _HAT_SHARE * (1 - (high or 0)), _HAT_SHARE * (1 - (low or 0)) / p)
        if low is not None and high is not None and low < high:
            hat = min(hat, _HAT_SHARE * (1 - low / high) / p)
    squeeze = ((1 - hat) / (1 + hat)) ** (p - 1)
    if high is None:
        high = min(_SIGMA_U[p], _USUAL_SHARE * (1 - hat))
        if low is not None and low >= high * squeeze:
            high = min((low / squeeze + 1 - hat) / 2, _GREATEST_SHARE * (1 - hat))
    if low is None:
        low = high * squeeze / _WIDTH

    values = f"sigma_hat={hat:g}, sigma_l={low:g}, sigma_u={high:g}"
    if hat + high >= 1:
        raise ValueError(f"The paper needs sigma_hat + sigma_u < 1, but {values}. Lower one.")
    if low >= high * squeeze:
        raise ValueError(
            "The paper needs sigma_l*(1 + sigma_hat)**(p-1) < sigma_u*(1 - sigma_hat)**(p-1), but "
            f"p={p}, {values}. Lower sigma_l or sigma_hat, or raise sigma_u."
        )
    if subproblem == "exact":
        return Window(math.factorial(p - 1) / 2, math.factorial(p) / (p + 1), 0.5, 0.0)
    return Window(low * math.factorial(p) / 2, high * math.factorial(p) / 2, hat + high, hat)
