"""Users' geometry: Gmsh, Netgen and STEP files."""

import gzip
import io
import os
import re
import sys
import tempfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stderr
from pathlib import Path
from typing import Any

import netgen.meshing
import numpy as np
from netgen import occ

from oedkit.core.arrays import Array
from oedkit.core.errors import InputError, blame, listing, notify
from oedkit.fem.mesh import Mesh
from oedkit.fem.meshing import from_netgen, mesh_shape
from oedkit.fem.simplex import measures
from oedkit.files.text import read_bytes, read_text

# How each of Gmsh's elements splits into simplices. Higher orders list their corners first.
_SIMPLICES = {
    "line": [[0, 1]],
    "triangle": [[0, 1, 2]],
    "quad": [[0, 1, 2], [0, 2, 3]],
    "tetra": [[0, 1, 2, 3]],
}


def read_mesh(path: str | Path, *, maxh: float | None = None, scale: float = 1.0) -> Mesh:
    """Read a .msh, .vol or .vol.gz mesh, or mesh a STEP file at `maxh`. Lengths are multiplied by `scale`."""
    path = Path(path)
    name = path.name.lower()
    with blame(path):
        if name.endswith((".step", ".stp")):
            mesh = _step(path, None if maxh is None else maxh / scale)
        elif name.endswith((".msh", ".vol", ".vol.gz")):
            mesh = _gmsh(path) if name.endswith(".msh") else _netgen(path)
        else:
            raise InputError(
                "this kind of mesh file is not supported; use .msh, .vol, .vol.gz, .step or .stp"
            )
    return mesh.scaled(scale)


def _gmsh(path: Path) -> Mesh:
    import meshio

    data = read_bytes(path)
    if not re.match(rb"\$MeshFormat\s+\S+ 1", data):  # Text, which an editor may have saved anew.
        data = re.sub(r"[ \t]+\n", "\n", read_text(path).strip()).encode() + b"\n"
    if b"$MeshFormat" not in data:
        raise InputError("this is not a Gmsh file: it has no $MeshFormat")
    if b"$EndElements" not in data:
        raise InputError("the file is cut short, or holds no elements: $EndElements is missing")
    with _temporary(data, ".msh") as copy, redirect_stderr(io.StringIO()):
        try:
            raw = meshio.gmsh.read(copy)
        except Exception as error:  # meshio lets through whatever its parsing trips on.
            hint = " Put every element in a physical group, or none." if "cell data" in str(error) else ""
            raise InputError(
                f"not a readable Gmsh 2.2 or 4.1 file ({type(error).__name__}: {error}).{hint}"
            ) from error
    dimension = max((block.dim for block in raw.cells), default=0)
    if dimension < 2:
        raise InputError(
            "the mesh has no triangles or tetrahedra. Gmsh saves only elements in physical groups."
        )
    if any(block.type[-1].isdigit() for block in raw.cells):
        notify(f"{path} has curved elements; they are used with straight edges")
    (cells, regions), (facets, sides) = _gmsh_elements(raw, dimension), _gmsh_elements(raw, dimension - 1)
    return Mesh.from_cells(raw.points, cells, regions, {name: facets[index] for name, index in sides.items()})


