"""Problems that are built to show an optimizer's faults."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import attrs
import numpy as np

from oedkit._support.arrays import Array
from oedkit._support.options import Draw
from oedkit.core.candidates import Candidates
from oedkit.core.constraints import Constraints
from oedkit.core.design import Design
from oedkit.core.problem import DesignProblem
from oedkit.design.criteria.trace import TraceProblem


class Trap(NamedTuple):
    """A problem at which a tempting bound is false."""

    problem: DesignProblem
    budget: int
    lesson: str
    full: DesignProblem | None = None
    """What the bound must hold for, if the problem is truncated."""
    optional: bool = False
    """Whether an optimizer may fail to take it."""


class _Arbitrary(DesignProblem):
    """wᵀ A w for a design's marks w. It is not monotone, and takes any claim of a bound as it comes."""

    def __init__(self, matrix: Array) -> None:
        super().__init__(len(matrix))
        self._matrix = matrix

    def value(self, sensors: Iterable[int]) -> float:
        chosen = np.fromiter(sensors, int)
        return float(self._matrix[np.ix_(chosen, chosen)].sum())

    def design(self, sensors: Iterable[int], lower_bound: float | None = None, **details: Any) -> Design:
        return attrs.evolve(super().design(sensors, **details), lower_bound=lower_bound)


def draw_traps(draw: Draw) -> list[Trap]:
    """One for each of the usual ways to a false bound."""
    # The best single sensor is slanted, and pairs well with the other such. Those on the axes pair better.
    slanted = np.array([[4, 0, 3, 2.5], [0, 4, 3, -2.5]])
    # The first sensor reads the goal under a large disturbance, which the second reads alone.
    disturbed = np.array([[10, 0, 0.3, 0.3], [100, 100, 0, 0]])
    R = draw.normal(4, 8)
    return [
        Trap(TraceProblem(slanted, np.eye(2)), 2, "A design that no swap improves need not be the best."),
        Trap(TraceProblem(disturbed, np.diag([1.0, 0])), 2, "A sensor may gain more for joining later."),
        Trap(
            TraceProblem(R[:1], np.eye(1), 3.0, truncation=(R[1:] ** 2).sum(0)),
            3,
            "The problem is truncated: pass the bound to `problem.design`, which widens it.",
            full=TraceProblem(R, np.eye(4)),
        ),
        Trap(_Arbitrary(1 + draw.normal(8, 8)), 3, "More sensors may raise a value.", optional=True),
    ]


def binding_problem(seed: int, size: int, budget: int, kind: str = "", flat: bool = False) -> DesignProblem:
    """An A problem whose first `budget` candidates are the best by far, and together break this constraint.

    With `flat`, no candidate stands out, so that a search has many designs to choose from.
    """
    rng, best = np.random.default_rng(seed), list(range(budget))
    R, points = rng.standard_normal((budget + 2, size)), np.arange(size, dtype=float)
    if not flat:
        R[:, best] = 20 * np.eye(budget + 2)[:, best]
    points[best] = {"one_per_site": 0.0, "min_distance": 0.1}.get(kind, 1.0) * np.arange(budget)
    sites = Candidates(size, points=points, costs=np.where(np.arange(size) < budget, 3.0, 1.0))
    rules: dict[str, Any] = {
        "require": {"require": [size - 1]},
        "forbid": {"forbid": best[:2]},
        "min_distance": {"min_distance": 0.5},
        "total_cost": {"total_cost": budget + 2.0},
        "one_per_site": {"one_per_site": True},
        "quotas": {"quotas": {"best": 1}, "groups": {"best": best}},
    }
    importance = np.where(np.arange(len(R)) < budget, 1.0, 1.0 if flat else 1e-3)
    return TraceProblem(R, np.diag(importance), constraints=Constraints(sites, **rules.get(kind, {})))
