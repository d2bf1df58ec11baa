"""Methods I and II: the framework around the paper's tensor step."""

import math
from typing import NoReturn

import numpy as np

from . import _endings
from ._backend import core
from ._framework import Sequence, Step, run_framework
from ._monitor import Monitor
from ._settings import Settings
from ._source import Source
from ._stopping import Judge
from ._types import Array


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
            raise _endings.not_finite(self._source.culprit(point), "the centre of a Taylor model")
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
                raise _endings.lipschitz_too_small(given, math.inf)
            return
        seen = float(math.factorial(p) * found.remainder / np.float64(found.length) ** p)
        if seen <= max(1.01 * given, self.largest_seen) and not failed:
            return
        if found.remainder <= self._source.derivative_error * found.centre_gradient:
            return
        if self._judge.probes.gradient_is_noise(found.point, np.empty(0), found.remainder / 10):
            return
        if failed:
            raise _endings.lipschitz_too_small(given, seen)
        self.largest_seen = seen


class TensorMethod:
    def __init__(
        self, run: core.Run, source: Source, settings: Settings, start: core.Point, v0: Array
    ) -> None:
        self._run, self._name = run, settings.method
        # Momentum makes Φ and the gradient rise and fall in waves, longest at order 1.
        patience = 100 if settings.order == 1 else 10
        self.judge = Judge(run, source, start, settings.tol, patience)
        self.judge.next_estimate = 1e-4 * start.gradient_norm
        self.sequence = Sequence(settings.method, start, v0)
        self.tensor_step = TensorStep(run, source, settings, self.judge)

    def run(self, monitor: Monitor) -> NoReturn:
        def stop_if_done(sequence: Sequence) -> None:
            self.judge.remember(sequence.point)
            # The chord costs an evaluation, so it is tried only at iterations 1, 2, 4, 8, ...
            chord_is_due = monitor.nit.bit_count() == 1
            if self._run.seen_nonconvex or (
                chord_is_due and self.judge.probes.bulges(sequence.point)
            ):
                raise _endings.not_convex(self._name)
            self.judge.review(sequence.point)
            monitor.check_limits()

        def find_step(sequence: Sequence) -> Step:
            step = self.tensor_step(sequence)
            while not step.certified:
                if self._run.seen_nonconvex:
                    raise _endings.not_convex(self._name)
                self._end_at(step, monitor)
                step = self.tensor_step(sequence)
            self.judge.remember(step.point)
            return step

        run_framework(self.sequence, stop_if_done, find_step, monitor.record)

    def _end_at(self, step: Step, monitor: Monitor) -> None:
        """Judge a point outside the framework; if the run ends there, it is the last iterate.

        Returns only if refined finite differences make another search worthwhile.
        """
        try:
            self.judge.review(step.point, near=True, failed=True)
        except _endings.Stop:
            if self.judge.best is step.point and step.point is not self.sequence.point:
                self.sequence.advance(step)
                monitor.record(step.point, self.sequence, step)
            raise
        self.sequence.point = self._run.evaluate(self.sequence.point.x)
