"""How well a blend predicts held-out rows from a few of their values, and the gradient of that score."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import attrs
import numpy as np

from oedkit import Array
from oedkit_priors.blend import FROM_SAMPLE, SMOOTHNESS, Blend, nearby_std
from oedkit_priors.kernels import FAR
from oedkit_priors.moments import Moments

# These bound the cost of one score, whatever the size of the table.
_SCORED_SITES = 200
_SCORED_ROWS = 300
_MOST_SENSORS = 64
_SIZES = 8  # Of layouts: up to 64 sensors, each is less than twice the one before.
_MOST_READ = 2 / 3  # Of the sites, so that some are left to predict.
_MOST_REPEATS = 3  # Of each size. Few sites give few errors a layout, and each layout is cheap.
# Of a site's variance. Without it, data of exactly low rank would give singular systems.
_JITTER = 1e-10


class Layout(NamedTuple):
    """Some sensors, and the held-out rows that have a value at each of them."""

    sensors: Array
    values: Array
    """Sites × rows, standardized by the other rows, with 0 for gaps."""
    shares: Array
    """The weight of each value in the score: 0 for gaps and for the sensors."""


class Slope(NamedTuple):
    """A score's derivatives by the logarithms of a blend's weights and lengths, its metric and pooling."""

    weights: Array
    lengths: Array
    metric: Array
    pooling: float


@attrs.frozen(eq=False)
class Fold:
    """A block of held-out rows, and what the other rows say. Sensors go on the first few of its sites."""

    correlation: Array
    """Sites × possible sensors."""
    offsets: Array
    """Dimensions × sites × possible sensors."""
    log_nearby: Array
    """log(the neighbours' standard deviation / the site's own)."""
    variance: Array
    """Of each site, in its own unit."""
    layouts: list[Layout]

    @classmethod
    def of(cls, states: Array, held: Array, positions: Array, rng: np.random.Generator) -> "Fold | None":
        """With the rows `held` held out. None if that leaves nothing to predict."""
        moments, unseen = Moments.of(np.delete(states, held, 0)), states[rng.permutation(held)[:_SCORED_ROWS]]
        sites = rng.permutation(np.flatnonzero((moments.std > 0) & ~np.isnan(unseen).all(0)))[:_SCORED_SITES]
        if not len(sites):
            return None
        values = ((unseen[:, sites] - moments.mean[sites]) / moments.std[sites]).T
        layouts = list(_layouts(values, rng))
        sensors = sites[:_MOST_SENSORS]
        offsets = np.ascontiguousarray((positions[sites, None] - positions[sensors]).transpose(2, 0, 1))
        log_nearby = np.log(nearby_std(moments.std, positions)[sites] / moments.std[sites])
        return cls(moments.correlation(sensors)[sites], offsets, log_nearby, moments.std[sites] ** 2, layouts)

    def totals(self, blend: Blend) -> Array:
        """For each layout, the squared error and the stated variance, summed in the sites' own units."""
        block, diagonal = _Covariance(self, blend).values()
        sums = []
        for layout in self.layouts:
            prediction, shares = _predict(block, diagonal, layout), layout.shares * self.variance[:, None]
            sums.append([np.vdot(shares, prediction.error**2), shares.sum(1) @ prediction.variance])
        return np.array(sums)

    def score(self, blend: Blend) -> tuple[float, Slope]:
        """The mean of log v + e²/v over errors e with the stated variances v, and its derivatives."""
        covariance = _Covariance(self, blend)
        score, by_block, by_diagonal = _score_layouts(*covariance.values(), self.layouts)
        return score, covariance.slope(by_block, by_diagonal)


