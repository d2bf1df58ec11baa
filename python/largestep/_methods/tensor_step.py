"""STEP 2 of the tensor methods: the paper's, with its search for λ, or the adaptive one."""

import math

import numpy as np

from .._arguments.settings import Settings
from .._base.backend import core
from .._base.oracle import Oracle
from .._diagnostics import endings
from .._evidence.conditions import Step
from .._evidence.norms import norm
from .framework import Sequence

# A remainder may attain its bound, so ℓ is blamed only for one that is clearly above it.
_CLEARLY_ABOVE = 1.01
# A remainder within this many times the gradient's noise may be noise: it sums p + 1 derivatives,
# and the noise is only sampled.
_NOISE_MARGIN = 10

Search = core.LargeStepSearch | core.AdaptiveSearch


class TensorStep:
    """STEP 2, which the core takes; this turns its outcome into a `Step` or an ending."""

    def __init__(
        self, run: core.Run, oracle: Oracle, settings: Settings, test: core.Termination
    ) -> None:
        self._run, self._oracle, self._settings, self._test = run, oracle, settings, test
        window = settings.window
        # ℓ = 0 would make λ infinite. Every positive ℓ is then true too, so the search picks them.
        lipschitz = settings.lipschitz or None
        given = run, window.lower, window.upper, window.sigma, window.sigma_hat, lipschitz
        self.search: Search = (
            core.LargeStepSearch(*given)
            if settings.method in ("I", "II")
            else core.AdaptiveSearch(*given, settings.method == "auto")
        )
        self.largest_seen = 0.0  # A lower bound on the true ℓ.

    def __call__(self, sequence: Sequence) -> Step:
        search, goal = self.search, self._settings.tol or 0.0
        try:
            return self.read(
                search.step(sequence.point, sequence.v, sequence.A, goal), sequence.point
            )
        except core.LimitReached:
            if isinstance(search, core.AdaptiveSearch):
                self._test.remember(search.lowest())
            raise

    def read(self, found: core.LargeStep, last: core.Point) -> Step:
        """What the core found from the `last` iterate."""
        point, outcome = found.point, found.outcome
        if outcome == core.Outcome.not_finite:
            raise endings.not_finite(self._oracle.culprit(point), "the centre of a Taylor model")
        if self._settings.lipschitz == 0:
            self._check_polynomial(found, last)
        elif self._settings.lipschitz is not None and outcome != core.Outcome.small_gradient:
            self._check_lipschitz(found, self._settings.lipschitz)
        if isinstance(found, core.AdaptiveStep):
            return self._adaptive_step(found)
        if not point.finite:
            return Step(last)
        window, certified = self._settings.window, outcome == core.Outcome.accepted
        in_framework = certified or outcome == core.Outcome.small_gradient
        return Step(
            point,
            lam=found.lam if in_framework else math.nan,
            theta=window.lower / found.lipschitz,
            theta_upper=window.upper / found.lipschitz,
            lipschitz=found.lipschitz,
            length=found.length,
            certified=certified,
            subgradient=found.subgradient if certified else None,
        )

    def _adaptive_step(self, found: core.AdaptiveStep) -> Step:
        if found.outcome != core.Outcome.accepted:
            return Step(found.lowest)
        return Step(
            found.point,
            lam=found.lam,
            theta=0.0
            if found.lam >= found.guess
            else self._settings.window.lower / found.lipschitz,
            lipschitz=found.lipschitz,
            length=found.length,
            certified=True,
            subgradient=found.subgradient,
            guess=found.guess,
            lowest=found.lowest,
            eps=found.eps,
            multipliers=found.multipliers if self._run.is_constrained else None,
        )

    def _check_lipschitz(self, found: core.LargeStep, given: float) -> None:
        """Blame ℓ only for a remainder that errors in the derivatives do not explain."""
        failed, seen = found.outcome == core.Outcome.inequality_failed, found.seen
        if not found.point.finite:
            if failed:
                raise endings.lipschitz_too_small(given, math.inf)
            return
        if not (failed or seen > max(_CLEARLY_ABOVE * given, self.largest_seen)):
            return
        error = self._oracle.derivative_error * found.centre_gradient
        if self._is_error(found.remainder, error, found.point):
            return
        if failed:
            raise endings.lipschitz_too_small(given, seen)
        self.largest_seen = seen

    def _check_polynomial(self, found: core.LargeStep, start: core.Point) -> None:
        """ℓ = 0 says that the gradient's p-th differences vanish; over steps t they are ≤ ℓt^p.

        They decide, and not the remainder, which errors in the higher derivatives would fill.
        """
        p, end = self._settings.order, found.point
        if not (
            end.finite and found.remainder > self._oracle.derivative_error * found.centre_gradient
        ):
            return
        between = [self._run.evaluate(x) for x in np.linspace(start.x, end.x, p + 1)[1:-1]]
        points = [start, *between, end]
        if not all(point.finite for point in points):
            return
        difference = norm(np.diff([point.smooth_gradient for point in points], p, axis=0)[0])
        # The difference holds 2^p gradients, which may each have lost half their digits.
        steepest = max(norm(start.smooth_gradient), norm(end.smooth_gradient))
        error = math.sqrt(self._oracle.precision) * steepest + self._oracle.gradient_error
        if not any(self._is_error(difference / 2**p, error, point) for point in (start, end)):
            raise endings.lipschitz_not_zero(p, difference / (norm(end.x - start.x) / p) ** p)

    def _is_error(self, size: float, known_error: float, point: core.Point) -> bool:
        """Whether a known error, or the gradient's noise at the point, explains a vector's size."""
        if size <= known_error:
            return True
        return self._test.gradient_is_noise(point, size / _NOISE_MARGIN)
