"""The gradient and the Hessian from values alone, by central differences."""

import functools
import itertools
import math
from collections.abc import Callable

import numpy as np

from .._base.box_l1 import BoxL1
from .._base.noise import forgiving
from .._base.scales import typical_sizes
from .._base.types import EPSILON, TINY, Array
from .step_search import CLEANEST, LEAST_ULPS, VISIBLE, Trial, measure_noise, search_step

# On an ordinary function, the best step, ε^(1/3), has a second difference of so many noises.
_ENOUGH_SIGNAL = 1e6
# A difference within this many times the noise is taken as zero: following it leads nowhere.
_LOST = 2.0
# Once a second difference has grown by this factor, the steps are no basis for a verdict.
_STALE = 8.0
# Short steps can lie within one tooth of a rounding error that is like a sawtooth. So until they
# show every curvature, noise is sought over this share of x, where a cubic still fits to rounding.
_NOISE_SPAN = 3e-4
# The search for noise narrows a hundredfold at a time, and can pass over the widths that show it.
# So a noise that seems to have vanished is sought again, on these shares of the span.
_SPAN_SHARES = (1, 0.2, 0.04)
# On a bound, a slope is infinite if no step fits to this share of its change (x·log x misses by
# over 1e-3), and Φ grows more slowly than the step, at a rate that is steady to the second share.
_UNFITTED, _STEADY = 1e-4, 0.1

Value = Callable[[Array], float]


