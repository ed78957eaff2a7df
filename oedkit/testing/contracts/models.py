"""What linear and nonlinear models promise."""

import contextlib
import dis
import itertools
import re
from collections.abc import Callable
from typing import Any

import attrs
import numpy as np
from hypothesis import note

from oedkit._support.arrays import Array
from oedkit._support.errors import ConvergenceError, check_type, listing
from oedkit._support.options import Draw
from oedkit._support.own_names import functions_of
from oedkit.core.model import Adjoint, ForwardModel
from oedkit.core.nonlinear import NonlinearModel
from oedkit.core.rows import Rows
from oedkit.testing.contracts.common import (
    IMPRECISE,
    NEARLY,
    TOLERANCE,
    WIDE,
    ContractError,
    OnScale,
    fractions,
    instance,
    require,
    require_by_column,
    require_close,
    require_repeatable,
    vectors,
)

_ADJOINT_TOLERANCE = 1e-11  # The transpose of the discrete map is exact, so only round-off is allowed.
# With rows and columns scaled to one size, weak ones bring their round-off. A wrong one is off by far more.
_SCALED_TOLERANCE = 1e-6
# A row counts as no weaker than this multiple of its round-off, and an error must exceed that of round-off.
_CLEAR_OF_NOISE, _NOISE_MARGIN = 1e9, 1e3
# A factorization passes vectors far smaller and larger than the prior's draws.
_SCALES = np.array([1e-3, 1e3])
_ROW_ENTRIES = 2 * 10**7  # Of the rows that are formed at once, which bounds the memory.
_BESIDE = 0.02  # Of a draw from the prior.
_SHARES = (1, 1 / 2, 1 / 4, 1 / 16)  # Of a step that leaves a model's range.


def dot_test(model: ForwardModel, *, seed: int = 0, tolerance: float = _ADJOINT_TOLERANCE) -> float:
    """Check ⟨F s, g⟩ = ⟨s, F* g⟩ on random vectors. Returns the relative error, or raises `ContractError`.

    This is the adjoint test, or dot-product test. The right side uses the inner product of `model.space`.

    Args:
        model: A linear one. Of a nonlinear one, give `model.linearized(point)`.
        seed: Of the vectors.
        tolerance: The largest relative error that passes.

    Examples:
        >>> from oedkit.testing import dot_test
        >>> dot_test(oedkit.FunctionModel(np.cumsum, lambda g: np.cumsum(g[::-1])[::-1], (3, 3))) < 1e-14
        True
    """
    check_type(
        model, ForwardModel, "dot_test", "a linear model; of a nonlinear one, `model.linearized(point)`"
    )
    rng = np.random.default_rng(seed)
    g, s = (rng.standard_normal((size, 3)) for size in model.shape)
    return _dot_test(model, s, g, tolerance)


def _dot_test(model: ForwardModel, s: Array, g: Array, tolerance: float) -> float:
    mass, back = model.space.mass, model.adjoint(g)
    s = np.hstack([s, back / (np.abs(back).max() or 1)])  # Along F* g, an error has nowhere to hide.
    data = model.forward(s)
    left, right = data.T @ g, s.T @ (mass @ back)
    norms = np.sqrt(np.vdot(s, mass @ s) * np.vdot(back, mass @ back))
    scale = np.linalg.norm(data) * np.linalg.norm(g) + norms
    error = float(np.abs(left - right).max() / (scale or 1))
    if error <= tolerance:
        _scaled_dot_test(model, s[:, :2], g[:, :2], max(tolerance, _SCALED_TOLERANCE))
        return error
    raise ContractError(
        f"⟨F s, g⟩ and ⟨s, F* g⟩ differ by {error:.1e}, relative; {tolerance:g} is allowed. "
        + _likely_cause(model, s, back, left, error)
    )


def _scaled_dot_test(model: ForwardModel, s: Array, g: Array, tolerance: float) -> None:
    """Again with each row scaled to its size, and then each column too. A small unit hides a fault."""

    def image(function: Callable[[Array], Array], pair: Array) -> tuple[Array, Array]:
        """Of two columns; and each entry's round-off, which shows in the image of their sum."""
        images = function(np.column_stack([pair, pair.sum(1)]))
        return images[:, :2], np.abs(images @ [1, 1, -1])

    def scaled(pair: Array, images: Array, noise: Array) -> Array:
        sizes = np.maximum(np.abs(images).max(1), _CLEAR_OF_NOISE * noise)
        return pair / np.where(sizes > 1e-100 * sizes.max(), sizes, np.inf)[:, None]

    data, data_noise = image(model.forward, s)
    back, back_noise = image(model.transpose, g := scaled(g, data, data_noise))
    for what in ("rows", "columns"):
        if what == "columns":
            data, data_noise = image(model.forward, s := scaled(np.sign(s), back, back_noise))
        error = np.abs(data.T @ g - s.T @ back).max()
        size = max(np.linalg.norm(data * g), np.linalg.norm(s * back))
        noise = np.linalg.norm(data_noise[:, None] * g) + np.linalg.norm(back_noise[:, None] * s)
        require(
            error <= tolerance * size + _NOISE_MARGIN * noise,
            f"the transpose is wrong in {what} of small size: with each scaled to 1, ⟨F s, g⟩ and ⟨s, Fᵀ g⟩ "
            f"differ by {error / (size or 1):.1e}. Check the sign and the unit of the weakest {what}.",
        )