class _Covariance:
    """A blend on a fold's sites, in units of their standard deviations."""

    def __init__(self, fold: Fold, blend: Blend) -> None:
        self.fold, self.weights = fold, blend.weights
        _, _, tapered, self.smooth, _ = blend.weights
        self.own, self.pooled = blend.weights[:FROM_SAMPLE].sum(), blend.weights[FROM_SAMPLE:].sum()
        self.moved = np.tensordot(blend.metric, fold.offsets, 1)
        self.squared = np.einsum("dij,dij->ij", self.moved, self.moved)
        taper, by_taper = _matern(self.squared, blend.lengths[0])
        kernel, by_kernel = _matern(self.squared, blend.lengths[1])
        self.ratio, sample = np.exp(blend.pooling * fold.log_nearby), fold.correlation
        ratios = np.outer(self.ratio, self.ratio[: sample.shape[1]])
        self.terms = [sample, sample * sample * sample, sample * taper, ratios * kernel]
        self.by_squared = [tapered * sample * by_taper, self.smooth * ratios * by_kernel]

    def values(self) -> tuple[Array, Array]:
        """The columns of the possible sensors, and the diagonal."""
        block: Any = sum(weight * term for weight, term in zip(self.weights, self.terms, strict=False))
        diagonal = self.own + self.pooled * self.ratio**2 + _JITTER
        np.fill_diagonal(block, diagonal)
        return block, diagonal

    def slope(self, by_block: Array, by_diagonal: Array) -> Slope:
        """The chain rule, from the derivatives by `values` off and on the diagonal."""
        log_nearby, pooled = self.fold.log_nearby, by_diagonal * self.ratio**2
        by_weights = np.array([*(np.vdot(by_block, term) for term in self.terms), 0.0])
        by_weights[:FROM_SAMPLE] += by_diagonal.sum()
        by_weights[FROM_SAMPLE:] += pooled.sum()
        by_squared = [by_block * part for part in self.by_squared]
        by_lengths = np.array([-2 * np.vdot(part, self.squared) for part in by_squared])
        by_metric = 2 * np.tensordot(self.moved * sum(by_squared), self.fold.offsets, ((1, 2), (1, 2)))
        smooth = self.smooth * by_block * self.terms[-1]
        by_pooling = (2 * self.pooled * pooled + smooth.sum(1)) @ log_nearby
        by_pooling += smooth.sum(0) @ log_nearby[: smooth.shape[1]]
        return Slope(self.weights * by_weights, by_lengths, by_metric, by_pooling)


def _layouts(values: Array, rng: np.random.Generator) -> Iterator[Layout]:
    """Random layouts from few sensors to many, each on sites that some row has values for."""
    known = ~np.isnan(values)
    sizes = np.geomspace(2, max(min(_MOST_SENSORS, int(_MOST_READ * len(values))), 1), _SIZES).round()
    sizes = sizes.repeat(min(_SCORED_SITES // len(values), _MOST_REPEATS))
    for size in sizes:
        row = known[:, rng.choice(np.flatnonzero(known.any(0)))]
        sensors = rng.permutation(np.flatnonzero(row[:_MOST_SENSORS]))[: min(int(size), row.sum() - 1)]
        rows = known[sensors].all(0)
        scored = known[:, rows]
        scored[sensors] = False
        yield Layout(sensors, np.nan_to_num(values[:, rows]), scored / scored.sum() / len(sizes))


def _matern(squared: Array, length: float) -> tuple[Array, Array]:
    """The Matérn-3/2 correlation at these squared distances, and its derivative by them."""
    rate = 8 * SMOOTHNESS / length**2
    r = np.sqrt(rate * squared)
    decay = np.exp(-np.minimum(r, FAR))
    return (1 + r) * decay, -rate / 2 * decay


class _Prediction(NamedTuple):
    error: Array
    variance: Array
    gain: Array
    solved: Array
    """The readings times the inverse of their covariance."""


def _predict(block: Array, diagonal: Array, layout: Layout) -> _Prediction:
    cross, readings = block[:, layout.sensors], layout.values[layout.sensors]
    inverse_root = np.linalg.inv(np.linalg.cholesky(cross[layout.sensors]))
    whitened = cross @ inverse_root.T
    gain = whitened @ inverse_root
    variance = np.maximum(diagonal - np.einsum("ij,ij->i", whitened, whitened), _JITTER / 2)
    solved = inverse_root.T @ (inverse_root @ readings)
    return _Prediction(layout.values - gain @ readings, variance, gain, solved)


def _score_layouts(block: Array, diagonal: Array, layouts: list[Layout]) -> tuple[float, Array, Array]:
    """The score, and its derivatives by the entries of `block` off the diagonal and by the diagonal."""
    total, by_block, by_diagonal = 0.0, np.zeros_like(block), np.zeros_like(diagonal)
    for layout in layouts:
        error, variance, gain, solved = _predict(block, diagonal, layout)
        share, weighted = layout.shares.sum(1), layout.shares * error / variance[:, None]
        misfit = np.einsum("ij,ij->i", weighted, error)
        total += share @ np.log(variance) + misfit.sum()

        by_variance = (share - misfit) / variance
        through_error, through_variance = -2 * weighted @ solved.T, -by_variance[:, None] * gain
        by_cross = through_error + 2 * through_variance
        by_cross[layout.sensors] -= gain.T @ (through_error + through_variance)
        by_block[:, layout.sensors] += by_cross
        by_diagonal += by_variance
    by_diagonal[: block.shape[1]] += by_block.diagonal()
    np.fill_diagonal(by_block, 0)
    return total, by_block, by_diagonal
