"""Multifrontal factorization with dense blocks.

Two things set it apart from the solvers in SciPy and NGSolve, and are why it exists: it solves
many columns at the speed of matrix products, and it gives selected entries of an inverse.
"""

from collections.abc import Callable

import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from oedkit.core.arrays import Array, Sparse
from oedkit.fem.dissection import Front, dissect
from oedkit.threads import serial_blas


class Cholesky:
    """A = N Nᵀ for a sparse positive definite matrix whose unknowns lie at `points`.

    Raises `numpy.linalg.LinAlgError` if the matrix is not positive definite.
    """

    def __init__(self, matrix: Sparse, points: Array) -> None:
        self._order, fronts = dissect(matrix, points)
        self._restore = np.argsort(self._order)
        self._steps: list[tuple[slice, Array, Array, Array]] = []

        def eliminate(front: Front, pivot: Array, coupling: Array) -> Array:
            lower, failed = lapack.dpotrf(pivot, lower=True)
            if failed:
                raise np.linalg.LinAlgError("the matrix is not positive definite")
            inverse = lapack.dtrtri(lower, lower=True)[0]
            half = inverse @ coupling
            # One product with this block does the front's triangular solve and its update.
            block = np.vstack([inverse, -half.T @ inverse])
            self._steps.append((slice(front.start, front.stop), front.indices, front.indices[len(pivot) :], block))
            return half.T @ half

        _sweep(matrix.tocsr()[self._order][:, self._order], fronts, eliminate)

    def solve(self, block: Array) -> Array:
        """A⁻¹ block."""
        return self._backward(self.half_solve(block))

    def half_solve(self, block: Array) -> Array:
        """N⁻¹ block."""
        x = block.take(self._order, axis=0)
        for own, _, later, step in self._steps:
            result = step @ x[own]
            size = step.shape[1]
            x[own] = result[:size]
            x[later] = x.take(later, axis=0) + result[size:]
        return x

    def half_solve_transpose(self, block: Array) -> Array:
        """N⁻ᵀ block."""
        return self._backward(np.array(block, order="C"))

    def _backward(self, x: Array) -> Array:
        for own, indices, _, step in reversed(self._steps):
            x[own] = step.T @ x.take(indices, axis=0)
        return x.take(self._restore, axis=0)


def sandwich(outer: Sparse, inner: Sparse, pattern: Sparse, points: Array) -> Sparse:
    """The entries of A⁻¹ M A⁻¹ on a pattern that covers both, for symmetric A (`outer`) and M (`inner`).

    It is minus the derivative of (A + tM)⁻¹. Takahashi's recurrence gives that inverse on the
    pattern for the price of a factorization, and an imaginary t gives the derivative to round-off.
    """
    order, fronts = dissect(pattern, points)
    step = 1e-30 * abs(outer).max() / abs(inner).max()
    factors: list[tuple[Array, Array]] = []

    def eliminate(front: Front, pivot: Array, coupling: Array) -> Array:
        inverse = np.linalg.inv(pivot)
        factors.append((inverse, solved := inverse @ coupling))
        return coupling.T @ solved

    _sweep((outer + 1j * step * inner).tocsr()[order][:, order], fronts, eliminate)
    upper = sparse.triu(pattern.tocsr()[order][:, order], format="csr").astype(float)
    known: dict[int, Array] = {}
    with serial_blas():
        for number, front in reversed(list(enumerate(fronts))):
            (inverse, solved), later = factors.pop(), known.pop(number, np.zeros((0, 0)))
            across = -solved @ later
            entries = np.block([[inverse - across @ solved.T, across], [across.T, later]])
            for child in front.children:
                places = _places(front, fronts[child])
                known[child] = entries[np.ix_(places, places)]
            span, rows, columns = _own_entries(upper, front)
            upper.data[span] = -entries[rows, columns].imag / step
    restore = np.argsort(order)
    return (upper + sparse.triu(upper, 1).T).tocsr()[restore][:, restore]


def _sweep(matrix: Sparse, fronts: list[Front], eliminate: Callable[[Front, Array, Array], Array]) -> None:
    """Assemble each front. `eliminate` gets its pivot and coupling blocks, and returns the rest's loss."""
    upper = sparse.triu(matrix, format="csr")
    updates: dict[int, Array] = {}
    with serial_blas():
        for number, front in enumerate(fronts):
            dense = np.zeros((len(front.indices),) * 2, dtype=matrix.dtype)
            span, rows, columns = _own_entries(upper, front)
            dense[rows, columns] = dense[columns, rows] = upper.data[span]
            for child in front.children:
                places = _places(front, fronts[child])
                dense.reshape(-1)[(places[:, None] * len(dense) + places).ravel()] += updates.pop(child).ravel()
            size = front.stop - front.start
            updates[number] = dense[size:, size:] - eliminate(front, dense[:size, :size], dense[:size, size:])


def _own_entries(upper: Sparse, front: Front) -> tuple[slice, Array, Array]:
    """Where the front's rows stand in the matrix's data, and their rows and columns within the front."""
    starts = upper.indptr[front.start : front.stop + 1]
    span = slice(starts[0], starts[-1])
    rows = np.repeat(np.arange(len(starts) - 1), np.diff(starts))
    return span, rows, np.searchsorted(front.indices, upper.indices[span])


def _places(parent: Front, child: Front) -> Array:
    return np.searchsorted(parent.indices, child.indices[child.stop - child.start :])
