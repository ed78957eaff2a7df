"""Unknowns on boundaries, at points, by zones, with components and by intervals, against closed forms."""

import pickle
from functools import cache

import attrs
import ngsolve
import numpy as np
import pytest
from ngsolve import InnerProduct, dx, grad
from oedkit_heat_time_series import HeatTimeSeries

import oedkit
from oedkit import fem
from oedkit.fem.unknown import base_space, repeated
from oedkit.fem.unknown_load import Load
from oedkit.storage.fingerprint import fingerprint
from oedkit.testing import dot_test

SITES = np.array([[0.2, 0.3], [0.55, 0.5], [0.9, 0.8]])
X = SITES[:, 0]


@cache
def square(cells=4):
    """The unit square, in the regions "west" and "east", with the line "middle" between them."""
    numbers = np.arange((cells + 1) ** 2).reshape(cells + 1, -1)
    points = np.indices(numbers.shape).reshape(2, -1).T / cells
    a, b, c, d = (
        part.ravel() for part in (numbers[:-1, :-1], numbers[1:, :-1], numbers[1:, 1:], numbers[:-1, 1:])
    )
    triangles = np.vstack([np.column_stack([a, b, c]), np.column_stack([a, c, d])])
    west = points[triangles].mean(1)[:, 0] < 0.5
    lines = {"left": numbers[0], "right": numbers[-1], "top": numbers[:, -1], "middle": numbers[cells // 2]}
    sides = {name: np.column_stack([line[:-1], line[1:]]) for name, line in lines.items()}
    return fem.Mesh.from_cells(points, triangles, {"west": west, "east": ~west}, sides)


@attrs.frozen
class Poisson(fem.FEMModel):
    """−Δu = s, held on the left."""

    fixed: str | list[str] = oedkit.option("left", doc="Held boundaries.")

    def equation(self):
        return fem.Steady(self.state, lambda u, v: InnerProduct(grad(u), grad(v)) * dx, fixed=self.fixed)


def build(cls=Poisson, **options):
    return cls(**{"mesh": square(), "sensors": oedkit.Sensors(points=SITES), **options})


def matrix(model):
    return model.forward(np.eye(model.space.size))


def test_a_flux_on_a_wall_gives_a_linear_profile():
    model = build(source="right")
    assert isinstance(model.space, fem.BoundarySpace)
    assert model.space.size == 9
    assert model.forward(np.full(9, 3.0)) == pytest.approx(3 * X)


def test_a_flux_that_varies_along_the_wall():
    model = build(source="right", order=4)
    expected = np.cos(np.pi * SITES[:, 1]) * np.sinh(np.pi * X) / (np.pi * np.cosh(np.pi))
    assert model.forward(np.cos(np.pi * model.space.coordinates[:, 1])) == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize(("mesh", "source", "size"), [("square", ["top", "right"], 2), ("cube", "top", 1)])
def test_a_boundary_space_integrates_and_draws_its_boundary(mesh, source, size):
    space = Poisson(mesh=mesh, maxh=0.5, source=source, sensors=oedkit.Sensors(spacing=0.5)).space
    edges = np.diff(space.coordinates[space.cells], axis=1)
    assert np.sqrt(np.linalg.det(edges @ edges.swapaxes(1, 2))).sum() / space.dimension == pytest.approx(size)
    assert space.norm(np.ones(space.size)) ** 2 == pytest.approx(size)
    x, along = (
        space.coordinates[:, 0],
        space.matrix(lambda u, v: grad(u).Trace() * grad(v).Trace() * space.measure),
    )
    assert x @ along @ x == pytest.approx(1)
    assert x @ space.region_mass("top") @ x == pytest.approx(1 / 3)


def test_a_region_wins_over_a_boundary_of_its_name():
    mesh = attrs.evolve(
        square(), regions={"right": square().regions["east"], "west": square().regions["west"]}
    )
    assert build(mesh=mesh, source="right").space.mass.sum() == pytest.approx(0.5)


def test_zones_of_regions():
    model = build(source_zones=True)
    west = np.where(X < 0.5, X / 2 - X**2 / 2, 1 / 8)
    assert matrix(model) == pytest.approx(np.column_stack([west, X - X**2 / 2 - west]))
    assert model.space.names == ("west", "east")
    assert model.space.coordinates == pytest.approx(np.array([[0.25, 0.5], [0.75, 0.5]]))
    assert model.space.mass.diagonal() == pytest.approx([0.5, 0.5])
    assert model.space.region_mass("east").diagonal() == pytest.approx([0, 0.5])


def test_zones_of_boundaries_may_lie_inside():
    model = build(source=["right", "middle"], source_zones=True)
    assert matrix(model) == pytest.approx(np.column_stack([X, np.minimum(X, 0.5)]))


def test_point_sources_give_greens_function():
    points = np.array([[0.4, 0.85], [0.7, 0.15]])
    model = build(mesh=square(8), order=4, source_points=points, fixed=["left", "right"])
    k = np.pi * np.arange(1, 100)
    for column, (x, y) in zip(matrix(model).T, points, strict=True):
        low, high = np.minimum(SITES[:, 1:], y), np.maximum(SITES[:, 1:], y)
        across = np.cosh(k * low) * np.cosh(k * (1 - high)) / (k * np.sinh(k))
        assert column == pytest.approx((2 * np.sin(k * x) * np.sin(k * X[:, None]) * across).sum(1), rel=2e-3)
    assert model.space.region_mass("east").diagonal() == pytest.approx([0, 1])


@attrs.frozen
class Dipoles(Poisson):
    """−Δu = −∇·s."""

    @property
    def components(self):
        return ("x", "y")

    def load(self, s, v):
        return s * grad(v)


def test_a_vector_field_has_a_nodes_components_together():
    model = build(Dipoles)
    x, y = model.space.base.coordinates.T
    gradient = np.column_stack([2 * x + y, x]).ravel()
    assert model.forward(gradient) == pytest.approx(X**2 + X * SITES[:, 1])
    assert model.space.norm(gradient) ** 2 == pytest.approx(3)


def test_a_point_dipole_is_the_derivative_of_a_point_source():
    point, step = np.array([0.68, 0.31]), 1e-5 * np.eye(2)
    ahead, behind = (matrix(build(source_points=point + sign * step)) for sign in (1, -1))
    model = build(Dipoles, source_points=[point])
    assert matrix(model) == pytest.approx((ahead - behind) / 2e-5)
    assert model.space.names == ("point_0.x", "point_0.y")


VECTOR_SPACES = {
    "vector": lambda mesh: ngsolve.VectorH1(mesh, order=2),
    "dim": lambda mesh: ngsolve.H1(mesh, order=2, dim=2),
    "complex": lambda mesh: ngsolve.VectorH1(mesh, order=2, complex=True),
    "discontinuous": lambda mesh: ngsolve.VectorL2(mesh, order=2),
    "curl": lambda mesh: ngsolve.HCurl(mesh, order=2),
    "mixed": lambda mesh: ngsolve.VectorH1(mesh, order=2) * ngsolve.H1(mesh),
}


@pytest.mark.parametrize("kind", VECTOR_SPACES)
def test_the_load_does_the_work_of_the_unknown_on_any_state(kind):
    """Against the test function (x, y²), the load s = (1, 2) does the work ∫ x + 2 y²."""
    mixed, whole = kind == "mixed", fem.Space(square(), 1)
    state = fem.State(square(), VECTOR_SPACES[kind](square().ngsolve))
    shape = ngsolve.CF((ngsolve.x, ngsolve.y**2))
    test = state.values([shape, 0] if mixed else shape).real
    equation = type("Free", (), {"free": np.arange(state.size), "has_initial_load": False})

    def integrand(s, v):
        return s * (v[0] if mixed else v)

    for source, points, zones, work in (
        ("east", None, False, 3 / 8 + 1 / 3),
        ("east", None, True, 3 / 8 + 1 / 3),
        ("right", None, False, 5 / 3),
        (None, [[0.3, 0.6]], False, 1.02),
    ):
        space = repeated(base_space(whole, source, points, zones), "xy", None)
        load = Load(integrand, integrand, space, state, whole, source).matrix(equation)
        assert test @ load @ np.tile([1, 2], space.base.size) == pytest.approx(work)


@attrs.frozen
class Traced(Poisson):
    def load(self, s, v):
        return s * grad(v).Trace()[0] + s * v.Trace()


def test_a_load_may_take_traces():
    """Along the right wall, the tangential gradient has no x."""
    model = build(Traced, source="right", known_source={"right": 2.0})
    assert model.forward(np.ones(9)) == pytest.approx(X)
    assert model.offset == pytest.approx(2 * X)


def test_the_mass_weighs_intervals_by_their_length():
    space = fem.RepeatedSpace(fem.Space(square(), 1), "xy", [1, 2, 5])
    values = np.array([[1, 2], [3, 0]])[:, None].repeat(space.base.size, 1).ravel()
    assert space.norm(values) ** 2 == pytest.approx(5 / 4 + 9 * 3 / 4)
    block = np.random.default_rng(0).normal(size=(space.size, 3))
    assert space.solve_mass(space.mass @ block) == pytest.approx(block)
    assert space.solve_mass(space.mass @ values) == pytest.approx(values)


class Exact(fem.Propagator):
    """A plugin's propagator: u̇ = s at each point, and so u = t s."""

    def __init__(self, space, times):
        super().__init__(space)
        self.source_times, self.readings = times, [*map(str, times)]

    def prepare(self):
        pass

    def forward(self, load, probe):
        return np.einsum("t,mc->mtc", self.source_times, probe @ self.space.solve_mass(load))

    def transpose(self, data, probe):
        return self.space.solve_mass(probe.T @ np.einsum("t,mtc->mc", self.source_times, data))


TIMES = [0.1, 0.3, 0.4, 0.9]


def mass(u, v):
    return u * v * dx


def operator(u, v):
    return (grad(u) * grad(v) + 4 * u * v) * dx


def decay(t):
    return (1 - np.exp(-4 * t)) / 4


EVOLUTIONS = {
    "diffusion": (lambda state: fem.Diffusion(state, mass, operator, TIMES), decay),
    "steps": (lambda state: fem.TimeSteps(state, mass, operator, times=TIMES, step=0.05), decay),
    "waves": (lambda state: fem.SecondOrder(state, mass, operator, TIMES), lambda t: (1 - np.cos(2 * t)) / 4),
    "plugin": (lambda state: Exact(state, TIMES), lambda t: t),
}


def evolving(propagator, **options):
    @attrs.frozen
    class Model(fem.FEMModel):
        def equation(self):
            return propagator(self.state)

    return build(Model, **options)


@pytest.mark.parametrize("kind", EVOLUTIONS)
def test_a_uniform_source_that_varies_by_intervals(kind):
    propagator, response = EVOLUTIONS[kind]
    switches, values = np.array([0.05, 0.3, 0.35, 0.7]), np.array([2.0, -1.0, 5.0])
    model = evolving(propagator, intervals=switches)
    lags = np.maximum(np.array(TIMES)[:, None] - switches, 0)
    expected = -np.diff(response(lags)) @ values
    assert model.forward(values.repeat(model.space.base.size)) == pytest.approx(
        np.tile(expected, 3), abs=1e-7
    )
    dot_test(model)
    assert model.sensor_rows([2]) == pytest.approx(model.transpose(np.eye(12)[:, 8:]), abs=1e-11)
    assert model.solves_per_sensor == (4 if kind == "plugin" else 1)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"intervals": [0, 1]}, r"intervals: .*\(Steady\) is not read at times"),
        ({"intervals": [1]}, "at least two times"),
        ({"intervals": [0, 2, 1]}, "ascending"),
        ({"intervals": [-1, 1]}, "at least 0"),
        ({"source_points": [[0.5, 1.5]]}, "source_points: .* outside the mesh"),
        ({"source_points": [[0.5, 0.5, 0]]}, "2 coordinates"),
        ({"source_points": []}, "at least one point"),
        ({"source_points": [[0.5, 0.5]] * 2}, "twice"),
        ({"source_points": [[0.5, 0.5], [0, 0.3]]}, "fixed boundary"),
        ({"source_points": [[0.5, 0.5]], "source": "west"}, "either"),
        ({"source_points": [[0.5, 0.5]], "source_zones": True}, "either"),
        ({"source": "left"}, "'left' lies on a fixed boundary"),
        ({"source": ["right", "left"]}, "'left' lies on a fixed boundary"),
        ({"source": ["right", "left"], "source_zones": True}, "'left' lies on a fixed boundary"),
        ({"source": ["right", "west"]}, "'west' is a region and 'right' a boundary"),
        ({"source": ["exterior", "top"], "source_zones": True}, "overlap"),
        ({"source": "rihgt"}, "Did you mean 'right'"),
    ],
)
def test_an_unknown_that_does_not_fit_is_refused(options, cause):
    with pytest.raises(oedkit.InputError, match=cause):
        matrix(build(**options))


