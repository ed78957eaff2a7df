"""The weak form of I − alpha ∇·Θ∇ with its Robin term, in regions and on boundaries."""

import math
from typing import Any

import ngsolve
import numpy as np
from ngsolve import grad
from scipy import sparse

from oedkit import Array, InputError, fem

# The paper's constant, which keeps the variance close to uniform up to the boundary.
_ROBIN = 1.42
# At the end of a curve, this one gives exactly the variance of the interior.
_ROBIN_ON_CURVES = 1 + math.sqrt(2)
_SYMMETRIC = 1e-10  # A Θ that was computed, as by a rotation, is symmetric only to round-off.


def dimension_of(space: fem.Space | fem.BoundarySpace) -> int:
    """That of the region, the surface or the curve."""
    return space.dimension if isinstance(space, fem.BoundarySpace) else space.mesh.dimension


def checked_anisotropy(rows: Any, dimension: int) -> Array:
    """Θ as an array; the identity for None."""
    if rows is None:
        return np.eye(dimension)
    if [len(row) for row in rows] != [dimension] * dimension:
        raise InputError(
            f"anisotropy must be a {dimension} × {dimension} matrix, as the mesh is {dimension}D"
        )
    theta = np.array(rows, dtype=float)
    if np.abs(theta - theta.T).max() > _SYMMETRIC * np.abs(theta).max():
        raise InputError("anisotropy must be symmetric")
    if (least := np.linalg.eigvalsh(theta)[0]) <= np.finfo(float).eps * np.abs(theta).max():
        raise InputError(f"anisotropy must be positive definite, but has the eigenvalue {least:.3g}")
    return (theta + theta.T) / 2


def stretches(space: fem.Space | fem.BoundarySpace, theta: Array) -> Array:
    """The factors by which Θ stretches lengths: one row in a region, and one for each cell of a boundary."""
    if not isinstance(space, fem.BoundarySpace):
        return np.sqrt(np.linalg.eigvalsh(theta))[None]
    corners = space.coordinates[space.cells]
    tangents = np.linalg.qr((corners[:, 1:] - corners[:, :1]).swapaxes(1, 2))[0]
    return np.sqrt(np.linalg.eigvalsh(tangents.swapaxes(1, 2) @ theta @ tangents))


def smoothing_matrix(
    space: fem.Space | fem.BoundarySpace, alpha: float, theta: Array, *, robin: bool, level: bool
) -> Any:
    """The operator's matrix. With `level`, it is weighted so that Θ leaves the variance as it is."""
    dimension, volumes = dimension_of(space), stretches(space, theta).prod(1)
    weights = volumes ** (-0.5 * level)
    # The Robin term follows the mean stretch, so that Θ = c I is the same as c times alpha.
    leaks = robin * math.sqrt(alpha) / (_ROBIN if dimension > 1 else _ROBIN_ON_CURVES)
    leaks = leaks * weights * volumes ** (1 / dimension)
    isotropic = np.array_equal(theta, np.eye(len(theta)))

    def inside(u: Any, v: Any, slope: Any) -> Any:
        flux = slope(u) if isotropic else _matrix(theta) * slope(u)
        return alpha * flux * slope(v) + u * v

    if not isinstance(space, fem.BoundarySpace):
        weight, leak, ds = float(weights[0]), float(leaks[0]), space.mesh.ds()
        return space.matrix(lambda u, v: weight * inside(u, v, grad) * ngsolve.dx + leak * u * v * ds)
    # Within a facet, the determinant of Θ is that of all of Θ times n·Θ⁻¹n.
    normal = ngsolve.specialcf.normal(len(theta))
    determinant = float(np.linalg.det(theta)) * (_matrix(np.linalg.inv(theta)) * normal) * normal
    along = determinant**-0.25 if level and not isotropic else 1
    matrix = space.matrix(lambda u, v: along * inside(u, v, lambda w: grad(w).Trace()) * space.measure)
    return matrix + _rim_mass(space, leaks)


def _matrix(entries: Array) -> Any:
    return ngsolve.CF(tuple(entries.ravel().tolist()), dims=entries.shape)


def _rim_mass(space: fem.BoundarySpace, weights: Array) -> Any:
    """The mass matrix of a curve's ends or a surface's edge, by linear pieces between neighbouring nodes.

    `weights` has one for each cell. A closed curve or surface has no rim.
    """
    cells, width = space.cells, space.dimension
    sides = np.sort(np.vstack([np.delete(cells, corner, 1) for corner in range(width + 1)]), axis=1)
    _, first, counts = np.unique(sides, axis=0, return_index=True, return_counts=True)
    rim, weights = sides[first[counts == 1]], weights[first[counts == 1] % len(cells)]
    if width == 2:
        weights = weights * np.linalg.norm(
            space.coordinates[rim[:, 1]] - space.coordinates[rim[:, 0]], axis=1
        )
    local = (1 + np.eye(width)) / (width * (width + 1))
    places = np.repeat(rim, width, 1).ravel(), np.tile(rim, width).ravel()
    return sparse.csr_array((np.outer(weights, local).ravel(), places), shape=(space.size, space.size))
