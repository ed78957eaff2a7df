"""VTU files, for ParaView."""

import tempfile
from collections.abc import Mapping
from pathlib import Path

import meshio
import numpy as np

from oedkit.core.arrays import Array


def vtu(points: Array, cells: Array | None, fields: Mapping[str, Array]) -> bytes:
    """Fields on triangles or tetrahedra, or without cells on loose points."""
    cells = np.arange(len(points))[:, None] if cells is None else cells.copy()
    if cells.shape[1] > 2:  # VTK takes the sign of a volume from the order of its corners.
        inverted = np.linalg.det(points[cells[:, 1:]] - points[cells[:, :1]]) < 0
        cells[inverted, :2] = cells[inverted, 1::-1]
    kind = ("vertex", "line", "triangle", "tetra")[cells.shape[1] - 1]
    mesh = meshio.Mesh(
        np.pad(points, ((0, 0), (0, 3 - points.shape[1]))), [(kind, cells)], point_data=dict(fields)
    )
    with tempfile.TemporaryDirectory() as folder:
        meshio.vtu.write(path := Path(folder, "mesh.vtu"), mesh)
        return path.read_bytes()
