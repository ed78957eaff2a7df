"""Combined problems against dense formulas and enumeration."""

from itertools import combinations

import numpy as np
import pytest
from hypothesis import given, settings, strategies as st
from support import feasible

import oedkit
from oedkit import Candidates, Constraints, InputError, LogDetProblem, TraceProblem, combine
from oedkit.design.bounds.best import lower_bound
from oedkit.design.bounds.relaxation import relax
from oedkit.design.bounds.smoothing import Designs, Smoothed
from oedkit.design.optimizers.sizing import best_affordable, fewest_sensors
from oedkit.storage.cache import Cache
from oedkit.storage.fingerprint import fingerprint, given_state

SIZE = 7
RULES = [
    {},
    {"require": [2], "forbid": [0]},
    {"min_distance": 1.0},
    {"total_cost": 8.5},
    {"quotas": {"left": 1}, "groups": {"left": [0, 1, 2]}},
]


def constraints(**rules):
    points = np.array([[0, 0.5, 2, 4, 4.5, 6, 8]]).T * [1.0, 0.0]
    return Constraints(Candidates(SIZE, points=points, costs=[1, 2, 1, 3, 1, 2, 3]), **rules)


def single(rng, kind="A", scale=1.0, **rules):
    """A problem, and its value by a dense formula."""
    rank, q = rng.integers(1, 6), int(rng.integers(1, 3))
    R, G = scale * rng.normal(size=(rank, SIZE, q)), rng.normal(size=(rank, rank))
    shared = {"rows_per_sensor": q, "constraints": constraints(**rules)}

    def value(sensors):
        rows = R[:, list(sensors)].reshape(rank, -1)
        H = np.eye(rank) + rows @ rows.T
        return np.trace(np.linalg.solve(H, G @ G.T)) if kind == "A" else -np.linalg.slogdet(H)[1] / 2

    flat = R.reshape(rank, -1)
    return (TraceProblem(flat, G @ G.T, **shared) if kind == "A" else LogDetProblem(flat, **shared)), value


def joined(pairs, weights, how, failures=0):
    def value(sensors):
        losses = combinations(sensors, max(len(sensors) - failures, 0))
        table = np.array([[part(left) for _, part in pairs] for left in losses])
        return np.average(table, 1, weights).max() if how == "mean" else table.max()

    return combine([problem for problem, _ in pairs], weights, how, failures=failures), value


@pytest.mark.parametrize("how", ["mean", "worst"])
@pytest.mark.parametrize("failures", [0, 1, 2])
@settings(max_examples=4, deadline=None, derandomize=True)
@given(seed=st.integers(0, 10**6))
def test_values_bounds_and_optima_agree_with_enumeration(how, failures, seed):
    rng = np.random.default_rng([seed, failures, len(how)])
    kind, scale, rules = rng.choice(["A", "D"]), 10 ** rng.uniform(-2, 2), RULES[rng.integers(len(RULES))]
    pairs = [single(rng, kind, scale, **rules) for _ in range(3)]
    if rng.random() < 0.3:
        pairs[1:] = [joined(pairs[1:], [1, 2], rng.choice(["mean", "worst"]), int(failures < 2))]
    problem, value = joined(pairs, rng.random(len(pairs)), how, failures)
    budget = int(rng.integers(max(problem.least_budget, 2), 5))
    designs = feasible(problem.constraints, budget)
    values = np.array([value(design) for design in designs])
    best, tie = values.min(), 1e-8 * abs(values.min())
    assert problem.values(np.array(designs)) == pytest.approx(values, rel=1e-8)
    assert max(lower_bound(problem, budget), problem.floor) <= best + tie
    for found in oedkit.compare(problem, budget, ["greedy", oedkit.Random(draws=5), "exact"]):
        assert found.value == pytest.approx(value(found.sensors), rel=1e-8)
        assert found.lower_bound <= best + tie
    assert found.proved_optimal
    assert found.value <= best + tie


@pytest.mark.parametrize(("how", "failures"), [("mean", 0), ("worst", 0), ("mean", 1), ("worst", 2)])
def test_gains_swaps_and_minorants_agree_with_values(how, failures):
    rng = np.random.default_rng(failures)
    inner = joined([single(rng), single(rng)], [1, 1], "worst", int(failures == 1))
    problem, value = joined([single(rng), inner], [1, 3], how, failures)
    sensors, among = np.array([0, 2, 5]), np.array([1, 3, 6])
    for here in (problem.at(sensors), problem.quick(sensors)):
        assert here.value - here.gains(among) == pytest.approx([value([*sensors, j]) for j in among])
        swapped = [[value([*(set(sensors) - {i}), j]) for j in among] for i in sensors]
        assert here.values_after(sensors, -1, among) == pytest.approx(np.array(swapped))
    below = Smoothed(problem, Designs(np.array([0]), 3, np.array([1, 4])), 1e-6)
    for others in combinations(range(1, SIZE), 3):
        assert below.value([0, *others]) <= value([0, *others]) + 1e-10


@pytest.mark.parametrize(("how", "failures"), [("mean", 0), ("worst", 0), ("mean", 1)])
def test_errors_and_bounds_hold_for_the_untruncated_parts(how, failures):
    rng = np.random.default_rng(3)
    full = [rng.normal(size=(4, SIZE)) * [[2], [1], [0.05], [0.05]] for _ in range(2)]
    cut = [TraceProblem(R[:2], np.eye(2), 2.0, truncation=(R[2:] ** 2).sum(0)) for R in full]
    truth = combine([TraceProblem(R, np.eye(4)) for R in full], how=how, failures=failures)
    problem = combine(cut, how=how, failures=failures)
    assert oedkit.Exact().optimize(problem, 3).lower_bound <= oedkit.Exact().optimize(truth, 3).value
    for sensors in combinations(range(SIZE), 3):
        design = problem.design(sensors)
        assert design.value < design.worst_value
        assert truth.value(sensors) <= design.worst_value


