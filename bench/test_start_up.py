"""What is paid before any solving: the import, and JAX's tracing and compilation."""

import functools
import itertools
import os
import subprocess
import sys

import numpy as np
import pytest

import largestep
from largestep._oracles.autodiff import jax_executables
from timing import compare


def test_import(benchmark, tmp_path):
    # Both are timed with their bytecode cached, as an installed package has it.
    environment = os.environ | {"PYTHONPYCACHEPREFIX": str(tmp_path), "PYTHONDONTWRITEBYTECODE": ""}

    def start(module):
        subprocess.run([sys.executable, "-c", f"import {module}"], env=environment, check=True)

    rivals = {name: functools.partial(start, name) for name in ("largestep", "scipy.optimize")}
    start("largestep")
    # The two differ by less than one timing's noise, so the least times need many rounds.
    compare(benchmark, "start-up", "import", rivals, least_rounds=15)


@pytest.mark.parametrize("x64", [False, True])
def test_jax_solves(benchmark, x64):
    jax = pytest.importorskip("jax")
    seeds = itertools.count()

    def loss(w, X, y, l2):
        return jax.numpy.logaddexp(0, -y * (X @ w)).mean() + l2 / 2 * w @ w

    def again():
        rng = np.random.default_rng(next(seeds))
        args = rng.normal(size=(1000, 20)), rng.choice([-1.0, 1.0], 1000), rng.uniform(0.01, 0.1)
        return largestep.solve(loss, rng.normal(size=20), args, autodiff="jax")

    def first():
        jax.clear_caches()
        jax_executables.kept.cache_clear()
        return again()

    rivals = {"second solve": again, "first solve": first}
    with jax.enable_x64(x64):
        row = f"JAX, x64 {'on' if x64 else 'off'}"
        compare(benchmark, "start-up", row, rivals, lambda result: result.success)
