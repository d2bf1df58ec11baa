"""`record`, and the objective that it returns."""

import functools
from typing import Any

from numpy.typing import ArrayLike

from .._base import validate
from .._base.backend import core
from .._base.machine import default_threads, require_memory
from .._base.types import Array, UserFunction
from .._oracles.user_functions import Derivatives, quiet_numpy
from ..objectives import Objective
from .errors import Obstacle, place_of
from .recorder import Recorder


def _record_at(recorder: Recorder, x: Array, *_: Any) -> core.Tape | None:
    try:
        with quiet_numpy():
            return recorder.record(x)
    finally:
        recorder.failure = None  # It says nothing of the next point.


class Recorded(Objective):
    """A function with the derivatives of its tapes."""

    def __init__(self, recorder: Recorder, branches: core.Branches, on_new_branch: Any) -> None:
        self._recorder, self._branches, self.dim = recorder, branches, len(recorder.x0)
        self._tapes = core.TapeOracle(branches, on_new_branch)
        if recorder.box:
            self._tapes.set_box_l1(recorder.box.compiled)

    def value(self, x: ArrayLike) -> float:
        return self._tapes.value(self._point("x", x), self._recorder.threads)

    def gradient(self, x: ArrayLike) -> Array:
        return self._tapes.gradient(self._point("x", x), self._recorder.threads)

    def hessian(self, x: ArrayLike) -> Array:
        require_memory(self.dim, "Use hessp; solve() does so by itself.", copies=3)
        return self._tapes.hessian(self._point("x", x), self._recorder.threads)

    def _derivative(self, order: int, x: ArrayLike, h: ArrayLike) -> Array:
        point, direction = self._point("x", x), self._point("h", h)
        return self._tapes.derivative(order, point, direction, self._recorder.threads)

    def lipschitz(self, order: int) -> None:
        validate.integer("order", order, 1, 4)

    def __reduce__(self) -> tuple[Any, ...]:
        return record, (self._recorder.given.fun, self._recorder.x0, self._recorder.given.args)


def record(fun: UserFunction, x0: ArrayLike, args: Any = ()) -> Objective:
    """Record a plain NumPy function, to get its exact derivatives of orders 1 to 4.

    Parameters
    ----------
    fun : callable
        `fun(x, *args)` returns a number. Do not change its data while the objective is in use.
    x0 : array_like
        The point at which to record it, and the start of `solve` unless that is given another.

    Returns
    -------
    Objective
        With `value`, `gradient`, `hessian`, `hessp`, `deriv3` and `deriv4`. They hold at any x:
        where `fun` takes another branch, it is recorded again.

    Raises
    ------
    RecordingError
        If `fun` cannot be recorded. The message has the line and a remedy.
    """
    if not callable(fun):
        raise TypeError(f"fun must be callable, not {fun!r}.")
    start = validate.vector("x0", x0).copy()
    given = Derivatives(fun, args if isinstance(args, tuple) else (args,))
    recorder = Recorder(given, start, None, default_threads())
    if (tape := _record_at(recorder, start)) is None:
        raise Obstacle(place_of(fun), "it is not finite at x0", "Start inside its domain.").error()
    return Recorded(recorder, core.Branches(tape), functools.partial(_record_at, recorder))
