"""Tries the mutants of a C++ file, each in a fork of one pytest session."""

import ctypes
import gc
import importlib
import mmap
import multiprocessing
import os
import shutil
import signal
import sys
import time
from collections import Counter
from pathlib import Path

import pytest
from _pytest.runner import runtestprotocol

from .common import PATIENCE, ROOT, Mutant, silence
from .cpp_build import build_mutants


def passes(test: pytest.Item) -> bool:
    return not any(report.failed for report in runtestprotocol(test, log=False))


class Trial:
    """A plugin. A mutant meets only the tests that reach it, in the order of time per kill."""

    def __init__(self, numbers: list[int]) -> None:
        self.numbers = numbers
        self.alive = multiprocessing.RawArray(ctypes.c_bool, max(numbers) + 1)

    def pytest_runtestloop(self, session: pytest.Session) -> bool:
        core = ctypes.CDLL(importlib.import_module("largestep._base.backend").core.__file__)
        self.chosen = ctypes.c_int.in_dll(core, "mutant")
        reached = (ctypes.c_char * len(self.alive)).in_dll(core, "reached")
        self.seconds, reach = {}, {}
        for test in session.items:
            ctypes.memset(reached, 0, len(reached))
            started = time.perf_counter()
            if session.testsfailed or not passes(test):
                pytest.exit(f"{test.nodeid} fails without a mutant.", 1)
            self.seconds[test], reach[test] = time.perf_counter() - started, reached.raw
        kills: Counter[pytest.Item] = Counter()
        gc.freeze()
        for number in self.numbers:
            tests = [test for test in session.items if reach[test][number]]
            tests.sort(key=lambda test: self.seconds[test] / (1 + kills[test]))
            if killer := self.killer(number, tests):
                kills[killer] += 1
            else:
                self.alive[number] = True
        return True

    def killer(self, number: int, tests: list[pytest.Item]) -> pytest.Item | None:
        """The first test that fails, crashes or does not end."""
        passed = ctypes.c_int.from_buffer(mmap.mmap(-1, ctypes.sizeof(ctypes.c_int)))
        if child := os.fork():
            os.waitpid(child, 0)
            return tests[passed.value] if passed.value < len(tests) else None
        try:
            silence()
            self.chosen.value = number
            for test in tests:
                # In processor time, so that a busy machine kills no mutant.
                signal.setitimer(signal.ITIMER_PROF, 0.5 + PATIENCE * self.seconds[test])
                if not passes(test):
                    break
                passed.value += 1
        finally:
            os._exit(0)


def survivors(target: str, tests: list[str], folder: Path) -> tuple[int, list[Mutant]]:
    """How many mutants were tried, and those that the tests let pass."""
    package = folder / "core" / "largestep"
    unbuilt = shutil.ignore_patterns("*.so", "__pycache__")
    shutil.copytree(ROOT / "python" / "largestep", package, ignore=unbuilt, dirs_exist_ok=True)
    mutants = build_mutants(target, package)
    trial = Trial(list(mutants))

    def run() -> None:
        sys.path.insert(0, str(package.parent))
        os.environ["LARGESTEP_BASELINE"] = "1"
        options = ["-qq", "-s", "--assert=plain", "--tb=no", "-p", "no:cacheprovider"]
        sys.exit(pytest.main([*options, "-p", "no:faulthandler", *tests], [trial]))

    session = multiprocessing.get_context("fork").Process(target=run)
    session.start()
    session.join()
    if session.exitcode:
        sys.exit(f"The tests of {target} fail without a mutant.")
    return len(mutants), sorted(Mutant(*mutants[k]) for k in mutants if trial.alive[k])
