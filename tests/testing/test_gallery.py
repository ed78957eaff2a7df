"""Planted bugs, each beside its sound twin. Every contract catches at least one, and no twin fails."""

from functools import cached_property

import attrs
import ngsolve as ng
import numpy as np
import pytest
from oedkit_priors import Dense, Independent
from support import normal, walk

import oedkit
from oedkit import fem
from oedkit.testing import ContractError, checks_for
from oedkit.testing.contracts import CONTRACTS

pytestmark = pytest.mark.filterwarnings("ignore::oedkit.Notice")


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


def variant(base, **methods):
    return type("Broken", (base,), methods)


def wrong_adjoint(change):
    return variant(Right, apply_adjoint=lambda self, data: change(self, Right.apply_adjoint(self, data)))


def overconfident(self, model, prior, rng):
    found = oedkit.RandomizedFactorizer(tolerance=0.1).factorize(model, prior, rng)
    return attrs.evolve(found, row_errors=found.row_errors / 100)


def boastful(self, problem, budget, rng):
    sensors = problem.constraints.feasible(budget)
    return problem.design(sensors, problem.value(sensors))


BROKEN = {
    "forgotten mass": (
        wrong_adjoint(lambda self, s: self.space.mass @ s),
        "adjoint",
        "lacks a solve with the mass",
    ),
    "mass twice": (wrong_adjoint(lambda self, s: self.space.solve_mass(s)), "adjoint", "too many"),
    "sign": (wrong_adjoint(lambda self, s: -s), "adjoint", "wrong sign"),
    "scaled by 1e-6": (wrong_adjoint(lambda self, s: (1 + 1e-6) * s), "adjoint", r"factor 1\.000001"),
    "off by 1e-6": (wrong_adjoint(lambda self, s: s + 1e-6 * s[::-1]), "adjoint", "nearly right"),
    "affine": (variant(Right, apply=lambda self, s: Right.apply(self, s) + 1), "linearity", "not linear"),
    "mixes columns": (
        variant(Right, apply=lambda self, s: Right.apply(self, s)[:, ::-1]),
        "columns",
        "block",
    ),
    "untestable": (
        variant(Right, draw_options=classmethod(oedkit.ForwardModel.draw_options.__func__)),
        "adjoint",
        "nothing to test",
    ),
    "asymmetric": (
        variant(Dense, apply_factor=lambda self, x: 2 * Dense.apply_factor(self, x)),
        "symmetry",
        "symmetric",
    ),
    "indefinite": (
        variant(Dense, apply_factor=lambda self, x: -Dense.apply_factor(self, x)),
        "positivity",
        "indefinite",
    ),
    "trace": (
        variant(Dense, trace=lambda self: oedkit.Estimate(self.variance().value.sum(), 0)),
        "trace",
        "tr\\(M",
    ),
    "error": (variant(oedkit.LowRankFactorizer, factorize=overconfident), "stated_error", "above the stated"),
    "bound": (variant(oedkit.DesignOptimizer, search=boastful), "bound", "exceeds the optimum"),
}


TWINS = {"asymmetric": Dense, "indefinite": Dense, "trace": Dense, "error": oedkit.ExactFactorizer}
TWINS |= {"bound": oedkit.Greedy}
GALLERY = {name: (bug, TWINS.get(name, Right), *rest, None) for name, (bug, *rest) in BROKEN.items()}


def plant(name, make, contract, message, prior=None):
    """`make(True)` has the bug, and `make(False)` is its twin."""
    GALLERY[name] = (make(True), make(False), contract, message, prior)


def in_two_units(bug, axis):
    units = np.expand_dims(np.repeat([1e7, 1e-5], 3), 1 - axis)
    F, G = normal(6, 6) * units, normal(6, 6) * units * np.where(bug & (units < 1), -1, 1)
    return oedkit.FunctionModel(lambda s: F @ s, lambda g: G.T @ g, F.shape)


plant("weak rows", lambda bug: in_two_units(bug, 0), "adjoint", "rows of small size")
plant("weak columns", lambda bug: in_two_units(bug, 1), "adjoint", "columns of small size")
plant("offset", lambda bug: variant(Right, offset=np.ones((3, 1) if bug else 3)), "offset", "would drop it")
plant(
    "own rows",
    lambda bug: variant(Right, apply_sensor_rows=lambda self, i: normal(3, self.size)[i].T * (1 + bug)),
    "transpose",
    "sensor_rows differs",
)


