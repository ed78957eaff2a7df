"""Where the facets of a boundary meet: in edges in space, and in points in the plane."""

import itertools
from typing import NamedTuple

import numpy as np

from oedkit.core.arrays import Array
from oedkit.geometry.simplex import number_rows
from oedkit.geometry.surfaces import CREASE


class Ridges(NamedTuple):
    """The sides of some facets, each once."""

    corners: Array
    """A row of point numbers for each ridge."""
    facets: Array
    """How many of the facets have it."""
    cosines: Array
    """Where two have it, the cosine of the angle between them: −1 if they go on straight."""

    @classmethod
    def of(cls, points: Array, facets: Array) -> "Ridges":
        facets = np.sort(facets, axis=1)
        rows = sides(facets, facets.shape[1] - 1)
        first, numbers = number_rows(rows)
        into = across(points[rows], points[facets[:, ::-1].ravel()])
        total = np.zeros((len(first), points.shape[1]))
        np.add.at(total, numbers, into)
        return cls(rows[first], np.bincount(numbers), (total**2).sum(1) / 2 - 1)

    def sharp(self) -> Array:
        """The corners of those at which the boundary ends, branches or has a crease."""
        return self.corners[(self.facets != 2) | (self.cosines > -CREASE)]


def sides(simplices: Array, size: int) -> Array:
    """Each choice of so many corners of each simplex, as rows. The first leaves out the last corners."""
    return simplices[:, list(itertools.combinations(range(simplices.shape[1]), size))].reshape(-1, size)


def across(ridges: Array, targets: Array) -> Array:
    """The unit vector from each ridge, given by coordinates, at right angles to it towards its target."""
    vectors = targets - ridges[:, 0]
    if ridges.shape[1] == 2:
        along = ridges[:, 1] - ridges[:, 0]
        vectors = vectors - along * ((vectors * along).sum(1) / (along**2).sum(1))[:, None]
    return vectors / np.linalg.norm(vectors, axis=1, keepdims=True)
