"""Quick trials of the parts that a user may have written, since few run the contract checks."""

from collections.abc import Callable
from functools import partial

import attrs
import numpy as np

from oedkit._support.arrays import Array, apply_checked
from oedkit._support.errors import InputError, listing, notify
from oedkit._support.options import name_of
from oedkit.core.abilities import Abilities
from oedkit.core.constraints import Constraints
from oedkit.core.criterion import Criterion
from oedkit.core.lowrank import RowProblem
from oedkit.core.model import Adjoint, ForwardModel
from oedkit.core.nonlinear import NonlinearModel
from oedkit.core.prior import Prior
from oedkit.core.problem import DesignProblem
from oedkit.core.rows import Rows
from oedkit.models.linearization import Linearization

# An iterative solver stays well below this relative error, and a missing term or weight well above.
_TOLERANCE = 1e-3
_FACTOR = -3.0  # Negative, to bring out a magnitude or a clipping; no power of two, to bring out round-off.
# A row counts as no weaker than one of these shares of the strongest, nor than that multiple of round-off.
_WEAKEST, _CLEAR_OF_NOISE = (1e-13, 1e-9, 1e-5, 1), 1e6
_NOISE_MARGIN = 100  # A mismatch within this multiple of the solver's own error proves no fault.
_SOLVES_FOR_ROWS = 16  # A trial should stay cheap beside the factorization.
# Of a draw from the prior. The second step is for a strongly curved model, and the third for a noisy solver.
_STEPS = (1e-3, 1e-5, 1e-1)
_SLOPE_TOLERANCE = 1e-2  # One of those steps reaches it, and a smaller error hardly moves an estimate.


def is_trusted(model: ForwardModel) -> bool:
    """Whether oedkit's own code makes both of its maps."""
    trusted = Abilities(model.whole if isinstance(model, Linearization) else model).trusted
    return trusted is not None and trusted()


def vet(model: ForwardModel, prior: Prior) -> float:
    """The error of a dot test, in three solves. A map that fails it, or is not linear, is refused.

    A shortcut to the sensors' rows, and a Jacobian against its model's readings, take a few more.
    """
    rng, who = np.random.default_rng(0), type(model).__name__
    s = prior.factor(rng.standard_normal(prior.latent_size))
    if not isinstance(model, Linearization):
        return _vet_maps(model, s, rng, who)
    # On a copy, so that the Jacobian in use is made after the trial's, which might overwrite it.
    error = _vet_maps(attrs.evolve(model), s, rng, f"{type(model.whole).__name__}'s Jacobian")
    _vet_slope(model.whole, model.point + s / 2, s)  # At the mean, a missing factor such as exp(s) is 1.
    return error


def _vet_maps(model: ForwardModel, s: Array, rng: np.random.Generator, who: str) -> float:
    data, scaled = _forward(model, np.column_stack([s, _FACTOR * s])).T
    if _worst_kind(model, scaled / _FACTOR, data) > _TOLERANCE:
        raise InputError(
            f"{who} is not linear: F({_FACTOR:g} s) is not {_FACTOR:g} F(s). If it holds known sources "
            "or boundary values, take their effect out and give it as `offset`. If the readings really "
            "are nonlinear in the unknown, make it a `NonlinearModel` or a `NonlinearFunctionModel`."
        )
    if (error := _dot_error(model, s, data, rng)) > _TOLERANCE:
        which = "adjoint" if isinstance(model, Adjoint) else "transpose"
        raise InputError(
            f"the {which} of {who} does not match its forward map: ⟨F s, g⟩ and ⟨s, Fᵀ g⟩ differ by "
            f"{error:.1e}, relative, so designs and estimates would be wrong. "
            "`oedkit.testing.dot_test(model)` names the likely cause."
        )
    own_rows = model._has_own_rows and not isinstance(model, Linearization)
    if own_rows and model.cost_of_rows(2) <= _SOLVES_FOR_ROWS:
        _vet_rows(model, s, data, who)
    return error


def _dot_error(model: ForwardModel, s: Array, data: Array, rng: np.random.Generator) -> float:
    """Each row gets the same weight, so that a fault in a small unit shows.

    That also magnifies an iterative solver's error. Where this explains a mismatch, weak rows get less.
    """
    sizes, data_noise = np.abs(data), None
    for weakest in _WEAKEST:
        floor = max(weakest, model.round_off * _CLEAR_OF_NOISE) * sizes.max()
        g: Array = rng.standard_normal(len(data)) / np.maximum(sizes, floor or 1)
        back = _transposed(model, g)
        if (error := _mismatch(data * g, s @ back)) <= _TOLERANCE:
            break
        if data_noise is None:
            data_noise = _noise(partial(_forward, model), s, data, rng)
        back_noise = _noise(partial(_transposed, model), g, back, rng)
        noise = np.linalg.norm(g * data_noise) + np.linalg.norm(s * back_noise)
        if abs(data @ g - s @ back) > _NOISE_MARGIN * noise:
            break
    return error


