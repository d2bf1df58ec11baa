"""What the trials of Python and of C++ share."""

import os
import sys
from pathlib import Path
from typing import NamedTuple

ROOT = Path(__file__).resolve().parents[2]
# A mutant that takes this many times as long as the unchanged code is in an endless loop.
PATIENCE = 10


class Mutant(NamedTuple):
    line: int
    change: str  # It names the function, and stays when lines move.
    source: str = ""  # Of a Python file.


def silence() -> None:
    nowhere = os.open(os.devnull, os.O_WRONLY)
    os.dup2(nowhere, sys.stdout.fileno())
    os.dup2(nowhere, sys.stderr.fileno())
