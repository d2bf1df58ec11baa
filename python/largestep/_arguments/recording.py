"""Runs a task on the tapes of a problem's function or, if those fail, with differences."""

import time
import warnings
from collections.abc import Callable
from typing import TypeVar

from .._recording.errors import RecordingError, RecordingWarning
from .._recording.objective import Recorded
from .._recording.oracle import TapeOracle
from .._recording.recorder import Recorder
from .problem import Problem

_Outcome = TypeVar("_Outcome")
_CALLER = 3  # The user's frame, above this one and the public function.


def run_recorded(problem: Problem, threads: int, task: Callable[[Problem], _Outcome]) -> _Outcome:
    """The task must confirm the tapes at its last point. If they fail, it starts again from x0.

    Its points so far may be those of a wrong tape, and so are no better a start.
    """
    if problem.to_record is None:
        return task(problem)
    started, box_l1 = time.perf_counter(), problem.box_l1
    earlier = problem.to_record if isinstance(problem.to_record, Recorded) else None
    given = problem.derivatives if earlier is None else earlier._recorder.given
    recorder = Recorder(
        given, problem.x0, box_l1 if box_l1 and box_l1.is_bounded else None, threads
    )
    try:
        if tapes := TapeOracle.of(recorder, box_l1, earlier):
            seconds = time.perf_counter() - started
            return task(
                Problem(tapes.derivatives(), problem.x0, None, box_l1, None, tapes, 0, seconds)
            )
    except RecordingError as error:
        if error is not recorder.failure:
            raise
        warnings.warn(f"{error} Finite differences are used.", RecordingWarning, _CALLER)
    seconds = time.perf_counter() - started
    return task(Problem(given, problem.x0, None, box_l1, None, None, recorder.calls, seconds))
