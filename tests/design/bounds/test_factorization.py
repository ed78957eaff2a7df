"""The factorization bound against enumeration, and against its published values."""

import itertools

import numpy as np
import pytest
from hypothesis import given, strategies as st
from oedkit_priors import Dense
from scipy.io import loadmat
from support import dense_value, experiment, feasible, normal, rows_of

import oedkit
from oedkit.design.bounds.best import lower_bound
from oedkit.design.bounds.cuts import Cuts
from oedkit.design.bounds.factorization import FactorizationMinorant, factorization_minorants
from oedkit.design.bounds.nodes import ConvexBound, RootBound
from oedkit.design.bounds.tree import Tree

KINDS = ("require", "forbid", "min_distance", "total_cost")


def log_det(rows):
    """log det(I + rows rowsᵀ), with all its digits at any scale."""
    return np.log1p(np.linalg.svd(rows, compute_uv=False) ** 2).sum()


@given(
    seed=st.integers(0, 10**6),
    q=st.integers(1, 3),
    decade=st.integers(-8, 8),
    spread=st.sampled_from([0, 1, 4]),
    nuisance=st.sampled_from([0, 0, 1, 4]),
    shiftable=st.booleans(),
    noise_as_signal=st.booleans(),
    tilt=st.sampled_from([0.0, 0.5]),
)
def test_every_tangent_at_a_node_lies_below_its_designs(
    seed, q, decade, spread, nuisance, shiftable, noise_as_signal, tilt
):
    rng = np.random.default_rng(seed)
    m, held, count = 7, rng.integers(0, 3), rng.integers(1, 5)
    rank = m * q + 2 if shiftable else rng.integers(1, m * q)
    signal = rng.standard_normal((m * q, rank)) * 10.0 ** (decade - spread * rng.random((m * q, 1)))
    common = rng.standard_normal((m * q, nuisance)) * 10.0 ** rng.integers(-1, 2)
    own = rng.random(m) * min(100.0**decade, 1) * rng.integers(2)
    problem = oedkit.LogDetProblem(np.hstack([signal, common]).T, nuisance, own_gains=own, rows_per_sensor=q)
    on, free = np.arange(held), np.arange(held, m)
    minorant = FactorizationMinorant(
        problem, held + count, on, free, noise_as_signal=noise_as_signal, tilt=tilt
    )
    weights = rng.dirichlet(np.ones(len(free))) * count
    here = minorant.at(np.arange(m), np.append(np.ones(held), weights))
    gradient = here.gradient(free)
    for added in itertools.combinations(free, count):
        sensors = np.append(on, added)
        rows = rows_of(sensors, q)
        noise = np.linalg.cholesky(np.eye(len(rows)) + common[rows] @ common[rows].T)
        true = -log_det(np.linalg.solve(noise, signal[rows])) / 2 - own[sensors].sum()
        plane = here.value + gradient @ (np.isin(free, added) - weights)
        assert plane <= true + 1e-9 * abs(true)
        if not nuisance:
            assert minorant.at(sensors).value == pytest.approx(true, rel=1e-3, abs=0)


