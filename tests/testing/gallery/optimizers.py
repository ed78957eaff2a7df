"""Bugs in optimizers."""

from itertools import combinations, islice

import attrs
import numpy as np
from testing.gallery.planting import pair, plant, variant

import oedkit


def boastful(self, problem, budget, rng):
    sensors = problem.constraints.feasible(budget)
    return problem.design(sensors, problem.value(sensors))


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


def content_where_constrained(bug):
    def search(self, problem, budget, rng):
        sensors = problem.constraints.feasible(budget)
        return problem.design(
            sensors, problem.value(sensors) if bug and problem.constraints.coupling else None
        )

    return variant(oedkit.DesignOptimizer, search=search, honours=frozenset(["total_cost"]))


def bounding(claim):
    """Greedy, which with the bug claims this bound from the problem and its value."""

    def make(bug):
        def search(self, problem, budget, rng):
            design = oedkit.Greedy().optimize(problem, budget)
            return problem.design(design.sensors, claim(problem, design.value) if bug else problem.floor)

        return variant(oedkit.DesignOptimizer, search=search)

    return make


def enumerating(fault):
    def search(self, problem, budget, rng):
        designs = np.array([*islice(combinations(range(problem.size), budget), 2000)])
        values = problem.values(designs)
        best, bound = (
            designs[values.argmin()],
            values.min() if len(designs) < 2000 or fault == "cut" else None,
        )
        return (
            attrs.evolve(problem.design(best), lower_bound=bound)
            if fault == "own"
            else problem.design(best, bound)
        )

    return variant(oedkit.DesignOptimizer, search=search)


def climbing(bug):
    def search(self, problem, budget, rng):
        chosen = []
        while len(chosen) < budget:
            free = set(range(problem.size)) - {*chosen}
            chosen.append((max if bug else min)(free, key=lambda new: problem.value([*chosen, new])))
        return problem.design(chosen)

    return variant(oedkit.DesignOptimizer, search=search)


as_if_submodular = bounding(lambda problem, value: value - (problem.prior_value - value) / (np.e - 1))
as_if_monotone = bounding(lambda problem, value: problem.value(range(problem.size)))
pair("bound", variant(oedkit.DesignOptimizer, search=boastful), oedkit.Greedy, "bound", "exceeds the optimum")
plant("greedy as a bound", content(oedkit.Greedy()), "traps", "exceeds the optimum")
plant("swaps as a bound", content(oedkit.Exchange(restarts=0)), "traps", "no swap improves")
plant("unseeded", guessing, "repeatability", "same seed")
plant("value", flattering, "feasibility", "not that of the sensors")
for kind in sorted(oedkit.Greedy.honours):
    plant(
        f"ignores {kind}", lambda bug, kind=kind: strongest(kind * bug), "constraints", f"has '{kind}', but"
    )
plant("bound under costs", content_where_constrained, "constraints", "exceeds the optimum")
plant("greedy's guarantee", as_if_submodular, "traps", "for joining later")
plant("all sensors as a bound", as_if_monotone, "traps", "may raise a value")
plant("bound not widened", lambda bug: enumerating("own" * bug), "traps", "is truncated")
plant("proof after a limit", lambda bug: enumerating("cut" * bug), "large_problems", "stops early")
plant("upside down", climbing, "large_problems", "A lower value is better")
