"""Studies in which no candidate sees the unknown."""

import numpy as np
import pytest
from support import experiment, normal

import oedkit
from oedkit.report.words.summary import answer


def blind_study(**design):
    """Only the forbidden candidate reads anything."""
    return {
        "model": {"name": "matrix", "forward": np.vstack([np.ones(3), np.zeros((5, 3))])},
        "prior": {"name": "dense", "covariance": np.eye(3)},
        "noise": {"std": 0.1, "correlation": 0.5},
        "design": {"forbid": [0], **design},
    }


@pytest.mark.parametrize("criterion", ["A", "D"])
@pytest.mark.parametrize("work", [oedkit.run, lambda study: oedkit.evaluate(study, [1, 2])])
def test_a_blind_study_says_so_and_proves_nothing(work, criterion):
    with pytest.warns(oedkit.Notice, match="no allowed candidate sees the unknown"):
        oedkit.save(work(blind_study(budgets=[2], criterion=criterion)), "out")
    results = oedkit.load("out")
    assert answer(results)[0].startswith("No allowed candidate sees the unknown")
    assert "optimal" not in " ".join([*answer(results), str(results)])
    assert all(design.blind and not design.proved_optimal for design in results)
    assert results.bound(2) == pytest.approx(results.prior_value)


def test_a_target_names_blindness_as_the_cause():
    with pytest.raises(oedkit.InfeasibleError, match="no allowed candidate sees"):
        oedkit.run(blind_study(target=0.5))


def test_a_goal_that_no_candidate_sees_is_blind_and_a_useless_design_is_not():
    setup = experiment(np.vstack([normal(4, 3) * [1, 1, 0], np.zeros(3)]))
    assert setup.problem(oedkit.GoalCriterion(matrix=[[0, 0, 1.0]])).design([0]).blind
    assert not setup.problem().design([4]).blind


@pytest.mark.parametrize(("signal", "blind"), [(1e-18, True), (1e-12, False)])
def test_d_is_blind_only_to_a_signal_below_the_round_off_of_the_noise(signal, blind):
    assert experiment(signal * normal(5, 3)).problem("D").design([0]).blind == blind


def test_a_proof_that_any_design_would_pass_is_not_the_answer():
    faint = {"model": {"name": "matrix", "forward": 1e-6 * normal(6, 3)}}
    with pytest.warns(oedkit.Notice, match="the noise drowns the signal"):
        text = " ".join(answer(oedkit.run(blind_study(budgets=[2]) | faint)))
    assert "too faint to matter" in text and "optimal" not in text


def test_a_sum_to_spend_proves_nothing_where_no_candidate_sees():
    rules = oedkit.Constraints(oedkit.Candidates(4, costs=np.ones(4)), total_cost=2)
    with pytest.warns(oedkit.Notice, match="no allowed candidate sees the unknown"):
        found = oedkit.best_affordable(oedkit.TraceProblem(np.zeros((3, 4)), np.eye(3), constraints=rules))
    assert not found.question["proved"]
