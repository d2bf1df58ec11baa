"""Whether a run is getting anywhere, and when it is worth the cost of the success test."""

import math

from .._base.backend import core
from .._base.oracle import ACCURACY

# An iteration makes progress if Φ falls visibly, or the gradient to this share of its least.
_PROGRESS = 0.7
# A run that makes none gets its patience doubled this often.
_MOST_DOUBLINGS = 7
# A run is crawling after so many iterations in which only Φ fell. That may be as near as the
# curvature's error allows, so it is tested then, and each time that the count doubles.
_CRAWL = 16
# After a test, the next is due when an iteration gains this share of what the last one gained, or
# when the gradient has fallen by what should be enough, which is at most to this share too.
_SPACING = 1e-4


class Progress:
    def __init__(self, patience: int, first_test: float) -> None:
        """`first_test` is the gradient norm at which the first test is due."""
        self._patience, self._doublings = patience, 0
        self._value = self._norm = math.inf  # The records to beat.
        self._idle = self._slow = 0  # Iterations since any record, and since the gradient's.
        self._gain = math.inf
        self._due_norm, self._due_gain = first_test, 0.0

    def observe(self, point: core.Point, tie: float) -> None:
        flatter, gain = point.gradient_norm < _PROGRESS * self._norm, self._value - point.value
        self._slow = 0 if flatter else self._slow + 1
        self._idle += 1
        if gain > tie:
            self._gain = gain
        if flatter or gain > tie:
            self._value = min(self._value, point.value)
            self._norm, self._idle = min(self._norm, point.gradient_norm), 0

    @property
    def stalled(self) -> bool:
        return self._idle >= self._patience << self._doublings

    def wait_longer(self) -> bool:
        self._doublings += 1
        return self._doublings <= _MOST_DOUBLINGS

    def test_is_due(self, point: core.Point) -> bool:
        crawling = self._slow >= _CRAWL and self._slow.bit_count() == 1
        return crawling or point.gradient_norm <= self._due_norm or self._gain < self._due_gain

    def note_test(self, point: core.Point, error: float) -> None:
        share = max(ACCURACY / 2 / max(error, ACCURACY), _SPACING)
        self._due_norm = min(self._due_norm, share * point.gradient_norm)
        self._due_gain = _SPACING * self._gain if error < _SPACING else 0.0
