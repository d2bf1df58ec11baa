"""Hands each iterate to whatever the user asked for, and makes the result."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from .._arguments.settings import Reporting
from .._base.backend import core
from .._base.box_l1 import BoxL1
from .._base.types import Array, VectorMap
from .._diagnostics import endings
from .._evidence.checksums import with_checksums
from .._evidence.conditions import PlainPoint, Point, Step
from .._evidence.noise import NoiseSeen
from .._evidence.result import Result
from .budget import Budget
from .callbacks import adapt_callback, trust_constr_fields
from .constraint_fields import RowsAt
from .framework import Sequence
from .trace import TraceRecorder

_HEADER = "  iter                   value  |gradient|     lambda    nfev   nhev      time"


class Reporter:
    def __init__(self, reporting: Reporting, box_l1: BoxL1 | None = None) -> None:
        self.budget, self._disp, self._box_l1 = Budget(reporting), reporting.disp, box_l1
        self._callback = (
            None
            if reporting.callback is None
            else adapt_callback(reporting.callback, reporting.prefers_state)
        )
        self._trace = TraceRecorder(box_l1 is not None) if reporting.trace else None
        self._iterates: list[Array] | None = [] if reporting.return_all else None
        self._noise = NoiseSeen()
        self.lift: VectorMap = np.copy  # Set by each run: from its coordinates to the user's.
        # Set while a run's norm is not the user's, so that `lift` does not carry gradients.
        self.as_users: Callable[[Point], Point] | None = None
        self.rows: RowsAt | None = None  # If there are constraints.
        # Method "auto" with constraints has no sequence of the framework, and there a rise of Φ is
        # no sign of noise.
        self.is_sqp = False
        self._shown: Sequence | None = None  # The last row's. Such a run leaves it as it is.

    def start(self, point: Point, sequence: Sequence) -> None:
        if self._disp:
            print(_HEADER)
        self._keep(point, sequence, None)

    def record(self, point: Point, sequence: Sequence, step: Step | None = None) -> None:
        """An iteration ended at `point`. `step` is its step of the framework, if it had one."""
        budget = self.budget
        budget.nit += 1
        point, lift = self._keep(point, sequence, step)
        if self._callback is None:
            return
        x, jac = lift(point.x), lift(point.smooth_gradient)
        state = OptimizeResult(x=x, fun=point.value, jac=jac, nit=budget.nit, **budget.counts())
        state.update(optimality=point.gradient_norm, execution_time=budget.seconds())
        if self.rows:  # The point of a fit in other coordinates must be the user's.
            shown = point if lift is np.copy else PlainPoint(x, jac, point.value)
            state.update(self.rows.fields(shown))
        state.update(trust_constr_fields(state))
        try:
            self._callback(state)
        except StopIteration:
            raise endings.callback() from None

    def _keep(self, point: Point, sequence: Sequence, step: Step | None) -> tuple[Point, VectorMap]:
        """Returns the point as it is shown, with the map from it to the user's coordinates."""
        budget, lift = self.budget, self.lift
        if self._iterates is not None:
            self._iterates.append(lift(point.x))
        if self.as_users and (self._trace or self._disp or self._callback):
            # A step that was certified in another norm is no evidence in the user's.
            point, step, lift = self.as_users(point), None, np.copy
            sequence = self._shown or Sequence("I", point, point.x)
        elif self.is_sqp:
            sequence = self._shown or sequence
        self._shown = sequence
        if not self.is_sqp:
            self._noise.add(point, step, sequence.previous)
        if self._trace:
            more = self.rows.columns(point, step) if self.rows and self.rows.run else {}
            self._trace.add(
                point, sequence, step, lift, time=budget.seconds(), **budget.counts(), **more
            )
        if self._disp:
            counts = budget.counts()
            lam = "" if step is None or math.isnan(step.lam) else f"{step.lam:.2e}"
            print(
                f"{budget.nit:6d} {point.value:23.15e} {point.gradient_norm:11.3e} {lam:>10} "
                f"{counts['nfev']:7d} {counts['nhev']:6d} {budget.seconds():8.3f}s",
                flush=True,
            )
        return point, lift

    def result(
        self,
        stop: endings.Stop,
        point: Point,
        x0: Array,
        certificate: dict[str, Any],
        fields: dict[str, Any],
    ) -> Result:
        """Completes the `certificate`, and keeps it."""
        x, norm, jac = point.x.copy(), point.gradient_norm, point.smooth_gradient
        jac = jac.copy() if jac.size else np.full(len(x), np.nan)
        active, flat = np.zeros(len(x), int), np.zeros(len(x), bool)
        if stop.flat:
            flat[stop.flat] = True
        certificate.setdefault("grad_error", 0.0)
        certificate["grad_norm"], certificate["distance"] = norm, core.distance(x, x0)
        certificate["noise"], certificate["findings"] = self._noise.largest, stop.findings
        certificate["valid"] &= self._noise.convex
        if box_l1 := self._box_l1:
            active = box_l1.active_mask(x, jac) if box_l1.is_bounded else active
            certificate.update(lower=box_l1.lower, upper=box_l1.upper, l1=box_l1.l1)
        result = Result(
            x=x,
            fun=point.value,
            jac=jac,
            optimality=norm,
            active_mask=active,
            flat_mask=flat,
            certificate=certificate,
            success=stop.status == 0,
            status=stop.status,
            message=stop.words(norm),
            nit=self.budget.nit,
            trace=None,
        )
        result.update(self.budget.counts() | fields)
        if self.rows:
            result.update(self.rows.fields(point))
        if self._disp:
            print(result["message"], flush=True)
        if self._iterates is not None:
            result["allvecs"] = self._iterates
        if self._trace:
            result.update(self._trace.fields())
        return with_checksums(result)
