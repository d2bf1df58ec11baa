"""Tries the mutants of a Python file, each in a fork that imports a changed copy of the package."""

import importlib.util
import os
import shutil
import signal
import sys
import time
from pathlib import Path

import pytest

from .common import PATIENCE, Mutant, silence
from .python_mutants import mutants


def passes(tests: list[str], folder: Path, seconds: int = 0) -> bool:
    """Runs the tests in a fork, on the copy in `folder`. With a time limit it prints nothing."""
    sys.stdout.flush()
    if child := os.fork():
        return os.waitpid(child, 0)[1] == 0
    status = 1
    try:
        signal.alarm(seconds)
        if seconds:
            silence()
        sys.path.insert(0, str(folder))
        options = [
            "-xqq",
            "--assert=plain",
            "-p",
            "no:cacheprovider",
            "--tb=no" if seconds else "--tb=short",
        ]
        status = pytest.main([*options, *tests])
        sys.stdout.flush()
    finally:
        os._exit(status)


def survivors(target: str, tests: list[str], folder: Path) -> tuple[int, list[Mutant]]:
    """How many mutants were tried, and those that the tests let pass."""
    package = importlib.util.find_spec("largestep")
    if package is None or package.origin is None:
        sys.exit("Install largestep first.")
    shutil.copytree(Path(package.origin).parent, folder / "largestep", dirs_exist_ok=True)
    name, _, part = target.partition("::")
    path = folder / "largestep" / name
    source, started = path.read_text(), time.perf_counter()
    if not passes(tests, folder):
        sys.exit(f"The tests of {target} fail without a mutant.")
    seconds = 1 + int(PATIENCE * (time.perf_counter() - started))
    tried, alive = list(mutants(source, part)), []
    for mutant in [*tried, Mutant(0, "", source)]:
        path.write_text(mutant.source)
        # Python would take a file of the same size and second for the same file.
        Path(importlib.util.cache_from_source(str(path))).unlink(missing_ok=True)
        if mutant.change and passes(tests, folder, seconds):
            alive.append(mutant)
    return len(tried), alive
