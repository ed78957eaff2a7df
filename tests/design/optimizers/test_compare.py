import itertools

import attrs
import numpy as np
import pytest
from support import experiment, hard_problem, normal, optimum, scattered

import oedkit
from oedkit.design.bounds.tree import Tree

SITES = oedkit.Candidates(10, points=normal(10, 2), costs=np.linspace(1, 4, 10))
SETUP = experiment(normal(10, 6) * SITES.costs[:, None] / 8, sensors=oedkit.Sensors(points=SITES))


@attrs.frozen
class Fixed(oedkit.DesignOptimizer):
    sensors: tuple
    claims_optimality: bool = False
    honours = frozenset({"forbid"})

    def search(self, problem, budget, rng):
        return problem.design(self.sensors, problem.value(self.sensors) if self.claims_optimality else None)


@pytest.mark.parametrize(
    ("optimizer", "rules", "message"),
    [
        ("reddom-p", {"min_distance": 0.1}, "'reddom-p' cannot honour min_distance"),
        ("reddom-p", {"total_cost": 9}, "'reddom-p' cannot honour total_cost"),
        (Fixed((0, 1)), {"require": [0]}, "'Fixed' cannot honour require"),
        (Fixed((0, 1)), {"forbid": [0]}, "broke a constraint"),
        (Fixed((0,)), {}, "chose 1 sensors for budget 2"),
        (Fixed((0, 0)), {}, "twice"),
        (Fixed((0, 1), True), {}, "claims the bound"),
        ("greedy", {}, "listed twice"),
    ],
)
def test_optimizers_are_held_to_their_word(optimizer, rules, message):
    with pytest.raises(oedkit.InputError, match=message):
        oedkit.compare(SETUP.problem(**rules), 2, [optimizer, "greedy"])


def test_the_table_gives_value_gap_and_time():
    found = oedkit.compare(SETUP.problem(), 3, [Fixed((0, 1, 2)), "exact"])
    own, exact = found.table()[1:]
    true_gap = 1 - found.designs[1].value / found.designs[0].value
    assert exact[4] == "optimal"
    assert 0 <= float(own[4].rstrip("%")) - 100 * true_gap <= 0.1
    assert "Fixed" in str(found) and found._repr_html_().count("<tr>") == 3


def test_random_keeps_its_spread():
    problem = SETUP.problem()
    values = [problem.value(pair) for pair in itertools.combinations(range(10), 2)]
    spread = oedkit.Random().optimize(problem, 2).details["spread"]
    assert (spread["min"], spread["max"]) == pytest.approx((min(values), max(values)))
    assert np.quantile(values, 0.4) < spread["median"] < np.quantile(values, 0.6)


def test_auto_repeats_and_is_no_worse_than_its_parts_where_it_cannot_prove():
    problem = hard_problem(80, 14)
    auto, *others = oedkit.compare(problem, 7, ["auto", "exchange", "greedy", "reddom-p"], seed=3)
    assert not auto.proved_optimal
    assert auto.value <= min(design.value for design in others)
    assert auto.lower_bound > 10 * oedkit.relax(problem, 7).lower_bound
    assert oedkit.Auto().optimize(problem, 7, seed=3) == auto


@pytest.mark.parametrize(
    ("options", "reason"), [({"node_limit": 5}, "node limit"), ({"time_limit": 0.2}, "time limit")]
)
def test_a_stopped_search_gives_a_design_and_a_bound(options, reason):
    design = oedkit.Exact(**options).optimize(hard_problem(), 10)
    assert design.details["stopped"] == reason
    assert 0 < design.lower_bound < design.value and not design.proved_optimal


@pytest.mark.parametrize("step", [1, 2, 9])
def test_an_interrupt_inside_a_node_loses_no_part_of_the_tree(step, monkeypatch):
    problem, calls, expand = hard_problem(20, 5), itertools.count(1), Tree._expand
    optimum = oedkit.Exact().optimize(problem, 4).value

    def interrupted(tree, node):
        if next(calls) == step:
            raise KeyboardInterrupt
        return expand(tree, node)

    monkeypatch.setattr(Tree, "_expand", interrupted)
    found = oedkit.compare(problem, [4, 5], ["exact"])
    assert found.interrupted and found.budgets == [4]
    assert found.bound(4) < optimum <= found.best().value


