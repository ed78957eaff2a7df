"""Random layouts against enumeration, and errors over many draws against their closed forms."""

from itertools import combinations

import attrs
import numpy as np
import pytest
from oedkit_priors import Dense, Independent
from support import dense_posterior, normal

import oedkit
from oedkit import Noise, Notice, Plan, Study
from oedkit.report.words.evidence import reconstructions

F, ROOT, MEAN, MASS = normal(9, 5), normal(5, 5, seed=1), np.arange(5.0), np.arange(1.0, 6)
COVARIANCE, NOISE = ROOT @ ROOT.T, 0.8**2 * (0.5 * np.eye(9) + 0.5)
X = np.linspace(0, 1, 5)


@attrs.frozen(eq=False)
class Bar(oedkit.ForwardModel):
    space = oedkit.ParameterSpace(5, mass=np.diag(MASS), coordinates=X[:, None])
    candidates = oedkit.Candidates(9)
    offset = np.full(9, 20.0)

    def apply(self, parameters):
        return F @ parameters

    def apply_transpose(self, data):
        return F.T @ data


def study(model=None, **plan):
    model = model or Bar()
    prior = Dense(model.space, covariance=COVARIANCE, mean=MEAN)
    return Study(model, prior, Noise(std=0.8, correlation=0.5), Plan(budgets=3, **plan))


def expected_error(sensors, truth=None, weights=MASS):
    """The root of the mean square: of the posterior's spread, or of a fixed truth's bias and the noise."""
    rows = list(sensors)
    covariance, gain = dense_posterior(F, COVARIANCE, NOISE, rows)
    if truth is not None:
        bias = (gain @ F[rows] - np.eye(5)) @ (truth - MEAN)
        covariance = np.outer(bias, bias) + gain @ NOISE[np.ix_(rows, rows)] @ gain.T
    return np.sqrt(np.average(covariance.diagonal(), weights=weights))


def errors(results):
    return results.record["simulation"]["errors"]


@pytest.mark.parametrize("truth", [None, 6 * X**2])
def test_errors_and_their_standard_errors_match_the_closed_form(truth):
    plain = attrs.evolve(
        study(optimizers="greedy"), truth=oedkit.Truth(formula=None if truth is None else "6*x^2")
    )
    scores = []
    for seed in range(16):
        results = oedkit.evaluate(attrs.evolve(plain, seed=seed), [0, 1, 2], cache=False)
        given, best = expected_error([0, 1, 2], truth), expected_error(results.best().sensors, truth)
        entry = errors(results)["given"]
        misses = entry["error"] - given, entry["excess"] - (given - best)
        scores.append(np.divide(misses, (entry["standard_error"], entry["excess_standard_error"])))
    assert np.abs(np.mean(scores, 0)).max() < 3 / np.sqrt(len(scores))
    assert np.std(scores, 0) == pytest.approx([1, 1], abs=0.45)
    size = None if truth is None else pytest.approx(np.sqrt(np.average((truth - MEAN) ** 2, weights=MASS)))
    assert results.record["simulation"]["truth_size"] == size


def test_the_draws_cost_no_solve_and_the_released_keys_stay():
    results = oedkit.run(study())
    one, random = results.record["reconstruction"], errors(results)["random"]
    assert set(one) == {"budget", "optimized_error", "random_error", "random_sensors"}
    assert abs(random["error"] - expected_error(one["random_sensors"])) < 3 * random["standard_error"]
    assert sum(results.record["solves"].values()) == 5 + 2  # F L, the prior's mean and the pictures' draw.


def test_a_goal_is_scored_by_its_own_quantities():
    entry = errors(results := oedkit.run(study(criterion=oedkit.GoalCriterion(matrix=np.eye(5)[:2]))))
    exact = expected_error(results.best().sensors, weights=[1, 1, 0, 0, 0])
    assert abs(entry["optimized"]["error"] - exact) < 3 * entry["optimized"]["standard_error"]


