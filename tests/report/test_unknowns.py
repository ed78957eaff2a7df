"""The files and figures of unknowns on boundaries, at points, in zones, with components and in time."""

import csv
from pathlib import Path

import attrs
import meshio
import ngsolve
import numpy as np
import pytest
from matplotlib.figure import Figure
from oedkit_priors import Bilaplacian, Independent
from support import box_mesh, scattered

import oedkit
from oedkit import fem, report
from oedkit.study.study import Truth

TIMES = [0, 0.1, 0.4]


@attrs.frozen(eq=False)
class Spreading(fem.FEMModel):
    """Diffusion, driven by a scalar or by a weighted sum of components."""

    labels: tuple = attrs.field(default=(), kw_only=True)

    @property
    def components(self):
        return self.labels

    def load(self, s, v):
        return (sum((i + 1) * s[i] for i in range(s.dim)) if self.labels else s) * v

    def kinds(self, u):
        slope = ngsolve.grad(u)
        return {"level": u, "slope": lambda angle: np.cos(angle) * slope[0] + np.sin(angle) * slope[1]}

    def equation(self):
        def operator(u, v):
            return ngsolve.grad(u) * ngsolve.grad(v) * ngsolve.dx

        return fem.Diffusion(self.state, lambda u, v: u * v * ngsolve.dx, operator, times=[0.1, 0.2, 0.4])


UNKNOWNS = {
    "curve": (2, {"source": "left", "intervals": TIMES}, "line"),
    "surface": (3, {"source": "left", "labels": ("x", "y", "z")}, "triangle"),
    "vectors": (2, {"labels": ("x", "y"), "intervals": TIMES}, "triangle"),
    "points": (2, {"source_points": [[0.2, 0.3], [0.7, 0.6]], "intervals": TIMES}, "vertex"),
    "zones": (2, {"source_zones": True, "intervals": TIMES}, None),
    "walls": (3, {"source_zones": True, "source": ["left", "right"]}, None),
}


def study_of(name, **changes):
    dimension, options, cell = UNKNOWNS[name]
    model = Spreading(
        mesh=box_mesh(3, dimension), order=2, **{"sensors": scattered(dimension, 8), **options, **changes}
    )
    prior = (
        Independent(model.space) if cell in ("vertex", None) else Bilaplacian(model.space, alpha=0.2, std=1)
    )
    truth = Truth(formula={"y": "1 + y"} if model.components else "1 + y" + " * t" * ("intervals" in options))
    return oedkit.Study(
        model, prior, oedkit.Noise(std=0.01), oedkit.Plan(budgets=3, optimizers=["greedy"]), truth=truth
    )


def rows(path):
    return list(csv.DictReader(Path(path).read_text(encoding="utf-8-sig").splitlines()))


def joined(mesh, name, space):
    """A field of a VTU file in the order of the parameters."""
    titles = [name] if space.intervals is None else [f"{name}_0", f"{name}_1"]
    fields = [mesh.point_data[title].reshape(space.base.size, -1) for title in titles]
    assert fields[0].shape[1] == (3 if space.components else 1)
    return np.ravel([field[:, : len(space.components) or 1] for field in fields])


@pytest.mark.parametrize("name", ["curve", "surface", "vectors", "points"])
@pytest.mark.filterwarnings("ignore:.*close to a point source")
def test_a_run_is_saved_by_node_component_and_interval(name, tmp_path):
    study = study_of(name)
    space, fresh = study.model.space, oedkit.run(study, cache=False)
    oedkit.save(fresh, tmp_path, figures=False)
    results, mesh = oedkit.load(tmp_path), meshio.read(tmp_path / "fields.vtu")
    assert mesh.cells[0].type == UNKNOWNS[name][2] and len(mesh.points) == space.base.size
    np.testing.assert_array_equal(joined(mesh, "posterior_variance", space), fresh.variance())
    np.testing.assert_array_equal(joined(mesh, "truth", space), study.truth.field(space))
    assert tuple(results.scene.components) == space.components
    if space.intervals is not None:
        assert mesh.field_data["intervals"].tolist() == results.scene.intervals.tolist() == TIMES
        first, second = (
            mesh.point_data[f"prior_variance_{i}"].reshape(len(mesh.points), -1).sum(1) for i in (0, 1)
        )
        np.testing.assert_allclose(mesh.point_data["total_prior_variance"], first / 4 + 3 * second / 4)
    assert report.plot_domain(results, Figure().subplots()).collections
    bar = report.plot_design(results, ax=Figure().subplots()).figure.axes[-1]
    assert bar.get_ylim() == pytest.approx((0, results.scene.total(fresh.prior_variance).max() ** 0.5))


