"""The tapes of a function as the oracle of one solve."""

import dataclasses
import math
from typing import Any

from .._base.backend import core
from .._base.box_l1 import BoxL1
from .._base.oracle import Oracle
from .._base.types import Array
from .._oracles.user_functions import Derivatives
from .objective import Recorded
from .recorder import Recorder


def missing_orders(given: Derivatives) -> list[bool]:
    """For orders 1 to 4: whether the user has not supplied that derivative."""
    return [
        not given.has_gradient,
        given.hessp is None and not callable(given.hess),
        given.deriv3 is None and given.tensors is None,
        given.deriv4 is None and given.tensors is None,
    ]


class TapeOracle(Oracle):
    def __init__(self, recorder: Recorder, branches: core.Branches, box_l1: BoxL1 | None) -> None:
        self.box_l1, self._recorder, self._branches = box_l1, recorder, branches
        self._function = Recorded(recorder, branches, recorder.record_in_run)
        # Otherwise the run needs an oracle that calls the user's derivatives beside these.
        self.is_complete = all(missing_orders(recorder.given))

    @classmethod
    def of(
        cls, recorder: Recorder, box_l1: BoxL1 | None, earlier: Recorded | None
    ) -> "TapeOracle | None":
        """None if the function is not finite at the start."""
        x0 = recorder.x0
        if earlier is not None:
            oracle = cls(recorder, earlier._branches, box_l1)
            if recorder.still_holds(oracle._function._tapes, x0):
                return oracle
        tape = recorder.record_start()
        return None if tape is None else cls(recorder, core.Branches(tape), box_l1)

    def smooth_part(self) -> core.Oracle:
        return core.TapeOracle(self._branches, self._recorder.record_in_run)

    def culprit(self, point: core.Point) -> str:
        return "A derivative of fun" if math.isfinite(point.value) else "fun"

    def confirm(self, x: Array, is_stuck: bool = False) -> None:
        """Raises a RecordingError unless the user's function agrees with the tapes at x."""
        if is_stuck and self.is_complete:
            self._recorder.require_smooth(self._function._tapes, x)
        self._recorder.confirm(self._function._tapes, x)

    def derivatives(self) -> Derivatives:
        """The user's, with those that are missing from the tapes."""
        given, f = self._recorder.given, self._function
        by_order: list[dict[str, Any]] = [
            {"jac": lambda x, *_: f.gradient(x), "library": "numpy"},
            {
                "hess": lambda x, *_: f.hessian(x),
                "hessp": lambda x, h, *_: f.hessp(x, h),
                "automatic_hessian": True,
            },
            {"deriv3": lambda x, h, *_: f.deriv3(x, h)},
            {"deriv4": lambda x, h, *_: f.deriv4(x, h)},
        ]
        missing = zip(by_order, missing_orders(given), strict=True)
        filled = {name: new for ours, lacks in missing if lacks for name, new in ours.items()}
        return dataclasses.replace(given, **filled)
