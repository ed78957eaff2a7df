"""What priors promise."""

from typing import Any

import numpy as np
from scipy import sparse

from oedkit._support.arrays import squared_rows, unit_columns
from oedkit._support.options import Draw
from oedkit._support.probing import EXACT_COLUMNS
from oedkit.core.prior import Prior, past_states
from oedkit.testing.contracts.common import (
    TOLERANCE,
    WIDE,
    instance,
    require,
    require_by_column,
    require_close,
    require_repeatable,
    vectors,
)

_STANDARD_ERRORS = 6  # An estimate by probes is never this far off by chance, in any of its many entries.
_FEWEST_STATES = 8  # From fewer, a sound prior may refuse to learn.
_ENTRIES = 8  # Of a large prior's variance, at one product each.


def symmetry(subject: Any, draw: Draw) -> None:
    prior = instance(subject, draw)
    latent, block = vectors(draw, prior.latent_size), vectors(draw, prior.space.size)
    message = "L Lᵀ is not symmetric: apply_factor_transpose is not the plain transpose of apply_factor"
    require_close(prior.factor_transpose(block).T @ latent, block.T @ prior.factor(latent), message)


def positivity(subject: Any, draw: Draw) -> None:
    prior = instance(subject, draw)
    block = vectors(draw, prior.space.size)
    energies = np.linalg.eigvalsh(block.T @ prior.factor(prior.factor_transpose(block)))
    require(
        energies[0] >= -TOLERANCE * energies[-1],
        f"the covariance is indefinite: vᵀ L Lᵀ v = {energies[0]:.3g}",
    )
    require(prior.variance().value.min() >= 0, "a variance is negative")
    mean = np.asarray(prior.mean_vector)
    require(
        mean.shape == (prior.space.size,) and np.isfinite(mean).all(), "the mean needs a number per parameter"
    )


def trace(subject: Any, draw: Draw) -> None:
    prior = instance(subject, draw)
    if prior.latent_size > EXACT_COLUMNS:
        _against_probes(prior, draw)
        return
    L, size = prior.factor(np.eye(prior.latent_size)), prior.space.size
    root = sparse.diags_array(2 + np.cos(draw.normal(size))) + sparse.eye_array(size, k=int(size > 1))
    gram = sparse.csr_array(root.T @ root)
    for (value, error), exact, message in (
        (prior.trace(), np.vdot(L, prior.space.mass @ L), "trace() is not tr(M L Lᵀ)"),
        (prior.trace(gram), np.vdot(L, gram @ L), "trace(G) is not tr(G L Lᵀ) for a G of its own"),
        (prior.variance(), squared_rows(L), "variance() is not the diagonal of L Lᵀ"),
    ):
        require_close(value, exact, message, slack=_STANDARD_ERRORS * error)


def _against_probes(prior: Prior, draw: Draw) -> None:
    """For a prior that is too large to form. The base class's trace is an estimate that knows its error."""
    if getattr(prior.trace, "__func__", None) is not Prior.trace:
        (value, error), probed = prior.trace(), Prior.trace(prior)
        slack = _STANDARD_ERRORS * (error + probed.error)
        require_close(value, probed.value, "trace() is not tr(M L Lᵀ)", slack=slack)
    some = np.argsort(draw.normal(prior.space.size))[:_ENTRIES]
    exact = squared_rows(prior.factor_transpose(unit_columns(prior.space.size, some)).T)
    value, error = (np.broadcast_to(each, prior.space.size)[some] for each in prior.variance())
    require_close(value, exact, "variance() is not the diagonal of L Lᵀ", slack=_STANDARD_ERRORS * error)


def structure(subject: Any, draw: Draw) -> None:
    prior = instance(subject, draw)
    for function, size in ((prior.factor, prior.latent_size), (prior.factor_transpose, prior.space.size)):
        require_repeatable(function, draw.normal(size, 2))
        require_by_column(function, draw.normal(size, 3), WIDE)
    if (independent := prior.independent_variance) is not None:
        v = draw.normal(prior.space.size)
        message = "the last columns of L are not the roots of `independent_variance` on a diagonal"
        require_close(prior.factor_transpose(v)[-len(v) :], np.sqrt(independent) * v, message)
    if (history := past_states(prior)) is not None and len(history) > _FEWEST_STATES:
        kept = prior.learnt_from(np.arange(1, len(history))).history
        require(
            kept is None or len(kept) < len(history),
            "`learnt_from(rows)` has other rows in its `history`, so validation would not hold them out",
        )
