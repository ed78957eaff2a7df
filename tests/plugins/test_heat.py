import attrs
import numpy as np
import pytest
from oedkit_heat_final_time import HeatFinalTime
from oedkit_heat_time_series import HeatTimeSeries
from scipy.optimize import brentq
from scipy.special import exp1
from support import box_mesh, rates, scattered

import oedkit


@pytest.mark.parametrize(("dimension", "order"), [(2, 1), (2, 2), (2, 3), (3, 1), (3, 2)])
@pytest.mark.parametrize("series", [False, True])
def test_a_cosine_source_converges_at_the_order_plus_one(dimension, order, series):
    times, errors = np.array([0.02, 0.1, 0.5] if series else [0.1]), []
    rate = 3 * dimension * np.pi**2 / 2
    for cells in (6, 12):
        options = {"mesh": box_mesh(cells, dimension), "order": order, "sensors": scattered(dimension, 300)}
        options |= {"conductivity": 3.0, "heat_capacity": 2.0}
        model = HeatTimeSeries(times=times, **options) if series else HeatFinalTime(final_time=0.1, **options)
        source, shape = (
            np.cos(np.pi * p).prod(1) for p in (model.space.coordinates, model.candidates.points)
        )
        exact = np.outer(shape, -np.expm1(-rate * times) / rate / 2).ravel()
        errors.append(np.linalg.norm(model.forward(source) - exact) / np.linalg.norm(exact))
    assert rates(errors) == pytest.approx(order + 1, abs=0.45)


@pytest.mark.parametrize("dimension", [2, 3])
def test_fixed_and_convective_boundaries_have_their_eigenfunction(dimension):
    wave = brentq(lambda w: 2 * w * np.cos(w) + 5 * np.sin(w), np.pi / 2, np.pi)
    options = {"conductivity": 2.0, "fixed": "left", "convective": {"right": 5.0}, "final_time": 0.1}
    model = HeatFinalTime(mesh=box_mesh(6, dimension), sensors=scattered(dimension), **options)
    exact = np.sin(wave * model.candidates.points[:, 0]) * -np.expm1(-0.2 * wave**2) / (2 * wave**2)
    np.testing.assert_allclose(model.forward(np.sin(wave * model.space.coordinates[:, 0])), exact, atol=1e-4)


def test_materials_by_region():
    options = {"mesh": box_mesh(4), "source": "west", "sensors": scattered(2)}
    # In the steady state, the heat of the west half leaves through the east half.
    model = HeatFinalTime(conductivity={"west": 2, "east": 5}, fixed="right", final_time=100, **options)
    x, source = model.candidates.points[:, 0], np.ones(model.space.size)
    exact = np.where(x < 0.5, 0.05 + (0.25 - x**2) / 4, (1 - x) / 10)
    np.testing.assert_allclose(model.forward(source), exact, atol=1e-10)
    # With quick conduction and no losses, it spreads over the total capacity.
    model = HeatFinalTime(conductivity=1e4, heat_capacity={"west": 1, "east": 3}, **options)
    np.testing.assert_allclose(model.forward(source), 0.5 / 2, rtol=1e-4)


@pytest.mark.parametrize(("order", "steps"), [(0, 16), (1, 8), (2, 4)])
def test_galerkin_steps_converge_to_the_default_at_twice_the_order_plus_one(order, steps):
    options = {"mesh": box_mesh(6), "source": "west", "sensors": scattered(2), "final_time": 0.2}
    default = HeatFinalTime(**options)
    source = 1 + default.space.coordinates[:, 1]
    stepped = (HeatFinalTime(time_step=0.2 / (steps * n), time_order=order, **options) for n in (1, 2, 4))
    errors = [np.abs(model.forward(source) - default.forward(source)).max() for model in stepped]
    assert rates(errors) == pytest.approx([2 * order + 1] * 2, abs=0.25)


def reading(**options):
    middle = oedkit.Sensors(points=[[0.5, 0.5]])
    model = HeatFinalTime(mesh="square", maxh=0.2, sensors=middle, **options)
    return model.forward(np.ones(model.space.size))[0]


@pytest.mark.parametrize("diffusivity", ["1", "exp(0*x)", "cos(0*x)", "cosh(0)", "2*x**0 - exp(0/y)"])
def test_functions_of_zero_are_kept(diffusivity):
    assert reading(diffusivity=diffusivity, fixed="left") == pytest.approx(0.3441, abs=1e-4)


