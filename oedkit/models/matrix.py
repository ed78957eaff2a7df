"""Models given by a matrix."""

from collections.abc import Sequence
from functools import cached_property
from pathlib import Path
from typing import Any

import attrs
import numpy as np
from scipy import sparse

from oedkit._support.arrays import Array
from oedkit._support.errors import InputError, dropping_notices, listing
from oedkit._support.lengths import check_length
from oedkit._support.limits import check_limit
from oedkit._support.options import Draw, option, unit_option
from oedkit._support.own_names import KitView, accept_stored_names, give_way, yielding
from oedkit._support.progress import announce
from oedkit._support.sphere import check_degrees
from oedkit.core.abilities import Abilities
from oedkit.core.candidates import Candidates
from oedkit.core.model import ForwardModel, Model
from oedkit.core.rows import Reading, Rows
from oedkit.core.space import ParameterSpace
from oedkit.inputs import netcdf, workbooks
from oedkit.inputs.by_row import each_sensor, value_by_row
from oedkit.inputs.labelled import Labelled
from oedkit.inputs.matching import Sites, is_automatic
from oedkit.inputs.numbers import is_number
from oedkit.inputs.selection import Columns, Where, table_option
from oedkit.inputs.sites import read_candidates
from oedkit.inputs.sources import is_table, read_labelled
from oedkit.models.sensors import Sensors

_NO_REPEATS = "`repeats` needs a model with a mesh, or the model `matrix`"


@attrs.frozen(kw_only=True)
class Meshless(Model):
    """The unknown and the candidates of a model that has no mesh to take them from."""

    rows_per_sensor: int | Sequence[int] = option(
        1,
        doc="The rows of one sensor, which are consecutive; or a list with the number of each. In a table "
        "of readings, leave the cells beyond a sensor's number empty.",
        above=0,
    )
    mass: Path | Array | None = option(
        None, doc="The mass matrix M, or its diagonal; by default the identity."
    )
    coordinates: Path | Array | None = option(None, doc="Where each parameter lies, for figures and priors.")
    sensors: Sensors | None = option(None, doc="Coordinates, names and costs of the candidates.")
    unit: str | None = unit_option()

    given_space: ParameterSpace | None = attrs.field(default=None, alias="space")
    """In place of `mass` and `coordinates`, such as a `fem.Space` for the priors that need a mesh."""

    @property
    def __oedkit_abilities__(self) -> dict[str, Any]:
        counts = np.asarray(self.rows_per_sensor)
        return {"takes": np.arange(counts.max()) < counts[:, None]} if counts.ndim else {}

    @property
    def readings(self) -> Sequence[str]:
        q = int(np.max(self.rows_per_sensor, initial=1))
        return [f"reading_{row + 1}" for row in range(q)] if q > 1 else ["reading"]

    def _space(self, size: int, names: Sequence[str] | None = None) -> ParameterSpace:
        if (space := self.given_space) is not None:
            if not isinstance(space, ParameterSpace):
                raise InputError("`space` must be a ParameterSpace, such as `fem.nodal_space` returns")
            if self.mass is not None or self.coordinates is not None:
                raise InputError("give either `space`, or `mass` and `coordinates`")
            if space.size != size:
                raise InputError(f"F has {size} columns, but the space has {space.size} parameters")
            return space
        check_length(size, "F has too many columns")
        points = self._points(Sites(size, names))
        geographic = self._geographic and points is not None
        if geographic:
            check_degrees(points, "parameter")
        mass = _mass(self.mass, Sites(size, names, points, geographic))
        return ParameterSpace(size, mass=mass, coordinates=points, names=names, geographic=geographic)

    @property
    def _geographic(self) -> bool:
        return self.sensors is not None and self.sensors.is_geographic

    def _points(self, parameters: Sites) -> Array | None:
        source = self.coordinates
        if source is None:
            return None
        tables = (".csv", ".tsv", ".txt", *workbooks.SUFFIXES, *netcdf.SUFFIXES)
        if not (source.suffix.lower() in tables if isinstance(source, Path) else is_table(source)):
            return read_labelled(source, "coordinates").complete().dense()
        sites = read_candidates(source, geographic=self._geographic)
        if sites.points is None or parameters.names is None:
            return sites.points
        return Labelled(sites.points, "coordinates", sites.names).rows_for(parameters).values

    def _candidates(self, rows: int) -> Candidates:
        each = np.asarray(self.rows_per_sensor)
        if not each.ndim and each == 1 and isinstance(self, MatrixModel) and KitView(self).times is not None:
            each = np.asarray(len(self.readings))
        count = len(each) if each.ndim else rows // int(each)
        if each.ndim and each.sum() != rows:
            raise InputError(f"F has {rows} rows, but rows_per_sensor adds up to {each.sum():g}")
        if not each.ndim and rows % each:
            raise InputError(f"F has {rows} rows, which is no multiple of rows_per_sensor = {each}")
        check_limit("candidates", count, "F has rows for too many sensors")
        candidates = Candidates(count) if self.sensors is None else _each_once(self.sensors, count)
        if candidates.count != count:
            raise InputError(f"F has rows for {count} sensors, but [sensors] lists {candidates.count}")
        if candidates.repeats is not None and not isinstance(self, MatrixModel):
            raise InputError(_NO_REPEATS)
        return candidates


