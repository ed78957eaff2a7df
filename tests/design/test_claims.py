"""Claims that hold only because of one easily lost term."""

import numpy as np
import pytest
from support import normal

import oedkit
from oedkit.inference.relative import scaling_error


def trap():
    """A problem and a budget at which greedy is not optimal, and no single swap mends its design."""
    return oedkit.TraceProblem([[4, 0, 3, 2.5], [0, 4, 3, -2.5]], np.eye(2)), 2


def test_under_costs_fewer_sensors_are_ruled_out_for_every_number(monkeypatch):
    # One dear sensor is enough, two cheap ones are not, and three are.
    sites = oedkit.Candidates(4, costs=[10, 1, 1, 1])
    rules = oedkit.Constraints(sites, total_cost=10)
    problem = oedkit.TraceProblem([[10.0, 1, 1, 1]], [[1.0]], constraints=rules)
    monkeypatch.setattr("oedkit.design.optimizers.sizing._enough", lambda *_: 3)
    question = oedkit.fewest_sensors(problem, 0.3, ["exact"]).question
    assert (question["budget"], question["reached"], question["proved"]) == (3, True, False)


def test_the_error_of_relative_noise_counts_every_row_against_its_independent_part():
    model = oedkit.MatrixModel(forward=normal(6, 4), rows_per_sensor=3)
    noise, R, lost = oedkit.Noise(relative_variance=0.1, correlation=0.75), normal(2, 6), np.full(6, 0.5)
    found = oedkit.Factorization(Q=np.eye(4, 2), R=R, row_errors=lost, converged=False, solves=0)
    used, true = (noise.resolve(model.candidates, (R**2).sum(0) + more) for more in (0, lost**2))
    whole = [np.sqrt(each.std**2 + (each.U**2).sum(1)) for each in (used, true)]
    expected = (((whole[1] - whole[0]) / used.std) ** 2).reshape(2, 3).sum(1)
    assert scaling_error(noise, model, found) == pytest.approx(expected)


def test_noise_that_may_be_too_large_lowers_the_bound_to_what_the_least_noise_gives():
    R, C = normal(4, 6), np.eye(4)
    problem = oedkit.TraceProblem(R, C)
    problem.noise_error = np.full(6, 0.005)  # Two sensors' standard deviations may be off by a tenth.
    value = problem.value([0, 1])
    assert problem.full_bound(2, value) == pytest.approx(value - 0.21 * (4 - value))
    assert problem.full_bound(2, value) <= oedkit.TraceProblem(1.1 * R, C).value([0, 1])


def test_the_fewest_sensors_may_be_fewer_than_greedy_needs_and_are_not_proved_without_bounds():
    problem, budget = trap()
    target = 1.001 * problem.value([0, 1]) / problem.prior_value
    assert oedkit.Greedy().optimize(problem, budget).value > target * problem.prior_value
    question = oedkit.fewest_sensors(problem, target, ["exact"]).question
    assert (question["budget"], question["proved"]) == (budget, True)
    question = oedkit.fewest_sensors(problem, target, ["greedy"], bounds=False).question
    assert (question["budget"], question["proved"]) == (budget + 1, False)
    rules = oedkit.Constraints(oedkit.Candidates(3, costs=[1, 1, 1]), total_cost=3)
    problem = oedkit.TraceProblem([[1.0, 1, 1]], [[1.0]], constraints=rules)
    assert not oedkit.fewest_sensors(problem, 0.26, ["exact"], bounds=False).question["proved"]


def test_a_sum_buys_no_idle_sensor_and_no_proof_where_more_might_fit(monkeypatch):
    def affordable(rows, total):
        rules = oedkit.Constraints(oedkit.Candidates(3, costs=[1, 1, 1]), total_cost=total)
        return oedkit.best_affordable(oedkit.TraceProblem([rows], [[1.0]], constraints=rules)).question

    assert affordable([1.0, 1, 0], 3)["budget"] == 2
    monkeypatch.setattr(oedkit.Constraints, "fits", lambda self, budget: budget < 3 or None)
    question = affordable([1.0, 1, 1], 3)
    assert (question["budget"], question["lower_bound"], question["proved"]) == (
        2,
        pytest.approx(1 / 4),
        False,
    )


def test_a_comparison_gives_the_highest_bound_and_of_tied_designs_the_proved_one():
    problem, _ = trap()
    designs = [problem.design([0, 1], bound) for bound in (0.0, problem.value([0, 1]), 0.01)]
    found = oedkit.Comparison(designs, problem.prior_value)
    assert found.best() is designs[1] and found.bound(2) == designs[1].lower_bound
