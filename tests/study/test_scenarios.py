"""Scenarios and failures in studies, against dense algebra and enumeration."""

import json
from itertools import combinations
from pathlib import Path

import attrs
import numpy as np
import pytest
from oedkit_priors import Dense, Snapshots
from support import cli, dense_posterior, normal

import oedkit

MAPS = {"calm": normal(7, 4, seed=1), "<b>gale": normal(7, 4, seed=2), "fog": normal(7, 4, seed=1)}
PRIORS = {"calm": np.eye(4), "<b>gale": np.eye(4), "fog": np.diag([3.0, 1, 0.2, 0.1])}
NOISE, WEIGHTS = {"calm": 0.3, "<b>gale": 0.3, "fog": 0.6}, np.array([2, 1, 1]) / 4


def three(**design):
    model = oedkit.MatrixModel(forward=MAPS["calm"])
    scenarios = [
        oedkit.Scenario("calm", weight=2),
        oedkit.Scenario("<b>gale", model=oedkit.MatrixModel(forward=MAPS["<b>gale"])),
        oedkit.Scenario(
            "fog", prior=Dense(model.space, covariance=PRIORS["fog"]), noise=oedkit.Noise(std=0.6)
        ),
    ]
    prior = Dense(model.space, covariance=np.eye(4))
    return oedkit.Study(model, prior, oedkit.Noise(std=0.3), oedkit.Plan(**design), scenarios=scenarios)


def posterior(name, sensors):
    return dense_posterior(MAPS[name], PRIORS[name], NOISE[name] ** 2 * np.eye(7), list(sensors))


def variance(sensors, how, failures, names=MAPS):
    """The field whose sum is the value."""

    def intact(left):
        fields = [np.diag(posterior(name, left)[0]) for name in names]
        return WEIGHTS @ fields if how == "mean" else max(fields, key=sum)

    return max(map(intact, combinations(sensors, len(sensors) - failures)), key=sum)


def least(*arguments):
    return min(variance(sensors, *arguments).sum() for sensors in combinations(range(7), 3))


@pytest.mark.parametrize("failures", [0, 1])
@pytest.mark.parametrize("how", ["mean", "worst"])
def test_values_fields_and_regrets_are_the_dense_ones(how, failures):
    study = three(budgets=3, combine=how, failures=failures)
    found, scored = oedkit.run(study), oedkit.evaluate(study, [0, 2, 5])
    assert found.best().value == pytest.approx(least(how, failures))
    for results in (found, scored):
        design = results.featured
        field = variance(design.sensors, how, failures)
        np.testing.assert_allclose(results.variance(), field)
        assert (design.value, results.prior_value) == pytest.approx(
            (field.sum(), results.prior_variance.sum())
        )
        assert [entry["name"] for entry in results.record["scenarios"]] == list(MAPS)
        for entry in results.record["scenarios"]:
            alone = ("worst", failures, [entry["name"]])
            value, best = variance(design.sensors, *alone).sum(), least(*alone)
            assert [entry["value"], entry["own_best"], entry["regret"]] == pytest.approx(
                [value, best, value - best]
            )
        if failures:
            [loss] = results.record["failures"]
            left = set(design.sensors) - set(loss["lost"])
            assert variance(left, how, 0).sum() == pytest.approx(design.value)
            assert variance(design.sensors, how, 0).sum() == pytest.approx(loss["value_none_lost"])


@pytest.mark.parametrize(("question", "budget"), [({"target": 0.999}, 2), ({"total_cost": 3}, 3)])
def test_the_number_of_sensors_may_be_sought(question, budget):
    Path("sites.csv").write_text("name,cost\n" + "".join(f"s{i},1\n" for i in range(7)))
    model = oedkit.MatrixModel(forward=MAPS["calm"], sensors=oedkit.Sensors(file="sites.csv"))
    study = attrs.evolve(three(failures=1, **question), model=model, scenarios=())
    assert oedkit.run(study).best().budget == budget


