"""The work that a solve has done, and the user's limits on it."""

import math
import time
from collections.abc import Callable

from .._arguments.settings import Reporting
from .._diagnostics import endings

# Gives the fields of `Result` that count evaluations and models.
Counts = Callable[[], dict[str, int]]


class Budget:
    def __init__(self, limits: Reporting) -> None:
        self._limits, self._started = limits, time.perf_counter()
        self.nit = 0
        self.counts: Counts = dict
        self.can_interrupt = limits.maxtime < math.inf or limits.maxfun < math.inf

    def count_with(self, counts: Counts) -> None:
        """A new run begins, whose counts go on from those of the last."""
        earlier = self.counts()

        def totals() -> dict[str, int]:
            return {name: n + earlier.get(name, 0) for name, n in counts().items()}

        self.counts = totals if earlier else counts

    def charge(self, calls: int, seconds: float) -> None:
        """For work that came before the first run."""
        self._started -= seconds
        if calls:
            self.count_with(lambda: {"nfev": calls})

    def seconds(self) -> float:
        return time.perf_counter() - self._started

    def seconds_left(self) -> float:
        return self._limits.maxtime - self.seconds()

    def calls_left(self) -> float:
        most = self._limits.maxfun
        return most - self.counts()["nfev"] if most < math.inf else most

    def may_iterate(self) -> bool:
        return self.nit < self._limits.maxiter and (
            not self.can_interrupt or (self.seconds_left() >= 0 and self.calls_left() > 0)
        )

    def check(self) -> None:
        if not self.may_iterate():
            raise self.limit_reached()

    def limit_reached(self) -> endings.Stop:
        if self.nit >= self._limits.maxiter and self.seconds_left() >= 0:
            return endings.maxiter(self._limits.maxiter)
        return endings.maxtime() if self.calls_left() > 0 else endings.maxfun(self._limits.maxfun)