def _gmsh_elements(raw: Any, dimension: int) -> tuple[Array, dict[str, Array]]:
    """The simplices of one dimension, and their physical groups. An unnamed group goes by its number."""
    names = {int(tag): name for name, (tag, dim) in raw.field_data.items() if dim == dimension}
    pieces: list[Array] = [np.zeros((0, dimension + 1), dtype=int)]
    groups: dict[str, list[Array]] = {}
    for i, block in enumerate(raw.cells):
        if block.dim != dimension:
            continue
        if (kind := block.type.rstrip("0123456789")) not in _SIMPLICES:
            raise InputError(f"{kind} elements are not supported, only {listing(_SIMPLICES)}")
        tags = raw.cell_data["gmsh:physical"][i] if "gmsh:physical" in raw.cell_data else np.zeros(0)
        members = {names.get(tag, str(tag)): np.flatnonzero(tags == tag) for tag in np.unique(tags[tags > 0])}
        # Format 4.1 gives an element's further groups only here.
        members |= {name: raw.cell_sets[name][i] for name in names.values() if name in raw.cell_sets}
        corners = block.data
        if kind == "quad":  # Split along the diagonal with the smaller areas, which is the inner one.
            corners = corners[:, :4]
            turned = np.roll(corners, 1, axis=1)
            first, second = (_split_area(raw.points, quads) for quads in (corners, turned))
            corners = np.where((first > second * (1 + 1e-9))[:, None], turned, corners)
        for simplex in _SIMPLICES[kind]:
            for name, index in members.items():
                groups.setdefault(name, []).append(sum(map(len, pieces)) + np.asarray(index, dtype=int))
            pieces.append(corners[:, simplex])
    return np.vstack(pieces), {name: np.concatenate(parts) for name, parts in groups.items()}


def _split_area(points: Array, quads: Array) -> Array:
    return measures(points[quads[:, :3]]) + measures(points[quads[:, [0, 2, 3]]])


def _netgen(path: Path) -> Mesh:
    try:
        text = (
            gzip.decompress(read_bytes(path)).decode("latin-1")
            if path.suffix.lower() == ".gz"
            else read_text(path)
        )
    except (OSError, EOFError, zlib.error) as error:
        raise InputError(f"the compressed file is cut short or damaged: {error}") from None
    # Netgen itself would read on past the end of a broken file, or crash.
    if "mesh3d" not in text[:2000] or "endmesh" not in text:
        raise InputError("the file is cut short, or is not a Netgen mesh: `mesh3d` or `endmesh` is missing")
    for section in re.finditer(
        r"^(\w*elements\w*|edgesegments\w*|points)\n\s*(\d+)\n([-+.\deE\s]*)", text, re.M
    ):
        if len(section[3].strip().splitlines()) < int(section[2]):
            raise InputError(
                f"the section `{section[1]}` has fewer than the {section[2]} rows that it announces"
            )
    mesh = netgen.meshing.Mesh()
    with _temporary(text[: text.index("endmesh") + 8].encode(), ".vol") as copy, _quiet():
        try:
            mesh.Load(str(copy))
        except (netgen.meshing.NgException, RuntimeError) as error:
            raise InputError(f"not a readable Netgen mesh: {error}") from None
    return from_netgen(mesh)


def _step(path: Path, maxh: float | None) -> Mesh:
    data = read_bytes(path)
    if b"END-ISO-10303-21" not in data:
        raise InputError("the file is cut short, or is not a STEP file: END-ISO-10303-21 is missing")
    with _quiet():
        try:
            shape = occ.OCCGeometry(str(path)).shape
            solid = len(shape.solids) > 0
            parts = shape.solids if solid else shape.faces
        except (netgen.meshing.NgException, RuntimeError) as error:
            raise InputError(f"not a readable STEP file: {error}") from None
        if not len(parts):
            raise InputError("the STEP file holds no solid and no face")
        shape = occ.Glue(list(parts)) if len(parts) > 1 else shape  # Parts that touch must share their mesh.
        kinds = {"solid": shape.solids, "face": shape.faces, "edge": () if solid else shape.edges}
        for kind, pieces in kinds.items():
            for number, piece in enumerate(dict.fromkeys(pieces), 1):
                piece.name = piece.name or f"{kind}{number}"
        return mesh_shape(shape, maxh)


@contextmanager
def _temporary(data: bytes, suffix: str) -> Iterator[Path]:
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, f"mesh{suffix}")).write_bytes(data)
        yield path


@contextmanager
def _quiet() -> Iterator[None]:
    """Keep the progress notes of Netgen's C++ off the standard output."""
    sys.stdout.flush()
    saved = os.dup(1)
    with Path(os.devnull).open("wb") as sink:
        os.dup2(sink.fileno(), 1)
    try:
        yield
    finally:
        os.dup2(saved, 1)
        os.close(saved)
