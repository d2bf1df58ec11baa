"""A quick part of the run that known_minimisers.py makes."""

import pytest
from known_minimisers import draw, run, verdict

from largestep import solve


@pytest.mark.parametrize("first", range(0, 400, 100))
def test_no_claim_is_false_and_auto_solves_the_convex(first):
    outcomes = {seed: run(seed) for seed in range(first, first + 100)}
    assert [seed for seed, outcome in outcomes.items() if outcome[2] == "false claim"] == []
    missed = [seed for seed, outcome in outcomes.items() if outcome == ("auto", True, "unsolved")]
    assert len(missed) <= 1


@pytest.mark.parametrize("seed", [2718, 13544, 15248, 19424])
def test_a_method_that_stalls_beside_far_larger_variables_claims_nothing_false(seed):
    assert run(seed)[2] != "false claim"


@pytest.mark.parametrize("first", [0, 100])
def test_no_claim_of_adaptive_is_false_and_it_solves_the_convex(first):
    outcomes = [run(seed, adaptive=True)[1:] for seed in range(first, first + 100)]
    assert all(found != "false claim" for _, found in outcomes)
    assert outcomes.count((True, "unsolved")) <= 2


def test_no_claim_is_false_on_convex_problems_too_large_for_a_formed_hessian():
    cases = [case for seed in range(1, 32, 2) if (case := draw(seed, size=110)).convex]
    options = {"method": "auto", "order": 2, "maxiter": 12}
    found = [verdict(case, solve(**case.arguments | options)) for case in cases]
    assert "false claim" not in found and "solved" in found