def test_convective_boundaries_that_overlap_add_with_a_notice():
    with pytest.warns(oedkit.Notice, match="'exterior' and 'top' overlap.*add there, to 6"):
        added = reading(convective={"exterior": 5, "top": 1})
    assert added == pytest.approx(reading(convective={"left": 5, "right": 5, "bottom": 5, "top": 6}))


@pytest.mark.parametrize(
    ("ambient", "outside"), [({}, 20), ({"ambient": 5}, 5), ({"ambient": {"loss": 8}}, 8)], ids=str
)
@pytest.mark.parametrize("time_step", [None, 0.01])
def test_a_loss_draws_the_temperature_to_its_balance_with_the_source(ambient, outside, time_step):
    times, options = np.array([0.1, 0.5]), {"mesh": box_mesh(2), "sensors": scattered(2, 1), **ambient}
    model = HeatTimeSeries(
        times=times, time_step=time_step, heat_capacity=2, loss=3, initial_temperature=20, **options
    )
    balance = outside + 6 / 3
    exact = balance + (20 - balance) * np.exp(-3 / 2 * times)
    np.testing.assert_allclose(model.offset + model.forward(np.full(model.space.size, 6)), exact, rtol=1e-9)


def test_a_loss_in_one_region_makes_it_a_fin():
    options = {"mesh": box_mesh(8), "source": "west", "sensors": scattered(2), "final_time": 100}
    model = HeatFinalTime(loss={"west": 0, "east": 4}, **options)
    x = model.candidates.points[:, 0]
    fin = np.cosh(2 * (1 - np.maximum(x, 0.5))) / (4 * np.sinh(1))
    exact = fin + np.maximum(0.25 - x**2, 0) / 2
    np.testing.assert_allclose(model.forward(np.ones(model.space.size)), exact, rtol=1e-3)


@pytest.mark.parametrize("loss", [-1, "x - 0.5", {"domain": -1}], ids=str)
def test_a_negative_loss_is_refused(loss):
    with pytest.raises(oedkit.InputError, match=r"loss.*at least 0"):
        reading(loss=loss)


def slab(depth, time, thickness, conductivity, heat_capacity):
    """The rise under a unit flux from time 0 on, in a slab with an insulated back."""
    fourier = np.maximum(time, 0) * conductivity / heat_capacity / thickness**2
    x, n = depth / thickness, np.pi * np.arange(1, 200)[:, None, None]
    decaying = (2 * np.cos(n * x) * np.exp(-(n**2) * fourier) / n**2).sum(0)
    return (time > 0) * thickness / conductivity * (fourier + 1 / 3 - x + x**2 / 2 - decaying)


@pytest.mark.parametrize("time_step", [None, 1.0])
def test_the_wall_follows_a_flux_that_varies_in_time(time_step):
    model = oedkit.load_study("wall-flux").model
    model = attrs.evolve(model, convective=None, order=3, time_step=time_step)
    fluxes = 1e4 * np.array([1, 3, 0, -2, 4, 4, 1, 0, 2, 5])
    depths, times = model.candidates.points[:, 1:], np.array(model.times)
    steps = np.array([slab(depths, times - start, 0.02, 15, 3.9e6) for start in model.intervals])
    exact = -np.tensordot(fluxes, np.diff(steps, axis=0), 1).ravel()
    assert exact.max() > 20
    np.testing.assert_allclose(model.forward(fluxes.repeat(model.space.base.size)), exact, atol=0.02)


def test_a_point_source_that_is_switched_off_again():
    """In the plane, a unit source gives E₁(r² / 4t) / 4π."""
    sites = oedkit.Sensors(points=[[0.6, 0.5], [0.5, 0.35]])
    options = {"source_points": [[0.5, 0.5]], "intervals": [0, 0.004], "times": [0.004, 0.008]}
    model = HeatTimeSeries(mesh=box_mesh(16), order=4, sensors=sites, **options)
    on = exp1(np.array([[0.1], [0.15]]) ** 2 / (4 * np.array(model.times))) / (4 * np.pi)
    np.testing.assert_allclose(model.forward([1.0]), np.diff(on, prepend=0).ravel(), rtol=2e-3)
