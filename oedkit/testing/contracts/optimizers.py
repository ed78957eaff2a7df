"""What optimizers promise."""

import time
from collections.abc import Iterator
from typing import Any

import numpy as np

from oedkit._support.errors import InputError
from oedkit._support.options import Draw
from oedkit.core.design import Design
from oedkit.core.problem import DesignProblem
from oedkit.design.optimizers.exchange import Exchange
from oedkit.testing.contracts.common import (
    ZERO_VALUE,
    ContractError,
    instance,
    require,
    require_below,
    require_close,
    require_valid_bound,
)
from oedkit.testing.strategies import draw_problem
from oedkit.testing.traps import binding_problem, draw_traps

_ENUMERABLE = (12, 3)  # Candidates and budget.
# The last has too many designs to try them all. So a search that takes more CPU seconds gets no larger one.
_GROWING, _SLOW = ((16, 4), (24, 5), (40, 6)), 0.5
# A design that is worse than this share of so many random ones, at every size, was sought upside down.
_WORST, _RANDOM_DESIGNS = 0.95, 100
_UNSEEDED = "the same seed gave another design; use only the rng that is passed in"


def feasibility(subject: Any, draw: Draw) -> None:
    optimizer = instance(subject, draw)
    (problem, budget), seed = draw_problem(draw, optimizer.honours), draw.integer(0, 99)
    design = optimizer.optimize(problem, budget, seed=seed)  # This checks the size and the constraints.
    require_close(
        design.value, problem.value(design.sensors), "the value is not that of the sensors", slack=ZERO_VALUE
    )
    require(optimizer.optimize(problem, budget, seed=seed).sensors == design.sensors, _UNSEEDED)


def repeatability(subject: Any, draw: Draw) -> None:
    optimizer, seed, number = instance(subject, draw), draw.integer(0, 99), draw.integer(0, 999)
    for problem, design in _growing(optimizer, number, seed):
        equal = binding_problem(number, problem.size, design.budget, flat=True)  # One may remember a search.
        again = optimizer.optimize(equal, design.budget, seed=seed)
        stopped = "time limit" in (design.details.get("stopped"), again.details.get("stopped"))
        require(stopped or design.sensors == again.sensors, _UNSEEDED)


def large_problems(subject: Any, draw: Draw) -> None:
    optimizer, number, beaten = instance(subject, draw), draw.integer(0, 999), []
    rng = np.random.default_rng(number)  # Hypothesis must see the same draws, however many sizes are tried.
    for problem, design in _growing(optimizer, number, seed=0):
        if design.lower_bound is not None:
            rival = Exchange(restarts=2).optimize(problem, design.budget).value
            cause = f"on {problem.size} candidates. A search that stops early has proved nothing"
            require_below(design.lower_bound, rival, f"the value {rival} of another design, {cause}")
        random = np.argsort(rng.random((_RANDOM_DESIGNS, problem.size)))[:, : design.budget]
        beaten.append((problem.values(random) < design.value).mean() > _WORST)
    require(not all(beaten), "nearly any random design is better than its own. A lower value is better.")


def _growing(optimizer: Any, number: int, seed: int) -> Iterator[tuple[DesignProblem, Design]]:
    """Ever larger problems in which no candidate stands out, each with the optimizer's design."""
    for size, budget in _GROWING:
        problem, started = binding_problem(number, size, budget, flat=True), time.process_time()
        design = optimizer.optimize(problem, budget, seed=seed)
        slow = time.process_time() - started > _SLOW
        yield problem, design
        if slow and size > _GROWING[0][0]:  # The first search may have had much to import.
            return


def constraints(subject: Any, draw: Draw) -> None:
    optimizer, number = instance(subject, draw), draw.integer(0, 999)
    for kind in sorted(optimizer.honours):
        problem = binding_problem(number, *_ENUMERABLE, kind)
        try:
            design = optimizer.optimize(problem, _ENUMERABLE[1])
        except InputError as error:
            raise ContractError(f"`honours` has {kind!r}, but where that binds: {error}") from None
        require_valid_bound(design, problem)


def bound(subject: Any, draw: Draw) -> None:
    optimizer = instance(subject, draw)
    problem, budget = draw_problem(draw, optimizer.honours)
    require_valid_bound(optimizer.optimize(problem, budget), problem)


def traps(subject: Any, draw: Draw) -> None:
    optimizer = instance(subject, draw)
    for trap in draw_traps(draw):
        try:
            design = optimizer.optimize(trap.problem, trap.budget)
        except Exception:
            if trap.optional:
                continue
            raise
        require_valid_bound(design, trap.full or trap.problem, trap.lesson)