def _likely_cause(model: ForwardModel, s: Array, back: Array, left: Array, error: float) -> str:
    """Which of the usual slips explains why `left`, ⟨F s, g⟩, is not ⟨s, back⟩."""
    mass = model.space.mass
    right = s.T @ (mass @ back)

    def matches(other: Array) -> bool:
        return bool(np.abs(left - other).max() <= NEARLY * np.abs(left - right).max())

    method = "apply_adjoint" if isinstance(model, Adjoint) else "apply_transpose"
    ratio = np.vdot(left, right) / (np.vdot(left, left) or 1)
    if matches(-right):
        return f"{method} has the wrong sign."
    if matches(s.T @ back):
        return f"{method} lacks a solve with the mass matrix M: the adjoint is F* = M⁻¹ Fᵀ."
    if matches((mass @ s).T @ (mass @ back)):
        return f"{method} has one solve with the mass matrix M too many; the base class applies M⁻¹ to Fᵀ."
    if ratio and matches(right / ratio):
        return f"{method} is too large by the factor {ratio:.9g}."
    if error < NEARLY:
        return f"It is nearly right: transpose the discrete forward map itself, step by step. {IMPRECISE}"
    return (
        "The transpose does not fit the forward map. Check for a missing transpose or mass matrix, the order "
        "of the rows, and a time step too few or too many."
    )


def drawn_point(subject: Any, model: Any, draw: Draw, *, exactly: bool = True) -> Array:
    """The prior's mean or a draw from it; without a prior, parameters near 1/2.

    Unless `exactly`, it stays beside the mean, at which a sound model may be flat or have a kink.
    """
    if not isinstance(subject, OnScale):
        return fractions(draw, model.space.size)
    # Bounded smoothly, since a clipped draw would be a round number, such as the knot of a table.
    latent = 2 * np.tanh(draw.normal(subject.prior.latent_size) / 2)
    latent *= draw.choice(0 if exactly else _BESIDE, 1)
    return within_range(model, subject.prior.checked_mean(), subject.prior.factor(latent))


def within_range(model: NonlinearModel, start: Array, step: Array) -> Array:
    """The point after this step, or after a part of it where the model does not exist so far away."""
    for share in _SHARES if step.any() else ():
        with contextlib.suppress(ConvergenceError):
            model.predict(start + share * step)
            return start + share * step
    return start


def _model(subject: Any, draw: Draw) -> ForwardModel:
    """A linear model, or the Jacobian of a nonlinear one at a drawn point."""
    model = with_kinds(subject, draw)
    return model.linearized(drawn_point(subject, model, draw)) if isinstance(model, NonlinearModel) else model


def _parameters(subject: Any, model: ForwardModel, draw: Draw) -> Array:
    """Three columns of changes in the parameters, on the prior's scales if there is one."""
    if isinstance(subject, OnScale):
        return subject.prior.factor(vectors(draw, subject.prior.latent_size))
    return vectors(draw, model.shape[1])


def with_kinds(subject: Any, draw: Draw) -> Any:
    """A drawn model reads kinds that are drawn too, unless its `draw_options` chose some."""
    model = instance(subject, draw)
    known = model.sensor_kinds
    if (
        not isinstance(subject, type)
        or not known
        or model.candidates.kinds
        or draw.choice(False, False, True)
    ):
        return model
    kinds = [draw.choice(*known) for _ in range(model.candidates.count)]
    angles = [draw.number(-180, 180) if known[kind] else 0.0 for kind in kinds]
    note(f"Kinds: {kinds}, angles: {angles}")
    return model.with_candidates(attrs.evolve(model.candidates, kinds=kinds, angles=angles))


def adjoint(subject: Any, draw: Draw) -> None:
    model = _model(subject, draw)
    _dot_test(model, _parameters(subject, model, draw), vectors(draw, model.shape[0]), _ADJOINT_TOLERANCE)


