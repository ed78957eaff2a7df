"""No way of numbering or naming sensors is misread, and the user's names reach the output."""

from pathlib import Path

import pandas as pd
import pytest
from support import cli

import oedkit
from oedkit import InputError, Notice

pytestmark = pytest.mark.usefixtures("grid")
SENSORS_CSV = "index,x,y\n5,0.375,0.375\n7,0.875,0.375\n14,0.625,0.875"
VALUES = [0.01, 0.02, 0.03]
RIGHT = dict(zip([5, 7, 14], VALUES, strict=True))
SHAPES = ["wide", "counted", "long", "table"]


@pytest.fixture
def grid():
    """A study of 4 × 4 candidates without names, read at two times."""
    Path("grid.toml").write_text("""
        model = { name = "heat_time_series", mesh = "square", maxh = 0.3, times = [1, 2] }
        sensors.spacing = 0.25
        prior = { name = "independent", std = 1 }
        noise.std = 0.02
        design.budgets = 3
    """)


def estimate(shape, labels, layout=None, study="grid.toml", **options):
    """From readings in one of the shapes, in which the n-th label has the n-th of the values."""
    pairs = list(zip(labels.split(","), VALUES, strict=False))
    row = ",".join(str(value) for _, value in pairs)
    lines = {
        "wide": [f"time,{labels}", f"1,{row}", f"2,{row}"],
        "counted": [f"#,time,{labels}", f"1,1,{row}", f"2,2,{row}"],
        "long": ["time,sensor,value", *(f"{t},{label},{value}" for t in (1, 2) for label, value in pairs)],
        "table": ["sensor,t=1,t=2", *(f"{label},{value},{value}" for label, value in pairs)],
    }
    Path("log.csv").write_text("\n".join(lines[shape]))
    if layout:
        Path("layout.csv").write_text(layout)
    return oedkit.reconstruct(study, "log.csv", layout=layout and "layout.csv", predict=False, **options)


def read(*arguments, **options):
    found = estimate(*arguments, **options)
    return dict(zip(found.sensors, found.residuals.measured[0, :, 0].tolist(), strict=True))


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("layout", [SENSORS_CSV, "index\n5\n7\n14"])
def test_a_layout_settles_what_numbers_mean(shape, layout):
    assert read(shape, "5,7,14", layout) == read(shape, "5,7,14") == RIGHT
    for labels, way in (("1,2,3", "from 1: 1 is candidate 5"), ("0,1,2", "from 0: 0 is candidate 5")):
        with pytest.warns(Notice, match=way):
            assert read(shape, labels, layout) == RIGHT


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize(
    ("labels", "layout", "message"),
    [
        ("1,2", SENSORS_CSV, "stop short of the layout's 3"),
        ("5,7,9", SENSORS_CSV, "not those of the layout"),
        ("2,3", "index\n2\n3\n9", "may be the candidates' indices, or the layout's rows"),
        ("1,2,3", "x,y\n0.875,0.375\n0.375,0.375\n0.625,0.875", "or the numbers on the report's map"),
        ("1,2,3", "name,x,y\n2,0.1,0.1\n3,0.2,0.2\n7,0.3,0.3", "1 by a number that is no name"),
        ("5,7,2041", None, "no candidate has index 2041.*--layout"),
        ("L1,L2,L3", None, "L1.*have no names.*--layout"),
    ],
)
def test_doubtful_numbers_and_unknown_names_are_refused(shape, labels, layout, message):
    with pytest.raises(InputError, match=message):
        estimate(shape, labels, layout)


@pytest.mark.parametrize("shape", SHAPES)
def test_without_a_layout_the_maps_numbers_never_pass_silently(shape):
    by_index = dict(zip([1, 2, 3], VALUES, strict=True))
    assert read(shape, "candidate 1,candidate 2,candidate 3") == by_index
    with pytest.warns(Notice, match="taken for the candidates' indices.*--layout"):
        assert read(shape, "1,3") == {1: 0.01, 3: 0.02}
    if shape == "table":
        with pytest.warns(Notice, match="taken for the candidates' indices"):
            assert read(shape, "1,2,3") == by_index
    else:
        with pytest.raises(InputError, match=r"1, 2, 3 are ambiguous.*--layout"):
            estimate(shape, "1,2,3")


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("zero", ["", "0"])
def test_a_layouts_names_may_be_numbers(shape, zero):
    layout = f"name,x,y\n{zero}2,0.875,0.375\n{zero}1,0.375,0.375\n{zero}3,0.625,0.875"
    assert read(shape, "1,2,3", layout) == RIGHT


def test_mappings_frames_and_baselines_are_numbered_alike():
    frame = pd.DataFrame({"time": [1, 2], 14: 0.03, 5: 0.01})
    for readings in (frame, {14: [0.03, 0.03], 5: [0.01, 0.01]}):
        assert oedkit.reconstruct("grid.toml", readings, layout=[5, 7, 14], predict=False).sensors == (14, 5)
    with pytest.warns(Notice, match="counted from 1"):
        found = estimate("wide", "5,7,14", SENSORS_CSV, baseline={3: 0.003, 2: 0.002, 1: 0.001})
    lowered = {5: [0.009] * 2, 7: [0.018] * 2, 14: [0.027] * 2}
    assert found.mean == pytest.approx(oedkit.reconstruct("grid.toml", lowered, predict=False).mean)


