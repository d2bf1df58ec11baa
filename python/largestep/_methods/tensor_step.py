"""The paper's tensor step, which methods I and II and the safety net of `auto` take."""

import math

import numpy as np

from .._arguments.settings import Settings
from .._base.backend import core
from .._base.source import Source
from .._evidence.conditions import Step
from .._stopping import endings
from .._stopping.judge import Judge
from .framework import Sequence


class TensorStep:
    """STEP 2, which the core takes; this turns its outcome into a `Step` or an ending."""

    def __init__(self, run: core.Run, source: Source, settings: Settings, judge: Judge) -> None:
        self._source, self._settings, self._judge = source, settings, judge
        window = settings.window
        self._search = core.LargeStepSearch(
            run, window.lower, window.upper, window.sigma, window.sigma_hat, settings.lipschitz
        )
        self.largest_seen = 0.0  # A lower bound on the true ℓ.

    def __call__(self, sequence: Sequence) -> Step:
        found = self._search.step(sequence.point, sequence.v, sequence.A, self._judge.gradient_goal)
        point, outcome = found.point, found.outcome
        if outcome == core.Outcome.not_finite:
            raise endings.not_finite(self._source.culprit(point), "the centre of a Taylor model")
        if self._settings.lipschitz is not None and outcome != core.Outcome.small_gradient:
            self._check_lipschitz(found, self._settings.lipschitz)
        if not point.finite:
            return Step(sequence.point)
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
        )

    def _check_lipschitz(self, found: core.LargeStep, given: float) -> None:
        """Blame ℓ only for a remainder that errors in the derivatives do not explain."""
        failed, p = found.outcome == core.Outcome.inequality_failed, self._settings.order
        if not found.point.finite:
            if failed:
                raise endings.lipschitz_too_small(given, math.inf)
            return
        seen = float(math.factorial(p) * found.remainder / np.float64(found.length) ** p)
        if seen <= max(1.01 * given, self.largest_seen) and not failed:
            return
        if found.remainder <= self._source.derivative_error * found.centre_gradient:
            return
        if self._judge.at(found.point).gradient_is_noise(found.remainder / 10):
            return
        if failed:
            raise endings.lipschitz_too_small(given, seen)
        self.largest_seen = seen