@pytest.mark.parametrize(("name", "title"), [("zones", "truth_1"), ("walls", "truth")])
def test_zones_are_saved_on_their_cells(name, title, tmp_path):
    results = oedkit.run(attrs.evolve(study_of(name), truth=Truth(formula="x")), cache=False)
    oedkit.save(results, tmp_path / "fresh", figures=False)
    oedkit.save(loaded := oedkit.load(tmp_path / "fresh"), tmp_path, figures=False)
    mesh, zones = meshio.read(tmp_path / "fields.vtu"), results.reconstructions["truth"][-2:]
    triangles = mesh.cells_dict["triangle"]
    eastern = mesh.points[triangles, 0].mean(1) > 0.5
    np.testing.assert_array_equal(mesh.point_data[title][triangles].T, [zones[eastern.astype(int)]] * 3)
    names = report.plot_design(loaded, ax=Figure().subplots()).texts
    assert [text.get_text() for text in names] == [*results.scene.names, "1", "2", "3"]


def test_an_estimate_says_where_and_when_each_value_holds(tmp_path):
    study = study_of("vectors")
    space = study.model.space
    data = study.model.apply(study.prior.sample()).reshape(8, 3)
    estimate = oedkit.reconstruct(study, {0: data[0], 5: data[5]}, cache=False)
    oedkit.save(estimate, tmp_path)
    row = rows(tmp_path / "estimate.csv")[number := (space.base.size + 4) * 2 + 1]
    assert (row["index"], row["component"], row["start"], row["stop"]) == (str(number), "y", "0.1", "0.4")
    assert [float(row[key]) for key in ("x", "y", "mean")] == [
        *space.base.coordinates[4],
        estimate.mean[number],
    ]
    np.testing.assert_array_equal(joined(meshio.read(tmp_path / "estimate.vtu"), "std", space), estimate.std)


@pytest.mark.filterwarnings("ignore:.*close to a point source")
def test_each_sensor_is_named_with_its_kind(tmp_path):
    sites = oedkit.Candidates(3, points=[[0.5, 0.4]] * 3, kinds=["", "slope", "slope"], angles=[0, 0, 45])
    study = study_of("points", sensors=oedkit.Sensors(points=sites))
    oedkit.save(oedkit.run(study, cache=False), tmp_path)
    found = [(row["kind"], float(row["angle"])) for row in rows(tmp_path / "sensors.csv")]
    assert found == [("level", 0), ("slope", 0), ("slope", 45)]
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert all(f"(0.5, 0.4) for {kind}" in page for kind in ("level,", "slope at 0°", "slope at 45°"))
    assert meshio.read(tmp_path / "sensors.vtu").point_data["kind_slope"].tolist() == [0, 1, 1]
    assert oedkit.load(tmp_path).scene.candidates.kind(0) == "level"
    assert oedkit.evaluate(study, tmp_path / "sensors.csv", cache=False).featured.sensors == (0, 1, 2)


@pytest.mark.parametrize("name", ["points", "zones"])
def test_the_bilaplacian_refuses_what_is_no_field(name):
    with pytest.raises(oedkit.InputError, match="point or zone; use the prior 'independent'"):
        Bilaplacian(study_of(name).model.space, alpha=1)
