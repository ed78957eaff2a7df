"""What a run refuses, mends or warns of in the parts that a user wrote."""

import warnings

import numpy as np
import pytest
from oedkit_priors import Dense, Independent
from scipy.sparse.linalg import cg
from support import experiment, normal, optimum, walk
from testing.gallery.models import in_two_units
from testing.gallery.priors import nugget

import oedkit

A, WEIGHTS = np.tri(12, 20) / 20, np.linspace(1, 3, 20)


@pytest.mark.parametrize(
    ("forward", "message"),
    [
        (lambda s: A @ (WEIGHTS * s), "transpose of FunctionModel does not match"),
        (lambda s: A @ s + 0.5, "not linear.*`offset`"),
        (lambda s: A @ np.abs(s), "not linear"),
    ],
)
def test_run_and_reconstruct_try_a_users_model(forward, message):
    model = oedkit.FunctionModel(forward, lambda g: A.T @ g, A.shape)
    prior = Dense(model.space, covariance=np.eye(20))
    study = oedkit.Study(model, prior, oedkit.Noise(std=0.05), oedkit.Plan(budgets=2))
    for work in (oedkit.run, lambda study: oedkit.reconstruct(study, {3: 0.1})):
        with pytest.raises(oedkit.InputError, match=message):
            work(study)


@pytest.mark.parametrize("units", [np.ones(5), np.array([1, 1e-4, 1e-4, 1e-4, 1e-4])])
def test_a_run_refuses_a_prior_whose_transpose_does_not_match(units):
    def study(direction):
        prior = walk(
            5,
            apply_factor=lambda self, latent: units[:, None] * latent.cumsum(0),
            apply_factor_transpose=lambda self, block: (units[:, None] * block)[::-1].cumsum(0)[::direction],
        )
        model = oedkit.MatrixModel(forward=np.diag(1 / units))
        return oedkit.Study(model, prior, oedkit.Noise(std=0.1), oedkit.Plan(budgets=2))

    sound, wrong = study(-1), study(1)
    assert oedkit.reconstruct(sound, {0: 1.0}).mean == pytest.approx(units / 1.01)
    for use in (oedkit.run, lambda study: oedkit.reconstruct(study, {0: 1.0})):
        with pytest.raises(oedkit.InputError, match="Walk's apply_factor_transpose is not"):
            use(wrong)


def study_of(model, prior=None):
    prior = prior or Independent(model.space, std=0.5)
    return oedkit.Study(model, prior, oedkit.Noise(std=0.1), oedkit.Plan(budgets=2, simulations=0))


def test_a_run_refuses_a_prior_that_exchanges_columns():
    prior = walk(apply_factor=lambda self, x: np.flip(x), apply_factor_transpose=lambda self, x: np.flip(x))
    with pytest.raises(oedkit.InputError, match="column by column"):
        oedkit.run(study_of(oedkit.MatrixModel(forward=normal(4, 3)), prior))


def test_a_run_refuses_an_independent_variance_that_is_not_the_priors():
    model = oedkit.DirectModel(sensors=oedkit.Sensors(points=normal(3, 2)))
    sound, wrong = nugget(bug=False), nugget(bug=True)
    assert oedkit.run(study_of(model, sound)).prior_value == pytest.approx(3.75)
    with pytest.raises(oedkit.InputError, match="independent_variance"):
        oedkit.run(study_of(model, wrong))


@pytest.mark.parametrize("slip", [lambda F, k: F[k].swapaxes(0, 1), lambda F, k: F[np.sort(k)]])
def test_a_run_refuses_a_shortcut_whose_rows_are_out_of_order(slip):
    F = normal(5, 3, 4)

    def model(rows):
        class Logged(oedkit.ForwardModel):
            space, candidates, readings = oedkit.ParameterSpace(4), oedkit.Candidates(5), ("a", "b", "c")

            def apply(self, parameters):
                return F.reshape(15, 4) @ parameters

            def apply_transpose(self, data):
                return F.reshape(15, 4).T @ data

            def apply_sensor_rows(self, sensors):
                return rows(F, sensors).reshape(-1, 4).T

        return Logged()

    assert oedkit.run(study_of(model(lambda F, k: F[k]))).best().proved_optimal
    with pytest.raises(oedkit.InputError, match="apply_sensor_rows does not match"):
        oedkit.run(study_of(model(slip)))


G = np.exp(-((np.arange(6)[:, None] - np.arange(6)) ** 2) / 4)


