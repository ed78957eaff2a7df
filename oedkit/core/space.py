"""Where the unknown lives, and where sensors may go."""

import numbers
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from typing import Any

import attrs
import numpy as np
from scipy import sparse

from oedkit.core.arrays import (
    SQUARABLE,
    SUMMABLE,
    Array,
    Sparse,
    float_array,
    plain_list,
    real_array,
    real_matrix,
    real_vector,
)
from oedkit.core.errors import InputError, brief, listing, unknown
from oedkit.core.sphere import check_degrees, chord, on_sphere

_ASYMMETRY = 1e-10  # Of the largest entry: what round-off in assembling a mass matrix may leave.


class ParameterSpace:
    """Vectors of `size` parameters, with the inner product ⟨s, t⟩ = sᵀ M t.

    `mass` is M or its diagonal, the identity by default. `coordinates` has a row for each parameter,
    and `names` a name for each; figures and files use them where they are given.
    With `geographic`, the coordinates are longitude and latitude in degrees.
    """

    geographic: bool = False
    components: Sequence[str] = ()
    """The labels of a vector's components, which are consecutive for each node of `base`."""
    intervals: Array | None = None
    """The times between which the unknown is constant. Each interval in turn has all of its parameters."""

    def __init__(
        self,
        size: int,
        *,
        mass: Any = None,
        coordinates: Any = None,
        names: Sequence[str] | None = None,
        geographic: bool = False,
    ) -> None:
        self.size = size
        self.names = None if names is None else tuple(plain_list(names, "names"))
        if self.names is not None and len(self.names) != size:
            raise InputError(f"there are {size} parameters, but {len(self.names)} names")
        self.coordinates = None if coordinates is None else _points(coordinates, "coordinates")
        if self.coordinates is not None and len(self.coordinates) != size:
            raise InputError(f"there are {size} parameters, but {len(self.coordinates)} rows of coordinates")
        if geographic:
            check_degrees(self.coordinates, "parameter")
            self.geographic = True
        if mass is not None:
            self.mass = self._checked_mass(real_matrix(mass, "the mass matrix", largest=SUMMABLE))

    @cached_property
    def mass(self) -> Sparse:
        """The sparse matrix M."""
        return sparse.eye_array(self.size, format="csr")

    @property
    def base(self) -> "ParameterSpace":
        """The space of one component in one interval."""
        return self

    @property
    def split_shape(self) -> tuple[int, int, int]:
        """The numbers of intervals, of nodes in `base` and of components. Parameters run in this order."""
        return (
            1 if self.intervals is None else len(self.intervals) - 1,
            self.base.size,
            len(self.components) or 1,
        )

    @property
    def positions(self) -> Array | None:
        """Cartesian points to measure between: the coordinates, or if geographic their places in km."""
        return _positions(self.coordinates, self.geographic)

    def straight(self, length: float) -> float:
        """A length as a distance between `positions`: itself, or if geographic the chord of so many km."""
        return chord(length) if self.geographic else length

    @property
    def cells(self) -> Array | None:
        """Segments, triangles or tetrahedra between the coordinates, for drawing. None without a mesh."""
        return None

    @property
    def patches(self) -> "Patches | None":
        """For drawing parameters that each stand for a whole part of a mesh. None for all others."""
        return None

    def inner(self, first: Array, second: Array) -> Array:
        """⟨first, second⟩; for blocks, the matrix of all such products."""
        return self._members(first).T @ (self.mass @ self._members(second))

    def norm(self, vector: Array) -> float:
        """The norm that belongs to `inner`."""
        vector = float_array(vector, "a vector").ravel()
        return float(np.sqrt(self.inner(vector, vector)))

    def solve_mass(self, block: Array) -> Array:
        """M⁻¹ block."""
        return self._mass_factor.solve(self._members(real_array(block, "the block")))

    def region_names(self) -> Sequence[str]:
        """The parts of the domain that an estimate gives a total for. `region_mass` may refuse some."""
        return ()

    def region_mass(self, region: str | Sequence[str]) -> Sparse:
        """The mass matrix of a named part of the domain."""
        raise InputError(f"the model has no mesh, and so no region {region!r}")

    def _members(self, values: Any) -> Array:
        array = float_array(values, "a vector of parameters")
        if array.ndim > 2 or array.shape[:1] != (self.size,):
            raise InputError(f"expected shape ({self.size},) or ({self.size}, columns), got {array.shape}")
        return array

    @cached_property
    def _mass_factor(self) -> Any:
        return _symmetric_lu(self.mass)

    def _checked_mass(self, given: Array | Sparse) -> Sparse:
        square = (self.size, self.size)
        if given.shape in ((self.size,), (self.size, 1), (1, self.size)):
            given = sparse.diags_array(real_vector(given, "the mass matrix"))
        if given.shape != square:
            raise InputError(
                f"the mass matrix must have shape {square} or be its diagonal, got {given.shape}"
            )
        mass = sparse.csr_array(given)
        if abs(mass - mass.T).max() > _ASYMMETRY * abs(mass).max():
            raise InputError("the mass matrix must be symmetric")
        try:
            definite = (mass.diagonal() > 0).all() and (_symmetric_lu(mass).U.diagonal() > 0).all()
        except RuntimeError:
            definite = False
        if not definite:
            raise InputError("the mass matrix must be positive definite")
        return mass


