"""What a run tells while it goes (trace, table, callback), and its limits."""

import inspect
import math
import time
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse
from scipy.optimize import OptimizeResult

from .._arguments.settings import Reporting
from .._base.backend import core
from .._base.box_l1 import BoxL1
from .._base.types import Array, UserFunction, VectorMap
from .._diagnostics import endings
from .._evidence.checksums import with_checksums
from .._evidence.conditions import Point, Step
from .._evidence.noise import NoiseSeen
from .._evidence.result import Result, Trace
from .framework import Sequence

_HEADER = "  iter                   value  |gradient|     lambda    nfev   nhev      time"


def _adapt_callback(callback: UserFunction) -> Callable[[OptimizeResult], None]:
    """Pick among SciPy's signatures, by SciPy's rule."""
    try:
        parameters = inspect.signature(callback).parameters
    except (TypeError, ValueError):  # Some built-in functions have no signature.
        return lambda state: callback(state.x)
    if set(parameters) == {"intermediate_result"}:
        return lambda state: callback(intermediate_result=state)
    required = [
        p
        for p in parameters.values()
        if p.default is p.empty and p.kind in (p.POSITIONAL_ONLY, p.POSITIONAL_OR_KEYWORD)
    ]
    if len(required) != 2:
        return lambda state: callback(state.x)

    def as_trust_constr(state: OptimizeResult) -> None:
        if callback(state.x.copy(), state):
            raise StopIteration

    return as_trust_constr


def trust_constr_fields(state: OptimizeResult) -> dict[str, Any]:
    """That method's own names for what a state or a result has."""
    return {"grad": state["jac"], "niter": state["nit"], "constr_violation": 0.0}


def _stored(metric: core.Metric) -> Any:
    form = metric.stored()
    if not scipy.sparse.issparse(form):
        return form
    return scipy.sparse.csr_matrix(form + scipy.sparse.tril(form, -1).T)


