"""Surfaces and cuts of the unit cube, against closed forms."""

import numpy as np
import pytest
from support import box_mesh

from oedkit.geometry import surfaces
from oedkit.geometry.simplex import measures

CUBE = box_mesh(4, 3)


def volume(corners):
    """By the divergence theorem, which holds only if every normal points outwards."""
    return (surfaces.areas(corners) * corners.mean(1)).sum() / 3


def test_the_outside_encloses_the_volume_however_the_cells_are_ordered():
    triangles = surfaces.outside(CUBE.points, np.random.default_rng(0).permuted(CUBE.cells, axis=1))
    assert measures(CUBE.points[triangles]).sum() == pytest.approx(6)
    assert volume(CUBE.points[triangles] + 5) == pytest.approx(1)


@pytest.mark.parametrize(("boundary", "length"), [("exterior", 12), ("left", 4)])
def test_feature_edges_are_the_creases_and_the_rim(boundary, length):
    edges = surfaces.feature_edges(CUBE.points, CUBE.facets_on(boundary))
    assert measures(CUBE.points[edges]).sum() == pytest.approx(length)


@pytest.mark.parametrize(
    ("normal", "level", "area", "rim"),
    [
        ((0, 0, 1), 0.37, 1, 4),
        ((0, 1, 0), 0.5, 1, 4),  # Through nodes and along the cells' sides.
        ((1, 0, 0), 0, 1, 4),
        ((1, 0, 0), 1, 1, 4),
        ((1, 1, 1), 1.5, 3 * 3**0.5 / 4, 3 * 2**0.5),  # A regular hexagon.
        ((1, 1, 1), 0.6, 0.36 * 3**0.5 / 2, 1.8 * 2**0.5),
        ((0, 0, 1), 1.2, 0, 0),
    ],
)
def test_a_cut_has_the_true_area_and_rim_and_keeps_a_linear_field(normal, level, area, rim):
    heights, slope = CUBE.points @ normal - level, [2, -3, 5]
    weights, triangles = surfaces.plane_cut(heights, CUBE.cells)
    points = weights @ CUBE.points
    assert measures(points[triangles]).sum() == pytest.approx(area)
    np.testing.assert_allclose(points @ normal, level, atol=1e-14)
    np.testing.assert_allclose(weights @ (1 + CUBE.points @ slope), 1 + points @ slope, atol=1e-14)
    assert (weights.data >= 0).all()
    weights, segments = surfaces.plane_cut(heights, CUBE.facets_on())
    assert measures((weights @ CUBE.points)[segments]).sum() == pytest.approx(rim)


@pytest.mark.parametrize("thickness", [1, 0.01])
def test_a_coarsened_box_keeps_its_corners_and_its_volume(thickness):
    mesh = box_mesh(12, 3)
    points = mesh.points * [1, 1, thickness]
    kept, triangles = surfaces.coarsened(points, mesh.facets_on(), 200)
    assert 100 < len(kept) <= 200 and np.isin(mesh.points[kept], [0, 1]).all(1).sum() == 8
    assert volume(points[kept][triangles]) == pytest.approx(thickness, rel=0.02)


def test_a_point_touches_the_faces_that_it_lies_on():
    corners = CUBE.points[CUBE.facets_on()]
    points = np.array([[0.3, 0.4, 1], [0.3, 0.4, 0.99], [0, 0.1, 0], [1.1, 0.5, 1], [1 - 1e-5, 0.6, 0.7]])
    point, triangle = surfaces.touching(corners, points, 1e-4)
    found = {(p, *normal) for p, normal in zip(point, surfaces.normals(corners[triangle]), strict=True)}
    assert found == {(0, 0, 0, 1), (2, -1, 0, 0), (2, 0, 0, -1), (4, 1, 0, 0)}


def test_the_cube_hides_its_far_faces_and_its_inside():
    points = np.array([[0.3, 0.4, 1], [0.3, 0.4, 0], [0.5, 0.5, 0.5], [0, 0.5, 1], [2, 0, 0], [-1, -1, -1]])
    hidden = surfaces.behind(CUBE.points[CUBE.facets_on()], points, np.ones(3) / 3**0.5, 1e-4)
    assert hidden.tolist() == [False, True, True, False, False, True]
