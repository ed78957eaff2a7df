"""Bugs in models."""

from functools import cached_property

import attrs
import ngsolve as ng
import numpy as np
from oedkit_priors import Independent
from support import normal
from testing.gallery.planting import pair, plant, variant

import oedkit
from oedkit import fem


@attrs.frozen
class Right(oedkit.Adjoint):
    size: int
    candidates = oedkit.Candidates(3)

    @property
    def space(self):
        return oedkit.ParameterSpace(self.size, mass=np.diag(np.arange(2.0, self.size + 2)))

    def apply(self, parameters):
        return normal(3, self.size) @ parameters

    def apply_adjoint(self, data):
        return self.space.solve_mass(normal(3, self.size).T @ data)

    @classmethod
    def draw_options(cls, draw):
        return {"size": draw.integer(2, 9)}


def wrong_adjoint(change):
    return variant(Right, apply_adjoint=lambda self, data: change(self, Right.apply_adjoint(self, data)))


def in_two_units(bug, axis):
    units = np.expand_dims(np.repeat([1e7, 1e-5], 3), 1 - axis)
    F, G = normal(6, 6) * units, normal(6, 6) * units * np.where(bug & (units < 1), -1, 1)
    return oedkit.FunctionModel(lambda s: F @ s, lambda g: G.T @ g, F.shape)


def heated(bug):
    @attrs.frozen
    class Heated(fem.NonlinearFEMModel):
        def residual(self, u, s, v):
            return ng.exp(s) * ng.grad(u) * ng.grad(v) * ng.dx - v * self.inlet()

    Heated.inlet = (lambda self: ng.ds("rigth")) if bug else (lambda self: ng.ds("right"))
    return Heated(mesh="square", maxh=0.6, order=1, fixed="left", sensors=oedkit.Sensors(spacing=0.4))


@attrs.frozen
class Exponential(oedkit.NonlinearModel):
    fault: str = ""
    space, candidates = oedkit.ParameterSpace(3), oedkit.Candidates(3)
    kept = cached_property(lambda self: {"matrix": np.zeros((3, 3))})

    def evaluate(self, s):
        return np.exp(s) * [1, 1, 1e-7] * (2 if self.fault == "moved" else 1)

    def linearized(self, s):
        matrix = self.kept["matrix"] if self.fault == "overwritten" else np.zeros((3, 3))
        matrix[:] = np.diag(np.exp(s) * [1, 1, -1e-7 if self.fault == "weak" else 1e-7])
        found = oedkit.FunctionModel(lambda v: matrix @ v, lambda g: matrix.T @ g, (3, 3))
        return self.kept.setdefault("first", found) if self.fault == "kept" else found

    def pinned(self):
        return Exponential("moved") if self.fault == "pinned" else self


def strain(bug):
    stress, warming = np.array([1e8, 1e8, 0]), np.array([0, 100.0, 100])
    return oedkit.NonlinearFunctionModel(
        lambda s: stress / s[0] + s[1] * warming,
        lambda s: np.column_stack([-stress / s[0] ** 2, -warming if bug else warming]),
        (3, 2),
    )


def table(bug):
    def root(s):
        if s[0] < 200:
            raise oedkit.ConvergenceError("below the table")
        return np.sqrt(s - 200)

    return oedkit.NonlinearFunctionModel(root, lambda s: np.diag((1 if bug else 0.5) / root(s)), (1, 1))


STEEL = Independent(oedkit.ParameterSpace(2), mean=[2e11, 1.2e-5], std=[2e10, 2e-6])


def misnamed(cooled):
    @attrs.frozen
    class Cooled(fem.FEMModel):
        def equation(self):
            return fem.Steady(self.state, lambda u, v: u * v * ng.dx + u * v * self.cooled())

    Cooled.cooled = cooled
    return Cooled(mesh="square", maxh=0.6, order=1, sensors=oedkit.Sensors(spacing=0.4))


def moved_offset(bug):
    pinned = lambda self: variant(Right, offset=np.array([0, 1, 2.0 + bug]))(self.size)  # noqa: E731
    return variant(Right, offset=np.array([0, 1, 2.0]), pinned=pinned)


def in_batches(bug):
    def apply(self, s):
        starts = range(0, s.shape[1] - 7 * (bug and s.shape[1] > 8), 8)
        done = np.hstack([Right.apply(self, s[:, start : start + 8]) for start in starts])
        return np.pad(done, ((0, 0), (0, s.shape[1] - done.shape[1])))

    return variant(Right, apply=apply)


