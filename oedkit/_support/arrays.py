"""Array types, and the checks at every boundary where an author's arrays come in."""

import math
import numbers
from collections.abc import Callable, Iterable
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import sparse

from oedkit._support.errors import InputError, brief

Array: TypeAlias = NDArray[Any]
Sparse: TypeAlias = Any  # A SciPy sparse array; SciPy ships no types.

# Variances and distances are sums of squares, and floats end at 1.8e308.
SQUARABLE = 1e150
# Even sums of larger entries overflow. Such values are other programs' marks for a gap.
SUMMABLE = 1e300
# Keeps a divisor above zero, and changes no other.
TINY = 1e-300
_NOT_NUMBERS = {
    "c": "it is complex; give real and imaginary parts separately",
    "M": "it holds dates",
    "m": "it holds durations; divide them by their unit",
    "V": "it holds records with named fields; stack the fields as columns",
}


def float_array(values: Any, what: str, *, gaps: bool = False) -> Array:
    """Any array-like as a plain float array, which may hold NaN and may share the caller's memory.

    With `gaps`, masked cells and pandas' NA become NaN; otherwise they are refused.
    """
    if type(values) is np.ndarray and values.dtype == np.float64:
        return values
    refusal = f"{what} must be an array of real numbers, but"
    try:
        array = _unwrapped(values, what, gaps)
        if array.dtype.kind in _NOT_NUMBERS:
            raise InputError(f"{refusal} {_NOT_NUMBERS[array.dtype.kind]}")
        if array.dtype.kind not in "biuf":
            return np.reshape([_number(cell, refusal, gaps) for cell in array.ravel().tolist()], array.shape)
        with np.errstate(over="raise", invalid="ignore"):
            return array.astype(float, copy=False)
    except InputError:
        raise
    except (OverflowError, FloatingPointError):
        raise InputError(f"{refusal} one of them overflows a float") from None
    except (TypeError, ValueError, RuntimeError, MemoryError) as error:  # Also from another's `__array__`.
        cause = "it is ragged: its rows differ in length" if "inhomogeneous" in str(error) else None
        raise InputError(f"{refusal} {cause or f'it does not convert: {error}'}") from None


def real_array(values: Any, what: str, *, largest: float = np.inf) -> Array:
    """Any array-like as a plain float array, finite and at most `largest` in magnitude."""
    array = float_array(values, what)
    _check_range(array, what, largest, lambda first: np.unravel_index(first, array.shape or (1,)))
    return array


def real_matrix(values: Any, what: str, *, largest: float = np.inf) -> Array | Sparse:
    """`real_array`, except that a sparse matrix of any format stays sparse, as CSR."""
    if not sparse.issparse(values) or values.ndim != 2:
        return real_array(values, what, largest=largest)
    entries = _sound(values, what).tocoo()
    matrix = sparse.csr_array((float_array(entries.data, what), entries.coords), shape=entries.shape)
    _check_range(matrix.data, what, largest, lambda first: [axis[first] for axis in matrix.tocoo().coords])
    return matrix


def real_vector(values: Any, what: str, size: int | None = None) -> Array:
    """`real_array` for one row or one column, which comes back flat."""
    array = real_array(values, what, largest=SUMMABLE)
    if array.size not in (*array.shape, 1) or size not in (None, array.size):
        count = "" if size is None else f"{size} "
        raise InputError(f"{what} must be one row or column of {count}numbers, got shape {array.shape}")
    return array.ravel()


def index_array(values: Any, what: str, size: int) -> Array:
    """Any iterable or array-like of whole numbers, as indices into `size` things."""
    cells = plain_list(values, what)
    if not all(type(cell) is int for cell in cells):  # Searches pass plain integers, many times over.
        if any(isinstance(cell, bool | np.bool_) for cell in cells):
            raise InputError(f"{what} must be indices; np.flatnonzero turns a mask into indices")
        cells = real_vector(cells, what).tolist()
    for cell in cells:
        if cell % 1 or not -size <= cell < size:
            raise InputError(f"{what} must be whole numbers from 0 to {size - 1}, got {brief(cell)}")
    return np.array(cells, dtype=int)


def is_finite_number(value: object) -> bool:
    """Whether this is one real number that a float can hold, and no bool."""
    try:
        return isinstance(value, numbers.Real) and not isinstance(value, bool) and math.isfinite(value)
    except OverflowError:  # A huge int.
        return False


def is_array_like(values: object) -> bool:
    """Whether this is an array of NumPy or of another library, as opposed to a list or a number."""
    return sparse.issparse(values) or (hasattr(values, "__array__") and not isinstance(values, np.generic))