def _symmetric_lu(matrix: Sparse) -> Any:
    from scipy.sparse.linalg import splu

    return splu(matrix.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})


def _points(values: Any, what: str) -> Array:
    points = real_array(values, what, largest=SQUARABLE)
    points = points[:, None] if points.ndim == 1 else points
    if points.ndim != 2 or not 1 <= points.shape[1] <= 3:
        raise InputError(f"{what} must have a row for each point and 1 to 3 columns, got {points.shape}")
    return points


def _positions(points: Array | None, geographic: bool) -> Array | None:
    return on_sphere(points) if geographic and points is not None else points


def _optional_points(values: Any) -> Array | None:
    return None if values is None else _points(values, "points")


def _optional_costs(values: Any) -> Array | None:
    return None if values is None else real_vector(values, "costs")


def _optional_std(values: Any) -> Array | None:
    return None if values is None else real_vector(values, "std")


def _optional_names(values: Any) -> Sequence[str] | None:
    return values if values is None or isinstance(values, tuple) else plain_list(values, "names")


def _optional_angles(values: Any) -> Array | None:
    return None if values is None else real_vector(values, "angles")


def _optional_texts(values: Any) -> Sequence[str] | None:
    return None if values is None else tuple(map(str, plain_list(values, "kinds and groups")))


