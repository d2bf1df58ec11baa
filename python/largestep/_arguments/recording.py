"""Runs a task on the tapes of a problem's functions or, if those fail, with differences."""

import time
import warnings
from collections.abc import Callable
from dataclasses import replace
from typing import TypeVar

from .._evidence.result import Result
from .._recording.errors import RecordingError, RecordingWarning
from .._recording.objective import Recorded
from .._recording.oracle import TapeOracle
from .._recording.recorder import Recorder
from .._recording.rows import RowsRecorder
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
    box = box_l1 if box_l1 and box_l1.is_bounded else None
    recorder, plain = (
        Recorder(given, problem.x0, box, threads),
        Problem(given, problem.x0, box_l1=box_l1, constraints=problem.constraints),
    )
    try:
        if tapes := TapeOracle.of(recorder, box_l1, earlier):
            seconds = time.perf_counter() - started
            return task(
                replace(plain, derivatives=tapes.derivatives(), tapes=tapes, seconds_used=seconds)
            )
    except RecordingError as error:
        if error is not recorder.failure:
            raise
        # Its frames lead back to it through the core, where the collector cannot follow.
        recorder.failure = None
        warnings.warn(f"{error} Finite differences are used.", RecordingWarning, _CALLER)
    return task(
        replace(plain, calls_made=recorder.calls, seconds_used=time.perf_counter() - started)
    )


def run_with_recorded_rows(
    problem: Problem, threads: int, task: Callable[[Problem], Result]
) -> Result:
    """The same for the constraints. Each falls back on its own, and the task then starts again."""
    heeded = problem.constraints.heeded if problem.constraints else ()
    functions = [one.rows for one in heeded if not one.is_linear and one.rows.to_record]
    recorders = [RowsRecorder(function, problem.x0, threads) for function in functions]
    waiting = list(recorders)
    try:
        while True:
            try:
                while waiting:
                    waiting.pop().attach()
                result = task(problem)
                for recorder in recorders:
                    recorder.confirm_answer(result["x"])
                return result
            except RecordingError as error:
                failed = next((one for one in recorders if one.failure is error), None)
                if failed is None:
                    raise
                failed.detach()
                failed.function.to_record = False
                warnings.warn(
                    f"{error} Finite differences are used.", RecordingWarning, _CALLER + 2
                )
    finally:
        for recorder in recorders:
            recorder.detach()
