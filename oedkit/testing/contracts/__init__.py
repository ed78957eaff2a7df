"""What each kind of component promises. A contract takes a class or an instance, and random draws."""

from collections.abc import Callable
from typing import Any

from oedkit._support.options import Draw
from oedkit.core.criterion import Criterion
from oedkit.core.factorization import LowRankFactorizer
from oedkit.core.model import ForwardModel
from oedkit.core.nonlinear import NonlinearModel
from oedkit.core.optimizer import DesignOptimizer
from oedkit.core.prior import Prior
from oedkit.testing.contracts import criteria, factorizers, jacobians, models, optimizers, priors

Contract = Callable[[Any, Draw], None]

_MAPS = (
    models.adjoint,
    models.linearity,
    models.blocks_match_columns,
    models.signal,
    models.wide_blocks,
    models.repeatability,
)
CONTRACTS: dict[type, tuple[Contract, ...]] = {
    ForwardModel: (*_MAPS, models.rows_match_transpose, models.offset),
    NonlinearModel: (*_MAPS, jacobians.taylor, jacobians.pinned_readings),
    Prior: (priors.symmetry, priors.positivity, priors.trace, priors.structure),
    LowRankFactorizer: (factorizers.stated_error, factorizers.repeatability),
    DesignOptimizer: (
        optimizers.feasibility,
        optimizers.repeatability,
        optimizers.constraints,
        optimizers.bound,
        optimizers.traps,
        optimizers.large_problems,
    ),
    Criterion: (
        criteria.derivatives,
        criteria.monotonicity,
        criteria.shortcuts,
        criteria.bounds,
        criteria.declarations,
    ),
}
DEAR = (
    *(models.repeatability, models.wide_blocks, models.signal, priors.structure, factorizers.repeatability),
    *(optimizers.repeatability, optimizers.constraints, optimizers.traps, optimizers.large_problems),
)
"""These find a fault at their first try, if at all, and so get a fifth of the cases."""
