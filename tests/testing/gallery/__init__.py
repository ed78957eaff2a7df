"""Planted bugs by name: each with its twin, its contract, words of the failure, and any prior."""

from testing.gallery import criteria, factorizers, models, optimizers, priors
from testing.gallery.planting import GALLERY

__all__ = ["GALLERY", "criteria", "factorizers", "models", "optimizers", "priors"]
