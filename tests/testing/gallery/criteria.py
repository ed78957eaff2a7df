"""Bugs in criteria."""

from functools import partial

import numpy as np
from testing.gallery.planting import plant, variant

import oedkit
from oedkit.registry import installed


def with_moves(**faults):
    """The criterion A, whose expansions with the bug pass their methods through these functions."""

    def make(bug):
        class Problem(oedkit.TraceProblem):
            def at(self, sensors, weights=None):
                here = super().at(sensors, weights)
                for name, fault in faults.items() if bug else ():
                    setattr(here, name, partial(fault, getattr(here, name)))
                return here

        def problem(self, reduction):
            return Problem(reduction.R, np.eye(len(reduction.R)), **reduction.shared)

        return variant(oedkit.Criterion, problem=problem)

    return make


def doubled(sound, among):
    return 2 * sound(among)


def traced(sign):
    return variant(oedkit.CovarianceCriterion, monotone=True, measure=lambda self, C: sign * np.trace(C))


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


def plain(**faults):
    """A problem with values alone, which with the bug has these members."""

    def make(bug):
        def problem(self, reduction):
            inner = installed().get("criterion", "A")().problem(reduction)
            members = {"inner": inner, "value": lambda self, sensors: inner.value(sensors)}
            own = variant(oedkit.DesignProblem, **members | (faults if bug else {}))
            return own(inner.size, constraints=inner.constraints)

        return variant(oedkit.Criterion, problem=problem)

    return make


def remembered(self, sensors):
    chosen = list(sensors)
    return vars(self).setdefault(f"{len(chosen)} {sum(chosen)}", self.inner.value(chosen))


def declaring(measure, **abilities):
    return lambda bug: variant(
        oedkit.CovarianceCriterion, measure=measure, __oedkit_abilities__=abilities if bug else {}
    )


first_ones = with_moves(gradient=lambda sound, among: sound(np.arange(len(among))))
in_order = with_moves(hessian=lambda sound, among: sound(np.sort(among)))
too_low = with_moves(values_after=lambda sound, *move: 0.99 * sound(*move))
too_high = plain(bound_within=lambda self, on, free, count: self.value([*on, *free[:count]]))
plant("gradient", with_moves(gradient=doubled), "derivatives", "gradient does not match")
plant("hessian", with_moves(hessian=doubled), "derivatives", "Hessian does not match")
plant("gains", with_moves(gains=doubled), "monotonicity", "not the fall")
plant("not monotone", lambda bug: traced(-1 if bug else 1), "monotonicity", "not `monotone`")
plant("concave", lambda bug: curved(bug, -1), "derivatives", "not convex")
plant("rising", lambda bug: curved(bug, 1), "derivatives", "makes the criterion worse")
plant("gradient of the first", first_ones, "derivatives", "gradient of some candidates")
plant("sorted Hessian", in_order, "derivatives", "Hessian of some candidates")
plant("swaps", too_low, "shortcuts", "`values_after` does not match")
plant("colliding keys", plain(value=remembered), "shortcuts", "on earlier calls")
plant(
    "sorted values",
    plain(values=lambda self, each: np.sort(self.inner.values(each))),
    "shortcuts",
    "`values`",
)
plant("a design as a bound", too_high, "bounds", "`bound_within` is no bound")
plant("submodular", plain(__oedkit_abilities__={"submodular": True}), "monotonicity", "not `submodular`")
plant("degree", declaring(lambda self, C: (C**2).sum(), degree=1), "declarations", "`degree` of 1")
plant("meaning", declaring(lambda self, C: np.trace(C) ** 0.5, meaning="variance"), "declarations", "meaning")
