import json
from collections import deque
from itertools import combinations
from pathlib import Path

import attrs
import numpy as np
import pytest
from oedkit_priors import Matern
from scipy.optimize import least_squares

import oedkit
from oedkit import InputError, Noise, Notice, Plan, Study

X = np.linspace(0, 1, 6) ** 1.3
BLUR = np.exp(-(((X[:, None] - X) / 0.2) ** 2))
SO_FAR = {1: 3.4, 4: 1.1}
LINEARIZED_AT = deque()  # A list would count as a constant of the model, and change the cache's key.


@attrs.frozen
class Glow(oedkit.NonlinearModel):
    slope: float = 1.0
    limit: float = 50.0
    space = oedkit.ParameterSpace(6, coordinates=X[:, None])
    candidates = oedkit.Candidates(6)

    def evaluate(self, parameters):
        if parameters.max() > self.limit:
            raise oedkit.ConvergenceError("Newton's method gave up")
        return BLUR @ np.exp(parameters)

    def linearized(self, parameters):
        LINEARIZED_AT.append(parameters)
        return oedkit.MatrixModel(forward=self.slope * BLUR * np.exp(parameters))


PRIOR = Matern(Glow.space, std=0.5, correlation_length=0.3)
L = PRIOR.factor(np.eye(PRIOR.latent_size))
STD = 0.05 * np.linalg.norm(BLUR @ L, axis=1)


def study(model=None, **plan):
    return Study(model or Glow(), PRIOR, Noise(relative_variance=0.05**2), Plan(**plan))


def covariance(point, sensors):
    rows = (BLUR * np.exp(point) / STD[:, None])[list(sensors)]
    return np.linalg.inv(np.linalg.inv(L @ L.T) + rows.T @ rows)


def value(points, sensors):
    return np.mean([np.trace(covariance(point, sensors)) for point in points])


def evaluated(study, layout, cache):
    """The layout's design, and where the model was linearized before the simulation's own fits."""
    LINEARIZED_AT.clear()
    before = {}
    results = oedkit.evaluate(
        study, layout, cache=cache, progress=lambda stage, *_: before.setdefault(stage, LINEARIZED_AT.copy())
    )
    return results.featured, before["simulate"]


def most_probable(readings):
    def residual(latent):
        misses = (BLUR @ np.exp(L @ latent))[list(readings)] - list(readings.values())
        return np.r_[latent, misses / STD[list(readings)]]

    return L @ least_squares(residual, np.zeros(L.shape[1]), ftol=1e-14).x


def test_a_design_is_the_best_for_the_linearization_and_every_output_says_so():
    results = oedkit.run(study(budgets=2), cache=False)
    best = min(value([np.zeros(6)], pair) for pair in combinations(range(6), 2))
    assert results.best().value == pytest.approx(best)
    oedkit.save(results, "out", figures=False)
    for name in ("results.json", "report.html"):
        assert "approximation: its linearization at the prior mean" in Path("out", name).read_text("utf-8")


@pytest.mark.parametrize("readings", [None, SO_FAR])
def test_samples_give_the_mean_over_linearizations_under_one_noise(readings):
    given, points = evaluated(study(samples=3, readings=readings), [1, 2, 4], cache=False)
    points = [point for point in points if point.any()][-3:]
    assert len(np.unique(points, axis=0)) == 3
    assert given.value == pytest.approx(value(points, [1, 2, 4]))
    for point in points if readings else ():
        assert (BLUR @ np.exp(point))[[1, 4]] == pytest.approx([3.4, 1.1], rel=0.25)


def test_more_samples_reuse_the_earlier_ones(tmp_path, monkeypatch):
    # A test module is in no package, so its classes would have no cache key.
    monkeypatch.setattr("oedkit.storage.fingerprint.code_hash", str)
    cache = oedkit.Cache(tmp_path / "cache")
    oedkit.evaluate(study(samples=2), [1], cache=cache)
    assert len(evaluated(study(samples=3), [1], cache=cache)[1]) == 1


