"""The bundled priors."""

from pathlib import Path

import oedkit
from oedkit_priors.bilaplacian import Bilaplacian
from oedkit_priors.explicit import Dense, Snapshots
from oedkit_priors.fitted import Fitted
from oedkit_priors.independent import Independent
from oedkit_priors.matern import Matern

__all__ = ["Bilaplacian", "Dense", "Fitted", "Independent", "Matern", "Snapshots"]


@oedkit.hookimpl
def oedkit_priors() -> list[type]:
    return [Bilaplacian, Dense, Fitted, Independent, Matern, Snapshots]


@oedkit.hookimpl
def oedkit_examples() -> list[Path]:
    return oedkit.examples_beside(__file__)
