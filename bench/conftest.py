import os
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any
from unittest import mock

import pytest

import problems
from timing import require_data


def pytest_addoption(parser: pytest.Parser) -> None:
    parser.addoption("--data", type=Path, help="a folder of public data sets, as NAME.svm.xz")
    parser.addoption("--functions", type=Path, help="a module with more PROBLEMS to record")


def pytest_configure(config: pytest.Config) -> None:
    config.addinivalue_line("markers", "headline: the families that are compared with their floors")


@pytest.fixture(scope="session")
def folder(request: pytest.FixtureRequest) -> Path | None:
    return request.config.getoption("--data")


@pytest.fixture(scope="session")
def load(folder: Path | None) -> Callable[[str], Any]:
    def public_data(name: str) -> Any:
        require_data(folder, name)
        return problems.load_svm(folder, name)

    return public_data


@pytest.fixture(autouse=True)
def own_environment() -> Iterator[None]:
    """A Dask cluster sets OMP_NUM_THREADS=1 for good. We would obey it in every later benchmark,
    while the peers, which read it once at import, would not."""
    with mock.patch.dict(os.environ):
        yield
