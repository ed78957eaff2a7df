"""A mesh that was drawn in another unit is diagnosed."""

from pathlib import Path

import meshio
import pytest

import oedkit
from oedkit import InputError, Notice

HINT = r"spans \[0, 8000\] × \[0, 4000\]\. .*`mesh_scale`"


@pytest.fixture
def hall():
    """A study in metres of a hall of 8 × 4 m, whose mesh file is in millimetres."""
    points = [[1000.0 * x, 1000.0 * y, 0] for y in range(5) for x in range(9)]
    corners = [9 * y + x for y in range(4) for x in range(8)]
    cells = [cell for i in corners for cell in ([i, i + 1, i + 10], [i, i + 10, i + 9])]
    meshio.write_points_cells("hall.vtu", points, [("triangle", cells)])
    Path("hall.toml").write_text("""
        model = { name = "heat_final_time", mesh = "hall.vtu" }
        sensors.spacing = 2000
        prior = { name = "independent", std = 1 }
        noise.std = 0.05
        design.budgets = 2
    """)
    return "hall.toml"


def with_sites(points):
    return {"sensors.spacing": None, "sensors.points": points}


def test_too_many_sites_or_cells(hall):
    for changes in ({"sensors.spacing": 1}, {"sensors.spacing": 0.01, "sensors.surface": "exterior"}):
        with pytest.raises(InputError, match=f"too many sites.*{HINT}"):
            oedkit.run(hall, changes)
    with pytest.raises(InputError, match=r"too many cells.*1\.41 across.*`mesh_scale`"):
        oedkit.run(hall, {"model.mesh": "square", "model.maxh": 1e-4})


def test_sites_in_another_unit(hall):
    with pytest.warns(Notice, match=f"within 7 of the origin.*{HINT}"):
        assert oedkit.load_study(hall, with_sites([[1, 1], [7, 3]])).model.candidates.count == 2
    with pytest.raises(InputError, match=r"2 sites are outside.*spans \[0, 8\] × \[0, 4\].*`mesh_scale`"):
        oedkit.run(hall, {"model.mesh_scale": 0.001, **with_sites([[1000, 1000], [7000, 3000]])})
    with pytest.raises(InputError, match="outside the mesh") as slip:
        oedkit.run(hall, {"model.mesh_scale": 0.001, **with_sites([[1, 1], [2, 2], [9, 3]])})
    assert "mesh_scale" not in str(slip.value)


def test_a_drowned_signal(hall):
    with pytest.warns(Notice, match=f"drowns.*{HINT}"):
        oedkit.run(hall, {"noise.std": 100})


@pytest.mark.parametrize("scale", [1, 0.001])
def test_a_mesh_file_that_is_too_coarse_is_not_sent_to_maxh(hall, scale):
    changes = {"prior.name": "bilaplacian", "prior.correlation_length": 1, "model.mesh_scale": scale}
    for _ in ("read", "cached"):
        with pytest.warns(Notice, match="too coarse.*in the program that made it") as notices:
            oedkit.expected_readings(hall, {**changes, "sensors.spacing": 2000 * scale})
        message = str(notices[0].message)
        assert "maxh" not in message and ("mesh_scale" in message) == (scale == 1)


@pytest.mark.parametrize(
    ("slip", "message"),
    [
        ({"prior.name": "bilaplacian", "prior.correlation_length": 4000}, "447 times the unknown's extent"),
        ({"prior.name": "matern", "prior.correlation_length": 4000}, "447 times the unknown's extent"),
        ({"design.forbid_where": "x > 5000"}, "holds at no candidate"),
        ({"sensors.radius": 100}, "radius = 100 exceeds the mesh's extent"),
        ({"sensors.snap": 1e4, **with_sites([[1, 1], [7000, 3]])}, "moves it all that way"),
    ],
)
def test_a_length_that_was_left_in_millimetres(hall, slip, message):
    in_metres = {"model.mesh_scale": 0.001, "sensors.spacing": 2}
    assert not oedkit.run(hall, in_metres).record["notices"]
    with pytest.warns(Notice, match=message):
        oedkit.run(hall, in_metres | slip)
