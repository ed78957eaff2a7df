"""What run and evaluate say, on problems whose figures have a closed form."""

import io
import json
import sys
from pathlib import Path

import attrs
import numpy as np
import pytest
from support import cli

import oedkit
from oedkit import report
from oedkit.cli.console import reporting
from oedkit.report.words.conditions import scenario_table
from oedkit.report.words.overview import budget_table, comparison, loss_table
from oedkit.report.words.summary import answer
from oedkit.report.words.wording import digits_apart, rounded

# Two of twelve sites matter. Reading one leaves a variance of 0.99 there, and the rest have 0.09 each.
STUDY = """
model = { name = "direct", unit = "[b]W/m³" }
sensors.points = POINTS
prior = { name = "independent", std = [10, 10, 0.3, 0.3, 0.3, 0.3, 0.3, 0.3, 0.3, 0.3, 0.3, 0.3] }
noise.std = 1
design = { budgets = "1..12", optimizers = ["exact", "greedy", "random"] }
""".replace("POINTS", str([[x, 0] for x in range(12)]))


@pytest.fixture
def path():
    Path("study.toml").write_text(STUDY, encoding="utf-8")
    return "study.toml"


def said(results):
    return " ".join(answer(results))


def test_the_answer_comes_first_and_is_the_small_layout(path, monkeypatch):
    monkeypatch.setenv("COLUMNS", "80")
    lines = cli("run", path, "--out", "out", "--no-figures").stdout.splitlines()
    text = " ".join(" ".join(lines).split())
    before, after = np.sqrt(200.9 / 12), np.sqrt((200 / 101 + 0.9) / 12)
    assert text.startswith(
        f"With 2 sensors the typical error falls from ±{before:.1f} to ±{after:.2f} [b]W/m³"
    )
    assert "stop paying at 2" in text and "Place the 2 sensors at (0, 0), (1, 0)." in text
    assert "sensors.csv holds the layout of 12 sensors, and sensors-knee.csv that of 2." in text
    assert max(map(len, lines)) <= 80 and len(lines) <= 24

    results = oedkit.load("out")
    assert results.knee == json.loads(Path("out/results.json").read_text("utf-8"))["knee"] == 2
    assert (results.featured.budget, results.recommended.sensors) == (12, (0, 1))
    assert len(Path("out/sensors.csv").read_text().splitlines()) == 1 + 12
    assert oedkit.evaluate(path, "out/sensors-knee.csv").featured.sensors == (0, 1)
    cli("run", path, "--out", "out", "--no-figures", "--set", "design.budgets=2")
    assert not Path("out/sensors-knee.csv").exists()


@pytest.mark.parametrize(
    ("budgets", "words"),
    [
        ([1, 2], "More sensors still pay: 1 would leave ±2.9 "),
        ([3, 4, 5], "too close together"),
        ([1, 11, 12], "too far apart to show where more sensors stop paying: 1 would leave ±2.9 "),
        ([4, 12], "No budget below 4 was tried"),
        ([1, 4, 12], "No budget between 1 and 4 was tried"),
    ],
)
def test_sparse_budgets_are_not_read_as_more_than_they_show(path, budgets, words):
    assert words in said(oedkit.run(path, {"design.budgets": budgets}))


@pytest.mark.parametrize(
    ("share", "words"),
    [
        (1.0, "This layout is proved optimal"),
        (0.9605, "This layout is proved to be within 2.1% of the best conceivable"),
        (0.251, "below ±0.245 [b]W/m³, so this layout, at ±0.490 [b]W/m³, could improve by at most 50.0%."),
        (-1.0, "too loose"),
    ],
)
def test_a_gap_is_given_as_a_typical_error_that_stays_true(path, share, words):
    results = oedkit.run(path, {"design.budgets": 2, "design.optimizers": "greedy"})
    design = attrs.evolve(results.featured, lower_bound=share * results.featured.value)
    assert words in said(attrs.evolve(results, designs=[design]))


def changed(results, budget, factor):
    """The results of one optimizer, with the variance at one budget multiplied."""
    factors = np.array([factor if design.budget == budget else 1 for design in results])
    designs = [attrs.evolve(d, value=d.value * each) for d, each in zip(results, factors, strict=True)]
    return attrs.evolve(results, designs=designs, typical_errors=results.typical_errors * np.sqrt(factors))