@pytest.mark.parametrize(("how", "failures"), [("mean", 0), ("worst", 0), ("mean", 1), ("worst", 2)])
def test_the_parts_factorization_bounds_are_valid_and_stronger(how, failures):
    rng = np.random.default_rng(failures)
    parts = [LogDetProblem(30 * rng.normal(size=(rank, SIZE)), noise) for rank, noise in [(6, 0), (9, 1)]]
    problem = combine(parts, how=how, failures=failures)
    below = Smoothed(problem, Designs(np.array([0]), 3, np.array([1, 4])), 1e-6, np.arange(1, SIZE))
    for others in combinations(range(1, SIZE), 3):
        assert below.value([0, *others]) <= problem.value([0, *others]) + 1e-9
    best = problem.values(np.array([*combinations(range(SIZE), 4)])).min()
    assert relax(problem, 4).lower_bound + 1 < lower_bound(problem, 4) <= best + 1e-9


def test_sizing_counts_the_sensors_that_may_fail():
    rng = np.random.default_rng(5)
    problem, value = joined([single(rng, total_cost=5) for _ in range(2)], [1, 1], "worst", 1)
    allowed = (d for k in range(2, 5) for d in combinations(range(SIZE), k))
    best = min(value(d) for d in allowed if not problem.constraints.violation(d))
    assert best_affordable(problem).best().value == pytest.approx(best)
    problem, value = joined([single(rng) for _ in range(2)], [1, 1], "mean", 1)
    target = 1.0001 * min(map(value, combinations(range(SIZE), 3))) / value([])
    assert fewest_sensors(problem, target).question["budget"] == 3
    assert fewest_sensors(problem, 1.0).question["budget"] == 2


def test_greedy_starts_with_a_useful_sensor_where_none_gains_alone():
    problem = combine([TraceProblem([[0.0, 0.1, 2, 3]], [[1.0]])], failures=1)
    assert oedkit.Greedy().optimize(problem, 2).sensors == (2, 3)


def test_a_blind_part_blinds_the_worst_but_not_the_mean():
    parts = [LogDetProblem(np.zeros((1, 3))), LogDetProblem(np.ones((1, 3)))]
    assert combine(parts, how="worst").design([0]).blind
    assert not combine(parts).design([0]).blind


def test_the_cache_key_follows_the_combination(tmp_path):
    def key(seed=0, **options):
        problem = combine([single(np.random.default_rng(seed + i))[0] for i in range(2)], **options)
        return fingerprint(type(problem), given_state(problem))

    assert key() == key()
    assert len({key(), key(1), key(weights=[1, 2]), key(how="worst"), key(failures=1), key(failures=2)}) == 6
    problem = combine([single(np.random.default_rng(0))[0]], failures=1)
    first, again = (oedkit.compare(problem, 3, ["reddom-p"], cache=Cache(tmp_path)) for _ in range(2))
    assert first.best().seconds == again.best().seconds


def test_an_optimizer_that_reads_rows_is_refused_by_name():
    class Loudest(oedkit.DesignOptimizer):
        name = "loudest"

        def search(self, problem, budget, rng):
            return problem.design(np.argsort(-(problem.rows**2).sum((1, 2)))[:budget])

    with pytest.raises(InputError, match="'loudest' cannot take scenarios"):
        Loudest().optimize(combine([LogDetProblem(np.eye(3))] * 2), 2)


def test_what_cannot_be_combined_is_refused():
    rng = np.random.default_rng(0)
    one = single(rng)[0]
    for cause, call in {
        "one or more": lambda: combine([]),
        "negative": lambda: combine([one, one], [1, -1]),
        "above 0": lambda: combine([one], [0]),
        "'mean' or 'worst'": lambda: combine([one], how="best"),
        "whole number": lambda: combine([one], failures=0.5),
        "number of candidates": lambda: combine([one, LogDetProblem(np.eye(3))]),
        "`forbid`": lambda: combine([one, single(rng, forbid=[1])[0]]),
        "`quotas`": lambda: combine([one, single(rng, **RULES[-1])[0]]),
        "at least 3 sensors": lambda: oedkit.compare(combine([one], failures=2), 2),
    }.items():
        with pytest.raises(InputError, match=cause):
            call()


@pytest.mark.parametrize(
    "call",
    [
        lambda problem: oedkit.compare(problem, 40, ["greedy"]),
        lambda problem: oedkit.Greedy().optimize(problem, 40),
        lambda problem: lower_bound(problem, 40),
        lambda problem: relax(problem, 40),
        lambda problem: problem.design(range(40)),
    ],
)
def test_more_losses_than_can_be_tried_are_refused(call):
    problem = oedkit.combine([oedkit.TraceProblem(np.eye(50), np.eye(50))], failures=10)
    with pytest.raises(oedkit.InputError, match="40 sensors can fail in too many ways"):
        call(problem)


def test_the_search_for_a_target_stops_at_too_many_losses():
    problem = oedkit.combine([oedkit.TraceProblem(10 * np.eye(20), np.eye(20))], failures=2)
    with oedkit.Limits(draws=10).applied(), pytest.raises(oedkit.InputError, match="6 sensors can fail"):
        fewest_sensors(problem, 0.2)