def linearity(subject: Any, draw: Draw) -> None:
    model = _model(subject, draw)
    weights = np.array([draw.number(-3, 3), 2.0, -1.0])
    for function, size in _maps(model):
        block = _parameters(subject, model, draw) if function == model.forward else vectors(draw, size)
        images = function(np.column_stack([block, block @ weights, block[:, :1] * _SCALES]))
        message = f"{function.__name__} is not linear; a known source or a boundary value belongs in `offset`"
        slack = TOLERANCE * np.abs(images[:, :4]).max()
        require_close(images[:, 3], images[:, :3] @ weights, message, slack=slack)
        message = f"{function.__name__} is linear only at usual sizes; does it clip, or skip small values?"
        require_close(images[:, 4:] / _SCALES, images[:, :1], message, _SCALED_TOLERANCE, slack)


def _maps(model: ForwardModel) -> list[tuple[Callable[[Array], Array], int]]:
    return [(model.forward, model.shape[1]), (model.transpose, model.shape[0])]


def repeatability(subject: Any, draw: Draw) -> None:
    for function, size in _maps(_model(subject, draw)):
        require_repeatable(function, draw.normal(size, 2))


def blocks_match_columns(subject: Any, draw: Draw) -> None:
    for function, size in _maps(_model(subject, draw)):
        require_by_column(function, vectors(draw, size))


def wide_blocks(subject: Any, draw: Draw) -> None:
    for function, size in _maps(_model(subject, draw)):
        for width in {WIDE, min(size, WIDE)}:  # A square block may be taken for its transpose.
            require_by_column(function, draw.normal(size, 3), width)


def rows_match_transpose(subject: Any, draw: Draw) -> None:
    model = _model(subject, draw)
    table, (rows, size), last = Rows.of(model), model.shape, model.candidates.count - 1
    # Many at once, which end in a partial batch. Without a shortcut, they are the transpose's own.
    count = max(min(WIDE, _ROW_ENTRIES // (size * len(table.readings))), 3) if model._has_own_rows else 2
    sensors = list(dict.fromkeys([last, *np.argsort(draw.normal(last + 1))]))[:count]
    data, owned = np.zeros((rows, 2)), table.owned_by(sensors)
    data[owned] = draw.normal(len(owned), 2)
    message = f"sensor_rows differs from the transpose, for {len(sensors)} sensors at once"
    slack = _ADJOINT_TOLERANCE * np.abs(model.transpose(draw.normal(rows))).max()  # They may all be blind.
    require_close(model.sensor_rows(sensors) @ data[owned], model.transpose(data), message, slack=slack)


def offset(subject: Any, draw: Draw) -> None:
    model = instance(subject, draw)
    try:
        known = model.checked_offset()
    except NotImplementedError:  # A model may refuse the known parts that its base class draws.
        return
    given, rows = model.offset, model.shape[0]
    # A number or a list under that name may mean something else, but an array was meant for the rows.
    require(
        not isinstance(given, np.ndarray) or given.shape in ((), (rows,)),
        f"`offset` has the shape {np.shape(given)}, so a run would drop it. It needs the shape ({rows},).",
    )
    if known.any():
        message = "the pinned model has another offset, so the cache could return a wrong one"
        require_close(model.pinned().checked_offset(), known, message)


def signal(subject: Any, draw: Draw) -> None:
    model = instance(subject, draw)
    linear = (
        model.linearized(drawn_point(subject, model, draw, exactly=False))
        if isinstance(model, NonlinearModel)
        else model
    )
    strays = _unmatched_names(model)
    named = f" Its forms name {listing(map(repr, strays))}, which the mesh lacks and NGSolve takes as empty."
    require(
        linear.forward(_parameters(subject, linear, draw)).any(),
        "no reading changes with the unknown, so every other check would pass."
        + (named if strays else " Check the load, the fixed boundaries, and where the sensors are."),
    )
    # A drawn mesh may well lack a name that the real ones have.
    require(isinstance(subject, type) or not strays, f"a term of the equation is lost.{named}")


def _unmatched_names(model: Any) -> list[str]:
    """The names that a model's own code gives to `dx` or `ds`, and that select nothing on its mesh."""
    if not hasattr(model, "drawn_dimensions"):
        return []
    known, names = [*model.domain.boundary_names, *model.domain.regions], []
    own = [base for base in type(model).__mro__ if not base.__module__.startswith("oedkit.")]
    for code in (code for base in own for code in functions_of(base)):
        steps = [step for step in dis.get_instructions(code) if step.opname != "PUSH_NULL"]
        for load, argument in itertools.pairwise(steps):
            if (
                load.opname.startswith("LOAD")
                and load.argval in ("dx", "ds")
                and argument.opname == "LOAD_CONST"
            ):
                names += [argument.argval] * isinstance(argument.argval, str)
    names = [part for name in names for part in ([name] if "(" in name or name in known else name.split("|"))]
    return [name for name in names if name not in known and not any(re.fullmatch(name, k) for k in known)]