@attrs.frozen(kw_only=True)
class MeshlessModel(Meshless, ForwardModel):
    """What the matrix model and the function model share."""

    known: float | Path | Array = option(
        0.0,
        doc="What is read when the unknown is zero: a number, or one for each sensor or row. It is taken "
        "off the readings.",
        key="offset",
    )

    @cached_property
    def offset(self) -> Array:
        return value_by_row(self.known, "offset", Rows.of(self))


@attrs.frozen(field_transformer=yielding("columns", "where", "header_row", "times"))
class MatrixModel(MeshlessModel):
    """A forward matrix that you bring.

    Notes:
        The readings are F s + offset, where F has a row for each reading and a column for each parameter.

    Examples:
        >>> oedkit.MatrixModel(forward=[[1, 0], [1, 1], [0, 2]]).forward([1, 2])
        array([1., 3., 4.])
    """

    name = "matrix"
    __oedkit_abilities__ = {"trusted": lambda: True}
    # `forward` is the study's key, but also the method that applies F.
    matrix: Path | Array = option(doc="The matrix F: rows by parameters.", key="forward")
    variable: str | None = option(None, doc="Which variable of `forward` to read, if it has several.")
    sheet: str | None = option(None, doc="Which sheet of `forward` to read, if it is a workbook.")
    missing: float | Sequence[float] | None = option(None, doc="The values that mark a gap, such as -999.")
    columns: Columns | None = table_option("columns", "site, row, values")
    where: Where | None = table_option("where")
    header_row: int | None = table_option("header_row")
    times: Sequence[float] | None = option(
        None, doc="The time of each of a sensor's rows, in ascending order. It implies rows_per_sensor."
    )

    def __attrs_post_init__(self) -> None:
        if (times := KitView(self).times) is None:
            return
        if not len(times) or (np.diff(times) <= 0).any():
            raise InputError(f"times must be ascending, got {listing(times, 8)}")
        if (most := np.max(self.rows_per_sensor)) not in (1, len(times)):
            raise InputError(f"a sensor has {most} rows, but `times` lists {len(times)}")

    @property
    def readings(self) -> Sequence[str]:
        times = KitView(self).times
        return super().readings if times is None else [Reading(time=float(time)) for time in times]

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        give_way(cls)

    @classmethod
    def __attrs_init_subclass__(cls) -> None:
        accept_stored_names(cls)

    @cached_property
    def _table(self) -> Labelled:
        with dropping_notices():  # They are given when the sites are read for their own sake.
            sites = self.sensors.sites() if self.sensors and self.sensors.sources else None
        options = {key: getattr(KitView(self), key) for key in ("columns", "where", "header_row")}
        options |= {"variable": self.variable, "sheet": self.sheet, "missing": self.missing}
        table = read_labelled(self.matrix, "forward", sites, **options, shape="matrix").complete()
        if isinstance(self.matrix, Path):
            rows, parameters = table.values.shape
            announce(f"Read {self.matrix.name}: {rows:,} rows, {parameters:,} parameters.")
        return table

    @cached_property
    def _operator(self) -> Any:
        rows, origin = self._rows(self._sites), self._copies[1]
        table = self._table.rows_for(self._sites, each_sensor(rows)) if self._listed else self._gathered[0]
        values = table.values
        if len(origin) == self._sites.count:
            return values
        return (values.tocsr() if sparse.issparse(values) else values)[rows.owned_by(origin)]

    @cached_property
    def space(self) -> ParameterSpace:
        return self._space(self._table.values.shape[1], _as_names(self._table.columns))

    @cached_property
    def candidates(self) -> Candidates:
        return self._copies[0]

    @cached_property
    def _copies(self) -> tuple[Candidates, Array]:
        if self.sensors is None or self._sites.repeats is None:
            return self._sites, np.arange(self._sites.count)
        if np.ndim(self.rows_per_sensor):
            raise InputError("`repeats` needs sensors that have equally many rows")
        return self.sensors.copied(
            attrs.evolve(self._sites, repeats=None) if self.sensors.repeats is not None else self._sites
        )

    @cached_property
    def _sites(self) -> Candidates:
        """The candidates before any `repeats`."""
        found = self._candidates(self._table.values.shape[0])
        names = None if self._listed else _as_names(self._gathered[1])
        # Numbers stay indices, which is how layouts and readings use them.
        named = names and len(names) == found.count and not any(map(is_number, names))
        return attrs.evolve(found, names=names) if named else found

    @property
    def _listed(self) -> bool:
        """Whether `sensors` says which the candidates are. Otherwise the labels of F's rows do."""
        return self.sensors is not None and bool(self.sensors.sources)

    @cached_property
    def _gathered(self) -> tuple[Labelled, Sequence[str] | None]:
        return self._table.gathered(each_sensor(self._rows(self._candidates(self._table.values.shape[0]))))

    def _rows(self, sites: Candidates) -> Rows:
        return Rows(sites, self.readings, Abilities(self).takes)

    def apply(self, parameters: Array) -> Array:
        return self._operator @ parameters

    def apply_transpose(self, data: Array) -> Array:
        return self._operator.T @ data

    def pinned(self) -> "MatrixModel":
        # The sensors' names give labelled rows their order, and `geographic` holds for the space too.
        if (
            self._table.rows
            or self._geographic
            or self._sites.repeats is not None
            or not np.isscalar(self.known)
        ):
            return self
        return attrs.evolve(self, sensors=None)

    @classmethod
    def draw_options(cls, draw: Draw) -> dict[str, Any]:
        q, size = draw.integer(1, 3), draw.integer(1, 8)
        root = draw.normal(size, 2 * size + 2)
        return {
            "forward": draw.normal(q * draw.integer(1, 6), size),
            "rows_per_sensor": q,
            "mass": draw.choice(root @ root.T, None),
            "offset": draw.choice(0.0, 20.0),
        }


