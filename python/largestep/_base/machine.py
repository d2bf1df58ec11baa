"""How many threads and how much memory this process may use."""

import contextlib
import contextvars
import functools
import math
import os
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from . import validate
from .backend import BUILD, __version__, core

_MOST_THREADS = 256  # More would only wait for one another.
# The files with a control group's amount and, for processor time, its period: version 2, then 1.
_GROUP_FILES = {
    "cpu": (["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"]),
    "memory": (["memory.max"], ["memory.limit_in_bytes"]),
}
# Importing one of these loads another thread pool.
_POOL_OWNERS = ("sklearn", "torch")

_chosen: contextvars.ContextVar[int | None] = contextvars.ContextVar("threads", default=None)


def _read_limit(folder: Path, names: list[str]) -> float:
    try:
        amount, *period = (int(w) for name in names for w in (folder / name).read_text().split())
    except (OSError, ValueError):  # No such file, or the word "max".
        return math.inf
    if amount < 0:
        return math.inf
    return math.ceil(amount / period[0]) if period else amount


@functools.cache
def container_limit(resource: str, root: Path = Path("/")) -> float:
    """Bytes of memory, or cores' worth of time, that our control group and those above it allow."""
    try:
        lines = (root / "proc/self/cgroup").read_text().splitlines()
    except OSError:
        return math.inf
    limit = math.inf
    for line in lines:
        _, controllers, path = line.split(":", 2)
        if controllers and resource not in controllers.split(","):
            continue
        # A container may have its own group mounted as the top, under a path that names the host's.
        group, names = Path(path.lstrip("/")), _GROUP_FILES[resource][bool(controllers)]
        for mount in {controllers, resource} if controllers else {""}:
            for level in group, *group.parents:
                limit = min(limit, _read_limit(root / "sys/fs/cgroup" / mount / level, names))
    return limit


@functools.cache
def _pools(loaded: tuple[bool, ...]) -> list[Any]:
    """Finding them takes longer than a small fit. A serial BLAS has one thread by no one's wish."""
    found = sys.modules["threadpoolctl"].ThreadpoolController().lib_controllers
    serial = ("disabled", "sequential")
    return [pool for pool in found if getattr(pool, "threading_layer", None) not in serial]


def _pool_limit() -> float:
    """threadpoolctl keeps no record of a limit but in the pools that it has set."""
    if not hasattr(sys.modules.get("threadpoolctl"), "ThreadpoolController"):
        return math.inf
    pools = _pools(tuple(name in sys.modules for name in _POOL_OWNERS))
    return min((pool.get_num_threads() or math.inf for pool in pools), default=math.inf)


def default_threads() -> int:
    """Every core that the affinity, the container, OMP_NUM_THREADS and threadpoolctl allow."""
    if chosen := _chosen.get():
        return chosen
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    word = os.environ.get("OMP_NUM_THREADS", "").split(",")[0].strip()
    asked = (word.isdecimal() and int(word)) or math.inf
    return max(int(min(cores or 1, container_limit("cpu"), asked, _pool_limit())), 1)


def parse_threads(name: str, threads: Any) -> int:
    """None and −1 are the default, −2 is one fewer, and so on."""
    count = -1 if threads is None else validate.integer(name, threads, -_MOST_THREADS)
    if count == 0:
        raise ValueError(f"{name} cannot be 0. Pass a positive number, or -1 for all cores.")
    return min(count if count > 0 else max(default_threads() + 1 + count, 1), _MOST_THREADS)


@contextlib.contextmanager
def using_threads(count: int) -> Iterator[None]:
    """Makes that the default, for set-up as well as for runs."""
    token = _chosen.set(count)
    try:
        yield
    finally:
        _chosen.reset(token)


def _memory_bytes() -> float:
    if sys.platform == "win32":
        import ctypes

        # MEMORYSTATUSEX is eight such words: its own length comes first, then the physical memory.
        status = (ctypes.c_uint64 * 8)(64)
        return status[1] if ctypes.windll.kernel32.GlobalMemoryStatusEx(status) else math.inf
    return min(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"), container_limit("memory"))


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
