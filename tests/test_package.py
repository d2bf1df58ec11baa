"""The package as users install it, and the examples in its manual."""

import pickle
import pickletools
import re

import numpy as np
import pytest

import largestep
from conftest import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def examples(page):
    return "\n".join(
        re.findall(r"^```python\n(.*?)^```", page.read_text(), re.DOTALL | re.MULTILINE)
    )


@pytest.mark.parametrize("page", list(filter(examples, PAGES)), ids=lambda page: page.name)
def test_examples_in_the_manual_run(run_python, page):
    assert run_python(examples(page) + "\nprint('done')").endswith("done\n")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target in re.findall(r"\]\(([^)#]+)", page.read_text()):
        assert (page.parent / target).exists(), target


def test_every_public_name_is_in_the_reference():
    reference = (ROOT / "docs" / "reference.md").read_text() + (
        ROOT / "docs" / "statuses.md"
    ).read_text()
    names = [*largestep.__all__, *largestep.objectives.__all__, *largestep.Status.__members__]
    assert [name for name in names if name not in reference] == ["__version__"]


def test_a_result_pickles_under_public_names():
    result = largestep.solve(lambda x: np.cosh(x - 1).sum(), [0.0, 3.0], method="I", trace=True)
    stored = pickle.dumps(result)
    names = {word for _, word, _ in pickletools.genops(stored) if isinstance(word, str)}
    assert {name for name in names if "largestep" in name} == {"largestep"}
    opened = pickle.loads(stored)
    assert opened.status is largestep.Status.SUCCESS and opened.gap_bound(3) == result.gap_bound(3)
    assert largestep.verify(opened) and repr(opened) == repr(result)
