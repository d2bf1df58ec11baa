"""The gradient and the Hessian from values alone, by central differences."""

import functools
import itertools
import math
from collections.abc import Callable

import numpy as np

from .._base.box_l1 import BoxL1
from .._base.noise import forgiving, level, noise_samples
from .._base.scales import typical_sizes
from .._base.types import EPSILON, TINY, Array
from .step_search import LEAST_ULPS, SATURATED, VISIBLE, Trial, search_step

# A bend of this many times the noise is that of the best step, ε^(1/3), on an ordinary function.
_ENOUGH_BEND = 1e6
# In the Hessian, one variable's large bend spills its truncation error into the mixed entries. So
# none exceeds both this many times the noise and the least of the others.
_MOST_BEND = 1e10
# A difference within this many times the noise is taken as zero: following it leads nowhere.
_LOST = 2.0
# Near a pole at zero, a step of this share of x leaves four digits of the slope.
_LONG_STEP = 0.01
# Steps are good for a search, but not for a verdict, once a bend has grown by this factor.
_STALE = 8.0
# Noise is sought over spans up to this multiple of the steps, which single precision needs.
_WIDEST_NOISE = 1e4
# On a bound, a slope is infinite if no step fits to this share of its change (x·log x misses by
# over 1e-3), and Φ grows more slowly than the step, at a rate that is steady to the second share.
_UNFITTED, _STEADY = 1e-4, 0.1


