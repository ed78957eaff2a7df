"""Correlation as a function of distance."""

import math

import numpy as np

from oedkit import Array, InputError

# At these smoothnesses the Matérn correlation is exp(−r) times a polynomial in r, highest power first.
POLYNOMIALS = {0.5: (1.0,), 1.5: (1.0, 1.0), 2.5: (1 / 3, 1.0, 1.0)}
# The correlation is below 1e-40 here. Further out the polynomial could overflow, and exp is slow.
FAR = 100.0


def check_smoothness(smoothness: float) -> None:
    if smoothness not in POLYNOMIALS:
        raise InputError(f"smoothness must be 0.5, 1.5 or 2.5, got {smoothness:g}")


def matern(distance: Array, length: float, smoothness: float) -> Array:
    """The Matérn correlation in r = √(8 smoothness) distance / length. It is about 0.14 at `length`."""
    check_smoothness(smoothness)
    with np.errstate(over="ignore"):
        r = np.minimum(np.divide(distance, length) * math.sqrt(8 * smoothness), FAR)
    return np.polyval(POLYNOMIALS[smoothness], r) * np.exp(-r)