class ValueDifferences:
    """Each variable has its own step, which is fitted again when the function outgrows it."""

    def __init__(
        self,
        value: Value,
        x0: Array,
        precision: float,
        box_l1: BoxL1 | None,
        on_face: bool,
        shortest: Array | None = None,
    ) -> None:
        """`on_face` lets the Hessian leave out the coupling of the active variables."""
        self._value, self._precision, self._box_l1, self._on_face = (
            value,
            precision,
            box_l1,
            on_face,
        )
        # The search goes four steps to each side. Beyond the box there is only amplified noise.
        widths = box_l1.upper - box_l1.lower if box_l1 else np.full(len(x0), np.inf)
        self._longest, self._movable = np.where(widths > 0, widths / 8, np.inf), widths > 0
        self._shortest = np.minimum(0 if shortest is None else shortest, self._longest)
        self.steps = np.maximum(precision ** (1 / 3) * typical_sizes(x0, x0), self._shortest)
        # All as at the last fit: the noise, |Φ|, each second difference over the noise, and the
        # change over one step off a bound where the slope is infinite (elsewhere 0).
        self._noise = self._level = 0.0
        self._ratios, self._edge_rises = np.ones(len(x0)), np.zeros(len(x0))
        self.gradient_errors, self.curvature_errors = np.zeros(len(x0)), np.zeros(len(x0))
        self.are_stale = False  # At the last `fitted_gradient`.

    def noise(self, value: float) -> float:
        """What was measured where Φ was larger is taken to have shrunk with it."""
        share = abs(value) / self._level if abs(value) < self._level else 1.0
        return max(share * self._noise, self._precision * abs(value) / 2, TINY)

    def _around(self, x: Array) -> tuple[Array, Array, Array]:
        """The steps as rounding leaves them, and the values above and below."""
        steps = np.maximum(self.steps, LEAST_ULPS * np.spacing(np.abs(x)))
        steps = (np.abs(x) + steps) - np.abs(x)
        pairs = [_pair(self._value, x, i, step) for i, step in enumerate(steps.tolist())]
        return steps, *np.transpose(pairs)

    def gradient(self, x: Array) -> Array:
        """With steps that stay as they are, for differences of gradients."""
        steps, above, below = self._around(x)
        gradient: Array = (above - below) / (2 * steps)
        return gradient

    def fitted_gradient(self, x: Array, value: float) -> Array:
        """With steps that suit x, and zeros where a difference is lost in the noise."""
        steps, above, below = self._around(x)
        # A second difference far above the last fit's shows a smaller scale, or less noise.
        if not self._grew_within(VISIBLE, above + below - 2 * value, value):
            self.fit(x, far=False)
            steps, above, below = self._around(x)
        self.are_stale = not self._grew_within(_STALE, above + below - 2 * value, value)
        lost = np.abs(above - below) <= _LOST * self.noise(value)
        # A slope that is lost in far more than rounding is no evidence that x has all its digits.
        self.are_stale |= bool(lost.any() and self._noise > VISIBLE * self._precision * abs(value))
        gradient = np.where(lost, 0, (above - below) / (2 * steps))
        if self._box_l1:  # As with such a `jac`, the methods avoid a bound with a slope of −∞.
            gradient[(self._edge_rises < 0) & (self._inward(x) != 0)] = np.nan
        return gradient

    def _grew_within(self, factor: float, second_differences: Array, value: float) -> bool:
        return bool(np.all(np.abs(second_differences) / self.noise(value) <= factor * self._ratios))

    def hessian(self, x: Array) -> Array:
        """In d² + d values, with an error of second order."""
        centre, (steps, above, below) = self._value(x), self._around(x)
        free = curved = self._movable & ((self._edge_rises == 0) | (self._inward(x) == 0))
        if self._box_l1 and self._on_face:
            slopes = (above - below) / (2 * steps)
            free = curved & ~self._box_l1.pins(x, slopes, self.gradient_errors)
        diagonal = (above - centre) + (below - centre)
        matrix = np.diag(np.where(curved, diagonal, 0))
        for i, j in itertools.combinations(np.flatnonzero(free).tolist(), 2):
            both = sum(value - centre for value in _pair(self._value, x, [i, j], steps[[i, j]]))
            matrix[i, j] = matrix[j, i] = (both - diagonal[i] - diagonal[j]) / 2
        # A curvature that is only noise would keep the steps on a linear Φ short.
        matrix[np.abs(matrix) <= 2 * _LOST * self.noise(centre)] = 0
        hessian: Array = matrix / steps / steps[:, None]
        return hessian

    def spacing(self, x: Array) -> tuple[Array, Array]:
        """For a forward difference of gradients: the steps, and the relative errors they leave."""
        return self.steps.copy(), 1 / self._ratios

    def fit(self, x: Array, far: bool) -> bool:
        """Choose the steps for x; true if the gradient there changes."""
        value, centre = forgiving(self._value) if far else self._value, self._value(x)
        old_steps, old_noise = self.steps.copy(), self.noise(centre)
        self._noise, self._level = self._measure_noise(value, x, old_noise), abs(centre)
        for i, inward in enumerate(self._inward(x)):
            attempt = functools.partial(self._attempt, value, x, centre, i)
            limits = self._shortest[i], self._longest[i]
            found = search_step(attempt, x[i], self.steps[i], 3, _ENOUGH_SIGNAL, far, limits)
            self.steps[i], self._ratios[i] = found.step, max(found.signal / found.noise, 1)
            self.gradient_errors[i] = self._error(found, centre) / found.step
            self.curvature_errors[i] = 4 * _LOST * found.noise / found.step / found.step
            self._edge_rises[i] = inward and _edge_rise(value, x, i, inward * found.step, found)
        self.gradient_errors[self._edge_rises != 0] = 0  # The sign is all that counts, and is sure.
        np.copyto(self.steps, old_steps, where=self._edge_rises < 0)
        return not np.array_equal(self.steps, old_steps) or self.noise(centre) < old_noise

    def _measure_noise(self, value: Value, x: Array, expected: float) -> float:
        """A variable on a bound stays there, or the edge of the domain would pass for noise."""
        if (on_bound := self._inward(x) != 0).all():
            return expected
        hidden = np.any(self._ratios <= VISIBLE, where=self._movable)
        spans, noise = np.maximum(self.steps, hidden * _NOISE_SPAN * np.abs(x)), 0.0
        for share in _SPAN_SHARES:
            found = measure_noise(lambda y: value(np.where(on_bound, x, y)), x, share * spans)
            if VISIBLE * (noise := max(noise, float(found[0]))) >= expected or not found[0]:
                break
        return noise

    def _inward(self, x: Array) -> Array:
        """1 on a lower bound, −1 on an upper one, and otherwise 0."""
        if not self._box_l1:
            return np.zeros(len(x))
        return np.asarray(1.0 * (x == self._box_l1.lower) - (x == self._box_l1.upper))

    def _error(self, found: Trial, centre: float) -> float:
        """Of a first difference, whose truncation error is a fifteenth of the trial's."""
        error, floor = _LOST * found.noise + found.truncation / 15, self.noise(centre)
        if abs(centre) <= VISIBLE * floor < found.truncation:
            # An exact fit: residuals with an error e give Φ a noise of e² here, and of 2e√Φ nearby.
            return max(error, math.sqrt(floor * found.change))
        return error

    def _attempt(self, value: Value, x: Array, centre: float, i: int, step: float) -> Trial:
        """At 4h, a quadratic's odd part is 4 times that at h, and its even part 16 times."""
        step = float((abs(x[i]) + step) - abs(x[i]))
        near, wide = (np.subtract(_pair(value, x, i, h), centre) for h in (step, 4 * step))
        odd = abs((wide[0] - wide[1]) - 4 * (near[0] - near[1])) / 8
        even = abs(wide.sum() - 16 * near.sum()) / 16
        change, error = float(np.abs(near).max()), float(odd + even)
        noise = max(self.noise(centre), change * (EPSILON if centre else 1 / CLEANEST))
        return Trial(step, change, abs(near.sum()), error, noise if error < math.inf else 1.0)


def _edge_rise(value: Value, x: Array, i: int, step: float, found: Trial) -> float:
    """The change over a step off a bound if the slope there is infinite, and otherwise 0."""
    if not found.truncation > max(_UNFITTED * found.change, _LOST * found.noise):
        return 0
    rises = np.array([_pair(value, x, i, k * step)[0] for k in (1, 4, 16)]) - value(x)
    first, second = rises[1:] / rises[:-1]
    return float(rises[0]) if 1 < first < 4 and abs(second - first) < _STEADY * first else 0


def _pair(
    value: Value, x: Array, where: int | list[int], step: float | Array
) -> tuple[float, float]:
    above, below = x.copy(), x.copy()
    above[where] += step
    below[where] -= step
    return value(above), value(below)
