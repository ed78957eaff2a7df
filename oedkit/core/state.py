"""A model's state as plain arrays, for files and figures."""

from collections.abc import Mapping, Sequence

import attrs
import numpy as np

from oedkit.core.arrays import Array
from oedkit.core.errors import InputError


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

    def __attrs_post_init__(self) -> None:
        shape = len(self.readings), len(self.points)
        if not self.fields or np.ndim(self.points) != 2:
            raise InputError("a state needs a field, and points with a row each")
        for kind, field in self.fields.items():
            if np.shape(field) != shape or not np.isfinite(field).all():
                raise InputError(f"the state's {kind!r} must be finite, in an array of the shape {shape}")
