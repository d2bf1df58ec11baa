"""A quick part of the run that known_minimisers.py makes."""

import pytest
from known_minimisers import run


@pytest.mark.parametrize("first", range(0, 400, 100))
def test_no_claim_is_false_and_auto_solves_the_convex(first):
    outcomes = {seed: run(seed) for seed in range(first, first + 100)}
    assert [seed for seed, outcome in outcomes.items() if outcome[2] == "false claim"] == []
    missed = [seed for seed, outcome in outcomes.items() if outcome == ("auto", True, "unsolved")]
    assert len(missed) <= 1
