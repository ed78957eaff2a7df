"""The small dense problem that optimizers see."""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from oedkit.core.arrays import Array, real_array
from oedkit.core.constraints import Constraints
from oedkit.core.design import Design
from oedkit.core.errors import InputError
from oedkit.core.space import Candidates


class Expansion(ABC):
    """A criterion J at one vector of weights: its value there, and how it changes from there."""

    value: float

    def __init__(self, problem: "LowRankProblem", sensors: Array) -> None:
        self.problem = problem
        self.sensors = sensors

    @abstractmethod
    def gradient(self, among: Array) -> Array:
        """∂J/∂w_i for each candidate in `among`."""

    @abstractmethod
    def hessian(self, among: Array) -> Array:
        """The second derivatives among these candidates."""

    def gains(self, among: Array) -> Array:
        """At a design, by how much each candidate in `among` would lower J if it were added."""
        return self.value - np.array([self.problem.at(np.append(self.sensors, i)).value for i in among])

    def extended(self, sensor: int) -> "Expansion":
        """At a design, the expansion with one more sensor. It may reuse what this one has computed."""
        return self.problem.at(np.append(self.sensors, sensor))

    def values_after(self, changes: Array, sign: int, among: Array) -> Array:
        """J after one of `changes` (rows) comes (+1) or goes (−1) and one of `among` (columns) comes."""
        values = np.empty((len(changes), len(among)))
        for row, change in zip(values, changes, strict=True):
            sensors = np.append(self.sensors, change) if sign > 0 else self.sensors[self.sensors != change]
            changed = self.problem.at(sensors)
            row[:] = changed.value - changed.gains(among)
        return values


class LowRankProblem(ABC):
    """Choose sensors to minimise a criterion J of H = I + R diag(w) Rᵀ, convex in the weights w.

    `R` has shape (rank, candidates × rows_per_sensor) and is already divided by the noise.
    `truncation` holds, for each candidate, the squared norm of what the low rank left out.
    """

    def __init__(
        self,
        R: ArrayLike,
        *,
        rows_per_sensor: int = 1,
        constraints: Constraints | None = None,
        truncation: Array | None = None,
    ) -> None:
        R = real_array(R, "R")
        if R.ndim != 2 or not R.size or R.shape[1] % rows_per_sensor:
            raise InputError(f"R must have shape (rank, candidates × {rows_per_sensor}), got {R.shape}")
        self.rows = np.ascontiguousarray(R.T).reshape(-1, rows_per_sensor, len(R))
        """Shape (candidates, rows_per_sensor, rank)."""
        self.size, self.rows_per_sensor, self.rank = self.rows.shape
        self.constraints = constraints or Constraints(Candidates(self.size))
        self.truncation = np.zeros(self.size) if truncation is None else truncation
        if self.constraints.candidates.count != self.size:
            raise InputError(
                f"R has {self.size} candidates, the constraints {self.constraints.candidates.count}"
            )

    @abstractmethod
    def at(self, sensors: Array, weights: Array | None = None) -> Expansion:
        """J where these sensors have these weights (1 by default) and all others have none."""

    @cached_property
    def prior_value(self) -> float:
        """J with no sensors."""
        return self.value([])

    def value(self, sensors: Iterable[int]) -> float:
        """J for a design."""
        return self.at(np.fromiter(sensors, dtype=int)).value

    def values(self, designs: Array) -> Array:
        """J for many designs of one size, given as rows."""
        return np.array([self.at(sensors).value for sensors in designs])

    def design(self, sensors: Iterable[int], lower_bound: float | None = None, **details: Any) -> Design:
        """The `Design` of these sensors. A bound on this problem is widened to hold for the full one."""
        chosen = sorted(self.constraints.candidates.indices(sensors))
        if len(set(chosen)) < len(chosen):
            raise InputError(f"a design cannot hold a sensor twice: {chosen}")
        value = self.value(chosen)
        if lower_bound is not None:
            if lower_bound > value + 1e-6 * max(abs(value), abs(self.prior_value)) + self.resolution(value):
                raise InputError(f"{lower_bound} is no lower bound: it exceeds the design's value, {value}")
            lower_bound = float(min(lower_bound, value))
            lower_bound -= self.truncation_slack(len(chosen), lower_bound)
            lower_bound = lower_bound if np.isfinite(lower_bound) else None
        return Design(sensors=tuple(chosen), value=value, lower_bound=lower_bound, details=details)

    def truncation_slack(self, budget: int, value: float) -> float:
        """How far below `value` the full problem can lie where the low-rank one does not."""
        return self._slack(float(np.sort(self.truncation)[self.size - budget :].sum()), value)

    def resolution(self, value: float) -> float:
        """Values near `value` that differ by less than this count as tied."""
        return 1e-9 * min(abs(value), abs(self.prior_value - value)) + 4e-15 * abs(value)

    def _slack(self, lost: float, value: float) -> float:
        """The slack where a design's rows lost the squared norm `lost`; none is known in general."""
        return np.inf if lost else 0.0
