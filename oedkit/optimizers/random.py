"""Random designs, the baseline."""

from typing import Any

import attrs
import numpy as np

from oedkit.core.arrays import Array, first_lowest
from oedkit.core.constraints import KINDS, Constraints
from oedkit.core.design import Design
from oedkit.core.limits import check_limit
from oedkit.core.optimizer import DesignOptimizer
from oedkit.core.problem import LowRankProblem
from oedkit.core.settings import Draw, option


@attrs.frozen
class Random(DesignOptimizer):
    """The best of many random designs, with the spread of their values."""

    name = "random"
    honours = KINDS
    draws: int = option(1000, doc="The number of designs to draw.", above=0)

    def __attrs_post_init__(self) -> None:
        check_limit("draws", self.draws, "too many draws")

    def search(self, problem: LowRankProblem, budget: int, rng: np.random.Generator) -> Design:
        designs = random_designs(problem.constraints, budget, self.draws, rng)
        values = problem.values(designs)
        quantiles = np.quantile(values, [0, 0.05, 0.5, 0.95, 1]).tolist()
        spread = dict(zip(("min", "q05", "median", "q95", "max"), quantiles, strict=True))
        best = first_lowest(values, problem.resolution(values.min()))
        return problem.design(designs[best], draws=len(designs), spread=spread)

    @classmethod
    def draw_options(cls, draw: Draw) -> dict[str, Any]:
        return {"draws": draw.integer(1, 20)}


def random_designs(constraints: Constraints, budget: int, count: int, rng: np.random.Generator) -> Array:
    """Up to `count` feasible designs, one a row. Draws that reach a dead end are left out."""
    on = constraints.required
    free = np.flatnonzero(constraints.addable(on, budget))
    if constraints.kinds <= {"require", "forbid"}:
        # Floyd's sampling without replacement, for all draws at once.
        drawn = np.empty((count, budget - len(on)), dtype=int)
        for place, last in enumerate(range(len(free) - drawn.shape[1], len(free))):
            pick = rng.integers(last + 1, size=count)
            drawn[:, place] = np.where((drawn[:, :place] == pick[:, None]).any(1), last, pick)
        return np.hstack([np.tile(on, (count, 1)), free[drawn]])
    attempts = (constraints.fill(budget, rng.permutation(free)) for _ in range(count))
    return np.array([design for design in attempts if design is not None] or [constraints.feasible(budget)])
