"""A quick trial of a prior, and of a model that its user wrote, since few run the contract checks."""

import numpy as np

from oedkit._support.arrays import Array, apply_checked
from oedkit._support.errors import InputError
from oedkit.core.abilities import Abilities
from oedkit.core.model import Adjoint, ForwardModel
from oedkit.core.prior import Prior
from oedkit.core.rows import Rows
from oedkit.models.linearization import Linearization

# An iterative solver stays well below this relative error, and a missing term or weight well above.
_TOLERANCE = 1e-3
_FACTOR = -3.0  # Negative, to bring out a magnitude or a clipping; no power of two, to bring out round-off.
# A row counts as no weaker than this multiple of its own error, nor than the second share of the strongest.
_CLEAR_OF_NOISE, _WEAKEST = 1e6, 1e-13


def is_trusted(model: ForwardModel) -> bool:
    """Whether oedkit's own code makes both of its maps."""
    trusted = Abilities(model.whole if isinstance(model, Linearization) else model).trusted
    return trusted is not None and trusted()


def vet(model: ForwardModel, prior: Prior) -> float:
    """The error of a dot test, in three solves. A map that fails it, or is not linear, is refused."""
    rng, whole = np.random.default_rng(0), model.whole if isinstance(model, Linearization) else model
    who = type(whole).__name__ + "'s Jacobian" * (whole is not model)
    s = prior.factor(rng.standard_normal(prior.latent_size))
    pair = np.column_stack([s, _FACTOR * s])
    data, scaled = apply_checked(model.apply, pair, model.shape, f"{type(model).__name__}'s forward map").T
    miss, sizes = np.abs(scaled / _FACTOR - data), np.abs(data)
    for rows in Rows.of(model).of_each_kind().values():
        if miss[rows].max() > _TOLERANCE * sizes[rows].max():
            raise InputError(
                f"{who} is not linear: F({_FACTOR:g} s) is not {_FACTOR:g} F(s). If it holds known sources "
                "or boundary values, take their effect out and give it as `offset`. If the readings really "
                "are nonlinear in the unknown, make it a `NonlinearModel` or a `NonlinearFunctionModel`."
            )
    # Each row gets the same weight, so that a fault in a small unit shows.
    floor = max(_WEAKEST, model.round_off * _CLEAR_OF_NOISE) * sizes.max()
    g: Array = rng.standard_normal(len(data)) / np.maximum(sizes + _CLEAR_OF_NOISE * miss, floor or 1)
    back = apply_checked(model.apply_transpose, g, model.shape[::-1], f"{type(model).__name__}'s adjoint map")
    if (error := _mismatch(data * g, s @ back)) > _TOLERANCE:
        which = "adjoint" if isinstance(model, Adjoint) else "transpose"
        raise InputError(
            f"the {which} of {who} does not match its forward map: ⟨F s, g⟩ and ⟨s, Fᵀ g⟩ differ by "
            f"{error:.1e}, relative, so designs and estimates would be wrong. "
            "`oedkit.testing.dot_test(model)` names the likely cause."
        )
    return error


def vet_prior(prior: Prior) -> float:
    """The error of a dot test of L and Lᵀ, in two products. A prior that fails it is refused."""
    rng = np.random.default_rng(0)
    latent = rng.standard_normal(prior.latent_size)
    draw = prior.factor(latent)
    floor = max(np.abs(draw).max() / _CLEAR_OF_NOISE, np.finfo(float).tiny ** 0.5)
    v = rng.standard_normal(len(draw)) / np.maximum(np.abs(draw), floor)
    if (error := _mismatch(draw * v, latent @ prior.factor_transpose(v))) > _TOLERANCE:
        raise InputError(
            f"{type(prior).__name__}'s apply_factor_transpose is not the transpose of its apply_factor: "
            f"⟨L ξ, v⟩ and ⟨ξ, Lᵀ v⟩ differ by {error:.1e}, relative, so every result would be wrong."
        )
    return error


def _mismatch(terms: Array, other_side: Array) -> float:
    """The relative error of a dot test, from the terms of one side, whose sum may cancel by chance."""
    return float(abs(terms.sum() - other_side) / (np.linalg.norm(terms) + abs(other_side) or 1))
