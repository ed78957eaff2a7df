"""The bundled priors."""

import oedkit
from oedkit_priors.bilaplacian import Bilaplacian
from oedkit_priors.explicit import Dense, Snapshots

__all__ = ["Bilaplacian", "Dense", "Snapshots"]


@oedkit.hookimpl
def oedkit_priors() -> list[type]:
    return [Bilaplacian, Dense, Snapshots]
