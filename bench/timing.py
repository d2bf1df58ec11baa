"""How every comparison is timed."""

import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import pytest

from peers import limit_threads

_SECONDS = 2.0
_MOST_ROUNDS = 15


def require_data(folder: Path | None, name: str) -> None:
    if folder is None or not (folder / f"{name}.svm.xz").exists():
        pytest.skip(f"needs {name}.svm.xz in the folder that --data names")


def compare(
    benchmark: Any,
    table: str,
    row: str,
    rivals: dict[str, Callable[[], Any]],
    accurate: Callable[[Any], bool] = lambda result: True,
    least_rounds: int = 2,
) -> dict:
    """Time the first rival with pytest-benchmark, and the others between its rounds.

    Taking turns exposes all to the same state of the machine. Each one's least time goes to
    `extra_info`, and the last results are returned for checking. A run that is not `accurate` is an
    error for the first rival, and does not count for another.
    """
    (first, task), *others = rivals.items()
    results, seconds = {}, {}

    def time_once(name: str, function: Callable[[], Any]) -> float:
        started = time.perf_counter()
        results[name] = function()
        elapsed = time.perf_counter() - started
        # A second BLAS thread would go on spinning, and take a core from the next run.
        with limit_threads(1):
            is_accurate = accurate(results[name])
        if is_accurate:
            seconds[name] = min(seconds.get(name, elapsed), elapsed)
        else:
            assert name != first
        return elapsed

    # After a pause, so that the last one's threads sleep, a short task runs once more to warm up.
    def take_turn(name: str, function: Callable[[], Any]) -> None:
        time.sleep(0.12)
        if seconds.get(name, 0) < 0.1:
            time_once(name, function)

    def before_round() -> None:
        for name, function in others:
            take_turn(name, function)
            time_once(name, function)
        take_turn(first, task)

    longest = max(time_once(name, function) for name, function in rivals.items())
    rounds = int(min(max(_SECONDS / (longest + 0.3), least_rounds), _MOST_ROUNDS))
    benchmark.group = table
    benchmark.pedantic(lambda: time_once(first, task), setup=before_round, rounds=rounds)
    benchmark.extra_info.update(table=table, row=row, seconds=seconds)
    return results
