"""Both measures against enumeration of a plain definition, and the command as a user meets it."""

import json
from itertools import combinations
from pathlib import Path
from unittest.mock import Mock

import numpy as np
import pytest
from hypothesis import given, settings, strategies as st
from oedkit_detection import Detection
from oedkit_priors import Independent
from support import cli, feasible, optimum

import oedkit
from oedkit import Candidates, Exact, Experiment, Greedy, InputError, MatrixModel, Noise, Sensors
from oedkit.design.bounds import program
from oedkit.report import answer

TIMES = [1.0, 2.5, 4.0]
RULES = [
    {},
    {"require": [2], "forbid": [0]},
    {"min_distance": 1.5},
    {"total_cost": 9.0},
    {"quotas": {"a": 1}},
]


def instance(seed, measure, scale=1.0, sites=9, events=12, **rules):
    """A problem, and its value written out from the definition."""
    rng = np.random.default_rng(seed)
    F = scale * rng.standard_normal((sites, len(TIMES), events)) * (rng.random((sites, 1, events)) < 0.5)
    size, weights, threshold = (
        rng.uniform(0.5, 2, events),
        rng.random(events),
        scale * rng.uniform(1, 2, sites),
    )
    listed = Candidates(
        sites,
        points=np.arange(sites)[:, None] * 1.0,
        costs=1.0 + np.arange(sites) % 4,
        groups=["a", "b", "b"] * (sites // 3),
    )
    model = MatrixModel(forward=F.reshape(-1, events), times=TIMES, sensors=Sensors(points=listed))
    criterion = Detection(size=size, threshold=threshold, weights=weights, measure=measure, miss_time=7.0)

    def value(sensors):
        total = 0.0
        for e in range(events):
            alarms = [
                t for i in sensors for r, t in enumerate(TIMES) if abs(F[i, r, e]) * size[e] >= threshold[i]
            ]
            total += weights[e] * (min(alarms, default=7.0) if measure == "time" else not alarms)
        return total / weights.sum()

    return Experiment(model, Independent(model.space), Noise(std=scale)).problem(criterion, **rules), value


@settings(max_examples=40)
@given(
    st.integers(0, 999),
    st.sampled_from(["missed", "time"]),
    st.sampled_from(RULES),
    st.sampled_from(["mean", "worst"]),
    st.sampled_from([1, 2]),
    st.sampled_from([0, 0, 1, 2]),
    st.integers(-9, 9),
)
def test_the_optimum_is_that_of_enumeration(seed, measure, rules, how, scenarios, failures, power):
    problems, values = zip(
        *(instance(seed + n, measure, 10.0**power, **rules) for n in range(scenarios)), strict=True
    )
    problem = (
        oedkit.combine(problems, how=how, failures=failures) if scenarios > 1 or failures else problems[0]
    )

    def value(sensors):
        join = np.mean if how == "mean" else max
        return max(join([each(left) for each in values]) for left in combinations(sensors, 4 - failures))

    best = min(map(value, feasible(problem.constraints, 4)))
    for optimizer in (Exact(), oedkit.Auto()):
        design = optimizer.optimize(problem, 4)
        assert design.value == pytest.approx(best) == value(design.sensors)
        assert design.proved_optimal
    assert oedkit.lower_bound(problem, 4) <= best + 1e-9


def test_greedy_is_lazy_and_chooses_as_it_would_otherwise(monkeypatch):
    problem, _ = instance(0, "time", sites=300, events=400)
    chosen = []
    for _ in range(12):
        chosen.append(int(problem.at(np.array(chosen, int)).gains(np.arange(300)).argmax()))
    kind, tried = type(problem.at(np.zeros(0, int))), []
    gains = kind.gains
    monkeypatch.setattr(kind, "gains", lambda self, among: tried.append(len(among)) or gains(self, among))
    assert Greedy().optimize(problem, 12).sensors == tuple(sorted(chosen))
    assert sum(tried) < 0.7 * 12 * 300


def test_a_stopped_proof_keeps_a_valid_bound():
    problem, _ = instance(1, "time", sites=60, events=80)
    optimum, stopped = Exact().optimize(problem, 4), Exact(time_limit=1e-9).optimize(problem, 4)
    assert stopped.lower_bound < optimum.value <= stopped.value
    assert stopped.details["stopped"] == "time limit" and not stopped.proved_optimal


@given(st.integers(0, 999), st.sampled_from(["missed", "time"]), st.integers(1, 5))
@settings(max_examples=10)
def test_a_sweep_of_swaps_gives_each_ones_value(seed, measure, count):
    (problem, value), design, others = instance(seed, measure), np.arange(count), np.arange(5, 9)
    swept = problem.at(design).values_after(design[::-1], -1, others)
    plain = [[value([*np.delete(design, gone), new]) for new in others] for gone in design[::-1]]
    np.testing.assert_allclose(swept, plain, atol=1e-12)


@pytest.mark.parametrize("stop", ["interrupt", "node limit"])
def test_a_proof_that_is_stopped_within_highs_keeps_its_design_and_its_bound(stop, monkeypatch):
    F = np.random.default_rng(0).random((100, 300)) < 0.05
    model = MatrixModel(forward=F * 1.0)
    problem = Experiment(model, Independent(model.space), Noise(std=1)).problem(Detection(threshold=0.5))
    if stop == "interrupt":
        monkeypatch.setattr("oedkit.design.bounds.highs.wait", Mock(side_effect=KeyboardInterrupt))
    design = Exact(node_limit=2 if stop == "node limit" else None).optimize(problem, 15)
    assert design.details["stopped"] == stop and not design.proved_optimal
    assert design.lower_bound < oedkit.Exchange().optimize(problem, 15).value
    assert design.value <= Greedy().optimize(problem, 15).value


def small(**options):
    model = {"name": "matrix", "forward": np.diag([1.0, -2, 3, 0.1]), **options.pop("model", {})}
    design = {"criterion": "detection", "budgets": 2, **options.pop("design", {})}
    tables = {"prior": {"name": "independent"}, "noise": {"std": 0.1}, "design": design}
    return {"model": model, **tables, "criteria": {"detection": {"threshold": 0.5, **options}}}


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"threshold": 0}, "threshold must be positive"),
        ({"threshold": [1, 1, -1, 1]}, "threshold must be positive"),
        ({"size": -1}, "size must be positive"),
        ({"size": [1, 2]}, "size needs one number or 4"),
        ({"weights": 0}, "weights must be positive"),
        ({"measure": "time"}, "needs a model that is read at times"),
        ({"measure": "time", "miss_time": 1, "model": {"times": [1, 2]}}, "before the last reading"),
        ({"threshold": 6}, "largest effect is 0.5 times the `threshold`"),
        ({"design": {"forbid": [0, 1, 2], "budgets": 1}}, "largest effect is 0.2 times"),
        ({"model": {"times": [2, 1]}}, "times must be ascending"),
    ],
)
def test_bad_input_is_refused_with_its_cause(options, cause):
    with pytest.raises(InputError, match=cause):
        oedkit.run(small(**options))


