"""The steps on which a bound rests, each alone. In a whole search, a good start hides their faults."""

from itertools import combinations, pairwise

import numpy as np
import pytest
from hypothesis import given, strategies as st
from numpy.testing import assert_allclose
from scipy.optimize import approx_fprime, minimize_scalar
from support import feasible, normal, optimum

import oedkit
from oedkit import Candidates, Constraints, TraceProblem
from oedkit.design.bounds import rank, relaxation
from oedkit.design.bounds.copies import copy_classes, packed
from oedkit.design.bounds.cuts import Cuts
from oedkit.design.bounds.smoothing import Designs, Smoothed
from oedkit.design.bounds.soft_top import soft_top
from oedkit.design.bounds.spectral import Choice, Split, eigenvalue_bound
from oedkit.design.bounds.tree import Tree


@given(st.integers(0, 99), st.integers(1, 9), st.integers(-6, 6), st.sampled_from([1, 0.1, 1e-3]))
def test_a_soft_top_is_the_least_over_levels(seed, count, decade, share):
    values, width = 10.0**decade * normal(9, seed=seed), 10.0**decade * share
    smooth, gradient, exact = soft_top(values, count, width)
    assert exact == pytest.approx(np.sort(values)[-count:].sum(), abs=1e-9 * width)
    least = minimize_scalar(
        lambda level: count * level + np.logaddexp(0, values / width - level).sum(),
        bounds=(values.min() / width - 50, values.max() / width + 50),
    )
    assert smooth / width == pytest.approx(least.fun, abs=1e-4)
    assert gradient.sum() == pytest.approx(count) and (np.diff(gradient[np.argsort(values)]) >= 0).all()


def test_the_rank_bounds_search_has_the_gradient_of_its_sums():
    W, rows, start, G = normal(6, 6), normal(10, 6), normal(6, 5), normal(6, 5, seed=1)
    parts = {"W": W, "rows": rows @ W, "seen": rows @ start, "rest": G - start, "fixed": np.arange(5.0)}
    sums, Y = rank._SmoothedSums(count=2, q=2, **parts, deadline=np.inf, best=None), normal(6, 5, seed=2) / 9
    gradient, X = sums(Y.ravel(), 5.0)[1], start + W @ Y
    seen = np.arange(5.0) + ((rows @ X) ** 2).reshape(5, -1).sum(1)
    assert sums.least == pytest.approx(np.sort(seen)[-2:].sum() + (np.linalg.svdvals(G - X)[:4] ** 2).sum())
    assert_allclose(gradient, approx_fprime(Y.ravel(), lambda y: sums(y, 5.0)[0]), atol=1e-3)


def test_and_gains_on_its_start(monkeypatch):
    problem = TraceProblem(2 * normal(12, 16), np.diag(0.7 ** np.arange(12)))
    weights = oedkit.relax(problem, 3).weights
    searched = rank.rank_bound(problem, 3, weights)
    monkeypatch.setattr(rank._Search, "_descend", lambda self, X, columns, *_: X[:, -columns:])
    assert 1.01 * rank.rank_bound(problem, 3, weights) < searched <= optimum(problem, 3)


def test_a_failure_leaves_the_largest_variances_to_one_sensor_fewer():
    variances = 0.5 ** np.arange(8)
    problem = oedkit.combine([TraceProblem(1e6 * np.eye(8), np.diag(variances))], failures=1)
    assert eigenvalue_bound(problem, 3) == pytest.approx(variances[2:].sum())


def test_each_split_has_a_spectrum_of_its_own():
    def choice():
        rules = Constraints(Candidates(6), require=[0])
        return Choice(TraceProblem(normal(9, 18), np.eye(9), rows_per_sensor=3, constraints=rules), 3)

    splits, kept = [Split(rows, read) for read in (True, False) for rows in (1, 2)], choice()
    assert kept.count == 2
    assert [kept.bound(split) for split in splits] == [choice().bound(split) for split in splits]


def test_the_rows_that_are_dropped_are_those_of_the_worst_design():
    weak = np.arange(1.0, 5) / 10
    rows = np.stack([np.eye(8)[:4], weak[:, None] * np.eye(8)[4:]], axis=1).reshape(-1, 8)
    for budget in (1, 3):
        choice = Choice(TraceProblem(rows.T, np.eye(8), rows_per_sensor=2), budget)
        assert choice.bound(Split(1, False)) == pytest.approx((8 - budget) / (1 + sum(weak[-budget:] ** 2)))


@pytest.mark.parametrize("rules", [{}, {"require": range(12)}, {"min_distance": 1.5}])
def test_a_pool_of_candidates_reaches_the_relaxed_optimum(rules, monkeypatch):
    constraints = Constraints(Candidates(40, points=np.arange(40.0)[:, None]), **rules)
    problem = TraceProblem(normal(20, 40), np.eye(20), constraints=constraints)
    budget = len(constraints.required) + 5
    whole = oedkit.relax(problem, budget)
    monkeypatch.setattr(relaxation, "_POOL_ROWS", 0)
    monkeypatch.setattr(relaxation, "_LEAST_POOL", 8)
    pooled = oedkit.relax(problem, budget)
    assert pooled.lower_bound == pytest.approx(whole.value, rel=1e-2 if constraints.coupling else 1e-6)
    assert pooled.lower_bound < 0.999 * oedkit.Exchange(restarts=2).optimize(problem, budget).value


