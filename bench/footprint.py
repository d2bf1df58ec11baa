"""The memory that a fit holds at its peak, on Linux."""

import ctypes
import gc
from collections.abc import Callable
from pathlib import Path
from typing import Any

from floors import data_bytes
from memory import peak_megabytes

# Below this size, the data says little of what a process holds.
_LARGE_MEGABYTES = 10


def peak_over_data(task: Callable[[], Any], X: Any) -> float | None:
    """The data and the growth of the process, as a multiple of the data. None for small data."""
    data, marks = data_bytes(X) / 1e6, Path("/proc/self/clear_refs")
    if data < _LARGE_MEGABYTES or not marks.exists():
        return None
    gc.collect()
    ctypes.CDLL(None).malloc_trim(0)  # Or the task would reuse pages without counting them.
    marks.write_text("5")  # This resets the peak.
    before = peak_megabytes()
    task()
    return 1 + (peak_megabytes() - before) / data
