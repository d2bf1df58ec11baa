"""Collects the rows of a trace, and the metrics of its epochs."""

from typing import Any

import numpy as np
import scipy.sparse

from .._base.backend import core
from .._base.types import VectorMap
from .._evidence.conditions import Point, Step
from .._evidence.result import Trace
from .framework import Sequence


def _stored(metric: core.Metric) -> Any:
    form = metric.stored()
    if not scipy.sparse.issparse(form):
        return form
    return scipy.sparse.csr_matrix(form + scipy.sparse.tril(form, -1).T)


class TraceRecorder:
    def __init__(self, has_box_l1: bool) -> None:
        self._has_box_l1 = has_box_l1
        self._rows: list[dict[str, Any]] = []
        self._sequences = 0  # Those that have a row of their own.
        self._metrics: list[Any] = []
        self._last_metric: core.Metric | None = None

    def add(
        self, point: Point, sequence: Sequence, step: Step | None, lift: VectorMap, **work: Any
    ) -> None:
        """`lift` leads to the user's coordinates, and `work` has the time, the counts and
        what concerns constraints.
        """
        if step and sequence.steps == 1:
            self._open_epoch(sequence.metric)
        step = step or Step(point)
        vectors = {"x": point.x, "v": sequence.v, "x_step": step.point.x, "w": step.w}
        if self._has_box_l1 or "multipliers" in work:
            vectors["jac"] = step.point.smooth_gradient
        self._rows.append(
            {name: lift(vector) for name, vector in vectors.items()}
            | {"lam": step.lam, "A": sequence.A, "eps": step.eps, "fun": point.value}
            | {"fun_step": step.point.value, "grad_norm": point.gradient_norm}
            | {"theta": step.theta, "theta_upper": step.theta_upper, "step_norm": step.length}
            | {"lipschitz": step.lipschitz, "certified": step.certified}
            | {"guess": step.guess, "epoch": max(self._sequences - 1, 0)}
            | work
        )

    def _open_epoch(self, metric: core.Metric | None) -> None:
        self._sequences += 1
        if metric:
            same = metric is self._last_metric
            self._metrics.append(self._metrics[-1] if same else _stored(metric))
            self._last_metric = metric

    def fields(self) -> dict[str, Any]:
        """Those of the result. A start that is not finite leaves no trace."""
        if not self._rows:
            return {}
        trace = Trace({name: np.array([row[name] for row in self._rows]) for name in self._rows[0]})
        return {"trace": trace} | ({"metrics": self._metrics} if self._metrics else {})