def test_a_curve_that_rises_again_points_to_its_lowest_budget(path):
    results = oedkit.run(path, {"design.budgets": [1, 2, 3], "design.optimizers": "greedy"})
    text = said(changed(results, 3, 4))
    assert "Fewer sensors do better: 2 would leave ±0.49 " in text and "still pay" not in text


def test_sensors_that_change_nothing_are_not_said_to_pay(path):
    with pytest.warns(oedkit.Notice, match="drowns"):
        results = oedkit.run(path, {"design.budgets": [1, 2], "noise.std": 1e6})
    assert "stays at ±4.1" in said(results) and "pay" not in said(results)
    assert budget_table(results, [2])[1][2] == "under 0.01%"


def test_without_a_knee_the_few_sensors_that_do_most_are_named(path):
    changes = {
        "design.budgets": [1, 2, 6, 12],
        "prior.std": [10, 10, *[1] * 10],
        "design.optimizers": "greedy",
    }
    prior, two, twelve = np.sqrt([210, 200 / 101 + 10, 200 / 101 + 5])
    assert f"Yet {(prior - two) / (prior - twelve):.0%} of the fall comes with 2 sensors." in said(
        oedkit.run(path, changes)
    )


def test_no_larger_budget_is_suggested_than_there_are_candidates(path):
    text = said(oedkit.run(path, {"design.budgets": [6, 12], "prior.std": 3}))
    assert "More sensors still pay" in text and "Larger budgets" not in text


def test_a_wide_gap_is_not_excused_after_an_interrupt_or_where_chance_does_better(path):
    results = oedkit.run(path, {"design.budgets": 2, "design.optimizers": "greedy"})
    loose = attrs.evolve(results, designs=[attrs.evolve(results.featured, lower_bound=0.1)])
    assert "loose bound" in said(loose) and "loose bound" not in said(attrs.evolve(loose, interrupted=True))
    loose.record["random_layouts"]["best"] = results.featured.value / 2
    assert "loose bound" not in said(loose) and "Chance beats the search" in said(loose)


def test_a_layout_that_beats_the_search_gets_the_verdict_of_the_bound(path):
    results = oedkit.evaluate(path, [0, 1], {"design.optimizers": "exact"})
    given, found = results
    beaten = attrs.evolve(found, sensors=(0, 2), value=2 * found.value)
    text = said(attrs.evolve(results, designs=[given, beaten]))
    assert "worse than your ±0.49" in text and "Your layout is proved optimal" in text
    assert "Your sensors matter alike" in text


def test_the_worst_scenario_has_no_weights(path):
    scenarios = {"design.budgets": 2, "scenarios": [{"name": "a"}, {"name": "b", "noise": {"std": 2}}]}
    assert "weight" in scenario_table(oedkit.run(path, scenarios))[0]
    assert "weight" not in scenario_table(oedkit.run(path, scenarios | {"design.combine": "worst"}))[0]


@pytest.mark.parametrize(
    ("encoding", "spelled"),
    [("ascii", r"+/-3 ug/m^3 Sud chi^2 \u5317"), ("cp1252", r"±3 µg/m³ Süd chi² \u5317")],
)
def test_a_terminal_without_a_sign_gets_it_spelled_out(encoding, spelled, monkeypatch):
    monkeypatch.setattr(sys, "stdout", stream := io.TextIOWrapper(io.BytesIO(), encoding))
    with reporting():
        print("±3 µg/m³ Süd χ² 北", end="", flush=True)
    assert stream.buffer.getvalue().decode(encoding) == spelled


def test_a_tie_does_not_cost_the_other_figures_their_digits():
    assert digits_apart(1.851, 1.851 + 1e-9, 1.862) == 3


def test_information_is_given_beside_the_typical_error(path):
    text = said(oedkit.run(path, {"design.budgets": 2, "design.criterion": "D"}))
    assert "from ±4.1 to ±0.49" in text and f"gain {np.log(101):.3f} nats" in text


