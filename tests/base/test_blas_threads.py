"""Once woken, BLAS's threads spin for a while on the cores that a fit needs. So the Python work
around a fit must not wake them. The kernel's counts show whether they ran."""

import subprocess
import sys
from pathlib import Path

import pytest

SCRIPT = """
import os, sys, time
from pathlib import Path
import numpy as np, scipy.linalg, scipy.sparse as sp

threads = [task for task in Path("/proc/self/task").iterdir() if int(task.name) != os.getpid()]
from largestep import objectives, solve
from largestep.sklearn import LogisticRegression, PoissonRegressor

def turns_once_asleep():
    while any("sleeping" not in (task / "status").read_text() for task in threads):
        time.sleep(0.01)
    return [(task / "status").read_text().split("voluntary_ctxt_switches")[1:] for task in threads]

rng = np.random.default_rng(0)
tall, wide = rng.standard_normal((30_000, 3)), rng.standard_normal((300, 900))
places = np.arange(2000).repeat(10), rng.integers(30_000, size=20_000)
words = sp.csr_matrix((np.ones(20_000), places), (2000, 30_000))
tasks = {
    "product": lambda: wide @ wide.T,
    "regressor": lambda: PoissonRegressor().fit(tall, np.arange(30_000) % 3),
    "classes": lambda: LogisticRegression().fit(wide, np.arange(300) % 4),
    "adaptive": lambda: solve(
        objectives.Logistic(words, np.arange(2000) % 2, 1e-3), method="adaptive", tol=1e-6
    ),
}
for name, task in tasks.items():
    before = turns_once_asleep()
    task()
    if turns_once_asleep() != before:
        print(name)
"""


@pytest.mark.skipif(not Path("/proc/self/task").exists(), reason="needs Linux's list of threads")
def test_fits_leave_blas_asleep():
    pytest.importorskip("sklearn")
    done = subprocess.run(
        [sys.executable, "-c", SCRIPT], capture_output=True, text=True, timeout=120, check=True
    )
    if "product" not in (woke := done.stdout.split()):
        pytest.skip("BLAS has no threads of its own here")
    assert woke == ["product"]
