import numpy as np
import pytest
from oedkit_helmholtz import Helmholtz
from support import box_mesh, rates, scattered

import oedkit


@pytest.mark.parametrize(("dimension", "order"), [(2, 1), (2, 2), (3, 2)])
def test_a_duct_with_an_open_end_converges_at_the_order_plus_one(dimension, order):
    # For s = 1, with a hard wall at x = 0 and u′ = iku at x = 1: u = (e^(ik) cos(kx) − 1) / k².
    k, errors = np.array([4.0, 7.0]) / 2, []
    for cells in (6, 12):
        options = {"mesh": box_mesh(cells, dimension), "order": order, "sensors": scattered(dimension, 300)}
        model = Helmholtz(frequencies=[4, 7], wave_speed={"west": 2, "east": 2}, absorbing="right", **options)
        exact = (np.exp(1j * k) * np.cos(k * model.candidates.points[:, :1]) - 1) / k**2
        errors.append(np.linalg.norm(model.forward(np.ones(model.space.size)) - exact.view(float).ravel()))
    assert model.readings == ["w4_re", "w4_im", "w7_re", "w7_im"]
    assert rates(errors) == pytest.approx(order + 1, abs=0.4)


def test_the_benchmark():
    results = oedkit.run("helmholtz")
    assert results.record["problem"]["candidates"] == 328
    assert results.prior_value == pytest.approx(2.784, rel=1e-3)
    for budget, bound, greedy, best_known in ((8, 0.403, 0.471, 0.454), (24, 0.2972, 0.3062, 0.3021)):
        assert (results.bound(budget), results.best(budget, "greedy").value) == pytest.approx(
            (bound, greedy), rel=2e-3
        )
        assert results.best(budget, "auto").value <= 1.01 * best_known
