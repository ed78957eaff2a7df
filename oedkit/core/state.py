"""A model's state as plain arrays, for files and figures."""

from collections.abc import Mapping, Sequence

import attrs

from oedkit.core.arrays import Array


@attrs.frozen(eq=False)
class StateFields:
    """What a sensor would read at each point of the domain."""

    points: Array
    cells: Array | None
    """Segments, triangles or tetrahedra between the points."""
    readings: Sequence[str]
    """The labels of some of a sensor's readings, such as times."""
    fields: Mapping[str, Array]
    """For each kind of sensor, the default first, an array of the shape (readings, points)."""