def test_the_answer_speaks_of_leaks_also_when_it_is_loaded():
    oedkit.save(results := oedkit.run(small(weights=[1, 3, 2, 2])), "out")
    words = answer(results, 1000)
    assert words == answer(oedkit.load("out"), 1000)
    assert "share of leaks missed falls from 100% to 37.5%" in words
    assert "catches 62.5% of the leaks. It misses source 3, source 0. Of all leaks, 25% reach no" in words
    page = Path("out/report.html").read_text(encoding="utf-8").split('<script id="plotly">')[0]
    assert "chance that a leak is missed" in page
    assert not any(
        word in words or word in page.split("<summary>Settings")[0] for word in ("variance", "typical error")
    )
    np.testing.assert_array_equal(results.outcome(results.featured)[0], [1, 0, 0, 1])


def test_a_target_a_nuisance_and_a_given_layout():
    assert oedkit.run(small(design={"budgets": None, "target": 0.3})).featured.budget == 3
    assert oedkit.run(small(design={"nuisance": [3]})).featured.value == pytest.approx(1 / 3)
    assert oedkit.evaluate(small(), [0, 3]).featured.value == 0.75


def test_an_event_in_a_later_interval_is_timed_from_its_start():
    model = {"name": "heat_time_series", "mesh": "interval", "source_zones": True, "intervals": [0, 1, 2]}
    study = small(measure="time", threshold=1e-3) | {"sensors": {"points": [[0.3], [0.6]]}}
    assert oedkit.run(study | {"model": model | {"times": [0.5, 1.25, 2]}}).featured.value == (0.5 + 0.25) / 2


def test_the_example_goes_from_a_design_to_the_leak_behind_its_readings():
    assert cli("init", "gas-leak", ".").exit_code == 0
    done = cli("reconstruct", ".", "readings.csv", "--locate", "--scenario", "west", "--out", "found")
    assert done.exit_code == 0, done.output
    best = json.loads(Path("found/estimate.json").read_text(encoding="utf-8"))["sources"][0]
    assert best["name"] == "point_12" and abs(best["strength"] - 2.6) < 3 * best["std"]


def test_no_more_sensors_are_recommended_than_help():
    results = oedkit.run(small(design={"budgets": "1..4"}))
    assert results.recommended.budget == 3 and "4 do no better" in answer(results)
    assert oedkit.run(small(threshold=0.05, design={"budgets": None, "target": 0})).featured.budget == 4


@pytest.mark.parametrize("rules", RULES)
@pytest.mark.parametrize("scenarios", [1, 2])
def test_the_relaxed_bound_lies_between_all_sensors_and_the_optimum(rules, scenarios):
    problems = [instance(seed, "time", **rules)[0] for seed in range(scenarios)]
    problem = oedkit.combine(problems, how="worst") if scenarios > 1 else problems[0]
    best = optimum(problem, 2)
    assert max(1.05 * problem.floor, 0.8 * best) < oedkit.lower_bound(problem, 2) <= best * (1 + 1e-9)


def test_a_search_that_is_cut_short_claims_no_more_than_it_has_shown():
    problem, value = instance(0, "time", sites=18, events=60)
    best = min(map(value, combinations(range(18), 3)))
    for limit, stopped in (({"deadline": 0}, "time limit"), ({"deadline": np.inf, "nodes": 99}, None)):
        found = program.solve(problem, np.arange(3), **limit)
        assert found.stopped == stopped and found.bound <= best * (1 + 1e-9)
        assert (found.nodes > 0) == (value(found.sensors) == pytest.approx(best)) == (not stopped)
