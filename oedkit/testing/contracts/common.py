"""What the contracts share."""

import inspect
import itertools
from collections.abc import Callable
from typing import Any

import attrs
import numpy as np
from hypothesis import note, strategies as st
from hypothesis.extra.numpy import arrays

from oedkit._support.arrays import Array
from oedkit._support.errors import brief, listing
from oedkit._support.options import Draw
from oedkit.core.design import Design
from oedkit.core.prior import Prior
from oedkit.core.problem import DesignProblem

TOLERANCE = 1e-9  # Relative, between two ways to one result. Their round-off differs, and solves amplify it.
ZERO_VALUE = 1e-14  # The round-off of a value that is zero, where no relative tolerance applies.
NEARLY = 1e-3  # A smaller error is one of precision or of a solver. A missing term gives a larger one.
IMPRECISE = "So small an error suggests single precision, or an iterative solver with a loose tolerance."
WIDE = 37  # Columns: more than a usual batch, and a multiple of none.
_BOUND_ROUND_OFF = 1e-10  # Of the optimum, which enumeration and a bound work out in different ways.


class ContractError(AssertionError):
    """A component broke its contract."""


@attrs.frozen
class OnScale:
    """A model, to be checked where this prior puts its parameters."""

    model: Any
    prior: Prior


def instance(subject: Any, draw: Draw, *context: Any) -> Any:
    if isinstance(subject, OnScale):
        return subject.model
    return _drawn(subject, draw, *context) if isinstance(subject, type) else subject


def fractions(draw: Draw, size: int) -> Array:
    """Parameters or weights from 0.1 to 0.9, at which logarithms, roots and fractions are all defined."""
    return 0.5 + 0.4 * np.sin(draw.normal(size))


def _drawn(cls: Any, draw: Draw, *context: Any) -> Any:
    try:
        options = cls.draw_options(draw, *context)
    except NotImplementedError:
        raise ContractError(
            f"{cls.__name__} offers nothing to test. Give it a classmethod draw_options(cls, draw) that "
            "returns the constructor's arguments for a small instance."
        ) from None
    note(f"Settings: {', '.join(f'{key}={brief(value)}' for key, value in options.items())}")
    missing = [
        repr(name)
        for name, each in inspect.signature(cls).parameters.items()
        if each.default is each.empty
        and each.kind not in (each.VAR_POSITIONAL, each.VAR_KEYWORD)
        and name not in options
    ]
    require(
        not missing,
        f"{cls.__name__} needs {listing(missing)}, for which nothing was drawn. Give it a classmethod "
        "draw_options(cls, draw) that returns `super().draw_options(draw)` with its own options added.",
    )
    return cls(**options)


def vectors(draw: Draw, size: int) -> Array:
    """Two dense columns, and one of Hypothesis's own making: sparse, constant or otherwise special."""
    special = draw(arrays(np.int8, size, elements=st.integers(-3, 3)))
    return np.column_stack([draw.normal(size, 2), special])


def require(condition: Any, message: str) -> None:
    if not condition:
        raise ContractError(message)


def require_close(
    actual: Any, expected: Any, message: str, tolerance: float = TOLERANCE, slack: Any = 0.0
) -> None:
    error, scale = np.abs(np.subtract(actual, expected)), np.abs(expected).max()
    if not (error <= tolerance * scale + slack).all():
        share = error.max() / max(scale, np.abs(actual).max())
        raise ContractError(
            f"{message} (off by {share:.1e}, relative)." + f" {IMPRECISE}" * bool(share < NEARLY)
        )


def require_below(bound: float, value: float, what: str, slack: float = 0.0) -> None:
    valid = bound <= value + _BOUND_ROUND_OFF * abs(value) + ZERO_VALUE + slack
    require(valid, f"the lower bound {bound} exceeds {what}".strip())


def require_valid_bound(design: Design, problem: DesignProblem, lesson: str = "", slack: float = 0.0) -> None:
    if design.lower_bound is None:
        return
    every = itertools.combinations(range(problem.size), design.budget)
    best = min(problem.value(sensors) for sensors in every if not problem.constraints.violation(sensors))
    require_below(design.lower_bound, best, f"the optimum {best}, found by enumeration. {lesson}", slack)


def require_repeatable(function: Callable[[Array], Array], block: Array) -> None:
    first, _, again = function(block), function(block[::-1] + 1), function(block)
    message = f"{function.__name__} gave two results for one input. It must keep no state between calls"
    require_close(again, first, message)


def require_by_column(function: Callable[[Array], Array], block: Array, width: int = 0) -> None:
    """A block must give what its columns do; with a `width`, so many mixtures of them, and one of zeros."""
    columns = np.column_stack([function(column) for column in block.T])
    mixing = np.sin(np.outer([1, 2, 3], np.arange(width))) if width else np.eye(block.shape[1])
    message = f"{function.__name__} treats a block of {mixing.shape[1]} columns differently from each alone"
    require_close(function(block @ mixing), columns @ mixing, message)
