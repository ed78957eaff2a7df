import os

import attrs
import ngsolve as ng
import numpy as np
import pytest
from ngsolve import dx, grad
from oedkit_heat_final_time import HeatFinalTime
from oedkit_priors import Dense
from support import box_mesh, cli, normal, scattered

import oedkit
from oedkit import fem
from oedkit.registry import installed
from oedkit.testing import ContractError, checks_for, convergence, parametrize_checks


@parametrize_checks()
def test_everything_installed(check):
    check()


def test_instances_are_checked_as_they_are():
    model = oedkit.MatrixModel(forward=normal(4, 3))
    prior = Dense(model.space, covariance=np.eye(3))
    for check in checks_for(model, prior, oedkit.RandomizedFactorizer()):
        check(2)
    wrong = oedkit.FunctionModel(np.cumsum, np.cumsum, (5, 5))
    right = oedkit.FunctionModel(np.negative, np.negative, (5, 5))
    first, second = (check for check in checks_for(wrong, right) if check.id.endswith("adjoint"))
    second(2)
    with pytest.raises(ContractError, match="does not fit"):
        first(2)
    with pytest.raises(oedkit.InputError, match="3 is no model"):
        checks_for(3)


def test_a_subclass_is_checked_beside_its_parent():
    class Negated(oedkit.MatrixModel):
        def apply_transpose(self, data):
            return -super().apply_transpose(data)

    with pytest.raises(ContractError, match="wrong sign"):
        [check(2) for check in checks_for(Negated, oedkit.MatrixModel)]


@attrs.frozen
class Plane(fem.FEMModel):
    drawn_unknowns = ("boundaries",)

    def equation(self):
        wind = ng.CF((1, 0))
        return fem.Steady(
            self.state, lambda u, v: (grad(u) * grad(v) + wind * grad(u) * v) * dx, fixed="right"
        )


def test_a_model_says_what_may_be_drawn_and_a_failure_says_how():
    with pytest.raises(Exception, match=r"`drawn_dimensions = \(2,\)`, `drawn_boundaries`"):
        checks_for(Plane)[0]()
    checks_for(type("Flat", (Plane,), {"drawn_dimensions": (2,), "drawn_boundaries": ("top",)}))[0]()


def rod(**options):
    return HeatFinalTime(mesh=box_mesh(3), sensors=scattered(2, 30), final_time=0.2, **options)


RISE = "cos(pi*x) * (1 - exp(-pi**2 * t)) / pi**2"


@pytest.mark.parametrize("order", [1, 2])
def test_convergence_shows_the_order_of_the_elements_and_a_wrong_equation(order):
    found = convergence(rod(order=order), "cos(pi*x)", RISE)
    assert found.order == pytest.approx(order + 1, abs=0.4) and "order" in str(found)
    assert convergence(rod(order=order), "cos(pi*x)").order == pytest.approx(order + 1, abs=0.6)
    assert abs(convergence(rod(order=order, diffusivity=1.5), "cos(pi*x)", RISE).order) < 0.3


def test_convergence_in_the_time_step():
    model = rod(order=4, time_step=0.02, time_order=0)
    assert convergence(model, "cos(pi*x)", RISE, refine="step").order == pytest.approx(1, abs=0.1)


QUICK = ("cantilever", "groundwater", "office", "stations", "wall-flux")


@pytest.mark.parametrize("example", [entry.name for entry in installed().entries if entry.kind == "example"])
def test_the_command_checks_an_example(example):
    if example not in QUICK and os.environ.get("OEDKIT_TEST_PROFILE") != "deep":
        pytest.skip("it takes up to minutes: set OEDKIT_TEST_PROFILE=deep")
    done = cli("check", example, "--examples", 15)
    assert done.exit_code == 0 and f"ok    study-{example}-" in done.output, done.output


def test_the_command_fails_a_study_that_is_too_coarse(study):
    assert "times the noise" in cli("check", study).output
    study.write_text(study.read_text().replace("std = 0.05", "std = 1e-8"))
    done = cli("check", study.parent)
    assert done.exit_code == 1 and "too coarse. Refine" in done.output


def test_a_study_that_is_too_coarse_has_its_worst_sensor_named():
    model = {"name": "heat_steady", "mesh": "square", "maxh": 0.2, "fixed": "exterior"}
    study = {
        "model": model | {"source_points": [[0.5, 0.5]]},
        "sensors": {"points": [[0.15, 0.2], [0.505, 0.5], [0.8, 0.9]]},
        "prior": {"name": "independent", "mean": 1.0, "std": 0.1},
        "noise": {"std": 1e-3},
        "design": {"budgets": 1},
    }
    with pytest.raises(ContractError, match=r"times for sensor 1 \(temperature at 0.505, 0.5\)"):
        checks_for(oedkit.load_study(study))[-1]()


def test_a_local_measure_is_not_taken_for_a_misspelt_name():
    from oedkit_helmholtz import Helmholtz

    model = Helmholtz(mesh=box_mesh(4), frequencies=[1.0], sensors=scattered(2, 3))
    [check] = [check for check in checks_for(model) if check.id.endswith("signal")]
    assert check() is None


class Reaction(fem.NonlinearTransientModel):
    drawn_dimensions = (1,)

    def residual(self, u, s, v):
        return (ng.grad(u) * ng.grad(v) + (u * u - s) * v) * ng.dx


def test_the_kit_draws_the_times_of_a_nonlinear_model_and_asks_for_what_it_cannot_draw():
    @attrs.frozen(kw_only=True)
    class WithRate(Reaction):
        rate: float = oedkit.option(doc="It has no default.")

    checks_for(Reaction)[0](examples=2)
    with pytest.raises(ContractError, match=r"'rate'.*draw_options"):
        checks_for(WithRate)[0](examples=2)


def test_a_model_passes_whose_far_sensors_read_only_round_off():
    spectrum = np.fft.rfft(np.exp(-(np.arange(64.0) ** 2) / 4), 128)
    near = np.arange(64) < 2

    def blur(values, transfer):
        return np.fft.irfft(np.fft.rfft(values, 128) * transfer)[:64]

    maps = (lambda s: blur(near * s, spectrum)), (lambda g: near * blur(g, spectrum.conj()))
    for check in checks_for(oedkit.FunctionModel(*maps, (64, 64))):
        assert check() is None
