"""What this machine offers: the build of the core, threads, memory and optional packages."""

import functools
import importlib
import importlib.util
import math
import os
from typing import TYPE_CHECKING, Any

from . import _core_baseline

__version__ = "0.1.0"


def _choose_build() -> str:
    if os.environ.get("LARGESTEP_BASELINE", "0") not in ("", "0"):
        return "baseline"
    built = importlib.util.find_spec(f"{__package__}._core_avx2") is not None
    return "avx2" if built and _core_baseline.supports_avx2() else "baseline"


BUILD = _choose_build()
if TYPE_CHECKING:
    core = _core_baseline
else:
    core = importlib.import_module(f"{__package__}._core_{BUILD}")


@functools.cache
def _container_limit(resource: str) -> float:
    """Bytes of memory, or cores' worth of processor time, that the control group allows."""
    try:
        with open(f"/sys/fs/cgroup/{resource}.max") as file:
            amount, *period = map(int, file.read().split())
    except (OSError, ValueError):  # No such file, or the word "max".
        return math.inf
    return math.ceil(amount / period[0]) if period else amount


def _usable_cores() -> int:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return int(min(cores or 1, _container_limit("cpu")))


def default_threads() -> int:
    """Every usable core, or as many as OMP_NUM_THREADS allows."""
    limit = os.environ.get("OMP_NUM_THREADS", "").split(",")[0].strip()
    cores = _usable_cores()
    return min(int(limit), cores) if limit.isdecimal() and int(limit) > 0 else cores


def show_config() -> None:
    """Print which build of the C++ core runs, and with how many threads."""
    print(f"largestep {__version__}")
    print(f"build:       {BUILD}")
    print(f"Gram kernel: {64 * core.gram_lanes()}-bit vectors")
    print(f"threads:     {default_threads()}")
    print(f"Eigen:       {'.'.join(map(str, core.eigen_version))}")
    print(f"compiler:    {core.compiler}")


class TooLargeError(MemoryError, ValueError):
    """An array that the arguments call for cannot fit in memory."""


def _memory_bytes() -> float:
    return min(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"), _container_limit("memory"))


def too_large(dim: int, order: int, remedy: str) -> TooLargeError:
    shape = " x ".join([str(dim)] * order)
    return TooLargeError(
        f"A dense {shape} array of derivatives takes {8 * dim**order / 1e9:.3g} GB, and with its "
        f"working copies it does not fit in memory. {remedy}"
    )


def require_memory(dim: int, remedy: str, order: int = 2, copies: int = 3) -> None:
    """Refuse dense derivatives that cannot fit. A solve holds a Hessian, a copy and a factor."""
    needed = 8 * copies * dim**order
    if needed > 1e8 and needed > _memory_bytes():
        raise too_large(dim, order, remedy)


def import_extra(module: str, extra: str) -> Any:
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise ImportError(
            f"This feature needs {module.partition('.')[0]}, which could not be imported. "
            f"Install the extra: pip install 'largestep[{extra}]'"
        ) from error
