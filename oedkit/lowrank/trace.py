"""The A-criterion in low-rank form."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from oedkit.core.arrays import Array, real_array, squared_rows
from oedkit.core.errors import InputError
from oedkit.core.problem import LowRankProblem
from oedkit.lowrank.expansion import WhitenedExpansion, product, shifted_inverse, transposed


class TraceProblem(LowRankProblem):
    """J(w) = offset + tr(H⁻¹ C), where C is symmetric and positive semidefinite.

    `rows` are held in the eigenbasis of C, whose eigenvalues are `importance`.
    """

    def __init__(self, R: ArrayLike, C: ArrayLike, offset: float = 0.0, **shared: Any) -> None:
        R, C = real_array(R, "R"), real_array(C, "C")
        if R.ndim != 2 or C.shape != (len(R), len(R)):
            raise InputError(f"C must be square with a row for each row of R, got {C.shape} and {R.shape}")
        eigenvalues, basis = np.linalg.eigh((C + C.T) / 2)
        if eigenvalues[0] < -1e-8 * eigenvalues[-1]:
            raise InputError("C must be positive semidefinite")
        super().__init__(basis.T @ R, **shared)
        self.importance = np.maximum(eigenvalues, 0)
        self.scales = np.sqrt(self.importance)
        self.offset = float(offset)

    def at(self, sensors: Array, weights: Array | None = None) -> "TraceExpansion":
        return TraceExpansion(self, sensors, weights)

    def _slack(self, lost: float, value: float) -> float:
        # The lost rows lie outside the modes, so they add at most √(lost · offset) to the square
        # root of the variance removed. docs/method.md has the proof.
        extra = np.sqrt(lost * max(self.offset, 0))
        return float(extra * (extra + 2 * np.sqrt(max(self.prior_value - value, 0))))


class TraceExpansion(WhitenedExpansion):
    """Y = r H⁻¹ C^½, so that the gradient is −‖Y‖² and a sensor gains tr((I + K)⁻¹ P)."""

    def __init__(self, problem: TraceProblem, sensors: Array, weights: Array | None) -> None:
        super().__init__(problem, sensors, weights)
        self._scales = problem.scales
        self.value = problem.offset + float(self.root.diagonal() @ problem.importance)

    def _second(self, rows: Array, Z: Array) -> Array:
        Y = self.root.apply_transpose(Z)
        Y *= self._scales
        return Y

    def _slopes(self, Z: Array, Y: Array) -> Array:
        return -squared_rows(Y)

    def _curvature(self, ZZ: Array, YY: Array) -> Array:
        return 2 * ZZ * YY

    def _gain(self, K: Array, P: Array, sign: int = 1) -> Array:
        return sign * np.einsum("...ij,...ij->...", shifted_inverse(K, sign), P)

    def _updated(
        self, P: Array, YY: Array, ZZ: Array, K_changed: Array, P_changed: Array, sign: int
    ) -> Array:
        E = product(ZZ, sign * shifted_inverse(K_changed, sign))
        half = product(product(E, P_changed / 2) - YY, transposed(E))
        return P + half + transposed(half)
