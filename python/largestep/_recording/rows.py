"""The tapes of a constraint."""

from typing import Any

import numpy as np

from .._base.backend import core
from .._base.types import Array
from .._oracles.constraint_functions import RowsFunction
from .._oracles.user_functions import Derivatives
from .recorder import Recorder


class RowsRecorder(Recorder):
    """Checks a generic sum of the rows, in which no error of one can cancel another's."""

    def __init__(self, function: RowsFunction, x0: Array, threads: int) -> None:
        super().__init__(Derivatives(function.fun, function.args), x0, function.box, threads)
        self.function, self.name = function, function.name
        self._weights = np.abs(core.generic_vector(function.size))

    def _number(self, returned: Any) -> float:
        if self.function.size == 1 and isinstance(returned, float):
            return returned * float(self._weights[0])
        return float(self._weights @ self.function.read(returned))

    def _prepare(self, tape: core.Tape) -> None:
        tape.set_weights(self._weights)

    def attach(self) -> None:
        """Gives the function its tapes, unless it is not finite at the start."""
        self._tapes = None
        if (tape := self.record_start()) is not None:
            branches = core.Branches(tape)
            self._tapes = core.TapeOracle(branches, self.record_in_run)
            self.function.tapes = core.Rows.of_tapes(branches, self.record_in_run)

    def detach(self) -> None:
        """The core's objects lead back here, where the collector cannot follow."""
        self._tapes = self.function.tapes = self.failure = None

    def confirm_answer(self, x: Array) -> None:
        if self._tapes is not None:
            self.confirm(self._tapes, x)
