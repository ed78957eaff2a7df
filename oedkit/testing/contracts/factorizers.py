"""What factorizers promise."""

from typing import Any

import numpy as np

from oedkit._support.arrays import Array, squared_rows
from oedkit._support.options import Draw
from oedkit.core.factorization import Factorization
from oedkit.models.matrix import MatrixModel
from oedkit.testing.contracts.common import instance, require, require_close
from oedkit.testing.strategies import FactorPrior, draw_product

_ROW_ROUND_OFF = 1e-12  # Of a row's norm: what forming Q R may add to the row's stated error.
_LARGE = (150, 110)  # Of full rank, which is above the usual sizes of blocks and caps.


def stated_error(subject: Any, draw: Draw) -> None:
    forward, factor = draw_product(draw)
    _checked(instance(subject, draw), forward, factor, draw.integer(0, 99))


def repeatability(subject: Any, draw: Draw) -> None:
    factorizer, forward, seed = instance(subject, draw), draw.normal(*_LARGE), draw.integer(0, 99)
    first, _, again = (
        _checked(factorizer, each, np.eye(_LARGE[1]), seed) for each in (forward, forward[::-1], forward)
    )
    message = "the same seed gave another factorization; use only the rng that is passed in"
    require_close(again.Q @ again.R, first.Q @ first.R, message)


def _checked(factorizer: Any, forward: Array, factor: Array, seed: int) -> Factorization:
    """What it makes of F L, where a sensor has three rows if that fits."""
    options: dict[str, Any] = {"forward": forward}  # An alias, which type checkers do not see.
    model = MatrixModel(**options, rows_per_sensor=1 if len(forward) % 3 else 3)
    prior = FactorPrior(model.space, factor)
    found: Factorization = factorizer.factorize(model, prior, np.random.default_rng(seed))
    require(
        found.solves == model.solves.total(),
        f"it reports {found.solves} solves, but took {model.solves.total()}",
    )
    require_close(found.Q.T @ found.Q, np.eye(found.rank), "Q is not orthonormal")
    exact = forward @ prior.L
    errors, norms = (np.sqrt(squared_rows(matrix)) for matrix in (exact - (found.Q @ found.R).T, exact))
    excess = (errors - found.row_errors) / norms
    require(
        excess.max() <= _ROW_ROUND_OFF,
        f"row {excess.argmax()} has an error {excess.max():.1e} above the stated one. Take the errors "
        "from what Q R leaves of each row: an SVD keeps a weak row only to the round-off of the strongest.",
    )
    return found