@given(
    seed=st.integers(0, 10**6),
    q=st.integers(1, 3),
    decade=st.integers(-5, 2),
    kinds=st.sets(st.sampled_from(KINDS)),
    correlation=st.sampled_from([{}, {"correlation": 0.7}, {"correlation": 0.9, "correlation_length": 0.5}]),
    dropped=st.sampled_from([0, 0, 2]),
)
@pytest.mark.filterwarnings("ignore:the factorization")
def test_bounds_and_proofs_against_enumeration(seed, q, decade, kinds, correlation, dropped):
    rng = np.random.default_rng(seed)
    m, budget = 9, int(rng.integers(3, 6))
    n = int(rng.integers(budget * q + 3, m * q + 5))
    F = rng.standard_normal((m * q, n)) * 0.9 ** np.arange(n)
    F[:, n - dropped :] *= 10.0**decade
    sites = oedkit.Candidates(m, points=rng.random((m, 2)), costs=rng.uniform(0.3, 2, m))
    rules = dict(zip(KINDS, ([1], [0], 0.2, budget * rng.uniform(0.8, 1.3)), strict=True))
    rules = {kind: rules[kind] for kind in kinds}
    share, length = correlation.get("correlation", 0), correlation.get("correlation_length", np.inf)
    distances = np.linalg.norm(sites.points[:, None] - sites.points, axis=2)
    noise = np.kron(
        100.0**decade * ((1 - share) * np.eye(m) + share * np.exp(-distances / length)), np.eye(q)
    )
    full = experiment(F, rows_per_sensor=q, sensors=oedkit.Sensors(points=sites))
    Q = np.eye(n)[:, : n - dropped]
    errors = np.linalg.norm(F[:, n - dropped :], axis=1)
    kept = oedkit.Factorization(Q=Q, R=(F @ Q).T, row_errors=errors, converged=True, solves=0)
    problem = oedkit.Experiment(full.model, full.prior, oedkit.Noise(covariance=noise), kept).problem(
        "D", **rules
    )
    designs = feasible(problem.constraints, budget)
    if not designs:
        return
    assert factorization_minorants(problem, budget)
    optimum = min(dense_value(F, np.eye(n), noise, rows_of(s, q)) for s in designs)
    slack = 1e-8 * abs(optimum)
    assert lower_bound(problem, budget) <= optimum + slack
    with pytest.MonkeyPatch.context() as patch:  # Swaps would find the optimum that a wrong bound cut off.
        patch.setattr(Tree, "polish", lambda tree: None)
        worst = np.array(max(designs, key=problem.value))
        tree = Tree(problem, budget, worst, oedkit.relax(problem, budget))
        while not tree.finished:
            assert problem.full_bound(budget, tree.bound) <= optimum + slack
            tree.step()
    assert tree.best[1] <= min(map(problem.value, designs)) + slack
    assert dropped or problem.design(tree.best[0], tree.bound).proved_optimal


@pytest.mark.parametrize("seed", range(4))
def test_a_deep_tree_finds_the_optimum_without_the_help_of_swaps(seed, monkeypatch):
    monkeypatch.setattr(Tree, "polish", lambda tree: None)
    R = 30 * normal(20, 18, seed=seed)
    problem, designs = oedkit.LogDetProblem(R), np.array(list(itertools.combinations(range(18), 7)))
    values = -np.linalg.slogdet(np.eye(7) + (R.T @ R)[designs[:, :, None], designs[:, None]])[1] / 2
    tree = Tree(problem, 7, designs[values.argmax()], oedkit.relax(problem, 7))
    while not tree.finished:
        tree.step()
    assert sorted(tree.best[0]) == list(designs[values.argmin()])
    assert tree.bound == pytest.approx(values.min(), rel=1e-8)


def test_the_tree_takes_any_node_bound():
    problem, design = oedkit.LogDetProblem(normal(8, 10)), np.arange(4)
    seen = []

    def minorant(on, free):
        seen.append(len(on))
        return problem

    method = ConvexBound(minorant, Cuts(problem.constraints, 4), 0.0)
    tree = Tree(problem, 4, design, RootBound(method, -np.inf, np.full(10, 0.4), 1.0))
    while not tree.finished:
        tree.step()
    assert seen[0] == 0 and len(seen) > 1
    assert tree.bound == pytest.approx(min(map(problem.value, itertools.combinations(range(10), 4))))


def test_a_constant_correlation_costs_the_bound_nothing_at_designs():
    setup = experiment(normal(16, 12), noise=oedkit.Noise(std=0.01, correlation=0.9), rows_per_sensor=2)
    problem, none = setup.problem("D"), np.arange(0)
    minorant = FactorizationMinorant(problem, 3, none, np.arange(8), noise_as_signal=True, tilt=0.5)
    assert minorant.at(np.array([1, 4, 6])).value == pytest.approx(problem.value([1, 4, 6]), rel=1e-9)


@pytest.mark.parametrize(
    ("size", "budget", "best", "published"),
    [(63, 10, -18.299, -18.099), (63, 30, -63.343, -63.121), (90, 20, 111.482, 112.007)],
)
def test_the_benchmarks_of_maximum_entropy_sampling(size, budget, best, published, shared):
    C, std = loadmat(shared / f"data/entropy{size}.mat")["C"], 1e-4
    model = oedkit.MatrixModel(forward=np.eye(size))
    problem = oedkit.Experiment(model, Dense(model.space, covariance=C), oedkit.Noise(std=std)).problem("D")

    def entropy(value):
        return 2 * (budget * np.log(std) - value)

    for optimizer in ("greedy", "reddom-p"):
        assert best < entropy(oedkit.compare(problem, budget, [optimizer]).bound(budget)) < published
    design = oedkit.Exact(node_limit=1000).optimize(problem, budget)
    assert design.proved_optimal and entropy(design.value) == pytest.approx(best, abs=1e-3)
