"""The margin and the spacing of generated sites, against distances in boxes."""

import numpy as np
import pytest
from support import box_mesh, normal

import oedkit
from oedkit.geometry.placement import place
from oedkit.geometry.simplex import within


def sites(mesh, **keys):
    return place(oedkit.Sensors(**keys), mesh).points


@pytest.mark.parametrize("dimension", [2, 3])
@pytest.mark.parametrize("surface", ["right", ["right", "untagged"], "exterior"])
def test_a_margin_keeps_sites_from_ends_and_creases_but_not_from_the_cells_edges(dimension, surface):
    def clearance(**margin):
        points = sites(box_mesh(4, dimension), spacing=0.1, surface=surface, **margin)
        return np.sort(np.minimum(points, 1 - points), axis=1)[:, 1]  # The first is to the site's own face.

    assert clearance().min() == pytest.approx(0, abs=1e-12)
    assert 0.2 - 1e-9 <= clearance(margin=0.2).min() < 0.22
    assert clearance(margin=0.2).max() > 0.4


@pytest.mark.parametrize("dimension", [2, 3])
def test_a_margin_takes_the_outer_rows_off_a_grid(dimension):
    mesh = box_mesh(3, dimension)
    whole = sites(mesh, spacing=0.1)
    inner = whole[(np.abs(whole - 0.5) < 0.36).all(1)]
    np.testing.assert_array_equal(sites(mesh, spacing=0.1, margin=0.15), inner)


@pytest.mark.parametrize("surface", [None, "left"])
def test_lengths_in_the_wrong_unit_are_named(surface):
    mesh = box_mesh(2, 3).scaled(0.001)
    with pytest.warns(oedkit.Notice, match=r"spacing = 10 exceeds the mesh's extent.* × \[0, 0.001\]"):
        assert len(sites(mesh, spacing=10, surface=surface)) == 1
    with pytest.raises(oedkit.InputError, match="margin = 5 leaves no site"):
        sites(mesh, spacing=0.0005, margin=5, surface=surface)


def test_keys_that_need_a_spacing_are_named():
    with pytest.raises(oedkit.InputError, match="remove `surface`, `margin`"):
        oedkit.Sensors(points=[[0, 0]], surface="top", margin=1)


@pytest.mark.parametrize("corners", [1, 2, 3])
def test_distances_to_simplices_agree_with_dense_samples_of_them(corners):
    simplices, points, reach = normal(4, corners, 3), normal(200, 3, seed=1), np.array([0.3, 0.5, 0.7, 0.9])
    samples = np.random.default_rng(0).dirichlet([0.3] * corners, 2000) @ simplices
    beyond = (np.linalg.norm(points[:, None, None] - samples, axis=3).min(2) - reach).min(1)
    clear = np.abs(beyond) > 0.02
    assert (beyond < 0).sum() > 10
    np.testing.assert_array_equal(within(simplices, points, reach)[clear], beyond[clear] < 0)