def rows_in_batches(bug):
    F = normal(13, 4)

    def rows(self, sensors):
        done = np.arange(len(sensors)) < (max(len(sensors) // 8, 1) * 8 if bug else np.inf)
        return F[sensors].T * done

    maps = {"apply": lambda self, s: F @ s, "apply_transpose": lambda self, g: F.T @ g}
    sizes = {"space": oedkit.ParameterSpace(4), "candidates": oedkit.Candidates(13)}
    return variant(oedkit.ForwardModel, **maps, **sizes, apply_sensor_rows=rows)()


def knotted(bug):
    """A table of a material, with knots at round numbers. The bug takes the slope of the next piece."""
    knots = np.linspace(-4, 4, 81)
    values, slopes = np.exp(knots / 2), np.diff(np.exp(knots / 2)) / np.diff(knots)
    return oedkit.NonlinearFunctionModel(
        lambda s: np.interp(s, knots, values),
        lambda s: np.diag(slopes[np.searchsorted(knots, s) - 1 + bug]),
        (30, 30),
    )


def saturating(bug):
    G = 2 * np.exp(-np.abs(np.arange(0, 40, 3)[:, None] - np.arange(40)) / 6.5)
    return oedkit.NonlinearFunctionModel(
        lambda s: np.tanh(G @ s), lambda s: G / np.cosh(G @ s)[:, None] ** (2 - bug), G.shape
    )


def warm(bug):
    last = [0.0]

    def apply(self, s):
        start, last[0] = bug * last[0], s.mean()
        return Right.apply(self, s + start / 100)

    return variant(Right, apply=apply)


def with_apply(change):
    return lambda bug: variant(Right, apply=lambda self, s: change(Right.apply(self, s))) if bug else Right


def squares(bug):
    """Flat at the prior's mean, and out of its range in some of the prior's draws."""

    def readings(s):
        if np.abs(s).max() > 1:
            raise oedkit.ConvergenceError("out of range")
        return s**3 + s * np.abs(s)

    def slopes(s):
        return np.diag(3 * s**2 + 2 * (s if bug else np.abs(s)) + 0 * readings(s))

    return oedkit.NonlinearFunctionModel(readings, slopes, (4, 4))


pair(
    "forgotten mass",
    wrong_adjoint(lambda self, s: self.space.mass @ s),
    Right,
    "adjoint",
    "lacks a solve with the mass",
)
pair("mass twice", wrong_adjoint(lambda self, s: self.space.solve_mass(s)), Right, "adjoint", "too many")
pair("sign", wrong_adjoint(lambda self, s: -s), Right, "adjoint", "wrong sign")
pair("scaled by 1e-6", wrong_adjoint(lambda self, s: (1 + 1e-6) * s), Right, "adjoint", r"factor 1\.000001")
pair("off by 1e-6", wrong_adjoint(lambda self, s: s + 1e-6 * s[::-1]), Right, "adjoint", "nearly right")
pair(
    "affine", variant(Right, apply=lambda self, s: Right.apply(self, s) + 1), Right, "linearity", "not linear"
)
pair(
    "mixes columns",
    variant(Right, apply=lambda self, s: Right.apply(self, s)[:, ::-1]),
    Right,
    "columns",
    "block",
)
pair(
    "untestable",
    variant(Right, draw_options=classmethod(oedkit.ForwardModel.draw_options.__func__)),
    Right,
    "adjoint",
    "nothing to test",
)
plant("weak rows", lambda bug: in_two_units(bug, 0), "adjoint", "rows of small size")
plant("weak columns", lambda bug: in_two_units(bug, 1), "adjoint", "columns of small size")
plant("offset", lambda bug: variant(Right, offset=np.ones((3, 1) if bug else 3)), "offset", "would drop it")
plant(
    "own rows",
    lambda bug: variant(Right, apply_sensor_rows=lambda self, i: normal(3, self.size)[i].T * (1 + bug)),
    "transpose",
    "sensor_rows differs",
)
plant("blind", heated, "signal", "no reading changes.*'rigth'")
for fault, contract, message in [
    ("kept", "taylor", "stale"),
    ("overwritten", "taylor", "stale"),
    ("weak", "taylor", "column 2"),
    ("pinned", "pinned_readings", "reads otherwise"),
]:
    plant(f"nonlinear, {fault}", lambda bug, fault=fault: Exponential(fault * bug), contract, message)
plant("a column's sign", strain, "taylor", "column 1", STEEL)
plant("far from 1", table, "taylor", "column 0", Independent(oedkit.ParameterSpace(1), mean=300.0, std=20.0))
plant(
    "lost term",
    lambda bug: misnamed((lambda self: ng.ds("lfet")) if bug else lambda self: ng.ds("le.t")),
    "signal",
    "a term of the equation is lost.*'lfet'",
)
plant("pinned offset", moved_offset, "offset", "another offset")
plant("last batch", in_batches, "wide_blocks", "a block of 37 columns")
plant("warm start", warm, "repeatability", "two results for one input")
plant("saturates", with_apply(lambda data: data.clip(-200, 200)), "linearity", "does it clip")
plant("single precision", with_apply(np.float32), "adjoint", "single precision")
plant("sign of a magnitude", squares, "taylor", "column", Independent(oedkit.ParameterSpace(4)))
plant(
    "one of two names",
    lambda bug: misnamed((lambda self: ng.ds("top|rigth")) if bug else lambda self: ng.ds("top|right")),
    "signal",
    "is lost.*'rigth'",
)
plant("last batch of rows", rows_in_batches, "transpose", "for 13 sensors at once")
plant("next piece", knotted, "taylor", "column", Independent(oedkit.ParameterSpace(30), std=0.5))
plant("saturated", saturating, "taylor", "column")
