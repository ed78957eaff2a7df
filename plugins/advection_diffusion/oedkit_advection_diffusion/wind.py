"""The benchmark's wind."""

from typing import Any

import ngsolve
from ngsolve import InnerProduct, div, dx, grad

from oedkit import InputError, fem

_STAGES = (0, 0.25, 0.5, 1)  # Shares of the Reynolds number. Each flow is the first guess of the next.
_ROUGH, _TOLERANCE = 1e-2, 1e-10  # The residual of a flow that is only such a guess, and of the last.
_MOST_STEPS = 25  # Newton's method takes a handful where it converges at all.
_PENALTY = 1e-8  # Of p q, which fixes the pressure's constant and hardly moves the flow.


def cavity_flow(mesh: fem.Mesh, reynolds: float) -> Any:
    """Steady Navier-Stokes flow with velocity (0, 1) on "left", (0, −1) on "right" and none on other walls.

    The viscosity is 1 / `reynolds`, whatever the domain's size.
    Taylor-Hood elements, and Newton's method from the Stokes flow through rising Reynolds numbers.
    """
    if mesh.dimension != 2:
        raise InputError('the wind "navier-stokes" needs a 2D mesh; give a formula for each axis')
    flow, inertia = _moving_walls(mesh), ngsolve.Parameter(0)
    (u, p), (v, q) = flow.space.TnT()
    form = ngsolve.BilinearForm(flow.space)
    momentum = InnerProduct(grad(u), grad(v)) + inertia * (grad(u) * u) * v
    form += (momentum - div(u) * q - div(v) * p - _PENALTY * p * q) * dx
    for share in _STAGES:
        inertia.Set(share * reynolds)
        if not _converges(form, flow, _TOLERANCE if share == 1 else _ROUGH):
            raise InputError(
                f"the wind did not converge at reynolds = {reynolds:g}; lower it or refine the mesh"
            )
    return flow.components[0]


def _moving_walls(mesh: fem.Mesh) -> Any:
    """A velocity and a pressure that are zero, but for the velocity of the two walls."""
    left, right, walls = (mesh.boundary(name) for name in ("left", "right", "exterior"))
    velocities = ngsolve.VectorH1(mesh.ngsolve, order=2, dirichlet=walls)
    flow = ngsolve.GridFunction(velocities * ngsolve.H1(mesh.ngsolve, order=1))
    velocity, wall = flow.components[0], ngsolve.GridFunction(velocities)
    for side, speed in ((left, 1), (right, -1)):
        wall.Set((0, speed), definedon=side)
        velocity.vec.data += wall.vec
    # The corners stand still. Otherwise their cells would pump air through the other walls.
    ngsolve.Projector(~velocities.GetDofs(walls - left - right), True).Project(velocity.vec)
    return flow


def _converges(form: Any, flow: Any, tolerance: float) -> bool:
    """Improve the flow by Newton's method, and say whether its residual fell below the tolerance."""
    free, residual = flow.space.FreeDofs(), flow.vec.CreateVector()
    for _ in range(_MOST_STEPS):
        form.Apply(flow.vec, residual)
        ngsolve.Projector(free, True).Project(residual)
        if residual.Norm() < tolerance:
            return True
        form.AssembleLinearization(flow.vec)
        flow.vec.data -= form.mat.Inverse(free, inverse="umfpack") * residual
    return False
