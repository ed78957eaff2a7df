import numpy as np
import pytest

from oedkit import Candidates, Constraints, InfeasibleError, InputError

LINE = Candidates(6, points=0.1 * np.arange(6), names=list("abcdef"), costs=[1, 1, 5, 5, 1, 9])


@pytest.mark.parametrize(
    ("rules", "budget", "named", "innocent"),
    [
        ({"require": ["a"], "forbid": [0]}, 1, ["require", "forbid"], []),
        ({"require": [0, 1], "min_distance": 0.15}, 2, ["require", "min_distance"], []),
        ({"require": ["f"], "total_cost": 8}, 1, ["require", "total_cost"], []),
        ({"require": [0, 1, 2]}, 2, ["require"], []),
        ({"forbid": [0, 1], "total_cost": 100}, 5, ["forbid"], ["total_cost"]),
        (
            {"min_distance": 0.15, "forbid": [5], "total_cost": 100},
            4,
            ["min_distance"],
            ["forbid", "total_cost"],
        ),
        ({"min_distance": 0.15, "total_cost": 4}, 3, ["min_distance", "total_cost"], []),
        ({}, 7, ["6 candidates"], []),
    ],
)
def test_a_clash_names_the_constraints_in_it(rules, budget, named, innocent):
    with pytest.raises(InfeasibleError) as caught:
        Constraints(LINE, **rules).feasible(budget)
    assert all(name in str(caught.value) for name in named)
    assert not any(name in str(caught.value) for name in innocent)


def test_limits_that_are_met_on_paper_are_met():
    assert len(Constraints(LINE, min_distance=0.1).feasible(6)) == 6
    assert len(Constraints(Candidates(3, costs=[0.1] * 3), total_cost=0.3).feasible(3)) == 3


def test_a_packing_is_found_where_taking_the_first_site_fails():
    assert sorted(Constraints(Candidates(3, points=[0.5, 0, 1]), min_distance=0.8).feasible(2)) == [1, 2]


@pytest.mark.parametrize(
    ("rules", "message"), [({"min_distance": 1}, "coordinates"), ({"total_cost": 1}, "cost")]
)
def test_constraints_need_their_data(rules, message):
    with pytest.raises(InputError, match=message):
        Constraints(Candidates(3), **rules)


def test_a_packing_among_very_many_candidates_is_settled_or_given_up_without_a_search():
    points = np.random.default_rng(0).random((20_000, 2))
    rules = Constraints(Candidates(len(points), points=points), min_distance=0.2)
    assert rules.violation(rules.feasible(28)) is None
    assert rules.fits(100) is False
    with pytest.raises(InputError, match="neither found nor ruled out 50"):
        rules.feasible(50)