def plain_list(values: Any, what: str, *, flat: bool = True) -> list[Any]:
    """The names or numbers in an iterable, or in one row or column of an array-like.

    Without `flat`, an array-like of any shape gives nested lists.
    """
    if is_array_like(values):
        array = np.atleast_1d(_unwrapped(values, what, gaps=False))
        if flat and array.size not in array.shape:
            raise InputError(f"{what} must be one row or column, got shape {array.shape}")
        if array.dtype.kind in "Mm":  # `tolist` would give counts of nanoseconds.
            raise InputError(f"{what} must be names or numbers, but {_NOT_NUMBERS[array.dtype.kind]}")
        values = (array.ravel() if flat else array).tolist()
    if not isinstance(values, Iterable):
        raise InputError(f"{what} must be a list, got {brief(values)}")
    return list(values)


def _unwrapped(values: Any, what: str, gaps: bool) -> Array:
    """A plain array of any type. `np.asarray` alone would drop masks, and box a sparse matrix."""
    if sparse.issparse(values):
        return _sound(values, what).toarray()
    if np.ma.isMaskedArray(values) and values.dtype.names is None and np.ma.is_masked(values):
        if gaps:
            return np.where(values.mask, np.nan, np.asarray(values.data))
        first = np.argwhere(np.atleast_1d(values.mask))[0].tolist()
        raise InputError(f"{what} has masked cells, first at index {first}; fill them or leave them out")
    if isinstance(values, list | tuple) and not all(map(np.isscalar, values)):
        # `[()]` takes a single cell out of its array again.
        values = [_unwrapped(row, what, gaps)[()] for row in values]
    return np.asarray(values)


def _number(cell: Any, refusal: str, gaps: bool) -> float:
    """One cell of an array of text or of objects."""
    if cell is None or cell is np.ma.masked or type(cell).__name__ == "NAType":
        if gaps:
            return np.nan
        raise InputError(f"{refusal} it has missing cells ({cell})")
    if isinstance(cell, complex | np.complexfloating):
        raise InputError(f"{refusal} {_NOT_NUMBERS['c']}")
    if hasattr(cell, "matvec"):
        raise InputError(f"{refusal} it is a linear operator; FunctionModel takes a forward map as functions")
    if isinstance(cell, list | tuple) or getattr(cell, "ndim", 0) > 0:
        raise InputError(f"{refusal} it is ragged: its cells are themselves arrays")
    try:
        return float(cell)
    except (TypeError, ValueError):
        kind = "text" if isinstance(cell, str | bytes) else f"{type(cell).__name__} object"
        raise InputError(f"{refusal} it holds the {kind} {brief(cell)}") from None


def _sound(matrix: Sparse, what: str) -> Sparse:
    """The sparse matrix, if its indices are in range. SciPy's compiled loops trust them, and crash."""
    if matrix.format in ("csr", "csc", "bsr"):
        try:
            if (matrix.indptr[1:] < matrix.indptr[:-1]).any():
                raise ValueError("its index pointers decrease")
            matrix.copy().check_format(full_check=True)  # A copy, since the check also tidies.
        except ValueError as error:
            raise InputError(f"{what} is a damaged sparse matrix: {error}") from None
    return matrix


def _check_range(array: Array, what: str, largest: float, locate: Callable[[int], Iterable[Any]]) -> None:
    limit = min(largest, np.finfo(float).max)
    if not array.size or -limit <= array.min() <= array.max() <= limit:
        return
    first = int(np.argmin(np.abs(array) <= limit))
    value, index = array.flat[first], [int(axis) for axis in locate(first)]
    if not np.isfinite(value):
        raise InputError(f"{what} holds a NaN or an infinite value, first at index {index}")
    raise InputError(
        f"{what} holds {value:.3g} at index {index}, which is too large: computing with it would overflow. "
        "If it marks a gap, remove it; otherwise choose other units."
    )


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
    result = real_array(function(block.copy()), f"the result of {what}", largest=SQUARABLE)
    if result.shape != expected:
        raise InputError(f"{what} must return shape {expected}, but returned {result.shape}")
    # And a copy again, because they may fill the same buffer at their next call.
    return (result[:, 0] if given.ndim == 1 else result).copy("K")


def squared_rows(matrix: Array) -> Array:
    """The squared norm along the last axis."""
    return np.vecdot(matrix, matrix)


def evenly(count: int, most: int) -> Array:
    """Ascending indices of at most `most` of `count` things, evenly spread from the first to the last."""
    return np.linspace(0, count - 1, min(count, most)).round().astype(int)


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


def point_rows(values: Any, what: str) -> Array:
    """`real_array` for points, with a row each."""
    points = real_array(values, what, largest=SQUARABLE)
    points = points[:, None] if points.ndim == 1 else points
    if points.ndim != 2 or not 1 <= points.shape[1] <= 3:
        raise InputError(f"{what} must have a row for each point and 1 to 3 columns, got {points.shape}")
    return points


def rows_of(sensors: Array, readings: int) -> Array:
    """The indices of the rows that these sensors own, in their order, where each owns so many."""
    return (readings * sensors[:, None] + np.arange(readings)).ravel()
