"""Builds the core once, and then again with one file replaced by all its mutants."""

import hashlib
import json
import os
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

from .common import ROOT
from .cpp_mutants import combine

BUILD = ROOT / "build" / "mutate"
# The one file that uses a header's functions.
USERS = {"cpp/termination/progress.hpp": "cpp/termination/termination.cpp"}


def build_core() -> None:
    """CMAKE_ARGS and CMAKE_BUILD_PARALLEL_LEVEL apply. Only what has changed is built again."""
    import pybind11

    options = {
        "CMAKE_BUILD_TYPE": "Release",
        "CMAKE_EXPORT_COMPILE_COMMANDS": "ON",
        "CMAKE_PROJECT_INCLUDE": Path(__file__).with_name("separate.cmake"),
        "CMAKE_UNITY_BUILD": "ON",
        "CMAKE_UNITY_BUILD_BATCH_SIZE": "0",
        "LARGESTEP_AVX2": "OFF",
        "Python_EXECUTABLE": sys.executable,
        "pybind11_DIR": pybind11.get_cmake_dir(),
    }
    configure = ["-S", ROOT, "-B", BUILD, *(f"-D{name}={to}" for name, to in options.items())]
    for arguments in [*configure, *shlex.split(os.getenv("CMAKE_ARGS", ""))], ["--build", BUILD]:
        done = subprocess.run(["cmake", *arguments], capture_output=True, text=True)
        if done.returncode:
            sys.exit(done.stdout + done.stderr)


def build_mutants(target: str, package: Path) -> dict[int, tuple[int, str]]:
    """Puts the core with the target's mutants into the package. Returns those that compile."""
    entries = json.loads((BUILD / "compile_commands.json").read_text())
    commands = {Path(entry["file"]): shlex.split(entry["command"]) for entry in entries}
    unit, changed, output = ROOT / USERS.get(target, target), BUILD / target, BUILD / "mutants.o"
    command = commands.pop(unit)
    compiler, flags = command[0], command[1 : command.index("-o")]
    flags = [flag for flag in flags if not flag.startswith(("-O", "-W"))]
    cache = ["ccache"] if shutil.which("ccache") else []
    compile_it = [*cache, compiler, f"-I{BUILD / 'cpp'}", *flags, "-w", "-o", output, "-c"]

    source = (ROOT / target).read_text()
    # Finding the mutants that do not compile takes several tries, so they are remembered.
    digest = hashlib.sha256(combine(source, set())[0].encode()).hexdigest()
    memo = BUILD / f"left_out_{digest[:16]}.json"
    left_out = set(json.loads(memo.read_text())) if memo.exists() else set()
    changed.parent.mkdir(parents=True, exist_ok=True)
    try:
        while True:
            text, mutants = combine(source, left_out)
            changed.write_text(text)
            done = subprocess.run(
                [*compile_it, unit if target in USERS else changed],
                cwd=BUILD,
                capture_output=True,
                text=True,
                env=os.environ | {"LC_ALL": "C"},
            )
            if done.returncode == 0:
                break
            blamed = r"^mutant(\d+):[\d:]+ +(?:error|required from here|note: in instantiation)"
            if not (broken := set(map(int, re.findall(blamed, done.stderr, re.M)))):
                sys.exit(done.stderr)
            left_out |= broken
    finally:
        changed.unlink()  # Or a header would stand in for the real one beside the next target.
    memo.write_text(json.dumps(sorted(left_out)))

    others = [words[words.index("-o") + 1] for words in commands.values()]
    module = package / "_base" / next(BUILD.glob("_core_baseline*.so")).name
    # The linker keeps the first copy of a template, so the optimised objects come first.
    link = [compiler, "-shared", "-pthread", *others, output, "-o", module]
    subprocess.run(link, cwd=BUILD, check=True)
    return mutants
