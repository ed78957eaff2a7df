"""A model around a solver of the user's own."""

from collections.abc import Callable
from functools import cached_property, partial
from typing import Any

import attrs
import numpy as np
from scipy import sparse

from oedkit._support.arrays import Array, float_array, real_array
from oedkit._support.errors import InputError, listing
from oedkit.core.candidates import Candidates
from oedkit.core.nonlinear import NonlinearModel
from oedkit.core.space import ParameterSpace
from oedkit.models.differences import differences
from oedkit.models.matrix import Meshless, MeshlessModel


class _Sized(Meshless):
    """The unknown and the candidates, from a stated (rows, parameters)."""

    size: tuple[int, int]

    @cached_property
    def space(self) -> ParameterSpace:
        return self._space(self.size[1])

    @cached_property
    def candidates(self) -> Candidates:
        return self._candidates(self.size[0])


@attrs.frozen
class FunctionModel(_Sized, MeshlessModel):
    """F as two functions of one vector each: F s, and the plain transpose Fᵀ g.

    Args:
        function: From s to F s.
        transposed: From g to Fᵀ g.
        size: (rows, parameters).
        blocks: Whether the functions take blocks of columns.

    Examples:
        >>> model = oedkit.FunctionModel(np.cumsum, lambda g: np.cumsum(g[::-1])[::-1], (3, 3))
        >>> model.forward([1, 2, 3])
        array([1., 3., 6.])
    """

    function: Callable[[Array], Array]
    transposed: Callable[[Array], Array]
    size: tuple[int, int]
    blocks: bool = attrs.field(default=False, kw_only=True)

    @classmethod
    def from_operator(cls, operator: Any, **options: Any) -> "FunctionModel":
        """Wrap a SciPy `LinearOperator` that has `matvec` and `rmatvec`."""
        try:
            operator.rmatvec(np.zeros(operator.shape[0]))
        except NotImplementedError:
            raise InputError("the LinearOperator needs `rmatvec`, the transpose") from None
        return cls(operator.matmat, operator.rmatmat, operator.shape, blocks=True, **options)

    def apply(self, parameters: Array) -> Array:
        return self._on_block(self.function, parameters)

    def apply_transpose(self, data: Array) -> Array:
        return self._on_block(self.transposed, data)

    def _on_block(self, function: Callable[[Array], Array], block: Array) -> Array:
        if self.blocks:
            return function(block)
        # Copies both ways: a solver may want contiguous input, and may reuse its output buffer.
        what = "the result of FunctionModel's function"
        columns = [float_array(function(column.copy()), what).copy() for column in block.T]
        if len(shapes := {column.shape for column in columns}) > 1:
            raise InputError(f"{what} changes its shape from call to call: {listing(sorted(shapes))}")
        # An np.matrix times a vector is a row.
        return np.column_stack([column.T if column.shape[:1] == (1,) else column for column in columns])


@attrs.frozen
class NonlinearFunctionModel(_Sized, NonlinearModel):
    """A nonlinear model as two functions of the parameters: the readings, and their Jacobian.

    Args:
        function: From s to f(s).
        jacobian: From s to an array, a sparse matrix, or a SciPy `LinearOperator` with `matvec` and
            `rmatvec`. With None in its place, central differences give it.
        size: The Jacobian's shape: (rows, parameters).

    Examples:
        >>> model = oedkit.NonlinearFunctionModel(np.square, None, (2, 2))
        >>> model.linearized(np.array([1.0, 3.0])).forward([1, 1]).round(3)
        array([2., 6.])
    """

    function: Callable[[Array], Array]
    jacobian: Callable[[Array], Any] | None
    size: tuple[int, int]

    @property
    def __oedkit_abilities__(self) -> dict[str, Any]:
        return {"trusted": lambda: self.jacobian is None}

    def evaluate(self, parameters: Array) -> Array:
        return self.function(parameters)

    def linearized(self, parameters: Array) -> FunctionModel:
        from scipy.sparse.linalg import aslinearoperator

        jacobian = (self.jacobian or partial(differences, self.predict))(parameters)
        if not hasattr(jacobian, "matvec"):  # A copy, since a solver may fill the same matrix again.
            jacobian = (
                jacobian if sparse.issparse(jacobian) else real_array(jacobian, "the Jacobian")
            ).copy()
        if tuple(jacobian.shape) != self.shape:
            raise InputError(f"the Jacobian must have shape {self.shape}, got {jacobian.shape}")
        return FunctionModel.from_operator(
            aslinearoperator(jacobian), space=self.space, rows_per_sensor=self.rows_per_sensor
        )
