"""The core's includes point down, as the package's imports do."""

import graphlib
import re

import pytest

from conftest import ROOT

# Folders that share a line may not include each other.
LAYERS = [
    ["linalg"],
    ["oracle"],
    ["model", "tape"],
    ["linesearch", "hessian"],
    ["subproblem"],
    ["reformulate", "constraints"],
    ["termination"],
    ["solver"],
    ["bindings"],
]
HEIGHTS = {folder: height for height, folders in enumerate(LAYERS) for folder in folders}


@pytest.fixture(scope="module")
def includes():
    paths = list((ROOT / "cpp").rglob("*.?pp"))
    if not paths:
        pytest.skip("needs the C++ sources")
    return {
        path.relative_to(ROOT / "cpp").as_posix(): re.findall(
            r'#include "(.*)"', path.read_text(encoding="utf-8")
        )
        for path in paths
    }


def test_no_folder_includes_one_above_or_beside_it(includes):
    pairs = {(a.split("/")[0], b.split("/")[0]) for a in includes for b in includes[a]}
    assert [(a, b) for a, b in pairs if a != b and HEIGHTS[b] >= HEIGHTS[a]] == []


def test_no_includes_form_a_circle(includes):
    # A header counts as one with its source file, which is where a circle would close.
    units = {}
    for path, headers in includes.items():
        units.setdefault(path[:-4], set()).update({h[:-4] for h in headers} - {path[:-4]})
    assert len(list(graphlib.TopologicalSorter(units).static_order())) == len(units)
