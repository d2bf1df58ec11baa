import os
from collections.abc import Iterator
from pathlib import Path
from unittest import mock

import pytest


def pytest_addoption(parser: pytest.Parser) -> None:
    parser.addoption("--data", type=Path, help="a folder of public data sets, as NAME.svm.xz")
    parser.addoption("--functions", type=Path, help="a module with more PROBLEMS to record")


@pytest.fixture(scope="session")
def folder(request: pytest.FixtureRequest) -> Path | None:
    return request.config.getoption("--data")


@pytest.fixture(autouse=True)
def own_environment() -> Iterator[None]:
    """A Dask cluster sets OMP_NUM_THREADS=1 for good. We would obey it in every later benchmark,
    while the peers, which read it once at import, would not."""
    with mock.patch.dict(os.environ):
        yield