def test_cuts_spare_every_feasible_design_and_cut_off_crowded_weights():
    sites = Candidates(9, points=np.arange(9.0)[:, None], costs=1.0 + np.arange(9) % 3)
    rules = Constraints(sites, min_distance=2.5, total_cost=6)
    cuts, weights = Cuts(rules, 3), np.array([0.5, 0.5, 0.5, 0, 0, 0, 0.5, 0.5, 0.5])
    assert cuts.separate(np.arange(9), weights) and not cuts.separate(np.arange(9), weights)
    assert_allclose((cuts.A @ weights - cuts.b)[1:], [0.5, 0.5])
    slack = [(cuts.b - cuts.A[:, design].sum(1))[0] for design in feasible(rules, 3)]
    assert 0 < min(slack) < 1e-6
    assert all((cuts.A[:, design].sum(1) <= cuts.b).all() for design in feasible(rules, 3))


def test_a_smoothed_worst_case_lies_just_below_it_and_has_its_derivatives():
    parts = [TraceProblem(normal(4, 6, seed=seed), np.eye(4)) for seed in range(3)]
    every, weights, width = np.arange(6), np.linspace(0.2, 0.8, 6), 0.2
    smoothed = Smoothed(oedkit.combine(parts, how="worst"), Designs(every[:0], 3, every[:0]), width)
    here, values = smoothed.at(every, weights), [part.at(every, weights).value for part in parts]
    assert here.value == pytest.approx(width * np.log(np.mean(np.exp(np.array(values) / width))))
    slopes = approx_fprime(weights, lambda w: smoothed.at(every, w).value)
    assert_allclose(here.gradient(every), slopes, atol=1e-5)
    curvatures = approx_fprime(weights, lambda w: smoothed.at(every, w).gradient(every))
    assert_allclose(here.hessian(every), curvatures, atol=1e-4)


@pytest.mark.parametrize("seed", range(12))
def test_what_a_tree_discards_as_tied_still_counts_in_its_bound(seed):
    class Vague(TraceProblem):
        def resolution(self, value):
            return 0.01 * (1 + seed % 4) * value

    problem = Vague(normal(5, 11, seed=seed) / 2, np.eye(5))
    values = {design: problem.value(design) for design in combinations(range(11), 4)}
    best, *others = sorted(values, key=values.get)
    tree = Tree(problem, 4, np.array(others[seed]), oedkit.relax(problem, 4))
    tree.polish, bounds = lambda: None, [tree.bound]
    while not tree.finished:
        tree.step()
        bounds.append(tree.bound)
    assert tree.best[1] - problem.resolution(tree.best[1]) <= tree.bound <= values[best]
    assert all(first <= second for first, second in pairwise(bounds)) and tree.nodes == len(bounds) - 1


@pytest.mark.parametrize("forced", [0, 1])
def test_so_does_a_candidate_that_it_fixes(forced):
    problem = TraceProblem(normal(5, 8), np.eye(5))
    problem.resolution = lambda value: 0.1 * value
    tree = Tree(problem, 4, np.arange(4), oedkit.relax(problem, 4))
    bounds = np.zeros((2, 8))
    bounds[forced, :2] = tree.best[1] * np.array([0.95, 2])
    tree._split(tree._open.pop(), *bounds)
    assert tree.bound == bounds[forced, 0]


def test_a_tree_tries_a_node_that_has_just_enough_candidates_left():
    rules = Constraints(Candidates(5, costs=np.ones(5)), total_cost=3)
    problem = TraceProblem(np.diag([1.0, 2, 3, 4, 5]), np.eye(5), constraints=rules)
    tree = Tree(problem, 3, np.arange(3), oedkit.relax(problem, 3))
    tree.polish = lambda: None
    assert tree._expand(tree._open[0].among(np.arange(5) > 1)) == [] and sorted(tree.best[0]) == [2, 3, 4]


def test_copies_have_the_same_rows_and_the_same_own_gain():
    key = np.cos([1, 2])
    row, unseen = np.array([1.0, 2]), np.array([key[1], -key[0]])  # The rows are sorted along `key`.
    problem = oedkit.LogDetProblem(np.c_[row, row, row, 2 * row, 2 * row + unseen], own_gains=[0, 0, 1, 0, 0])
    assert copy_classes(problem).tolist() == [0, 0, 2, 3, 4]
    assert packed(np.array([0.5, 0.3, 0.5, 0.5]), np.array([0, 1, 0, 0])).tolist() == [1, 0.3, 0.5, 0]
