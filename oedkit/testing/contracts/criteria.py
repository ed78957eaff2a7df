"""What criteria promise of their problems."""

import itertools
from collections.abc import Iterator
from typing import Any

import attrs
import numpy as np

from oedkit._support.arrays import Array
from oedkit._support.options import Draw
from oedkit.core.abilities import Abilities
from oedkit.core.criterion import Criterion
from oedkit.core.lowrank import RowProblem
from oedkit.core.problem import DesignProblem, as_weighted, is_monotone
from oedkit.design.optimizers.exact import Exact
from oedkit.inference.experiment import Experiment
from oedkit.inference.factorizers import RandomizedFactorizer
from oedkit.testing.contracts.common import (
    TOLERANCE,
    ZERO_VALUE,
    fractions,
    instance,
    require,
    require_below,
    require_close,
    require_valid_bound,
)
from oedkit.testing.strategies import FactorPrior, draw_experiment

_WEIGHT_STEP = 1e-5  # About the cube root of round-off, at which central differences do best.
_SLOPE_TOLERANCE = 1e-5  # Of the gradient: far above the error of those differences, and below a wrong term.
_UPDATE_TOLERANCE = 1e-6  # Of the values. An update keeps fewer digits than a fresh evaluation.


def _drawn(
    subject: Any, draw: Draw, singular: bool = False
) -> tuple[Experiment, Criterion, DesignProblem, Array]:
    """An experiment, the criterion, its problem, and the candidates in a drawn order.

    Under a singular prior a sound value may be all round-off, as a determinant is, and rank no designs.
    """
    experiment = draw_experiment(draw, singular=singular)
    problem = experiment.problem(criterion := instance(subject, draw, experiment.model.space))
    return experiment, criterion, problem, np.argsort(draw.normal(problem.size))


def derivatives(subject: Any, draw: Draw) -> None:
    *_, stated, order = _drawn(subject, draw, singular=True)
    if (problem := as_weighted(stated)) is None:  # It promises none.
        return
    every, step = np.arange(problem.size), _WEIGHT_STEP
    weights, direction = fractions(draw, problem.size), np.cos(draw.normal(problem.size))
    here, above, below = (problem.at(every, weights + sign * step * direction) for sign in (0, 1, -1))
    gradient, hessian = here.gradient(every), here.hessian(every)
    slack = _SLOPE_TOLERANCE * np.abs(gradient).max() + TOLERANCE * (abs(here.value) or 1)
    difference = (above.value - below.value) / (2 * step)
    require_close(gradient @ direction, difference, "the gradient does not match the values", slack=slack)
    difference = (above.gradient(every) - below.gradient(every)) / (2 * step)
    require_close(hessian @ direction, difference, "the Hessian does not match the gradient", slack=slack)
    require(
        np.linalg.eigvalsh(hessian)[0] >= -slack, "the criterion is not convex, so its bounds would be wrong"
    )
    require(gradient.max() <= slack, "a sensor makes the criterion worse")
    some, there = order[1:], problem.at(order, weights[order])
    which = "of some candidates, in another order, is not that part of the whole"
    require_close(there.gradient(some), gradient[some], f"the gradient {which}", slack=slack)
    require_close(there.hessian(some), hessian[np.ix_(some, some)], f"the Hessian {which}", slack=slack)


def monotonicity(subject: Any, draw: Draw) -> None:
    *_, problem, order = _drawn(subject, draw)
    values = np.array([problem.value(order[:count]) for count in range(problem.size + 1)])
    slack = TOLERANCE * np.abs(values).max() + ZERO_VALUE
    gains = [problem.at(order[:count]).gains(order[count:]) for count in range(problem.size)]
    falls = -np.diff(values)
    require_close([each[0] for each in gains], falls, "a gain is not the fall in value", slack=slack)
    require(
        not is_monotone(problem) or falls.min() >= -slack,
        "a sensor raises the value, so the criterion is not `monotone` and its bounds would be wrong",
    )
    require(
        not Abilities(problem).submodular
        or all((late <= early[1:] + slack).all() for early, late in itertools.pairwise(gains)),
        "a sensor gains more for joining later, so the criterion is not `submodular`",
    )


