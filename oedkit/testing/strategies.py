"""Hypothesis strategies for components, and for the small experiments on which they are tried."""

from typing import Any

import attrs
import numpy as np
from hypothesis import strategies as st
from scipy.spatial.distance import pdist

from oedkit._support.arrays import Array
from oedkit._support.options import Draw
from oedkit.core.candidates import Candidates
from oedkit.core.constraints import KINDS
from oedkit.core.prior import Prior
from oedkit.core.problem import DesignProblem
from oedkit.inference.experiment import Experiment
from oedkit.inference.noise import Noise
from oedkit.models.matrix import MatrixModel
from oedkit.models.sensors import Sensors

_GRID = 1000  # Numbers are drawn from a grid, since floats such as 1e-300 would test underflow alone.
_SEEDS = 2**16  # An array is drawn by its seed, so that Hypothesis has one number to shrink.


class HypothesisDraw:
    """`Draw`, on top of a Hypothesis draw function."""

    def __init__(self, draw: Any) -> None:
        self._draw = draw

    def __call__(self, strategy: Any) -> Any:
        return self._draw(strategy)

    def number(self, low: float, high: float) -> float:
        return low + (high - low) * self.integer(0, _GRID) / _GRID

    def integer(self, low: int, high: int) -> int:
        return self(st.integers(low, high))

    def choice(self, *values: Any) -> Any:
        return values[self.integer(0, len(values) - 1)]

    def normal(self, *shape: int) -> Array:
        return np.random.default_rng([self.integer(0, _SEEDS), *shape]).standard_normal(shape)


def instances(cls: Any) -> st.SearchStrategy[Any]:
    """Instances of a model, prior, factorizer or optimizer class, with settings from its `draw_options`."""
    return st.composite(lambda draw: cls(**cls.draw_options(HypothesisDraw(draw))))()


def problems(constraints: frozenset[str] = KINDS) -> st.SearchStrategy[tuple[DesignProblem, int]]:
    """Problems small enough to enumerate, under any of these constraints, each with a feasible budget.

    Examples:
        >>> from hypothesis import given, settings
        >>> from oedkit.testing import problems
        >>> @settings(max_examples=3, deadline=None, database=None, derandomize=True)
        ... @given(problems())
        ... def test_greedy_keeps_the_rules(drawn):
        ...     problem, budget = drawn
        ...     assert not problem.constraints.violation(oedkit.Greedy().optimize(problem, budget).sensors)
        >>> test_greedy_keeps_the_rules()
    """
    return st.composite(lambda draw: draw_problem(HypothesisDraw(draw), constraints))()


@attrs.frozen(eq=False)
class FactorPrior(Prior):
    """The simplest prior: L is given."""

    L: Array

    @property
    def latent_size(self) -> int:
        return self.L.shape[1]

    def apply_factor(self, latent: Array) -> Array:
        return self.L @ latent

    def apply_factor_transpose(self, block: Array) -> Array:
        return self.L.T @ block


def draw_product(draw: Draw) -> tuple[Array, Array]:
    """F and L to be factored. F's spectrum may fall or be flat, and its rows may differ by many decades."""
    rows, size = draw.integer(1, 60), draw.integer(1, 60)
    decay = draw.number(0.2, 1) ** np.arange(min(rows, size))
    strength = 10.0 ** (draw.choice(0, 3) * draw.normal(rows, 1))
    forward = strength * (draw.normal(rows, len(decay)) * decay) @ draw.normal(len(decay), size)
    return forward, draw.normal(size, draw.integer(1, 60))


def draw_experiment(draw: Draw, shared_points: bool = False, singular: bool = True) -> Experiment:
    """A matrix model with up to 9 sites of up to 3 rows, a prior that may be singular, and any noise."""
    count, q, size = draw.integer(2, 9), draw.choice(1, 1, 2, 3), draw.integer(1, 8)
    forward = draw.normal(count, q, size)
    if draw.choice(False, False, True):  # A duplicate site and a blind one.
        forward[-1], forward[1] = 0, forward[0]
    points = draw.normal(count, 2)
    if shared_points:
        points = points[[draw.integer(0, index) for index in range(count)]]
    sites = Candidates(count, points=points, costs=0.2 + draw.normal(count) ** 2)
    options = {"rows_per_sensor": q, "mass": 0.1 + draw.normal(size) ** 2, "sensors": Sensors(points=sites)}
    model = MatrixModel(**{"forward": forward.reshape(-1, size), **options})
    correlated = draw.choice({}, {"correlation": 0.6}, {"correlation": 0.8, "correlation_length": 1.0})
    noise = Noise(std=10 ** draw.number(-1.5, 1) * np.exp(draw.normal(count) / 3), **correlated)
    L = draw.normal(size, draw.integer(1, 9))
    return Experiment(model, FactorPrior(model.space, L if singular else np.hstack([L, np.eye(size)])), noise)


def _hidden_design(draw: Draw, points: Array) -> list[Array]:
    """Some candidates, no two of them at one point, and the others."""
    order = np.argsort(draw.normal(len(points)))
    apart = np.sort(np.unique(points[order], axis=0, return_index=True)[1])
    return np.split(np.concatenate([order[apart], np.delete(order, apart)]), [draw.integer(0, len(apart))])


def draw_constraints(draw: Draw, sites: Candidates, kinds: frozenset[str]) -> tuple[dict[str, Any], int]:
    """Constraints that some hidden design meets, and that design's budget."""
    assert sites.points is not None and sites.costs is not None
    inside, outside = _hidden_design(draw, sites.points)
    rules: dict[str, Any] = {
        "require": inside[: draw.integer(1, 2)].tolist(),
        "forbid": outside[: draw.integer(1, 2)].tolist(),
        "min_distance": float(min(pdist(sites.points[inside]), default=1.0)),
        "total_cost": float(sites.costs[inside].sum()) * draw.number(1, 1.3),
    }
    rules = {kind: rule for kind, rule in rules.items() if kind in kinds and draw.choice(False, True)}
    if "one_per_site" in kinds:
        rules["one_per_site"] = draw.choice(True, False)
    if "quotas" in kinds and draw.choice(True, False):
        groups = {
            name: np.flatnonzero(row > 0)
            for name, row in zip("abc", draw.normal(3, sites.count), strict=True)
        }
        rules["groups"] = {name: members.tolist() for name, members in groups.items()}
        rules["quotas"] = {name: int(np.isin(members, inside).sum()) for name, members in groups.items()}
    return rules, len(inside)


def draw_problem(draw: Draw, kinds: frozenset[str]) -> tuple[DesignProblem, int]:
    experiment = draw_experiment(draw, "one_per_site" in kinds and draw.choice(True, False))
    rules, budget = draw_constraints(draw, experiment.model.candidates, kinds)
    return experiment.problem(draw.choice("A", "D"), **rules), budget