def heated(bug):
    @attrs.frozen
    class Heated(fem.NonlinearFEMModel):
        def residual(self, u, s, v):
            return ng.exp(s) * ng.grad(u) * ng.grad(v) * ng.dx - v * self.inlet()

    Heated.inlet = (lambda self: ng.ds("rigth")) if bug else (lambda self: ng.ds("right"))
    return Heated(mesh="square", maxh=0.6, order=1, fixed="left", sensors=oedkit.Sensors(spacing=0.4))


plant("blind", heated, "signal", "no reading changes.*'rigth'")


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


for fault, contract, message in [
    ("kept", "taylor", "stale"),
    ("overwritten", "taylor", "stale"),
    ("weak", "taylor", "column 2"),
    ("pinned", "pinned_readings", "reads otherwise"),
]:
    plant(f"nonlinear, {fault}", lambda bug, fault=fault: Exponential(fault * bug), contract, message)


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
plant("a column's sign", strain, "taylor", "column 1", STEEL)
plant("far from 1", table, "taylor", "column 0", Independent(oedkit.ParameterSpace(1), mean=300.0, std=20.0))


def spoiled(changes):
    """The exact factorizer, whose result with the bug gets these changes."""

    def make(bug):
        def factorize(self, model, prior, rng):
            found = oedkit.ExactFactorizer().factorize(model, prior, rng)
            return attrs.evolve(found, **changes(found)) if bug else found

        return variant(oedkit.LowRankFactorizer, factorize=factorize)

    return make


miscounting = spoiled(lambda found: {"solves": found.solves + 1})
skewed = spoiled(lambda found: {"Q": found.Q * 2, "R": found.R / 2})
one_row_off = spoiled(lambda found: {"R": found.R * np.append(1.01, np.ones(found.R.shape[1] - 1))})


def guessing(bug):
    def search(self, problem, budget, rng):
        rng = np.random.default_rng() if bug else rng
        return problem.design(
            min((rng.permutation(problem.size)[:budget] for _ in range(300)), key=problem.value)
        )

    return variant(oedkit.DesignOptimizer, search=search)


def strongest(kind):
    def search(self, problem, budget, rng):
        order = np.argsort([problem.value([i]) for i in range(problem.size)], kind="stable")
        return problem.design(order[:budget])

    return variant(oedkit.DesignOptimizer, search=search, honours=frozenset([kind] if kind else []))


def flattering(bug):
    def search(self, problem, budget, rng):
        design = problem.design(problem.constraints.feasible(budget))
        return attrs.evolve(design, value=design.value - bug)

    return variant(oedkit.DesignOptimizer, search=search)


def content(optimizer):
    def make(bug):
        def search(self, problem, budget, rng):
            design = optimizer.optimize(problem, budget)
            return problem.design(design.sensors, design.value if bug else None)

        return variant(oedkit.DesignOptimizer, search=search)

    return make


plant("greedy as a bound", content(oedkit.Greedy()), "bound", "exceeds the optimum")
plant("swaps as a bound", content(oedkit.Exchange(restarts=0)), "bound", "exceeds the optimum")
plant("solves", miscounting, "stated_error", "reports")
plant("unseeded", guessing, "repeatability", "same seed")
plant("value", flattering, "feasibility", "not that of the sensors")
for kind in sorted(oedkit.Greedy.honours):
    plant(
        f"ignores {kind}", lambda bug, kind=kind: strongest(kind * bug), "constraints", f"has '{kind}', but"
    )


def scaled(method, factor):
    class Problem(oedkit.TraceProblem):
        def at(self, sensors, weights=None):
            here = super().at(sensors, weights)
            sound = getattr(here, method)
            setattr(here, method, lambda among: factor * sound(among))
            return here

    def problem(self, reduction):
        return Problem(reduction.R, np.eye(len(reduction.R)), **reduction.shared)

    return variant(oedkit.Criterion, problem=problem)


def traced(sign):
    return variant(oedkit.CovarianceCriterion, monotone=True, measure=lambda self, C: sign * np.trace(C))