@attrs.frozen
class DirectModel(ForwardModel):
    """A field that is read directly, with no PDE. Each site is one parameter, as for past fields.

    Examples:
        >>> oedkit.DirectModel(sensors=oedkit.Sensors(points=[[0, 0], [1, 0]])).forward([5, 7])
        array([5., 7.])
    """

    name = "direct"
    __oedkit_abilities__ = {
        "trusted": lambda: True,
        "unknown": "a field's value at each site",
        "reads": {"value": "the value at its own site"},
    }
    is_identity = True
    sensors: Sensors = option(doc="The sites.")
    mass: Path | Array | None = option(
        None, doc="The mass matrix M, or its diagonal, such as each site's area."
    )
    unit: str | None = unit_option()

    @cached_property
    def candidates(self) -> Candidates:
        if (sites := _each_once(self.sensors, 0)).repeats is not None:
            raise InputError(_NO_REPEATS)
        return sites

    @cached_property
    def space(self) -> ParameterSpace:
        sites = self.candidates
        mass = _mass(self.mass, Sites.of(sites))
        space = ParameterSpace(
            sites.count, mass=mass, coordinates=sites.points, names=sites.names, geographic=sites.geographic
        )
        space._aliases = sites.aliases
        return space

    def apply(self, parameters: Array) -> Array:
        return parameters

    def apply_transpose(self, data: Array) -> Array:
        return data

    def pinned(self) -> "DirectModel":
        mass = None if self.mass is None else self.space.mass  # In the sites' order, which needs their names.
        return attrs.evolve(self, sensors=Sensors(points=Candidates(self.candidates.count)), mass=mass)

    @classmethod
    def draw_options(cls, draw: Draw) -> dict[str, Any]:
        size = draw.integer(1, 8)
        weights = draw.choice(0.1 + draw.normal(size) ** 2, None)
        return {"sensors": Sensors(points=draw.normal(size, 2)), "mass": weights}


def _each_once(sensors: Sensors, count: int) -> Candidates:
    """The candidates without their copies, but with `repeats` if there are any."""
    sites = sensors.sites() if sensors.sources or not count else Candidates(count)
    if sensors.repeats is None and sites.repeats is None:
        return sensors.offered(sites)
    repeats = np.bincount(sensors.copied(sites)[1])
    if sensors.kinds is not None:
        raise InputError("for a model without a mesh, give `repeats` with a column `kind`, not with `kinds`")
    once = attrs.evolve(sensors, repeats=1).offered(attrs.evolve(sites, repeats=None))
    return attrs.evolve(once, repeats=repeats)


def _as_names(labels: Sequence[str] | None) -> Sequence[str] | None:
    """The labels, if they can serve as names."""
    return (
        labels
        if labels and all(labels) and len(set(labels)) == len(labels) and not is_automatic(labels)
        else None
    )


def _mass(source: Any, parameters: Sites) -> Any:
    if source is None:
        return None
    table = read_labelled(source, "mass", parameters)
    if 1 in table.values.shape:
        return sparse.diags_array(table.vector_for(parameters).complete().dense().ravel())
    return table.square_for(parameters).complete().values
