"""The paper's frameworks I and II. They are one loop: II is I started at A₀ = 1, with A = 1/γ."""

from collections.abc import Callable
from typing import Any, NoReturn

from .._base.backend import core
from .._base.types import Array
from .._evidence.conditions import Step, increment


class Sequence:
    """The state (x_k, v_k, A_k) of the framework."""

    def __init__(self, method: str, start: Any, v0: Array) -> None:
        # `previous` is the x_k of the last step. "auto" may put a lower point for `point`.
        self.point = self.previous = self._reached = start
        self.v = self._v0 = v0
        self.A = self._A0 = 1.0 if method == "II" else 0.0
        self._first_value = self._certified_value = start.value
        self._certified_A = self._compared = self.A

    def advance(self, step: Step) -> None:
        """STEP 3."""
        if self.point is not self._reached:
            self._compared += self.A
        if step.lam > 0:
            a = float(increment(step.lam, self.A))
            self.A += a
            self.v = self.v - a * step.w
        self.previous, self.point, self._reached = self.point, step.point, step.point
        if step.certified:
            self._certified_value, self._certified_A = step.point.value, self.A

    def certificate(self, x0: Array, value: float) -> dict[str, float]:
        """What `Result.gap_bound` needs of the last certified step, for a point of this value."""
        return {
            "weight": self._certified_A - self._A0,
            "fall": self._first_value - self._certified_value if self._A0 else 0.0,
            "compared": self._compared,
            "excess": value - self._certified_value,
            "v_distance": core.distance(self._v0, x0),
        }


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
        record(step.point, sequence, step)  # STEP 4