def _noise(function: Callable[[Array], Array], x: Array, image: Array, rng: np.random.Generator) -> Array:
    """A solver's own error, which shows where its input is split in two."""
    part = x * rng.standard_normal(len(x))
    return function(np.column_stack([part, x - part])).sum(1) - image


def _forward(model: ForwardModel, block: Array) -> Array:
    """Like `_transposed`, it does not count among the run's solves."""
    return apply_checked(model.apply, block, model.shape, f"{type(model).__name__}'s forward map")


def _transposed(model: ForwardModel, block: Array) -> Array:
    what = f"{type(model).__name__}'s adjoint map"
    return apply_checked(model.apply_transpose, block, model.shape[::-1], what)


def _vet_rows(model: ForwardModel, s: Array, data: Array, who: str) -> None:
    """On the two sensors that read most, in descending order, so that rows in another order show."""
    table = Rows.of(model)
    sensors = np.sort(np.argsort(table.by_sensor(np.abs(data)).max(1))[-2:])[::-1]
    own = data[table.owned_by(sensors)]
    if np.abs(s @ model.apply_sensor_rows(sensors) - own).max() > _TOLERANCE * np.abs(own).max():
        raise InputError(
            f"{who}'s apply_sensor_rows does not match its forward map, so designs and estimates would be "
            "wrong. It must give the sensors in the order asked for, each with its readings together."
        )


def _vet_slope(model: NonlinearModel, point: Array, direction: Array) -> None:
    """A notice and no refusal, since an approximate Jacobian may be a choice."""
    error = np.inf
    try:
        slope = Linearization(model, point).apply(direction[:, None])[:, 0]
        for step in _STEPS:
            above, below = (model.predict(point + way * step * direction) for way in (1, -1))
            error = min(error, _worst_kind(model, slope, (above - below) / (2 * step)))
            if error <= _SLOPE_TOLERANCE:
                return
    except Exception:  # The model need not exist at a point that nobody asked for.
        return
    notify(
        f"{type(model).__name__}'s Jacobian differs from differences of its readings by {error:.1e}, "
        "relative, so designs, estimates and error bars may be wrong. "
        "`oedkit.testing.checks_for(model, prior=prior)` names the columns.",
        code="jacobian-mismatch",
    )


def vet_prior(prior: Prior, independent: Array | None = None) -> float:
    """The error of a dot test of L and Lᵀ. A prior that fails it, or misstates this variance, is refused."""
    rng, who = np.random.default_rng(0), type(prior).__name__
    latent = rng.standard_normal((prior.latent_size, 2))  # Two columns, so that their exchange shows.
    draw = prior.factor(latent)[:, 0]
    floor = max(np.abs(draw).max() / _CLEAR_OF_NOISE, np.finfo(float).tiny ** 0.5)
    v = rng.standard_normal(len(draw)) / np.maximum(np.abs(draw), floor)
    back = prior.factor_transpose(v)
    if (error := _mismatch(draw * v, latent[:, 0] @ back)) > _TOLERANCE:
        raise InputError(
            f"{who}'s apply_factor_transpose is not the transpose of its apply_factor, column by column: "
            f"⟨L ξ, v⟩ and ⟨ξ, Lᵀ v⟩ differ by {error:.1e}, relative, so every result would be wrong."
        )
    if independent is not None and not np.allclose(back[-len(v) :], np.sqrt(independent) * v, _TOLERANCE):
        raise InputError(
            f"{who} gives the `independent_variance` d, but the last columns of its L are not diag(√d)"
        )
    return error


def vet_problem(problem: DesignProblem, rules: Constraints, truncation: Array, criterion: Criterion) -> None:
    """Give it what its criterion left out of `Reduction.shared`, lest it break a rule or prove too much."""
    who, remedy = f"the problem of the criterion {name_of(criterion)!r}", "Pass `**reduction.shared` to it."
    if problem.size != rules.candidates.count:
        raise InputError(f"{who} has {problem.size} candidates, not {rules.candidates.count}. {remedy}")
    if rules.kinds and not problem.constraints.kinds:
        problem.constraints = rules
    if lacking := rules.kinds - problem.constraints.kinds:
        raise InputError(f"{who} has constraints of its own, without {listing(sorted(lacking))}. {remedy}")
    if isinstance(problem, RowProblem) and not problem.truncation.any():
        problem.truncation = truncation


def _worst_kind(model: ForwardModel | NonlinearModel, found: Array, expected: Array) -> float:
    """The largest relative error of a kind of sensor, since each has its own unit."""
    miss, sizes = np.abs(found - expected), np.maximum(np.abs(found), np.abs(expected))
    kinds = Rows.of(model).of_each_kind().values()
    return max(float(miss[rows].max() / (sizes[rows].max() or 1)) for rows in kinds)


def _mismatch(terms: Array, other_side: Array) -> float:
    """The relative error of a dot test, from the terms of one side, whose sum may cancel by chance."""
    return float(abs(terms.sum() - other_side) / (np.linalg.norm(terms) + abs(other_side) or 1))
