"""What the contracts share."""

import inspect
from typing import Any

import attrs
import numpy as np
from hypothesis import note, strategies as st
from hypothesis.extra.numpy import arrays

from oedkit._support.arrays import Array
from oedkit._support.errors import brief, listing
from oedkit._support.options import Draw
from oedkit.core.prior import Prior

TOLERANCE = 1e-9  # Relative, between two ways to one result. Their round-off differs, and solves amplify it.
ZERO_VALUE = 1e-14  # The round-off of a value that is zero, where no relative tolerance applies.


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
    error, scale = np.abs(actual - expected), np.abs(expected).max()
    require((error <= tolerance * scale + slack).all(), f"{message}: off by {error.max():.1e} in {scale:.1e}")
