"""The framework's one loop. The paper's II is its I started at A₀ = 1, with A = 1/γ."""

from collections.abc import Callable
from typing import Any, NoReturn

from .._base.backend import core
from .._base.types import Array
from .._evidence.conditions import Step, weight


class Sequence:
    """The state (x_k, v_k, A_k) of the framework."""

    def __init__(self, method: str, start: Any, v0: Array) -> None:
        # `previous` is the x_k of the last step. "auto" may put a lower point for `point`.
        self.point = self.previous = start
        self.metric: core.Metric | None = None  # None is the Euclidean one.
        self._A0 = 1.0 if method == "II" else 0.0
        self._begin(v0)
        self._certify()

    def _begin(self, v0: Array) -> None:
        self.v = self._v0 = v0
        self.A = self._compared = self._A0
        self.steps = 0
        self._reached, self._first_value, self._rises = self.point, self.point.value, 0.0

    def restart(self) -> None:
        """A new sequence from the last iterate. The old certificate stands until it has its own."""
        self._begin(self.point.x)

    def advance(self, step: Step) -> None:
        """STEP 3."""
        if self.point is not self._reached:
            self._compared += self.A
        if step.lam > 0:
            a = weight(step.lam, step.guess, self.A)
            self.A += a
            self.v = self.v - a * (self.metric.solve(step.w) if self.metric else step.w)
        self.previous, self.point = self.point, step.lowest or step.point
        self._reached = self.point
        self.steps += 1
        if step.lowest:  # Of two values that tie, it may have the higher.
            least = min(self.previous.value, step.point.value)
            self._rises += self.A * max(self.point.value - least, 0)
            self._compared += self.A
        if step.certified:
            self._certify()

    def _certify(self) -> None:
        value = self.point.value
        fall = self._first_value - value if self._A0 else 0.0
        self._certified = value, self._v0
        self._bound = {"weight": self.A - self._A0, "fall": fall, "compared": self._compared}
        if self._rises:
            self._bound["rises"] = self._rises
        if self.metric:
            self._bound["stretch"] = self.metric.norm_bound

    def certificate(self, x0: Array, value: float) -> dict[str, float]:
        """What `Result.gap_bound` needs of the last certified step, for a point of this value."""
        certified, v0 = self._certified
        return self._bound | {"excess": value - certified, "v_distance": core.distance(v0, x0)}


def run_framework(
    sequence: Sequence,
    stop_if_done: Callable[[Sequence], None],
    find_step: Callable[[Sequence], Step],
    record: Callable[[Any, Sequence, Step], None],
) -> NoReturn:
    """Runs until one of the three functions raises `Stop`."""
    while True:
        stop_if_done(sequence)  # STEP 1
        step = find_step(sequence)  # STEP 2
        sequence.advance(step)  # STEP 3
        record(sequence.point, sequence, step)  # STEP 4
