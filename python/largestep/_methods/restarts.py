"""When a method starts a new sequence, and in which metric."""

import scipy.sparse

from .._arguments.metric import not_positive_definite
from .._arguments.settings import Settings
from .._base.backend import core
from .._base.oracle import Oracle
from .._diagnostics import endings
from .framework import Sequence
from .tensor_step import Search

# A sequence ends once the gradient has fallen to this share of the one that it started with.
_RESTART_FALL = 0.1


class Restarts:
    def __init__(self, run: core.Run, oracle: Oracle, settings: Settings, search: Search) -> None:
        self._oracle, self._search = oracle, search
        self._enabled, form = settings.restart, settings.metric
        self._from_hessian = isinstance(form, str)
        self._given = None
        if form is not None and not self._from_hessian:
            sparse = scipy.sparse.issparse(form)
            parts = (form.data, form.indices, form.indptr) if sparse else form
            self._given = core.given_metric(run, parts)
            if self._given is None:
                raise not_positive_definite()
        self._level: float | None = None

    def _size(self, point: core.Point) -> float:
        """In a norm that all sequences share, so that their number is bounded."""
        return self._given.dual_norm(point.gradient) if self._given else point.gradient_norm

    def prepare(self, sequence: Sequence, at_best: bool) -> None:
        """Before each step. `at_best` says that no earlier iterate is lower than the last."""
        if self._level is None:
            self._begin(sequence)
        elif (
            self._enabled and at_best and self._size(sequence.point) <= _RESTART_FALL * self._level
        ):
            self.restart(sequence)

    def would_help(self, sequence: Sequence) -> bool:
        """After a failed step, whose cause may be a metric or a v that no longer suits."""
        return self._enabled and sequence.steps > 0

    def restart(self, sequence: Sequence) -> None:
        sequence.restart()
        self._begin(sequence)

    def _begin(self, sequence: Sequence) -> None:
        point, metric = sequence.point, self._given
        if self._from_hessian and (metric := self._search.hessian_metric(point)) is None:
            if sequence.metric is None:
                raise endings.not_finite(self._oracle.culprit(point), "x0, where the metric is")
            metric = sequence.metric
        self._search.restart(metric)
        sequence.metric, self._level = metric, self._size(point)