def initial(state):
    return fem.Diffusion(state, mass, operator, TIMES, initial=True)


@pytest.mark.parametrize(
    ("propagator", "options", "cause"),
    [
        (initial, {"intervals": [0, 1]}, "initial state, which cannot vary"),
        (initial, {"source": "top"}, "initial state, which fills regions"),
        (EVOLUTIONS["steps"][0], {"intervals": [0, 0.12]}, "intervals: .* multiple of the time step"),
        (EVOLUTIONS["diffusion"][0], {"intervals": [0.9, 1]}, "last reading is at t=0.9"),
    ],
)
def test_an_unknown_that_does_not_fit_the_evolution_is_refused(propagator, options, cause):
    with pytest.raises(oedkit.InputError, match=cause):
        matrix(evolving(propagator, **options))


def test_intervals_after_the_last_reading_get_a_notice():
    with pytest.warns(oedkit.Notice, match="from t=0.9 on"):
        found = matrix(
            evolving(EVOLUTIONS["plugin"][0], source="west", source_zones=True, intervals=[0, 0.9, 2])
        )
    assert found[:, 0].any()
    assert not found[:, 1].any()


def test_each_unknown_has_its_own_cache_key_and_reaches_workers():
    unknowns = [
        {"source": "top"},
        {"source": "right"},
        {"source": "top", "intervals": [0, 0.2, 0.5]},
        {"source": "top", "intervals": [0, 0.3, 0.5]},
        {"source_zones": True},
        {"source_points": [[0.4, 0.4]]},
        {"source_points": [[0.4, 0.6]]},
    ]
    keys = set()
    for options in unknowns:
        model = build(HeatTimeSeries, times=[0.5], order=1, **options)
        key = fingerprint(model.pinned(), model.space)
        rows = model.sensor_rows([1])
        sent, space = pickle.loads(pickle.dumps((model.pinned(), model.space)))
        assert fingerprint(sent, space) == key
        assert sent.sensor_rows([1]) == pytest.approx(rows)
        keys.add(key)
    assert len(keys) == len(unknowns)
