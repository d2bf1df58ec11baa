import os
import subprocess
import sys
import textwrap
from pathlib import Path

import pytest

import problems

ROOT = Path(__file__).parents[1]
# Files that are cheap, and that together reach every layer but JAX, PyTorch and Dask.
QUICK = [
    "api/test_scipy_*.py",
    "api/test_accelerate.py",
    "box_l1/test_awkward.py",
    "box_l1/test_stalls.py",
    "constraints/test_awkward_constraints.py",
    "estimators/test_fits.py",
    "evidence/*.py",
    "methods/test_s*.py",
    "objectives/test_data.py",
    "objectives/test_s*.py",
    "oracles/test_coarse_noise.py",
    "oracles/test_differences.py",
    "recording/test_branches.py",
    "recording/test_state.py",
    "termination/test_diagnosis.py",
    "termination/test_newton_step.py",
    "termination/test_success.py",
    "termination/test_verdicts.py",
    "test_layers.py",
    "test_stored.py",
]
os.environ.setdefault("MPLBACKEND", "Agg")


@pytest.fixture(scope="session")
def data_folder():
    folder = Path(os.environ.get("LARGESTEP_DATA", ROOT.parent / "shared" / "data"))
    if not folder.is_dir():
        pytest.skip("needs the public data sets; set LARGESTEP_DATA to their folder")
    return folder


@pytest.fixture(scope="session")
def small_logistic():
    """The data, the NumPy problem and its minimiser."""
    X, y = problems.random_logistic(60, 6, seed=1, correlation=0.6)
    problem = problems.logistic(X, y, 1e-3)
    return X, y, problem, problem.minimiser()


@pytest.fixture
def run_python():
    """Runs code in a new interpreter and returns what it printed."""

    def run(code, **environment):
        paths = os.pathsep.join([str(ROOT / "tests"), os.environ.get("PYTHONPATH", "")])
        done = subprocess.run(
            [sys.executable, "-c", textwrap.dedent(code)],
            env=os.environ | {"PYTHONPATH": paths} | environment,
            capture_output=True,
            text=True,
            timeout=300,
        )
        assert done.returncode == 0, done.stderr
        return done.stdout

    return run


def pytest_runtest_setup(item):
    if "asan" in os.environ.get("LD_PRELOAD", "") and item.get_closest_marker("memory"):
        pytest.skip("the sanitizers change how much memory a process takes")


def pytest_configure(config):
    config.addinivalue_line("markers", "memory: measures the memory of a process")
    config.addinivalue_line("markers", "quick: part of a subset that takes under a minute")


@pytest.hookimpl(tryfirst=True)  # Before -m selects.
def pytest_collection_modifyitems(items):
    for item in items:
        if any(map(item.path.match, QUICK)):
            item.add_marker("quick")