def test_tables_may_hold_a_criterion_whose_value_is_no_variance(path):
    class Own(oedkit.Criterion):
        def problem(self, reduction):
            return oedkit.TraceProblem(reduction.R, 1e4 * np.eye(len(reduction.R)), **reduction.shared)

    changes = {
        "design.budgets": 2,
        "design.criterion": Own(),
        "design.optimizers": [oedkit.Greedy(), "random"],
    }
    text = said(oedkit.run(path, changes))
    assert "from ±4.1 to ±0.49" in text and "of the criterion's value (from 1.2e+05" in text


def test_each_optimizer_gets_a_line(path):
    results = oedkit.run(path, {"design.budgets": [1, 2], "design.optimizers": ["exact", "greedy"]})
    *others, last = results
    worse = attrs.evolve(last, value=1.2095 * last.value)  # A tenth more error, rounded up.
    exact, greedy = comparison(attrs.evolve(results, designs=[*others, worse]))
    assert exact.startswith("exact: best at every budget")
    assert greedy.startswith("greedy: best at 1 of 2 budgets, else up to 10.0% worse")
    exact, greedy = comparison(attrs.evolve(results, designs=others))  # As after Ctrl-C.
    assert greedy.startswith("greedy: best at 1 of 2 budgets (")


def test_evaluate_says_whose_layout_each_sentence_is_about(path):
    results = oedkit.evaluate(path, [0, 5])
    first, rival, bound, *rest = answer(results)
    assert first.startswith("With your 2 sensors the typical error falls from ±4.1 to ±2.9")
    assert "found of that size reaches ±0.49 [b]W/m³, better than your ±2.9" in rival
    assert bound.startswith("The best layout found is proved optimal")
    assert "Of your sensors, the one at (0, 0) matters most: without it the typical error is ±4.1" in rest[-1]
    assert [row[:2] for row in loss_table(results)[1:]] == [
        ["(0, 0)", "±4.09 [b]W/m³"],
        ["(5, 0)", "±2.91 [b]W/m³"],
    ]


def test_a_layout_may_be_the_best_or_beat_it_by_breaking_a_rule(path):
    assert "Your layout is proved optimal" in said(oedkit.evaluate(path, [0, 1]))
    with pytest.warns(oedkit.Notice, match="breaks a constraint"):
        text = said(oedkit.evaluate(path, [0, 1], {"design.forbid": [0]}))
    assert "worse than your ±0.49" in text and "does not cover your layout, which breaks a constraint" in text


def test_results_without_typical_errors_are_told_by_their_value():
    results = oedkit.load(Path(__file__).parent / "format-1")
    assert (results.typical_error(), results.knee, results.scene.unit) == (None, None, "")
    assert f"to {results.featured.value:.5g})" in answer(results)[0] and "±" not in said(results)


@pytest.mark.parametrize(
    ("number", "down", "text"),
    [
        (5, False, "5.0"),
        (9.96, False, "10"),
        (9.96, True, "9.9"),
        (-1.21, True, "-1.3"),
        (331_234, False, "330,000"),
        (0.00123, False, "0.0012"),
        (2.19e-9, True, "2.1e-09"),
        (-0.0, False, "0"),
    ],
)
def test_numbers_get_two_digits(number, down, text):
    assert rounded(number, down=down) == text


def test_an_interrupted_search_says_so(path):
    results = attrs.evolve(oedkit.run(path, {"design.budgets": [1, 2]}), interrupted=True)
    assert answer(results)[0].startswith("With 2 sensors") and "was interrupted" in answer(results)[-1]


@pytest.mark.parametrize(
    ("changes", "start"),
    [
        (
            {"design.target": 0.1},
            "It takes 2 sensors to leave at most 10% of the variance; fewer are proved",
        ),
        ({"design.target": 0.12345}, "It takes 2 sensors to leave at most 12.345% of"),
        ({"design.target": 1}, "It takes 0 sensors to leave at most 100% of the variance. "),
        ({"design.budgets": 0}, "With 0 sensors the typical error stays at ±4.1"),
        ({"design.budgets": [0, 2, 4]}, "With 2 sensors"),
        (
            {"design.budgets": None, "design.total_cost": 5, "sensors.cost": 2},
            "The best way to spend 5 is on 2 sensors. With 2 sensors the typical error falls",
        ),
    ],
)
def test_each_kind_of_question_is_answered_first(path, changes, start):
    assert report.answer(oedkit.run(path, changes)).startswith(start)