@pytest.mark.parametrize("jacobian", [lambda s: G, lambda s: (G * np.exp(s)).T])
def test_a_jacobian_that_is_right_only_at_the_mean_gets_a_notice(jacobian):
    study = study_of(oedkit.NonlinearFunctionModel(lambda s: G @ np.exp(s), jacobian, (6, 6)))
    for use in (oedkit.run, lambda study: oedkit.reconstruct(study, {1: 3.0})):
        with pytest.warns(oedkit.Notice) as given:
            use(study)
        assert "jacobian-mismatch" in [each.message.code for each in given]


def only_at_zero(s):
    if s.any():
        raise ValueError("out of range")
    return G @ s


@pytest.mark.parametrize(
    ("function", "jacobian"),
    [
        (lambda s: 101325 + G @ np.exp(s), lambda s: G * np.exp(s)),
        (lambda s: G @ np.sin(400 * s), lambda s: G * 400 * np.cos(400 * s)),
        (lambda s: G @ np.maximum(s, 2 * s), lambda s: G * (1.0 + (s > 0))),
        (lambda s: (G @ np.exp(s)).round(4), lambda s: G * np.exp(s)),
        (only_at_zero, lambda s: G),
    ],
)
def test_a_sound_jacobian_gets_none(function, jacobian):
    study = study_of(oedkit.NonlinearFunctionModel(function, jacobian, (6, 6)))
    with warnings.catch_warnings(record=True, action="always") as given:
        oedkit.Experiment(study.model, study.prior, study.noise).vet()
    assert not given


def criterion(**replaced):
    class Own(oedkit.Criterion):
        def problem(self, reduction):
            C, shared = reduction.modes.T @ reduction.modes, reduction.shared | replaced
            return oedkit.TraceProblem(reduction.R, C, len(reduction.modes) - np.trace(C), **shared)

    return Own()


def test_a_criterion_that_drops_the_constraints_and_the_truncation_gets_them_back():
    full = experiment(normal(9, 8))
    best = oedkit.Exact().optimize(full.problem("A"), 3).sensors
    coarse = full.with_factorizer(oedkit.RandomizedFactorizer(max_rank=2))
    with pytest.warns(oedkit.Notice, match="missed its tolerance"):
        problem = coarse.problem(criterion(constraints=None, truncation=None), forbid=best)
    design = oedkit.Exact().optimize(problem, 3)
    assert not {*design.sensors} & {*best} and not design.proved_optimal
    assert design.lower_bound <= optimum(full.problem("A", forbid=best), 3)


def test_a_criterion_whose_problem_is_about_other_candidates_or_rules_is_refused():
    setup = experiment(normal(8, 5), rows_per_sensor=2)
    with pytest.raises(oedkit.InputError, match="8 candidates, not 4"):
        setup.problem(criterion(rows_per_sensor=1, constraints=None, truncation=None))
    with pytest.raises(oedkit.InputError, match="of its own, without forbid"):
        setup.problem(
            criterion(constraints=oedkit.Constraints(oedkit.Candidates(4), require=[0])), forbid=[1]
        )


def test_a_search_cannot_change_the_constraints_for_the_next():
    rules = oedkit.Constraints(oedkit.Candidates(3), require=[1])
    for shared in (rules.allowed, rules.required):
        with pytest.raises(ValueError, match="read-only"):
            shared[0] = 0


def test_a_solver_may_reuse_its_buffer():
    F, buffer = normal(256, 5), {}

    def transposed(data):
        return np.matmul(F.T, data, out=buffer.setdefault(data.shape, np.empty((5, data.shape[1]))))

    model = oedkit.FunctionModel(lambda s: F @ s, transposed, F.shape, blocks=True)
    assert model.sensor_rows(range(256)) == pytest.approx(F.T)


@pytest.mark.parametrize("tolerance", [1e-13, 1e-9, 1e-6])
@pytest.mark.parametrize("diffusion", [0.1, 0.3, 1.6])
def test_an_iterative_solver_with_far_sensors_is_refused_only_for_a_real_fault(diffusion, tolerance):
    K = np.eye(40) + diffusion * (2 * np.eye(40) - np.eye(40, k=1) - np.eye(40, k=-1))
    near, probe = np.arange(40) < 12, np.eye(40)[2::3]

    def solve(load):
        return cg(K, load, rtol=tolerance)[0]

    def vet(weights):
        maps = (lambda s: probe @ solve(near * s)), (lambda g: weights * solve(probe.T @ g))
        study = study_of(oedkit.FunctionModel(*maps, probe.shape))
        oedkit.Experiment(study.model, study.prior, study.noise).vet()

    vet(near)
    with pytest.raises(oedkit.InputError, match="does not match"):
        vet(near * np.linspace(1, 3, 40))


def test_a_wrong_sign_in_a_small_unit_is_refused():
    with pytest.raises(oedkit.InputError, match="does not match"):
        oedkit.run(study_of(in_two_units(bug=True, axis=0)))
