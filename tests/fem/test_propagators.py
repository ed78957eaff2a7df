import numpy as np
import pytest
from ngsolve import dx, grad
from scipy import linalg, sparse
from support import box_mesh, normal

from oedkit import InputError, fem

SPACE = fem.Space(box_mesh(5), 2)
LOAD, PROBE = normal(SPACE.size, 2), sparse.eye_array(SPACE.size)


def mass(u, v):
    return u * v * dx


def stiffness(u, v):
    return grad(u) * grad(v) * dx


def states(propagator):
    propagator.prepare()
    return propagator.forward(LOAD, PROBE)


@pytest.mark.parametrize("initial", [False, True])
@pytest.mark.parametrize("times", [[1.0], [1e-4], [50.0], [0.001, 0.03, 1.0]])
def test_the_series_meets_the_eigendecomposition(times, initial):
    rates, modes = linalg.eigh(SPACE.matrix(stiffness).toarray(), SPACE.mass.toarray())
    rates[0] = 1e-300
    propagator = fem.Diffusion(SPACE, mass, stiffness, times, initial=initial)
    found = states(propagator)
    for i, time in enumerate(times):
        response = np.exp(-rates * time) if initial else -np.expm1(-rates * time) / rates
        expected = modes * response @ modes.T @ LOAD
        np.testing.assert_allclose(found[:, i], expected, atol=1e-9 * np.abs(expected).max())
    data = normal(*found.shape)
    assert np.vdot(found, data) == pytest.approx(np.vdot(LOAD, propagator.transpose(data, PROBE)), rel=1e-11)


@pytest.mark.parametrize("order", [0, 1, 2, 3])
def test_steps_are_those_of_the_coupled_discontinuous_galerkin_system(order):
    def operator(u, v):
        return stiffness(u, v) + 3 * grad(u)[0] * v * dx

    # In the basis t^j on a step: ∫ u̇ v + ∫ A u v + (the jump in u) v(0) = ∫ f v.
    M, K, step, (i, j) = (
        SPACE.mass.toarray(),
        SPACE.matrix(operator).toarray(),
        0.05,
        np.indices((order + 1,) * 2),
    )
    system = np.kron(j / np.maximum(i + j, 1) + (i + j == 0), M) + step * np.kron(1 / (i + j + 1), K)
    state = np.zeros_like(LOAD)
    for _ in range(3):
        load = np.vstack([step * LOAD / (k + 1) + (k == 0) * M @ state for k in range(order + 1)])
        state = np.linalg.solve(system, load).reshape(order + 1, *LOAD.shape).sum(0)
    found = states(fem.TimeSteps(SPACE, mass, operator, [3 * step], step, order=order))
    np.testing.assert_allclose(found[:, 0], state, atol=1e-9 * np.abs(state).max())


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: fem.Diffusion(SPACE, mass, lambda u, v: grad(u)[0] * v * dx, [1]), "symmetric"),
        (lambda: fem.Diffusion(SPACE, mass, lambda u, v: stiffness(u, v) - 3 * u * v * dx, [1]), "growing"),
        (lambda: fem.Diffusion(SPACE, mass, stiffness, [2, 1]), "ascending"),
        (lambda: fem.TimeSteps(SPACE, mass, stiffness, [1], 0.3), "multiple"),
        (lambda: fem.TimeSteps(SPACE, mass, stiffness, [1], 1e-9), "time_steps"),
        (lambda: fem.Steady(SPACE, stiffness), "singular"),
        (lambda: fem.Steady(SPACE, stiffness, fixed="lefft"), "Did you mean 'left'"),
    ],
)
def test_what_a_propagator_cannot_do_is_refused(build, message):
    with pytest.raises(InputError, match=message):
        states(build())