def test_the_next_sensor_is_the_best_at_what_the_readings_show():
    Path("so-far.csv").write_text("sensor,reading\n1,3.4\n4,1.1\n")
    results, point = oedkit.run(study(budgets=3, readings="so-far.csv")), most_probable(SO_FAR)
    best = min(([1, 4, other] for other in (0, 2, 3, 5)), key=lambda sensors: value([point], sensors))
    assert results.best().sensors == tuple(sorted(best))
    assert results.best().value == pytest.approx(value([point], best), rel=1e-3)
    assert str(Path("so-far.csv").resolve()) in results.record["inputs"]


def test_readings_require_their_sensors_of_a_linear_model_too():
    linear = oedkit.MatrixModel(forward=BLUR, space=Glow.space)
    with pytest.warns(Notice, match="no value for the sensors 5"):
        results = oedkit.run(study(linear, budgets=2, readings={0: 0.1, 1: 0.2, 5: np.nan}))
    assert results.best().sensors == (0, 1)
    assert "approximation" not in results.record
    with pytest.raises(InputError, match="readings: every reading is missing"):
        study(linear, readings={0: np.nan}).check()


def test_reconstruct_gives_the_map_estimate_and_the_laplace_spread():
    estimate, point = oedkit.reconstruct(study(), SO_FAR), most_probable(SO_FAR)
    assert estimate.converged and estimate.plausible
    assert estimate.mean == pytest.approx(point, abs=1e-3)
    assert estimate.std == pytest.approx(np.sqrt(covariance(point, SO_FAR).diagonal()), rel=1e-3)


def test_an_estimate_that_did_not_converge_says_so():
    with pytest.warns(Notice, match="Jacobian differs"), pytest.warns(Notice, match="did not converge"):
        oedkit.save(oedkit.reconstruct(study(Glow(slope=-1.0)), SO_FAR), "out", figures=False)
    stored = json.loads(Path("out/estimate.json").read_text("utf-8"))
    assert not stored["converged"]
    assert "did not converge" in stored["approximation"]["statement"]


def test_the_simulation_fits_the_nonlinear_model():
    exact = attrs.evolve(study(budgets=6), noise=Noise(std=1e-7), truth=oedkit.Truth(formula="2 * x"))
    with pytest.warns(Notice, match="model's own error"):
        assert oedkit.run(exact).reconstructions["optimized"] == pytest.approx(2 * X, abs=1e-4)


def test_a_failed_solve_ends_a_design_but_not_a_simulation():
    with pytest.raises(oedkit.ConvergenceError, match="where the model is linearized: Newton"):
        oedkit.run(study(Glow(limit=0.0), budgets=2, samples=4))
    beyond = attrs.evolve(study(Glow(limit=0.0), budgets=2), truth=oedkit.Truth(formula="x"))
    with pytest.warns(Notice, match="simulated reconstruction is left out"):
        assert not oedkit.run(beyond).reconstructions


def test_the_worst_is_over_scenarios_and_not_over_their_samples():
    plain = study(budgets=2, samples=2, optimizers="greedy", combine="worst")
    scenarios = [oedkit.Scenario("quiet", noise=Noise(std=1e-3)), oedkit.Scenario("loud")]
    both = oedkit.run(attrs.evolve(plain, scenarios=scenarios))
    with pytest.warns(Notice, match="`samples` are averaged"):
        loud = oedkit.evaluate(plain, both.best().sensors)
    assert both.best().value == pytest.approx(loud.featured.value)
    np.testing.assert_allclose(both.variance(), loud.variance())


def test_the_cached_linearization_point_follows_the_sites_own_noise(tmp_path):
    def best(std, cache):
        rows = [f"w{4 * i + j},{0.15 + 0.23 * i},{0.15 + 0.23 * j},{std}" for i in range(4) for j in range(4)]
        (tmp_path / "sites.csv").write_text("\n".join(["name,x,y,std", *rows]))
        study = {
            "model": {"name": "darcy", "mesh": "square", "maxh": 0.25, "fixed": {"bottom": 0, "top": 1}},
            "sensors": {"file": str(tmp_path / "sites.csv")},
            "prior": {"name": "bilaplacian", "std": 1.5, "correlation_length": 1.0},
            "design": {"budgets": 4, "optimizers": "greedy", "readings": {"w1": 0.75, "w6": 0.85}},
        }
        return oedkit.run(study, {"model.order": 1}, cache=cache).best().value

    best(0.1, True)
    assert best(0.005, True) == pytest.approx(best(0.005, False), rel=1e-9)