def test_a_layouts_own_indices_outlive_a_change_of_candidates():
    assert read("wide", "50,70,140", "index,x,y\n50,0.375,0.375\n70,0.875,0.375\n140,0.625,0.875") == RIGHT


def test_the_maps_numbers_survive_a_dead_logger():
    with pytest.warns(Notice, match="counted from 1"):
        found = estimate("wide", "3,1", SENSORS_CSV)
    assert [found.scene.candidates.label(sensor) for sensor in found.sensors] == ["no. 3", "no. 1"]


@pytest.mark.parametrize("names", [["L1", "L2", "L3"], ["1", "2", "3"]])
def test_names_survive_on_and_off_the_candidates(names):
    sites = [
        f"{name},{point}"
        for name, point in zip(names, ["0.375,0.375", "0.875,0.375", "0.3,0.9"], strict=True)
    ]
    found = estimate("wide", ",".join(names), "\n".join(["name,x,y", *sites]))
    Path("xy.csv").write_text("\n".join(["name,x,y,t=1,t=2", *(f"{site},0.01,0.02" for site in sites[:2])]))
    assert [found.scene.candidates.label(sensor) for sensor in found.sensors] == names
    if names[0] == "L1":
        found = oedkit.reconstruct("grid.toml", "xy.csv", predict=False)
        assert [found.scene.candidates.label(sensor) for sensor in found.sensors] == names[:2]
    done = cli("evaluate", "grid.toml", "layout.csv", "--out", "out", "--no-figures")
    assert pd.read_csv("out/sensors.csv", dtype=str)["name"].tolist() == names
    best = oedkit.load("out").best_found(3).sensors
    places = " ".join(done.stdout.split()).partition("its sensors at")[2].partition(". ")[0]
    assert places.count("(") == len(set(best) - {5, 7}) > 0


def test_a_named_candidate_keeps_both_names(study):
    Path("layout.csv").write_text("name,x,y\nL1,0.1,0.1\ns5,0.35,0.4")
    results = oedkit.evaluate(study, "layout.csv")
    assert [results.scene.candidates.label(i) for i in results.featured.sensors] == ["L1 (s0)", "s5"]


def test_the_title_that_the_report_asks_for_is_understood():
    assert cli("run", "grid.toml", "--out", "out", "--no-figures").exit_code == 0
    first = oedkit.load("out").best().sensors[0]
    assert f"as in “candidate {first}”, and give this folder" in Path("out/report.html").read_text()
    assert read("wide", f"candidate {first}") == {first: 0.01}


def test_a_layouts_site_outside_the_mesh_is_the_one_named():
    Path("layout.csv").write_text("name,x,y\nHall,0.4,0.6\nYard,1.2,0.5")
    with pytest.raises(
        InputError, match=r"^layout.csv: the sensor 'Yard' at \(1.2, 0.5\) lies 0.2 outside the mesh\. "
    ):
        oedkit.evaluate("grid.toml", "layout.csv")


def test_only_a_logs_misfit_points_to_its_clock():
    Path("log.csv").write_text("time,5\n1,900\n2,900")
    with pytest.warns(Notice, match="implausible.*--start.*--time-unit"):
        oedkit.reconstruct("grid.toml", "log.csv", predict=False)
    with pytest.warns(Notice, match="implausible.*ambient one.$"):
        oedkit.reconstruct("grid.toml", {5: [900, 900]}, predict=False)


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("title", ["no. {}", "Sensor {} (°C)"])
def test_the_reports_own_labels_are_understood(shape, title):
    labels = ",".join(map(title.format, (1, 2, 3)))
    with pytest.warns(Notice, match="1 is candidate 5"):
        assert read(shape, labels, SENSORS_CSV) == RIGHT
    with pytest.raises(InputError, match="--layout"):
        estimate(shape, labels)
    with pytest.raises(InputError, match="not those of the layout"):
        estimate(shape, ",".join(map(title.format, (5, 7, 14))), SENSORS_CSV)


def test_a_layouts_column_of_loggers_names_its_sensors():
    layout = "logger,x,y\nA,0.375,0.375\nB,0.875,0.375\n{},0.625,0.875"
    assert read("wide", "A,B,C", layout.format("C")) == RIGHT
    with pytest.raises(InputError, match=r"layout has no names.*`candidate 5`"):
        estimate("wide", "A,B,C", layout.format("B"))


def test_numbers_on_a_grid_are_said_to_depend_on_it():
    assert "grid with spacing 0.25" in " ".join(estimate("wide", "5,7,14").record["log"])
    assert "grid" not in " ".join(estimate("wide", "5,7,14", SENSORS_CSV).record["log"])


def test_the_time_may_follow_sensors_that_are_spelled_out():
    Path("log.csv").write_text("candidate 14,candidate 5,time\n0.03,0.01,1\n0.03,0.01,2")
    found = oedkit.reconstruct("grid.toml", "log.csv", predict=False)
    assert dict(zip(found.sensors, found.residuals.measured[0, :, 0], strict=True)) == {14: 0.03, 5: 0.01}