def test_reconstruct_takes_a_scenario():
    found = oedkit.reconstruct(three(), {1: 0.5, 4: -0.2}, scenario="fog")
    np.testing.assert_allclose(found.mean, posterior("fog", [1, 4])[1] @ [0.5, -0.2])
    for name, cause in ((None, "--scenario"), ("frog", "Did you mean 'fog'")):
        with pytest.raises(oedkit.InputError, match=cause):
            oedkit.reconstruct(three(), {1: 0.5}, scenario=name)


def test_skipped_validation_is_announced():
    study = three(budgets=2, optimizers="greedy")
    study = attrs.evolve(study, prior=Snapshots(study.model.space, file=normal(30, 4)))
    with pytest.warns(oedkit.Notice, match="validation on held-out states is skipped"):
        assert not oedkit.run(study).validation


WINDS = """
[[scenarios]]
name = "a"
[[scenarios]]
name = "<b>"
weight = 3
model.diffusivity = 0.02
noise.relative_variance = 0.01
"""
QUICK = {"design.budgets": 2, "design.optimizers": "greedy"}


def test_a_file_is_cached_by_scenario_reported_and_repeatable(study):
    study.write_text(study.read_text() + WINDS)
    loaded = oedkit.load_study(study, QUICK)
    first = oedkit.run(loaded)
    changes = {"scenarios": None, "model.diffusivity": 0.02, "noise.relative_variance": 0.01}
    alone = oedkit.evaluate(study, first.best().sensors, QUICK | changes)
    assert alone.featured.value == pytest.approx(first.record["scenarios"][1]["value"])
    assert alone.record["from_cache"]["factorization"] == 1
    assert not {"scenarios", "failures"} & alone.record.keys()
    assert oedkit.run(loaded.settings()).best().value == pytest.approx(first.best().value)

    words = ["design.budgets=2", "design.failures=1", "scenarios.a.weight=9"]
    done = cli("run", study, "--out", "out", "--no-figures", *(f"--set={word}" for word in words))
    assert "weighted mean over 2 scenarios" in done.output and "loss for this layout is at s" in done.output
    stored, page = json.loads(Path("out/results.json").read_text()), Path("out/report.html").read_text()
    assert [entry["weight"] for entry in stored["scenarios"]] == pytest.approx([0.75, 0.25])
    assert stored["from_cache"]["factorization"] == 2
    assert ">&lt;b&gt;</td>" in page and "><b></td>" not in page
    assert oedkit.load("out").record["failures"] == stored["failures"]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("failures = 1", "failures = 1 leaves no sensor of the budget 1"),
        ("[[scenarios]]\nname = 'a'\nweight = -1", "weight must be at least 0"),
        ("[[scenarios]]\nname = 'a'\nweight = 0", "at least one must be positive"),
        ("[[scenarios]]\nname = 'a'\n[[scenarios]]\nname = 'a'", "two scenarios are called 'a'"),
        ("[[scenarios]]\nname = 'a'\nmodel.maxh = 0.4", "same unknowns"),
        ("[[scenarios]]\nname = 'a'\nsensors.spacing = 0.4", "same candidates"),
        ("[[scenarios]]\nname = 'a'\nmodel.difusivity = 1", "Did you mean 'diffusivity'"),
        ("[[scenarios]]\nweight = 1", "needs a `name`"),
        ("[scenarios]\nname = 'a'", "written [[scenarios]]"),
    ],
)
def test_bad_scenarios_are_refused_before_any_solve(study, text, cause):
    study.write_text(study.read_text() + text)
    done = cli("run", study)
    assert done.exit_code == 2 and cause in done.output
    assert not list(Path("cache").glob("factorization*"))


def test_other_candidates_and_too_few_sensors_are_refused():
    other = oedkit.Scenario("short", model=oedkit.MatrixModel(forward=normal(6, 4)))
    with pytest.raises(oedkit.InputError, match=r"'short': .* same candidates, but it has 6"):
        oedkit.run(attrs.evolve(three(budgets=2), scenarios=[other]))
    with pytest.raises(oedkit.InputError, match="more sensors than failures"):
        oedkit.evaluate(three(failures=2), [0, 1])