plant("gradient", lambda bug: scaled("gradient", 1 + bug), "derivatives", "gradient does not match")
plant("hessian", lambda bug: scaled("hessian", 1 + bug), "derivatives", "Hessian does not match")
plant("gains", lambda bug: scaled("gains", 1 + bug), "monotonicity", "not the fall")
plant("not monotone", lambda bug: traced(-1 if bug else 1), "monotonicity", "not `monotone`")


def curved(bug, sign):
    """A function of the sum t of the weights: e⁻ᵗ, or with the bug −t² or t²."""

    class Here(oedkit.Expansion):
        def __init__(self, problem, sensors, weights):
            super().__init__(problem, sensors)
            t = len(sensors) if weights is None else weights.sum()
            parts = sign * np.array([t * t, 2 * t, 2]) if bug else np.exp(-t) * np.array([1, -1, 1])
            self.value, self.slope, self.curvature = parts

        def gradient(self, among):
            return np.full(len(among), self.slope)

        def hessian(self, among):
            return np.full((len(among), len(among)), self.curvature)

    class Problem(oedkit.LowRankProblem):
        prior_value = 0.0 if bug else 1.0

        def at(self, sensors, weights=None):
            return Here(self, sensors, weights)

    return variant(oedkit.Criterion, problem=lambda self, reduction: Problem(reduction.R, **reduction.shared))


plant("concave", lambda bug: curved(bug, -1), "derivatives", "not convex")
plant("rising", lambda bug: curved(bug, 1), "derivatives", "makes the criterion worse")


def content_where_constrained(bug):
    def search(self, problem, budget, rng):
        sensors = problem.constraints.feasible(budget)
        return problem.design(
            sensors, problem.value(sensors) if bug and problem.constraints.coupling else None
        )

    return variant(oedkit.DesignOptimizer, search=search, honours=frozenset(["total_cost"]))


def misnamed(bug):
    @attrs.frozen
    class Cooled(fem.FEMModel):
        def equation(self):
            return fem.Steady(self.state, lambda u, v: u * v * ng.dx + u * v * self.cooled())

    Cooled.cooled = (lambda self: ng.ds("lfet")) if bug else (lambda self: ng.ds("le.t"))
    return Cooled(mesh="square", maxh=0.6, order=1, sensors=oedkit.Sensors(spacing=0.4))


def moved_offset(bug):
    pinned = lambda self: variant(Right, offset=np.array([0, 1, 2.0 + bug]))(self.size)  # noqa: E731
    return variant(Right, offset=np.array([0, 1, 2.0]), pinned=pinned)


def long_walk(bug):
    return walk(2001, trace=lambda self, gram=None: oedkit.Estimate(2001 * 1001 * (1 + 3 * bug), 0))


def uneven(bug):
    return walk(variance=lambda self: oedkit.Estimate(np.array([1, 2, -3.0 if bug else 3.0]), np.zeros(3)))


plant("bound under costs", content_where_constrained, "constraints", "exceeds the optimum")
plant("lost term", misnamed, "signal", "a term of the equation is lost.*'lfet'")
plant("pinned offset", moved_offset, "offset", "another offset")
plant("skewed basis", skewed, "stated_error", "not orthonormal")
plant("one row off", one_row_off, "stated_error", "row 0 has an error")
plant("large trace", long_walk, "trace", "tr\\(M")
plant("negative variance", uneven, "positivity", "a variance is negative")
plant("no mean", lambda bug: walk(mean_vector=np.array([0, 0, np.nan if bug else 0])), "positivity", "mean")


def the_check(subject, contract, prior):
    [check] = [check for check in checks_for(subject, prior=prior) if check.id.endswith(contract)]
    return check


@pytest.mark.parametrize("name", GALLERY)
def test_the_bug_is_caught(name):
    bug, _, contract, message, prior = GALLERY[name]
    with pytest.raises(ContractError, match=message):
        the_check(bug, contract, prior)()


@pytest.mark.parametrize("name", GALLERY)
def test_its_twin_passes(name):
    _, twin, contract, _, prior = GALLERY[name]
    the_check(twin, contract, prior)(5)
    for check in checks_for(twin, prior=prior):
        check(1)


def test_every_contract_has_its_bug():
    planted = tuple(contract for _, _, contract, _, _ in GALLERY.values())
    assert [
        each.__name__ for own in CONTRACTS.values() for each in own if not each.__name__.endswith(planted)
    ] == []
    assert len(GALLERY) >= 25
