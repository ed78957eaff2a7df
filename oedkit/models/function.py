"""A model around a solver of the user's own."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import attrs
import numpy as np

from oedkit.core.arrays import Array
from oedkit.core.errors import InputError
from oedkit.core.space import Candidates, ParameterSpace
from oedkit.models.matrix import MeshlessModel


@attrs.frozen
class FunctionModel(MeshlessModel):
    """F as two functions of one vector each: F s, and the plain transpose Fᵀ g.

    `size` is (rows, parameters). With `blocks=True` the functions take blocks of columns.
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

    @cached_property
    def space(self) -> ParameterSpace:
        return self._space(self.size[1])

    @cached_property
    def candidates(self) -> Candidates:
        return self._candidates(self.size[0])

    def apply(self, parameters: Array) -> Array:
        return self._on_block(self.function, parameters)

    def apply_transpose(self, data: Array) -> Array:
        return self._on_block(self.transposed, data)

    def _on_block(self, function: Callable[[Array], Array], block: Array) -> Array:
        if self.blocks:
            return function(block)
        # Copies both ways: a solver may want contiguous input, and may reuse its output buffer.
        return np.column_stack([np.array(function(column.copy())) for column in block.T])
