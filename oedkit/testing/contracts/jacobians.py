"""What a nonlinear model promises of its Jacobian."""

from typing import Any

import numpy as np

from oedkit._support.arrays import Array
from oedkit._support.errors import ConvergenceError
from oedkit._support.options import Draw
from oedkit.core.nonlinear import NonlinearModel
from oedkit.core.rows import Rows
from oedkit.testing.contracts.common import ContractError, OnScale, require_close
from oedkit.testing.contracts.models import drawn_point, with_kinds, within_range

_TAYLOR_TOLERANCE = 1e-4  # Central differences reach this even through a solver that keeps 7 digits.
_READING_ROUND_OFF = 1e-13  # A change below this share of the readings says nothing of the Jacobian.
# In units of a parameter's scale. The best step depends on the curvature and on the solver's noise.
_STEPS = 10.0 ** -np.array([3, 2, 4, 1, 5, 6, 7])
# A given model has up to so many parameters tried one by one, and more in the second number of blocks.
# A class has its many draws instead, and takes the third for both.
_COLUMNS, _BLOCKS, _DRAWN_BLOCKS = 32, 6, 2
# A row weaker than this share of the strongest is judged on that scale: a solver's own error is global.
_WEAKEST, _WEAKEST_ON_A_MESH = 1e-9, 1e-3


def taylor(subject: Any, draw: Draw) -> None:
    model = with_kinds(subject, draw)
    first = drawn_point(subject, model, draw, exactly=False)
    scale = (
        np.sqrt(subject.prior.variance().value) if isinstance(subject, OnScale) else np.full(len(first), 0.2)
    )
    second = within_range(model, first, scale * np.cos(draw.normal(len(first))) / 4)
    # Both are made before either is used, so that one that is kept or overwritten shows.
    jacobians = [model.linearized(point.copy()) for point in (first, second)]
    model.evaluate((first + second) / 2)
    few = _DRAWN_BLOCKS if isinstance(subject, type) and len(first) > _BLOCKS else _COLUMNS
    few = min(few, _BLOCKS) if model.round_off else few  # On a mesh, each difference takes two solves.
    parts = np.array_split(np.arange(len(first)), len(first) if len(first) <= few else min(few, _BLOCKS))
    directions = np.zeros((len(first), len(parts)))
    for number, part in enumerate(parts):
        directions[part, number] = scale[part] * (1 + np.cos(2 * draw.normal(len(part))) / 2)
    for point, jacobian in zip((first, second), jacobians, strict=True):
        if (fault := _worst_block(model, point, jacobian.forward(directions), directions)) is None:
            continue
        (error, number), fresh = (
            fault,
            _worst_block(model, point, _fresh(model, point, directions), directions),
        )
        which = (
            f"column {parts[number][0]}"
            if len(parts[number]) == 1
            else f"columns {parts[number][0]} to {parts[number][-1]}"
        )
        cause = (
            "Differentiate the discrete equation itself, with the same quadrature and the same basis, and "
            "tighten iterative solvers."
        )
        stale = "is stale: each call of `linearized` must give a new one, which later calls leave alone."
        if fresh is None:
            cause = f"It {stale}"
        elif np.array_equal(*(each.forward(directions) for each in jacobians)):
            cause = f"It is the same at two points, so it lacks a factor of the chain rule, or {stale}"
        raise ContractError(
            f"the Jacobian differs from differences of `evaluate` by {error:.1e}, relative, in {which} at "
            f"the best step; {_TAYLOR_TOLERANCE:g} is allowed. {cause}"
        )


def _fresh(model: NonlinearModel, point: Array, directions: Array) -> Array:
    return model.linearized(point.copy()).forward(directions)


def _worst_block(
    model: NonlinearModel, point: Array, slopes: Array, directions: Array
) -> tuple[float, int] | None:
    """The relative error and the number of the first direction in which no step agrees with the slope."""
    rows = np.abs(slopes).max(1)
    weakest = _WEAKEST_ON_A_MESH if model.round_off else _WEAKEST
    for kind in Rows.of(model).of_each_kind().values():
        rows[kind] = np.maximum(rows[kind], weakest * rows[kind].max())
    for number, (slope, direction) in enumerate(zip(slopes.T, directions.T, strict=True)):
        best = np.full(len(slope), np.inf)
        for step in _STEPS:
            try:
                above, below = (
                    np.ravel(model.evaluate(point + way * step * direction)).copy() for way in (1, -1)
                )
            except ConvergenceError:  # The step may leave the range in which the model exists.
                continue
            difference = (above - below) / (2 * step)
            sizes, own = np.maximum(np.abs(difference), np.abs(slope)), np.maximum(rows, np.abs(difference))
            # Each entry is judged on its row's scale, times the weight of this direction in any row.
            scale = own * np.divide(sizes, own, out=np.zeros_like(own), where=own > 0).max()
            # Only the longest step's round-off is forgiven. That of a short one would excuse any Jacobian.
            slack = _READING_ROUND_OFF * np.abs(above).max() / _STEPS.max()
            error = np.maximum(np.abs(difference - slope) - slack, 0)
            best = np.fmin(best, np.divide(error, scale, out=error.copy(), where=scale > 0))
            if best.max() <= _TAYLOR_TOLERANCE:
                break
        else:
            return float(best.max()), number
    return None


def pinned_readings(subject: Any, draw: Draw) -> None:
    model = with_kinds(subject, draw)
    point = drawn_point(subject, model, draw)
    message = "the pinned model reads otherwise, so the cache could return a wrong result"
    require_close(model.pinned().predict(point), model.predict(point), message)