@attrs.frozen(eq=False)
class Candidates:
    """The sites among which a design chooses. All but their number is optional."""

    count: int
    points: Array | None = attrs.field(default=None, kw_only=True, converter=_optional_points)
    names: Sequence[str] | None = attrs.field(default=None, kw_only=True, converter=_optional_names)
    costs: Array | None = attrs.field(default=None, kw_only=True, converter=_optional_costs)
    std: Array | None = attrs.field(default=None, kw_only=True, converter=_optional_std)
    """The noise of each site."""
    geographic: bool = attrs.field(default=False, kw_only=True, converter=bool)
    """Whether the points are longitude and latitude in degrees. Distances are then great-circle km."""
    kinds: Sequence[str] | None = attrs.field(default=None, kw_only=True, converter=_optional_texts)
    """What each candidate reads, among the model's kinds of sensor. By default the first of those."""
    angles: Array | None = attrs.field(default=None, kw_only=True, converter=_optional_angles)
    """In degrees from the x axis towards the y axis. It is 0 for a kind that has no direction."""
    groups: Sequence[str] | None = attrs.field(default=None, kw_only=True, converter=_optional_texts)
    """The group that each candidate counts towards in a quota; "" for none."""
    default_kind: str | None = attrs.field(default=None, kw_only=True)
    """What a candidate without a kind reads, if the model names its kinds. The model sets this."""

    def __attrs_post_init__(self) -> None:
        if self.count < 1:
            raise InputError("there are no candidate sites")
        for key in ("points", "names", "costs", "std", "kinds", "angles", "groups"):
            values = getattr(self, key)
            if values is not None and len(values) != self.count:
                raise InputError(f"there are {self.count} candidates, but {len(values)} {key}")
        if self.names is not None and len(self._by_name) < self.count:
            twice = next(name for i, name in enumerate(self.names) if self._by_name[name] != i)
            raise InputError(f"two candidates are called {twice!r}; names must differ")
        if self.geographic:
            check_degrees(self.points, "site")

    @property
    def positions(self) -> Array | None:
        """Cartesian points to measure between: the points, or if geographic their places in km."""
        return _positions(self.points, self.geographic)

    def label(self, index: int | np.integer) -> str:
        """A candidate's name, or else its index."""
        return str(index) if self.names is None else self.names[int(index)]

    def kind(self, index: int | np.integer) -> str:
        """What a candidate reads; "" if neither it nor the model says."""
        return (self.kinds[int(index)] if self.kinds else "") or self.default_kind or ""

    def angle(self, index: int | np.integer) -> float:
        """A candidate's angle in degrees; 0 if it has none."""
        return 0.0 if self.angles is None else float(self.angles[index])

    def spelled(self, index: int) -> str:
        """A candidate's kind, with its angle if it has one, as in "strain@45"."""
        angle = self.angle(index)
        return self.kind(index) + (f"@{angle:g}" if angle else "")

    def described(self, indices: Iterable[int]) -> str:
        """Some candidates for a message: each by its label, with its kind and its place."""

        def one(index: int) -> str:
            place = "" if self.points is None else f"at {', '.join(f'{x:.4g}' for x in self.points[index])}"
            details = f"{self.spelled(index)} {place}".strip()
            return f"sensor {self.label(index)}" + (f" ({details})" if details else "")

        return listing(map(one, indices))

    def by_kind(self, values: float | Mapping[str, float], what: str) -> Array:
        """A value for each candidate, from one for all or from a table by kind."""
        if not isinstance(values, Mapping):
            return np.full(self.count, values, dtype=float)
        kinds = [self.kind(index) for index in range(self.count)]
        if not all(kinds):
            raise InputError(f"{what} is a table by kind, but not every candidate has a kind")
        if lacking := [kind for kind in dict.fromkeys(kinds) if kind not in values]:
            raise InputError(
                f"{what} has no value for the kind {listing(lacking)}, only for {listing(values)}"
            )
        return np.array([values[kind] for kind in kinds], dtype=float)

    def of_each_kind(self) -> dict[str, Array]:
        """The indices of each kind's candidates. Only readings of one kind are sure to share a unit."""
        if self.kinds is None:
            return {self.kind(0): np.arange(self.count)}
        kinds = np.array([self.kind(index) for index in range(self.count)])
        return {kind: np.flatnonzero(kinds == kind) for kind in dict.fromkeys(kinds.tolist())}

    def pooled(self, values: Array, how: Any = np.mean) -> Array:
        """For each candidate, the mean or another summary of the rows of `values` over all of its kind."""
        result = np.empty(self.count)
        for members in self.of_each_kind().values():
            result[members] = how(values[members])
        return result

    def indices(self, sensors: Iterable[int | str]) -> tuple[int, ...]:
        """The indices of candidates given by name (text) or by zero-based index (a number)."""
        found = []
        for sensor in plain_list(sensors, "the sensors"):
            if isinstance(sensor, str):
                if sensor not in self._by_name:
                    raise unknown("candidate name", sensor, self._by_name)
                found.append(self._by_name[sensor])
            elif isinstance(sensor, bool) or not isinstance(sensor, numbers.Integral):
                hint = "; np.flatnonzero turns a mask into indices" * isinstance(sensor, bool | np.bool_)
                raise InputError(f"a sensor is a name or an integer index, got {brief(sensor)}{hint}")
            elif 0 <= int(sensor) < self.count:
                found.append(int(sensor))
            else:
                raise InputError(
                    f"no candidate has index {brief(sensor)}: they run from 0 to {self.count - 1}"
                )
        return tuple(found)

    @cached_property
    def _by_name(self) -> dict[str, int]:
        return {name: index for index, name in enumerate(self.names or ())}


@attrs.frozen(eq=False)
class Patches:
    """Cells on which the unknown is constant. Neighbouring patches share no point, so that it can jump."""

    points: Array
    cells: Array
    owners: Array
    """For each point, the parameter whose value it has."""


@attrs.frozen(eq=False)
class Backdrop:
    """What figures draw behind the sensors: the domain's edges and surface, and a coefficient on it."""

    points: Array
    edges: Array
    cells: Array
    values: Array | None = None
    """One for each cell."""
    label: str = ""
    faces: Array | None = None
    """In 3D, the triangles of the outside, anticlockwise as seen from there. In 2D, the named segments."""
    face_names: Sequence[str] = ()
    face_numbers: Array | None = None
    """For each of `faces`, the index of its boundary in `face_names`, or −1."""
    region_names: Sequence[str] = ()
    region_numbers: Array | None = None
    """For each of `cells`, the index of its region in `region_names`."""
    site_regions: Array | None = None
    """The same for each candidate, or −1."""
