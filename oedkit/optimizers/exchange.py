"""Swap sensors while that helps, and start again from shaken designs."""

import time
from collections.abc import Iterator
from typing import Any

import attrs
import numpy as np

from oedkit.core.arrays import Array, blocks, first_lowest
from oedkit.core.constraints import KINDS
from oedkit.core.design import Design
from oedkit.core.limits import check_limit
from oedkit.core.optimizer import DesignOptimizer
from oedkit.core.problem import LowRankProblem
from oedkit.core.settings import Draw, option
from oedkit.optimizers.greedy import extend_greedily, greedy_design
from oedkit.optimizers.random import random_designs

_EFFORT = 4e6
_PATIENCE = 40


@attrs.frozen
class Exchange(DesignOptimizer):
    """Swaps one sensor at a time to a local optimum, from the greedy design and from seeded restarts."""

    name = "exchange"
    honours = KINDS
    restarts: int | None = option(
        None, doc="By default as many as fit a few seconds' arithmetic.", at_least=0
    )

    def __attrs_post_init__(self) -> None:
        check_limit("draws", self.restarts or 0, "too many restarts")

    def search(self, problem: LowRankProblem, budget: int, rng: np.random.Generator) -> Design:
        *_, (best, _) = self.improvements(problem, budget, rng)
        return problem.design(best)

    def improvements(
        self, problem: LowRankProblem, budget: int, rng: np.random.Generator, deadline: float = np.inf
    ) -> Iterator[tuple[Array, float]]:
        """Yield each design that is the best so far, with its value."""
        constraints = problem.constraints
        best = current = improve(problem, greedy_design(problem, budget))
        yield best
        restarts = self.restarts
        if restarts is None:  # A descent takes more sweeps the more sensors there are.
            affordable = _EFFORT / (sweep_cost(problem, budget) * (2 + budget / 4))
            restarts = int(np.clip(affordable, 2, min(60 * budget, 3 * problem.size)))
        stale = 0
        for restart in range(restarts):
            if time.monotonic() > deadline:
                return
            thrift = rng.random() if constraints.total_cost else 0.0
            fresh = stale >= _PATIENCE or (constraints.total_cost and restart < 2)
            if fresh and thrift:
                start = extend_greedily(problem, constraints.required, budget, thrift=thrift)
            else:
                start = None if fresh else _shaken(problem, current[0], rng, thrift)
            found = improve(
                problem, random_designs(constraints, budget, 1, rng)[0] if start is None else start
            )
            better = found[1] < current[1] - problem.resolution(current[1])
            current, stale = (found, 0) if better or fresh else (current, stale + 1)
            if found[1] < best[1] - problem.resolution(best[1]):
                yield (best := found)

    @classmethod
    def draw_options(cls, draw: Draw) -> dict[str, Any]:
        return {"restarts": draw.integer(0, 5)}


def sweep_cost(problem: LowRankProblem, budget: int) -> float:
    """Roughly the microseconds that trying all swaps takes. Effort is planned by this, never by the clock."""
    q, rank = problem.rows_per_sensor, problem.rank
    products = problem.size * q * rank * (min(rank, 2 * budget * q) + budget * q) / 8e3
    return 300 + products + budget * problem.size * (0.02 if q == 1 else 1 + q * q / 12)


def improve(problem: LowRankProblem, sensors: Array) -> tuple[Array, float]:
    """Swap until no swap helps. Returns the sensors and their value."""
    constraints = problem.constraints
    sensors, here = np.sort(sensors), problem.at(np.sort(sensors))
    movable = np.flatnonzero(~np.isin(sensors, constraints.required))
    # All swaps at once where that is cheap; otherwise the first group of sensors that has a good one.
    groups = blocks(len(movable), 2**18 // (problem.size * problem.rows_per_sensor**2))
    idle = turn = 0
    while idle < len(groups):
        places = movable[groups[turn % len(groups)]]
        idle, turn = idle + 1, turn + 1
        allowed = constraints.swappable(sensors, sensors[places])
        options = np.flatnonzero(allowed.any(0))
        if not len(options):
            continue
        values = np.where(allowed[:, options], here.values_after(sensors[places], -1, options), np.inf)
        tie = problem.resolution(here.value)
        if values.min() < here.value - tie:
            place, arrival = divmod(first_lowest(values, tie), len(options))
            trial = sensors.copy()
            trial[places[place]] = options[arrival]
            if (there := problem.at(trial)).value < here.value - tie:
                sensors, here, idle = trial, there, 0
    return sensors, here.value


def _shaken(problem: LowRankProblem, sensors: Array, rng: np.random.Generator, thrift: float) -> Array | None:
    """Take some sensors out and refill greedily from a random part of the other candidates."""
    movable = np.setdiff1d(sensors, problem.constraints.required)
    count = min(len(movable), int(rng.integers(2, 4 + len(movable) // 3)))
    leaving = rng.choice(movable, count, replace=False)
    among = rng.random(problem.size) < max(rng.choice([0.03, 0.1, 0.5]), 4 * count / problem.size)
    among[leaving] = False
    return extend_greedily(problem, np.setdiff1d(sensors, leaving), len(sensors), among, thrift)
