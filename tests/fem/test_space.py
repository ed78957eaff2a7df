import ngsolve
import numpy as np
import pytest
from support import box_mesh

import oedkit
from oedkit import fem
from oedkit.fem.probes import probe_matrix
from oedkit.geometry.meshing import SHAPES
from oedkit.geometry.placement import place
from oedkit.geometry.simplex import measures


@pytest.mark.parametrize("dimension", [2, 3])
@pytest.mark.parametrize("order", [1, 2, 3, 4])
def test_coefficients_are_nodal_values(dimension, order):
    space = fem.Space(fem.mesh_shape(SHAPES["square" if dimension == 2 else "cube"](), 0.45), order)
    field, points = space.coordinates[:, 0] ** order, np.random.default_rng(0).random((20, dimension))
    np.testing.assert_allclose(space.probe(points) @ field, points[:, 0] ** order, atol=1e-12)
    assert space.inner(field, field) == pytest.approx(1 / (2 * order + 1))
    assert measures(space.coordinates[space.cells]).sum() == pytest.approx(1)
    assert np.array_equal(space.nodes_on("left"), np.flatnonzero(space.coordinates[:, 0] < 1e-12))


@pytest.mark.parametrize("dimension", [2, 3])
def test_untagged_boundaries_are_integrated_with_outward_normals(dimension):
    west = box_mesh(4, dimension).part("west")
    position = ngsolve.CF((ngsolve.x, ngsolve.y, ngsolve.z)[:dimension])
    flux = ngsolve.Integrate(position * ngsolve.specialcf.normal(dimension) * west.ds(), west.ngsolve)
    assert flux == pytest.approx(dimension * 0.5)


@pytest.mark.parametrize("scale", [1e-8, 1, 1e8])
@pytest.mark.parametrize("dimension", [2, 3])
def test_points_are_found_in_any_unit(scale, dimension):
    points = np.array([[0.3, 0.2, 0.9], [0, 0, 0], [1, 0.5, 1], [1.01, 0.5, 0.5]])[:, :dimension]
    cells, barycentric = box_mesh(4, dimension).scaled(scale).locate(scale * points)
    assert (cells >= 0).tolist() == [True, True, True, False]
    assert barycentric[:3].min() > -1e-9


def test_a_smooth_average_has_the_second_moment_of_its_weight():
    space = fem.Space(box_mesh(4), 2)
    probe = probe_matrix(space, np.array([[0.5, 0.5], [0, 0]]), 0.2)
    np.testing.assert_allclose(probe.sum(1), 1)
    assert (probe @ ((space.coordinates - 0.5) ** 2).sum(1))[0] == pytest.approx(0.2**2 / 4, rel=0.02)


def test_sites_are_generated_in_a_region_and_on_a_surface():
    inside = place(oedkit.Sensors(spacing=0.25, region="east"), box_mesh(4)).points
    assert inside[:3].tolist() == [[0.625, 0.125], [0.875, 0.125], [0.625, 0.375]] and len(inside) == 8
    wall = place(oedkit.Sensors(spacing=0.1, surface="right"), box_mesh(2, 3)).points
    distances = np.linalg.norm(wall[:, None] - wall, axis=2) + np.eye(len(wall))
    np.testing.assert_allclose(wall[:, 0], 1)
    assert distances.min() >= 0.1 - 1e-9 and 80 <= len(wall) <= 135


def test_a_site_outside_is_refused_or_snapped():
    points = [[0.5, 0.5, 0.5], [1.02, 0.3, 0.4]]
    with pytest.raises(oedkit.InputError, match=r"the sensor at \(1.02, 0.3, 0.4\) lies 0.02 outside"):
        place(oedkit.Sensors(points=points), box_mesh(2, 3))
    np.testing.assert_allclose(
        place(oedkit.Sensors(points=points, snap=0.03), box_mesh(2, 3)).points[1], [1, 0.3, 0.4]
    )