class Reporter:
    def __init__(self, reporting: Reporting, box_l1: BoxL1 | None = None) -> None:
        self._reporting, self._box_l1 = reporting, box_l1
        self._callback = None if reporting.callback is None else _adapt_callback(reporting.callback)
        self._started = time.perf_counter()
        self.deadline = self._started + reporting.maxtime
        self.nit = 0
        self._noise = NoiseSeen()
        self._rows: list[dict[str, Any]] = []
        self._iterates: list[Array] = []
        self._sequences = 0  # Those that have a row of their own.
        self._metrics: list[Any] = []
        self._last_metric: core.Metric | None = None
        # Set by the run: its coordinates, and its counts of evaluations and models.
        self.lift: VectorMap = np.copy
        self.counts: Callable[[], dict[str, int]] = dict
        # Set while a run's norm is not the user's, so that `lift` does not carry gradients.
        self.as_users: Callable[[Point], Point] | None = None
        self._shown: Sequence | None = None  # The last row's. Such a run leaves it as it is.

    def may_iterate(self) -> bool:
        in_time = time.perf_counter() <= self.deadline
        return self.nit < self._reporting.maxiter and in_time and self.calls_left() > 0

    def check_limits(self) -> None:
        if not self.may_iterate():
            raise self.limit_reached()

    def calls_left(self) -> float:
        most = self._reporting.maxfun
        return most - self.counts()["nfev"] if most < math.inf else most

    def limit_reached(self) -> endings.Stop:
        if self.nit >= self._reporting.maxiter and time.perf_counter() <= self.deadline:
            return endings.maxiter(self._reporting.maxiter)
        return (
            endings.maxtime() if self.calls_left() > 0 else endings.maxfun(self._reporting.maxfun)
        )

    def start(self, point: Point, sequence: Sequence) -> None:
        if self._reporting.disp:
            print(_HEADER)
        self._keep(point, sequence, None)

    def record(self, point: Point, sequence: Sequence, step: Step | None = None) -> None:
        """An iteration ended at `point`. `step` is its step of the framework, if it had one."""
        self.nit += 1
        point, lift = self._keep(point, sequence, step)
        if self._callback is None:
            return
        x, jac = lift(point.x), lift(point.smooth_gradient)
        state = OptimizeResult(x=x, fun=point.value, jac=jac, nit=self.nit, **self.counts())
        state.update(
            optimality=point.gradient_norm, execution_time=time.perf_counter() - self._started
        )
        state.update(trust_constr_fields(state))
        try:
            self._callback(state)
        except StopIteration:
            raise endings.callback() from None

    def _keep(self, point: Point, sequence: Sequence, step: Step | None) -> tuple[Point, VectorMap]:
        """Returns the point as it is shown, with the map from it to the user's coordinates."""
        reporting, lift = self._reporting, self.lift
        if reporting.return_all:
            self._iterates.append(lift(point.x))
        if self.as_users and (reporting.trace or reporting.disp or self._callback):
            # A step that was certified in another norm is no evidence in the user's.
            point, step, lift = self.as_users(point), None, np.copy
            sequence = self._shown or Sequence("I", point, point.x)
        self._shown = sequence
        self._noise.add(point, step, sequence.previous)
        if step and sequence.steps == 1:
            self._open_epoch(sequence.metric)
        if reporting.trace or reporting.disp:
            self._add_row(point, sequence, step or Step(point), lift)
        return point, lift

    def _open_epoch(self, metric: core.Metric | None) -> None:
        self._sequences += 1
        if metric and self._reporting.trace:
            same = metric is self._last_metric
            self._metrics.append(self._metrics[-1] if same else _stored(metric))
            self._last_metric = metric

    def _add_row(self, point: Point, sequence: Sequence, step: Step, lift: VectorMap) -> None:
        counts, seconds = self.counts(), time.perf_counter() - self._started
        if self._reporting.disp:
            lam = "" if math.isnan(step.lam) else f"{step.lam:.2e}"
            print(
                f"{self.nit:6d} {point.value:23.15e} {point.gradient_norm:11.3e} {lam:>10} "
                f"{counts['nfev']:7d} {counts['nhev']:6d} {seconds:8.3f}s",
                flush=True,
            )
        if self._reporting.trace:
            vectors = {
                "x": point.x,
                "v": sequence.v,
                "x_step": step.point.x,
                "w": step.w,
            }
            if self._box_l1:
                vectors["jac"] = step.point.smooth_gradient
            self._rows.append(
                {name: lift(vector) for name, vector in vectors.items()}
                | {"lam": step.lam, "A": sequence.A, "eps": step.eps, "fun": point.value}
                | {"fun_step": step.point.value, "grad_norm": point.gradient_norm}
                | {"theta": step.theta, "theta_upper": step.theta_upper, "step_norm": step.length}
                | {"lipschitz": step.lipschitz, "certified": step.certified, "time": seconds}
                | {"guess": step.guess, "epoch": max(self._sequences - 1, 0)}
                | counts
            )

    def result(
        self,
        stop: endings.Stop,
        point: Point,
        x0: Array,
        certificate: dict[str, Any],
        **fields: Any,
    ) -> Result:
        message = stop.words(point.gradient_norm)
        if self._reporting.disp:
            print(message, flush=True)
        trace = None
        if self._rows:
            trace = Trace(
                {name: np.array([row[name] for row in self._rows]) for name in self._rows[0]}
            )
        if self._reporting.return_all:
            fields["allvecs"] = self._iterates
        if self._metrics:
            fields["metrics"] = self._metrics
        distance = core.distance(point.x, x0)
        jac = point.smooth_gradient.copy() if point.gradient.size else np.full(len(x0), np.nan)
        active, flat = np.zeros(len(x0), int), np.zeros(len(x0), bool)
        if stop.flat:
            flat[stop.flat] = True
        if box_l1 := self._box_l1:
            active = box_l1.active_mask(point.x, jac) if box_l1.is_bounded else active
            certificate = certificate | {
                "lower": box_l1.lower,
                "upper": box_l1.upper,
                "l1": box_l1.l1,
            }
        result = Result(
            x=point.x.copy(),
            fun=point.value,
            jac=jac,
            optimality=point.gradient_norm,
            active_mask=active,
            flat_mask=flat,
            certificate={"grad_error": 0.0, "noise": self._noise.largest}
            | certificate
            | {"grad_norm": point.gradient_norm, "distance": distance}
            | {"valid": certificate["valid"] and self._noise.convex},
            success=stop.status == 0,
            status=stop.status,
            message=message,
            nit=self.nit,
            trace=trace,
            **self.counts(),
            **fields,
        )
        return with_checksums(result)