def test_a_coarse_factorization_does_not_make_up_the_readings(monkeypatch):
    monkeypatch.setattr("oedkit.study.simulate._DRAWS", 5000)
    coarse = attrs.evolve(study(), factorizer=oedkit.RandomizedFactorizer(max_rank=2))
    with pytest.warns(Notice, match="the factorization"):
        entry = errors(oedkit.evaluate(coarse, [0, 1, 2]))["given"]
        posterior = oedkit.Experiment(Bar(), coarse.prior, coarse.noise, coarse.factorizer).posterior(
            range(3)
        )
    gain = np.array([posterior.mean(unit) - posterior.mean(np.zeros(3)) for unit in np.eye(3)]).T
    miss = gain @ F[:3] - np.eye(5)
    variance = (miss @ COVARIANCE @ miss.T + gain @ NOISE[:3, :3] @ gain.T).diagonal()
    assert entry["error"] == pytest.approx(np.sqrt(np.average(variance, weights=MASS)), rel=0.03)


def test_direct_readings_see_the_independent_part_of_a_prior():
    model = oedkit.DirectModel(sensors=oedkit.Sensors(points=normal(3, 2)))
    results = oedkit.run(Study(model, Independent(model.space, std=2.0), Noise(std=0.5), Plan(budgets=3)))
    assert errors(results)["optimized"]["error"] == pytest.approx((1 / 4 + 4) ** -0.5, rel=0.1)


def in_disguise(limit=np.inf):
    """The linear model as a nonlinear one, which has no value beyond a limit."""

    def read(parameters):
        if parameters[0] > limit:
            raise oedkit.ConvergenceError("no solution")
        return F @ parameters

    return oedkit.NonlinearFunctionModel(read, lambda _: F, F.shape)


def test_a_nonlinear_model_gets_few_draws_and_fewer_if_fits_are_dear(monkeypatch):
    results = oedkit.run(study(in_disguise()))
    entry, exact = errors(results)["optimized"], expected_error(results.best().sensors, weights=None)
    assert results.record["simulation"]["draws"] == 20 and list(errors(results)) == ["optimized"]
    assert abs(entry["error"] - exact) < 3 * entry["standard_error"] < exact
    monkeypatch.setattr("oedkit.study.simulate._STEPS", 1)
    assert oedkit.run(study(in_disguise())).record["simulation"]["draws"] == 5


def test_draws_that_fail_are_counted_and_too_many_end_the_comparison():
    results = oedkit.evaluate(study(in_disguise(limit=1.0)), [0, 1, 2])
    failed = results.record["simulation"]["left_out"]
    assert failed > 0 and errors(results)["given"]["error"] > 0
    assert f"({failed} more failed)" in reconstructions(results)[0]
    beyond = attrs.evolve(study(in_disguise(limit=1.0)), truth=oedkit.Truth(formula="2"))
    beyond.model.space.coordinates = X[:, None]
    with pytest.warns(Notice, match="over many draws is left out, .* only 0 of 20"):
        assert "simulation" not in oedkit.evaluate(beyond, [0, 1, 2]).record


def test_an_interrupt_keeps_the_designs(monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr("oedkit.study.simulate._many_draws", interrupt)
    with pytest.warns(Notice, match="many draws was interrupted"):
        results = oedkit.run(study())
    assert results.interrupted and results.best().proved_optimal and not reconstructions(results)


@pytest.mark.parametrize(("optimizers", "draws"), [(["greedy"], 200), (["greedy", "random"], 1000)])
def test_random_layouts_meet_the_constraints(optimizers, draws):
    entry = oedkit.run(study(optimizers=optimizers, require=[0], forbid=[1, 2])).record["random_layouts"]
    values = sorted(MASS.sum() * expected_error([0, *rest]) ** 2 for rest in combinations(range(3, 9), 2))
    assert (entry["draws"], entry["best"]) == (draws, pytest.approx(values[0]))
    assert values[5] < entry["median"] < values[9]
