"""Bugs in priors."""

import numpy as np
from oedkit_priors import Dense
from support import normal, walk
from testing.gallery.planting import pair, plant, variant

import oedkit


def long_walk(bug):
    return walk(2001, trace=lambda self, gram=None: oedkit.Estimate(2001 * 1001 * (1 + bug / 10), 0))


def long_reversed(bug):
    return walk(2001, variance=lambda self: oedkit.Estimate(np.arange(1.0, 2002)[:: -1 if bug else 1], 0))


def uneven(bug):
    return walk(variance=lambda self: oedkit.Estimate(np.array([1, 2, -3.0 if bug else 3.0]), np.zeros(3)))


def nugget(bug):
    L = np.column_stack([np.ones(3), 0.5 * np.eye(3)])
    maps = {"apply_factor": lambda self, x: L @ x, "apply_factor_transpose": lambda self, x: L.T @ x}
    return walk(latent_size=4, independent_variance=np.full(3, 0.5 if bug else 0.25), **maps)


def learnt(bug, history=None):
    history = normal(12, 3) if history is None else history
    return walk(history=history, learnt_from=lambda self, rows: self if bug else learnt(bug, history[rows]))


def diagonal_trace(bug):
    def trace(self, gram=None):
        own = gram.multiply(np.eye(3)) if bug and gram is not None else gram
        return oedkit.Prior.trace(self, own)

    return walk(trace=trace)


pair(
    "asymmetric",
    variant(Dense, apply_factor=lambda self, x: 2 * Dense.apply_factor(self, x)),
    Dense,
    "symmetry",
    "symmetric",
)
pair(
    "indefinite",
    variant(Dense, apply_factor=lambda self, x: -Dense.apply_factor(self, x)),
    Dense,
    "positivity",
    "indefinite",
)
pair(
    "trace",
    variant(Dense, trace=lambda self, gram=None: oedkit.Estimate(self.variance().value.sum(), 0)),
    Dense,
    "trace",
    "tr\\(M",
)
plant("large trace", long_walk, "trace", "tr\\(M")
plant("negative variance", uneven, "positivity", "a variance is negative")
plant("no mean", lambda bug: walk(mean_vector=np.array([0, 0, np.nan if bug else 0])), "positivity", "mean")
plant("deviation for variance", nugget, "structure", "independent_variance")
plant("learns from all rows", learnt, "structure", "would not hold them out")
plant("diagonal of G", diagonal_trace, "trace", "for a G of its own")
plant("large variance", long_reversed, "trace", "variance")
