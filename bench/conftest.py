from pathlib import Path

import pytest


def pytest_addoption(parser: pytest.Parser) -> None:
    parser.addoption("--data", type=Path, help="a folder of public data sets, as NAME.svm.xz")


@pytest.fixture(scope="session")
def folder(request: pytest.FixtureRequest) -> Path | None:
    return request.config.getoption("--data")