def best_values(problem):
    feasible = (
        s
        for k in range(11)
        for s in itertools.combinations(range(10), k)
        if not problem.constraints.violation(s)
    )
    return {k: min(map(problem.value, group)) for k, group in itertools.groupby(feasible, len)}


@pytest.mark.parametrize("target", [1.0, 0.7, 0.4])
@pytest.mark.parametrize("rules", [{}, {"require": [0]}, {"min_distance": 0.5, "total_cost": 16}])
def test_a_target_gives_the_fewest_sensors(target, rules):
    problem = SETUP.problem(**rules)
    fewest = min(k for k, value in best_values(problem).items() if value <= target * problem.prior_value)
    found = oedkit.fewest_sensors(problem, target)
    assert found.best().budget == fewest and found.question["proved"]


@pytest.mark.parametrize(
    ("rules", "message"), [({}, "out of reach"), ({"total_cost": 4}, "clashes with `total_cost`")]
)
def test_an_unreachable_target_says_why(rules, message):
    with pytest.raises(oedkit.InfeasibleError, match=message):
        oedkit.fewest_sensors(SETUP.problem(**rules), 0.3 if rules else 1e-6)


def test_a_target_that_a_weak_optimizer_misses_is_no_clash():
    problem = SETUP.problem(total_cost=7.5)
    target = 1.000001 * min(best_values(problem).values()) / problem.prior_value
    assert oedkit.fewest_sensors(problem, target).question["reached"]
    with pytest.raises(oedkit.InputError, match="neither reached nor ruled out") as error:
        oedkit.fewest_sensors(problem, target, [oedkit.Random(draws=1)])
    assert not isinstance(error.value, oedkit.InfeasibleError)


def test_a_packing_search_that_gives_up_is_no_clash(monkeypatch):
    monkeypatch.setattr(oedkit.Constraints, "fits", lambda self, budget: None)
    with pytest.raises(oedkit.InputError, match="neither reached nor ruled out"):
        oedkit.fewest_sensors(SETUP.problem(total_cost=4), 0.3)


@pytest.mark.parametrize("total", [0.5, 4, 7.5, 100])
def test_a_total_cost_is_spent_on_any_number_of_sensors(total):
    problem = SETUP.problem(total_cost=total)
    optimum, found = min(best_values(problem).values()), oedkit.best_affordable(problem)
    assert found.best().value == pytest.approx(optimum)
    assert found.question["proved"] and found.question["lower_bound"] <= optimum * (1 + 1e-12)


@pytest.mark.parametrize(
    ("budget", "best_known", "rank_bound"),
    [(2, 60.953, 55.27), (5, 37.835, 31.05), (10, 21.925, 17.17), (20, 10.168, 7.740), (30, 5.668, 4.279)],
)
def test_sea_surface_temperatures(shared, budget, best_known, rank_bound):
    tables = {
        "model": {"name": "direct"},
        "sensors": {"file": shared / "data/sst_sites.csv"},
        "prior": {"name": "snapshots", "file": shared / "data/sst_winters.csv"},
        "noise": {"std": 0.1},
        "design": {"budgets": budget, "validate": False, "simulations": 0},
    }
    design = oedkit.run(tables).best()
    assert design.optimizer == "auto" and design.value <= 1.003 * best_known
    assert 0.99 * rank_bound <= design.lower_bound <= design.value


@pytest.mark.parametrize("rules", [{}, {"require": [3], "min_distance": 0.1}])
@pytest.mark.parametrize("criterion", ["A", "D"])
def test_a_limit_that_is_over_at_once_still_gives_a_design_and_a_bound(criterion, rules):
    setup = experiment(normal(12, 14), sensors=scattered(2, 12))
    problem = setup.problem(criterion, **rules)
    design = oedkit.Exact(time_limit=1e-9).optimize(problem, 4)
    assert design.details == {"nodes": 0, "stopped": "time limit"}
    assert design.lower_bound < optimum(problem, 4) <= design.value