class ValueDifferences:
    """Each variable has its own step, which is fitted again when the function outgrows it."""

    def __init__(
        self,
        value: Callable[[Array], float],
        x0: Array,
        precision: float,
        box_l1: BoxL1 | None,
        on_face: bool,
        shortest: Array | None = None,
    ) -> None:
        """`on_face` lets the Hessian leave out the coupling of the variables that the term pins."""
        self._value, self._precision, self._pinning = value, precision, box_l1 if on_face else None
        self._box_l1 = box_l1
        self._sheer = np.zeros(len(x0))  # At the last fit: the rise over an infinite slope, or 0.
        # The search goes four steps each way. Beyond the box there would only be amplified noise.
        widths = box_l1.upper - box_l1.lower if box_l1 else np.full(len(x0), np.inf)
        self._longest, self._movable = np.where(widths > 0, widths / 8, np.inf), widths > 0
        self._shortest = np.minimum(0 if shortest is None else shortest, self._longest)
        self.steps = np.maximum(precision ** (1 / 3) * typical_sizes(x0, x0), self._shortest)
        # All as at the last fit: the noise, Φ, each variable's bend over the noise, and by what
        # factor a second difference should lengthen its step.
        self._noise = self._level = 0.0
        self._bends, self._stretch = np.ones(len(x0)), np.ones(len(x0))
        self._signals = np.full(len(x0), np.inf)  # The bends themselves, where they were visible.
        self.gradient_errors, self.curvature_errors = np.zeros(len(x0)), np.zeros(len(x0))
        self.are_stale = False  # At the last `fitted_gradient`.

    def noise(self, value: float) -> float:
        """What was measured where Φ was larger is taken to have shrunk with it."""
        share = abs(value) / self._level if abs(value) < self._level else 1.0
        return max(share * self._noise, self._precision * abs(value) / 2, TINY)

    def _around(self, x: Array, steps: Array) -> tuple[Array, Array, Array]:
        """The steps as rounding leaves them, and the values above and below."""
        steps = np.maximum(steps, LEAST_ULPS * np.spacing(np.abs(x)))
        steps = (np.abs(x) + steps) - np.abs(x)
        pairs = [_pair(self._value, x, i, step) for i, step in enumerate(steps.tolist())]
        return steps, *np.transpose(pairs)

    def gradient(self, x: Array) -> Array:
        """With steps that stay as they are, for differences of gradients."""
        steps, above, below = self._around(x, self.steps)
        gradient: Array = (above - below) / (2 * steps)
        return gradient

    def fitted_gradient(self, x: Array, value: float) -> Array:
        """With steps that suit x, and zeros where a difference is lost in the noise."""
        steps, above, below = self._around(x, self.steps)
        if self._is_outgrown(x, value, steps, np.abs(above + below - 2 * value)):
            self.fit(x, far=False)
            steps, above, below = self._around(x, self.steps)
        bends = np.abs(above + below - 2 * value) / self.noise(value)
        self.are_stale = not np.all(bends <= _STALE * self._bends)
        lost = np.abs(above - below) <= _LOST * self.noise(value)
        gradient = np.where(lost, 0, (above - below) / (2 * steps))
        # As with a `jac` that is infinite, the methods stay away from a sheer fall off a bound.
        return (
            np.where((self._sheer < 0) & (self._inward(x) != 0), np.nan, gradient)
            if self._box_l1
            else gradient
        )

    def _is_outgrown(self, x: Array, value: float, steps: Array, signals: Array) -> bool:
        """A bend far above that of the last fit shows a smaller scale, or that the noise fell."""
        expected = np.maximum(self._bends, np.minimum(self._bends**2, SATURATED))
        allowed = expected * self.noise(value)
        # A step that is long beside its variable may be nearing a pole, and has no room to spare.
        allowed = np.where(steps > _LONG_STEP * np.abs(x), np.fmin(allowed, self._signals), allowed)
        return not np.all(signals <= VISIBLE * allowed)

    def hessian(self, x: Array) -> Array:
        """In d² + d values, with an error of second order."""
        centre = self._value(x)
        steps, above, below = self._around(x, self.steps)
        # A box may be too narrow to show any curvature.
        seen = self._movable & ((self.steps < self._longest) | (self._bends > VISIBLE))
        seen &= (self._sheer == 0) | (self._inward(x) == 0)
        free = seen.copy()
        if self._pinning:
            free &= ~self._pinning.pins(x, (above - below) / (2 * steps), self.gradient_errors)
        stretch = self._even_stretch(np.abs(above + below - 2 * centre) / self.noise(centre))
        steps, above, below = self._around(x, stretch * steps)
        if not np.isfinite(above + below).all():
            steps, above, below = self._around(x, self.steps)
        bends = (above - centre) + (below - centre)
        matrix = np.diag(np.where(seen, bends, 0))
        for i, j in itertools.combinations(np.flatnonzero(free).tolist(), 2):
            both = sum(value - centre for value in _pair(self._value, x, [i, j], steps[[i, j]]))
            matrix[i, j] = matrix[j, i] = (both - bends[i] - bends[j]) / 2
        matrix[np.abs(matrix) <= 2 * _LOST * self.noise(centre)] = 0
        hessian: Array = matrix / steps / steps[:, None]
        return hessian

    def _even_stretch(self, bends: Array) -> Array:
        most = np.fmax(_MOST_BEND, np.min(self._stretch**2 * bends))
        stretch: Array = np.fmin(self._stretch, np.sqrt(most / bends))
        return stretch.clip(max=np.maximum(self._longest / self.steps, 1))

    def spacing(self, x: Array) -> tuple[Array, Array]:
        """For a forward difference of gradients: the steps, and the relative errors they leave."""
        return self._stretch * self.steps, self._stretch / self._bends

    def fit(self, x: Array, far: bool) -> bool:
        """Choose the steps for x; true if the gradient there changes."""
        value, centre = forgiving(self._value) if far else self._value, self._value(x)
        old_steps, old_noise = self.steps.copy(), self.noise(centre)
        inward = self._inward(x)

        def off_bounds(y: Array) -> float:  # The edge of the domain would pass for noise.
            return float(value(np.where(inward, x, y)))

        self._noise = float(level(noise_samples(off_bounds, x, self.steps, _WIDEST_NOISE))[0])
        self._level, noises = abs(centre), np.empty(len(x))
        for i in range(len(x)):
            attempt = functools.partial(self._attempt, value, x, centre, i)
            found = search_step(
                attempt,
                x[i],
                self.steps[i],
                3,
                _ENOUGH_BEND,
                far,
                self._longest[i],
                self._shortest[i],
            )
            self.steps[i], self._bends[i] = found.step, max(found.signal / found.noise, 1)
            self._signals[i] = found.signal if self._bends[i] > VISIBLE else np.inf
            # Noise in a second difference falls as 1/h², and truncation grows as h².
            exact = found.misfit > VISIBLE * found.noise
            self._stretch[i] = 1 if exact else min(self._bends[i], _ENOUGH_BEND) ** (1 / 5)
            self.gradient_errors[i] = self._error(found, centre) / found.step
            noises[i] = found.noise
            self._sheer[i] = inward[i] and self._sheer_rise(
                value, x, centre, i, inward[i] * found.step, found
            )
        self.gradient_errors[self._sheer != 0] = 0  # The sign is all that counts, and is sure.
        np.copyto(self.steps, old_steps, where=self._sheer < 0)
        spans = self._even_stretch(self._bends) * self.steps
        self.curvature_errors = 4 * _LOST * noises / spans / spans
        return not np.array_equal(self.steps, old_steps) or self.noise(centre) < old_noise

    def _inward(self, x: Array) -> Array:
        """1 on a lower bound, −1 on an upper one, and otherwise 0."""
        if not self._box_l1:
            return np.zeros(len(x))
        return np.asarray(1.0 * (x == self._box_l1.lower) - (x == self._box_l1.upper))

    def _sheer_rise(
        self,
        value: Callable[[Array], float],
        x: Array,
        centre: float,
        i: int,
        step: float,
        found: Trial,
    ) -> float:
        """The change over a step off a bound if the slope there is infinite, and otherwise 0."""
        if not found.misfit > max(_UNFITTED * found.change, _LOST * found.noise):
            return 0
        rises = np.array([_pair(value, x, i, k * step)[0] - centre for k in (1, 4, 16)])
        first, second = rises[1:] / rises[:-1]
        return rises[0] if 1 < first < 4 and abs(second - first) < _STEADY * first else 0

    def _error(self, found: Trial, centre: float) -> float:
        """Of a first difference. The misfit is 15 times its truncation."""
        error, floor = _LOST * found.noise + found.misfit / 15, self.noise(centre)
        if abs(centre) <= VISIBLE * floor < found.misfit:
            # An exact fit: residuals with an error e give Φ a noise of e² here, and of 2e√Φ nearby.
            return max(error, math.sqrt(floor * found.change))
        return error

    def _attempt(
        self, value: Callable[[Array], float], x: Array, centre: float, i: int, step: float
    ) -> Trial:
        """At 4h, a quadratic's odd part is 4 times that at h, and its even part 16 times."""
        step = float((abs(x[i]) + step) - abs(x[i]))
        near, wide = (np.subtract(_pair(value, x, i, h), centre) for h in (step, 4 * step))
        odd = abs((wide[0] - wide[1]) - 4 * (near[0] - near[1])) / 8
        even = abs(wide.sum() - 16 * near.sum()) / 16
        change = float(np.abs(near).max())
        noise = max(self.noise(centre), change * (EPSILON if centre else 1 / _MOST_BEND))
        misfit = float(odd + even)
        return Trial(step, change, abs(near.sum()), misfit, noise if misfit < math.inf else 1.0)


def _pair(
    value: Callable[[Array], float], x: Array, where: int | list[int], step: float | Array
) -> tuple[float, float]:
    above, below = x.copy(), x.copy()
    above[where] += step
    below[where] -= step
    return value(above), value(below)
