"""The covariance of the fitted prior: the sample's, blended with ones that need fewer rows."""

from functools import cached_property

import attrs
import numpy as np

from oedkit import Array
from oedkit_priors.kernels import matern
from oedkit_priors.moments import Moments

TERMS = ("sample", "sharpened", "tapered", "smooth", "independent")
FROM_SAMPLE = 3  # The first three terms are scaled by D, and the others by E.
SMOOTHNESS = 1.5  # Of T and K. The fit's derivatives are written for this one.
_NEIGHBOURS = 8  # The ring around a point of a grid.


@attrs.frozen(eq=False)
class Blend:
    """The few numbers that are learnt. The covariance is D (a R + b R∘R∘R + c R∘T) D + E (d K + e I) E.

    R is the sample correlation, and T and K are Matérn correlations. D holds the sample's standard
    deviations, and E the same, drawn towards those of their neighbours.
    """

    weights: Array
    """a to e, in the order of `TERMS`."""
    lengths: Array
    """The correlation lengths of T and K."""
    metric: Array
    """A symmetric matrix of determinant 1. Distances are measured between the positions times it."""
    pooling: float
    """E = D^(1 − pooling) (the neighbours' D)^pooling."""


@attrs.frozen(eq=False)
class BlendedCovariance:
    """A blend on some sites. It gives columns on request, and holds no sites × sites array."""

    blend: Blend
    moments: Moments
    positions: Array
    """A row for each site; no columns if the sites have no coordinates."""

    def diagonal(self) -> Array:
        """The variance of each site."""
        weights = self.blend.weights
        return weights[:FROM_SAMPLE].sum() * self._std**2 + weights[FROM_SAMPLE:].sum() * self._pooled_std**2

    def nugget(self) -> Array:
        """The part of `diagonal` that is the term e E². The covariance less this is still semidefinite."""
        return self.blend.weights[-1] * self._pooled_std**2

    def columns(self, indices: Array) -> Array:
        """The covariance of every site with these, of shape (sites, len(indices))."""
        from scipy.spatial.distance import cdist

        sample, sharpened, tapered, smooth, _ = self.blend.weights
        points = self.positions @ self.blend.metric
        distance = cdist(points, points[indices])
        taper, kernel = (matern(distance, length, SMOOTHNESS) for length in self.blend.lengths)
        correlation = self.moments.correlation(indices)
        block = correlation * (sample + sharpened * correlation**2 + tapered * taper)
        block *= np.outer(self._std, self._std[indices])
        block += smooth * kernel * np.outer(self._pooled_std, self._pooled_std[indices])
        block[indices, np.arange(len(indices))] = self.diagonal()[indices]
        return block

    @cached_property
    def _nearby_std(self) -> Array:
        return nearby_std(self.moments.std, self.positions)

    @cached_property
    def _std(self) -> Array:
        # One value says nothing of a site's spread, and must not pass for a constant.
        return np.where(self.moments.counts == 1, self._nearby_std, self.moments.std)

    @cached_property
    def _pooled_std(self) -> Array:
        pooling = self.blend.pooling
        return np.where(self._std > 0, self._std ** (1 - pooling) * self._nearby_std**pooling, 0)


def nearby_std(std: Array, positions: Array) -> Array:
    """The geometric mean of the positive `std` around each site, or of them all without coordinates."""
    from scipy.spatial import KDTree

    varying = std > 0
    logs = np.log(std[varying])
    if not positions.shape[1] or len(logs) <= _NEIGHBOURS:
        return np.full(len(std), np.exp(logs.mean()))
    nearest = KDTree(positions[varying]).query(positions, _NEIGHBOURS + 1)[1]
    return np.exp(logs[nearest].mean(1))
