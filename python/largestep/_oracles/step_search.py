"""The difference step of one variable: long enough to beat the noise, short enough to be local."""

import math
from collections.abc import Callable
from typing import NamedTuple

from .._base.scales import CLEAR_OF_ROUNDING, FARTHEST, NEARBY

# Truncation is balanced with noise while the misfit lies between these multiples of the noise.
_LEAST_MISFIT, _MOST_MISFIT = 8.0, 120.0
# A misfit this small beside the signal does no harm, whatever the noise.
HARMLESS = 1e-6
# One of this share still leaves a curvature that can be used.
_USABLE = 1e-3
# A signal this far above the noise brings rounding errors of its own, which a shorter step avoids.
SATURATED = 1e14
# One trial changes the step by no more than this, and these many cross scales of 1e-12 to 1e12.
_LARGEST_CHANGE, _MOST_TRIALS = 1e4, 24
# A step that is too long by an unknown amount is cut by this factor.
_CUT = 100.0
# The search ends when it has a step that is too short within this factor of one that is too long.
_NARROW = 4.0
# A change must be this many times the noise to show that the variable has an effect.
VISIBLE = 1e3
# A step spans at least this many representable numbers.
LEAST_ULPS = 4


class Trial(NamedTuple):
    """What one step shows. The last four are in the function's own units."""

    step: float
    change: float  # The largest that the step caused.
    signal: float  # The part of it that is curvature; it grows as step^(power − 1).
    misfit: float  # The part that a quadratic Φ would not explain; it grows as step^power.
    noise: float

    @property
    def share(self) -> float:
        return self.misfit / self.signal if self.signal > 0 else math.inf


def _correction(trial: Trial, x: float, power: int, enough: float) -> float:
    """The factor that would bring the step into balance; 1 if it is."""
    if not math.isfinite(trial.misfit):
        return 1 / _CUT
    misfit, signal = max(trial.misfit / trial.noise, 1), max(trial.signal / trial.noise, 1)
    balance = float((math.sqrt(_LEAST_MISFIT * _MOST_MISFIT) / misfit) ** (1 / power))
    if misfit > max(_MOST_MISFIT, HARMLESS * signal):
        return max(balance, 1 / _LARGEST_CHANGE)
    if signal > SATURATED and trial.step / _CUT > CLEAR_OF_ROUNDING * abs(x):
        return 1 / _CUT
    if misfit >= _LEAST_MISFIT or signal >= enough:
        return 1.0
    return min(float((2 * enough / signal) ** (1 / (power - 1))), _LARGEST_CHANGE)


def search_step(
    attempt: Callable[[float], Trial],
    x: float,
    step: float,
    power: int,
    enough: float,
    far: bool,
    longest: float = math.inf,
    shortest: float = 0,
) -> Trial:
    """Start from `step`. A signal of `enough` times the noise needs no longer one."""
    least, nearby = max(LEAST_ULPS * math.ulp(x), shortest), max(NEARBY * max(abs(x), 1), step)
    most = nearby
    short: Trial | None = None
    long: Trial | None = None
    blind: Trial | None = None
    longest = max(longest, least)
    step = min(max(step, least, CLEAR_OF_ROUNDING * abs(x)), longest)
    for _ in range(_MOST_TRIALS):
        trial = attempt(step)
        factor = _correction(trial, x, power, enough)
        if factor == 1:
            return trial
        if factor < 1:
            # A misfit that a shorter step makes worse is noise after all.
            if (
                long
                and long.share < min(trial.share, _USABLE)
                and long.signal < SATURATED * long.noise
            ):
                return long
            long = trial
        else:
            short = trial
            if far and step >= nearby and blind is None and trial.change < VISIBLE * trial.noise:
                blind, most = trial, FARTHEST * max(abs(x), 1)
        last, step = step, min(max(step * factor, least), most, longest)
        if short and long:
            if long.step < _NARROW * short.step:
                break
            if not 2 * short.step <= step <= long.step / 2:
                step = math.sqrt(short.step) * math.sqrt(long.step)
        if step == last:
            break
    if blind and short and short.change < _LEAST_MISFIT * short.noise:
        return blind  # Nothing was found out there, so later calls need not go.
    return short or trial
