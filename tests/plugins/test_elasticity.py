"""Elasticity against uniaxial tension, a hanging bar and Timoshenko's cantilever."""

import numpy as np
import pytest
from oedkit_elasticity import Elasticity
from oedkit_priors import Independent
from support import box_mesh

import oedkit

E, NU = 7e10, 0.3


def readings(load, points, kinds, **options):
    """A row for each point, under a load that is the same everywhere."""
    model = Elasticity(
        **{"young": E, "poisson": NU, **options}, sensors=oedkit.Sensors(points=points, kinds=kinds)
    )
    return model.forward(np.tile(load, model.space.size // len(load))).reshape(len(points), -1)


@pytest.mark.parametrize(
    ("plane", "along", "across"), [("stress", 1, -NU), ("strain", 1 - NU**2, -NU * (1 + NU))]
)
def test_uniaxial_tension_in_the_plane(plane, along, across):
    points, kinds = [[0.3, 0.6], [1, 1], [0, 0.5]], ["ux", "uy", "exx", "eyy", "exy", "strain@30"]
    options = {"mesh": "square", "maxh": 0.4, "fixed": {"left": "x", "bottom": "y"}, "source": "right"}
    exact = [[along * x, across * y, along, across, 0, 0.75 * along + 0.25 * across] for x, y in points]
    assert readings([E, 0], points, kinds, plane=plane, **options) == pytest.approx(np.array(exact), abs=1e-9)


def test_uniaxial_tension_in_space():
    rollers = {"left": "x", "front": "y", "bottom": "z"}
    kinds = ["ux", "uy", "uz", "exx", "eyy", "ezz", "strain@45"]
    found = readings([0, 0, E], [[0.2, 0.5, 1]], kinds, mesh="cube", maxh=0.6, fixed=rollers, source="top")
    assert found[0] == pytest.approx([-0.2 * NU, -0.5 * NU, 1, -NU, -NU, 1, -NU], abs=1e-9)


def test_a_bar_that_is_stretched_and_bears_a_known_load():
    x = np.array([0.1, 0.55, 1])
    sensors = oedkit.Sensors(points=np.column_stack([x, np.full(3, 0.5)]), kinds=["ux", "exx"])
    known = {"fixed": {"left": 0, "right": {"x": 0.01}}, "known_source": [2 * E, 0]}
    model = Elasticity(mesh="square", maxh=0.4, young=E, poisson=0, sensors=sensors, **known)
    assert model.offset == pytest.approx(np.column_stack([1.01 * x - x**2, 1.01 - 2 * x]).ravel(), abs=1e-9)


def test_a_bar_under_a_body_load():
    x = np.array([0.1, 0.55, 1])
    points = np.column_stack([x, np.full(3, 0.05)])
    found = readings([E, 0], points, ["ux", "exx"], mesh="beam", maxh=0.1, fixed="left", poisson=0)
    assert found == pytest.approx(np.column_stack([x - x**2 / 2, 1 - x]), abs=1e-9)


def test_a_cantilever_bends_as_beam_theory_says():
    height, load = 0.1, 1e5
    inertia, shear = height**3 / 12, E / (2 * (1 + NU))
    options = {"mesh": "beam", "maxh": 0.03, "fixed": "left", "source": "top"}
    points, kinds = [[1, 0.05], [0.5, 0.1], [0.5, 0.05]], ["uy", "exx", "strain@45", "strain@-45"]
    tip, fibre, axis = readings([0, -load], points, kinds, **options)
    assert tip[0] == pytest.approx(-load / (8 * E * inertia) - load / (2 * 5 / 6 * shear * height), rel=0.005)
    assert fibre[1] == pytest.approx(load * 0.5**2 / 2 * (height / 2) / (E * inertia), rel=0.01)
    assert axis[2] - axis[3] == pytest.approx(-1.5 * load * 0.5 / (shear * height), rel=0.05)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"fixed": []}, "free to move along x"),
        ({"fixed": {"left": "x"}}, "free to move along y"),
        ({"fixed": {"left": "y", "bottom": "x"}}, "free to turn"),
        ({"poisson": 0.5, "plane": "strain"}, "poisson must lie between"),
        ({"poisson": "0.3 + x"}, "poisson must lie between"),
    ],
)
def test_a_singular_problem_is_refused(options, cause):
    with pytest.raises(oedkit.InputError, match=cause):
        readings([1, 0], [[0.5, 0.5]], "ux", **{"mesh": "square", "maxh": 0.5, "fixed": "left", **options})


def test_a_rosette_is_told_apart_by_its_angles():
    rosette = oedkit.Sensors(points=[[0.5, 0.05]], kinds=["strain@0", "strain@45", "strain@90"])
    model = Elasticity(mesh="beam", maxh=0.1, young=1, poisson=NU, fixed="left", sensors=rosette)
    prior = Independent(model.space, std=1.0)
    study = oedkit.Study(model, prior, oedkit.Noise(std=1.0))
    found = oedkit.reconstruct(study, {(0.5, 0.05, "strain", 90): 1, (0.5, 0.05, "strain@30"): 1})
    assert found.sensors == (2, 3)
    assert found.scene.candidates.angles.tolist() == [0, 45, 90, 30]
    with pytest.raises(oedkit.InputError, match="may read any of strain, strain@45, strain@90"):
        oedkit.reconstruct(study, {(0.5, 0.05, "strain"): 1})


def test_the_example_mixes_kinds_within_its_cost():
    results = oedkit.run("cantilever", {"model.maxh": 0.05})
    sensors, candidates = list(results.best().sensors), results.scene.candidates
    assert {candidates.kind(sensor) for sensor in sensors} == {"uy", "exx"}
    assert candidates.costs[sensors].sum() <= 6


@pytest.mark.parametrize(
    ("point", "within", "out"),
    [
        ([1, 0.5, 0.5], ["ux", "eyy", "eyz", "strain@90"], ["exx", "exy", "strain", "strain@45"]),
        ([0.8, 0.5, 1], ["uz", "exy", "strain@45"], ["ezz", "eyz"]),
        ([1, 0.5, 1], ["exx", "ezz", "exy"], ["exz"]),
        ([0.8, 0.5, 0.5], ["exx", "exz", "strain@45"], []),
    ],
)
def test_a_gauge_that_points_out_of_its_face_gets_a_notice(point, within, out):
    sensors = oedkit.Sensors(points=[point], kinds=within + out)
    model = Elasticity(mesh=box_mesh(4, 3), order=1, young=E, poisson=NU, fixed="left", sensors=sensors)
    model.vet_sensors(range(len(within)))
    for index in range(len(within), len(within + out)):
        with pytest.warns(oedkit.Notice, match=f"out of its face: sensor {index} "):
            model.vet_sensors([0, index])
