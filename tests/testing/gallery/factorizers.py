"""Bugs in factorizers."""

import attrs
import numpy as np
from testing.gallery.planting import pair, plant, variant

import oedkit


def overconfident(self, model, prior, rng):
    found = oedkit.RandomizedFactorizer(tolerance=0.1).factorize(model, prior, rng)
    return attrs.evolve(found, row_errors=found.row_errors / 100)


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


def sketching(fault):
    kept = {}

    def factorize(self, model, prior, rng):
        rows = model.candidates.count if fault == "one row each" else model.shape[0]
        before = model.solves.total()
        B = prior.factor_transpose(
            model.transpose(np.eye(model.shape[0]) * (np.arange(model.shape[0]) < rows))
        )
        B = kept.setdefault(B.shape, B) if fault == "kept" else B
        rng = np.random.default_rng() if fault == "unseeded" else rng
        Q = np.linalg.qr(B @ rng.standard_normal((B.shape[1], min(3, *B.shape))))[0]
        errors, solves = np.linalg.norm(B - Q @ Q.T @ B, axis=0), model.solves.total() - before
        return oedkit.Factorization(Q=Q, R=Q.T @ B, row_errors=errors, converged=False, solves=solves)

    return variant(oedkit.LowRankFactorizer, factorize=factorize)


pair(
    "error",
    variant(oedkit.LowRankFactorizer, factorize=overconfident),
    oedkit.ExactFactorizer,
    "stated_error",
    "above the stated",
)
plant("solves", miscounting, "stated_error", "reports")
plant("skewed basis", skewed, "stated_error", "not orthonormal")
plant("one row off", one_row_off, "stated_error", "row 0 has an error")
for fault, message in {
    "one row each": "has an error",
    "kept": "has an error",
    "unseeded": "same seed",
}.items():
    plant(f"sketch, {fault}", lambda bug, fault=fault: sketching(fault * bug), "repeatability", message)