def shortcuts(subject: Any, draw: Draw) -> None:
    experiment, criterion, problem, order = _drawn(subject, draw)
    chosen, others = np.split(order, [(problem.size + 1) // 2])
    designs = np.array([*itertools.combinations(order, len(chosen))])
    values = np.array([problem.value(design) for design in designs])
    slack = _UPDATE_TOLERANCE * max(np.abs(values).max(), abs(problem.prior_value)) + ZERO_VALUE
    fresh = experiment.problem(criterion)
    again = [fresh.value(np.sort(design)) for design in designs[::-1]][::-1]
    message = "a design's value depends on the order of its sensors, or on earlier calls"
    require_close(again, values, message, slack=slack)
    require_close(problem.values(designs), values, "`values` does not match `value`", slack=slack)
    for here in (problem.at(chosen), problem.quick(chosen)):
        for name, found, reached in _moves(here, chosen, others):
            expected = np.array([problem.value(design) for design in reached])
            require_close(np.ravel(found), expected, f"`{name}` does not match `value`", slack=slack)


def _moves(here: Any, chosen: Array, others: Array) -> Iterator[tuple[str, Any, list[list[int]]]]:
    """Each way to values near a design: its name, what it gives, and the designs that these are of."""
    yield "gains", here.value - here.gains(others), [[*chosen, new] for new in others]
    swapped = [[*chosen[chosen != old], new] for old in chosen for new in others]
    yield "values_after", here.values_after(chosen, -1, others), swapped
    first, rest = others[:1], others[1:]
    if len(rest):
        yield "values_after", here.values_after(first, 1, rest), [[*chosen, *first, new] for new in rest]
    places = np.arange(len(chosen))[:, None]
    yield "values_without", here.values_without(places), [[*chosen[chosen != old]] for old in chosen]
    yield "extended", [here.extended(int(first[0])).value, here.value], [[*chosen, *first], [*chosen]]


def bounds(subject: Any, draw: Draw) -> None:
    experiment, criterion, problem, order = _drawn(subject, draw)
    on, free = np.split(order, [draw.integer(0, (problem.size - 1) // 2)])
    count = min(2, len(free) - 1)
    best = min(problem.value([*on, *more]) for more in itertools.combinations(free, count))
    slack = TOLERANCE * abs(problem.prior_value)
    require_below(problem.bound_within(on, free, count), best, f"{best}: `bound_within` is no bound", slack)
    budget = problem.size // 2
    require_valid_bound(Exact().optimize(problem, budget), problem, "The search trusts its abilities.", slack)
    if isinstance(problem, RowProblem):
        coarse = experiment.with_factorizer(RandomizedFactorizer(max_rank=draw.integer(1, 3)))
        design = Exact().optimize(coarse.problem(criterion), budget)
        require_valid_bound(design, problem, "It does not allow enough for truncation.", slack)


def declarations(subject: Any, draw: Draw) -> None:
    experiment, criterion, problem, order = _drawn(subject, draw, singular=True)
    chosen = order[: problem.size // 2]
    value, slack = problem.value(chosen), _UPDATE_TOLERANCE * abs(problem.prior_value) + ZERO_VALUE
    if Abilities(criterion).meaning == "variance":
        posterior = experiment.posterior(chosen)
        variance = experiment.goal(criterion).squares(posterior.factor(np.eye(posterior.latent_size))).sum()
        require_close(value, variance, 'its `meaning` is "variance", but its value is not that', slack=slack)
    if (degree := Abilities(problem).degree) is not None:
        model, prior, noise = experiment.model, experiment.prior, experiment.noise
        wider = FactorPrior(model.space, 2 * prior.factor(np.eye(prior.latent_size)))
        scaled = Experiment(model, wider, attrs.evolve(noise, std=2 * np.asarray(noise.std)))
        require(
            abs(scaled.problem(criterion).value(chosen)) <= 4**degree * (abs(value) + slack),
            f"the value grows faster with the covariance than its `degree` of {degree:g} says",
        )
