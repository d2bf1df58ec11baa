"""The difference step of one variable: long enough to beat the noise, short enough to be local."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

from .._base.noise import level, noise_samples
from .._base.scales import CLEAR_OF_ROUNDING, FARTHEST, NEARBY
from .._base.types import Array

# A step is in balance while its truncation error lies between these multiples of the noise.
_LEAST_TRUNCATION, _MOST_TRUNCATION = 8.0, 120.0
# A truncation error this small beside the signal does no harm, whatever the noise.
HARMLESS = 1e-6
# A signal this far above the noise brings rounding errors of its own, which a shorter step avoids.
_SATURATED = 1e14
# One trial cuts a step by at most the first factor, and so many cross scales of 1e-12 to 1e12. It
# grows faster, so that one search can undo all the cuts of another, as after a zero of the Hessian.
_MOST_CUT, _MOST_GROWTH, _MOST_TRIALS = 100.0, 1e4, 24
# A change must be this many times the noise to show that the variable has an effect.
VISIBLE = 1e3
# Where the noise cannot be measured, as at a zero, no change is taken to be cleaner than this.
CLEANEST = 1e9
# A step spans at least this many representable numbers.
LEAST_ULPS = 4


class Trial(NamedTuple):
    """What one step shows. The last four are in the function's own units."""

    step: float
    change: float  # The largest that the step caused.
    signal: float  # The part of it that is curvature; it grows as step^(power − 1).
    truncation: float  # The part that a quadratic Φ would not explain; it grows as step^power.
    noise: float


def measure_noise(function: Callable[[Array], Any], x: Array, spans: Array) -> Array:
    """Of each of the function's outputs, over spans no wider than these."""
    return level(noise_samples(function, x, spans, 1))


def _correction(trial: Trial, x: float, power: int, enough: float) -> float:
    """The factor that would bring the step into balance; 1 if it is, and 0 if that is unknown."""
    if not math.isfinite(trial.truncation):
        return 0.0
    truncation, signal = max(trial.truncation / trial.noise, 1), max(trial.signal / trial.noise, 1)
    if truncation > max(_MOST_TRUNCATION, HARMLESS * signal):
        return float((math.sqrt(_LEAST_TRUNCATION * _MOST_TRUNCATION) / truncation) ** (1 / power))
    if signal > _SATURATED and trial.step / _MOST_CUT > CLEAR_OF_ROUNDING * abs(x):
        return 0.0
    # While the signal is as small as the error, both may be noise that was measured too low.
    if signal >= enough or (truncation >= _LEAST_TRUNCATION and signal > _MOST_TRUNCATION):
        return 1.0
    return float((2 * enough / signal) ** (1 / (power - 1)))


def search_step(
    attempt: Callable[[float], Trial],
    x: float,
    step: float,
    power: int,
    enough: float,
    far: bool,
    limits: tuple[float, float] = (0, math.inf),
) -> Trial:
    """Start from `step`. A signal of `enough` times the noise needs no longer one.

    With `far`, a variable that shows no effect near x is tried at any distance.
    """
    least = max(LEAST_ULPS * math.ulp(x), limits[0])
    longest, reach = max(limits[1], least), max(NEARBY * max(abs(x), 1), step)
    short: Trial | None = None
    long: Trial | None = None
    idle: Trial | None = None  # The last trial near x, if it showed no effect.
    step = min(max(step, least, CLEAR_OF_ROUNDING * abs(x)), longest)
    for _ in range(_MOST_TRIALS):
        trial = attempt(step)
        factor = min(max(_correction(trial, x, power, enough), 1 / _MOST_CUT), _MOST_GROWTH)
        if factor == 1:
            return trial
        short, long = (short, trial) if factor < 1 else (trial, long)
        if far and factor > 1 and step >= reach and trial.change < VISIBLE * trial.noise:
            idle, reach = idle or trial, FARTHEST * max(abs(x), 1)
        last, step = step, min(max(step * factor, least), reach, longest)
        if short and long:  # The next step lies a factor of 2 inside this bracket, if one can.
            if 2 * short.step > long.step / 2:
                break
            if not 2 * short.step <= step <= long.step / 2:
                step = math.sqrt(short.step) * math.sqrt(long.step)
        if step == last:
            break
    if idle and short and short.change < _LEAST_TRUNCATION * short.noise:
        return idle  # Nothing was found out there, so later calls need not go.
    return short or trial
