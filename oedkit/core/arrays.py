"""Array types, and the checks at every boundary where an author's arrays come in."""

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from oedkit.core.errors import InputError

Array: TypeAlias = NDArray[Any]
Sparse: TypeAlias = Any  # A SciPy sparse array; SciPy ships no types.


def real_array(values: ArrayLike, what: str) -> Array:
    """`values` as a finite float array."""
    try:
        if np.iscomplexobj(values):
            raise TypeError("give real and imaginary parts separately")
        array = np.asarray(values, dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError(f"{what} must be an array of real numbers: {error}") from None
    if not np.isfinite(array).all():
        where = np.argwhere(~np.isfinite(np.atleast_1d(array)))[0].tolist()
        raise InputError(f"{what} holds a NaN or an infinite value, first at index {where}")
    return array


def apply_checked(
    function: Callable[[Array], ArrayLike], values: ArrayLike, shape: tuple[int, int], what: str
) -> Array:
    """Call a linear map of the given shape on a vector or a block, checking both sides."""
    given = real_array(values, f"the input of {what}")
    if given.ndim not in (1, 2) or len(given) != shape[1]:
        raise InputError(f"{what} takes shape ({shape[1]},) or ({shape[1]}, columns), got {given.shape}")
    block = given[:, None] if given.ndim == 1 else given
    expected = (shape[0], block.shape[1])
    if block.shape[1] == 0:
        return np.zeros(expected)
    # A copy, because solvers often overwrite their right-hand side.
    result = real_array(function(block.copy()), f"the result of {what}")
    if result.shape != expected:
        raise InputError(f"{what} must return shape {expected}, but returned {result.shape}")
    return result[:, 0] if given.ndim == 1 else result


def squared_rows(matrix: Array) -> Array:
    """The squared norm along the last axis."""
    return np.vecdot(matrix, matrix)


def blocks(count: int, size: int) -> list[slice]:
    """Slices of at most `size` that cover range(count)."""
    size = max(size, 1)
    return [slice(start, min(start + size, count)) for start in range(0, count, size)]


def unit_columns(size: int, columns: Array) -> Array:
    """Some columns of the identity matrix."""
    block = np.zeros((size, len(columns)))
    block[columns, np.arange(len(columns))] = 1
    return block


def first_lowest(values: Array, tolerance: float) -> int:
    """The first flat index within `tolerance` of the minimum, so that round-off breaks no ties."""
    return int(np.argmax(values <= values.min() + tolerance))
