"""The mean and the sample covariance of states with gaps."""

from collections.abc import Iterator

import attrs
import numpy as np

from oedkit import Array

# Steps with ever more patterns, then with all. After them the fill changes by far less than its own error.
_FILL_STEPS, _SETTLING_STEPS = 7, 2
# Patterns near the rank of the table would only give back the values that were filled in before.
_ROWS_PER_PATTERN, _SITES_PER_PATTERN = 3, 2
# With many gaps the patterns could use up all degrees of freedom, so the noise keeps this share of them.
_LEAST_FREEDOM = 0.25
_BATCH_GAPS = 20_000  # Filled at a time, which bounds the memory.
_FILL_PATTERNS = 40  # The cost of a row grows with its square, and further patterns are mostly noise.
_LEAST_NOISE = 1e-8  # Of a site's variance. It keeps the systems regular on data of exactly low rank.


@attrs.frozen(eq=False)
class Moments:
    """The sample covariance is D (Zᵀ Z + diag(unexplained)) D, for D = diag(std) and Z = `patterns`."""

    mean: Array
    std: Array
    patterns: Array
    """The centred and scaled states with their gaps filled, over √(rows − 1)."""
    unexplained: Array
    """The share of each site's variance that the filled values lack."""
    counts: Array
    """How many values each site has."""

    @classmethod
    def of(cls, states: Array) -> "Moments":
        """From a state a row, with NaN for gaps. A site with no value has the mean 0."""
        gaps = np.isnan(states)
        if (empty := gaps.all(1)).any():
            states, gaps = states[~empty], gaps[~empty]
        counts, degrees = (~gaps).sum(0), max(len(states) - 1, 1)
        # About a value of the site's own, so that a constant column keeps it exactly, however large.
        mean = np.nan_to_num(states[gaps.argmin(0), np.arange(states.shape[1])])
        values = states - mean
        values[gaps] = 0
        shift = values.sum(0) / np.maximum(counts, 1)
        values -= shift
        values[gaps] = 0
        mean, std = mean + shift, np.sqrt(_squares(values) / np.maximum(counts - 1, 1))
        values /= np.where(std > 0, std, 1)
        lacking = np.zeros(len(std))
        if (gaps := gaps & (std > 0)).any():
            shift, lacking = _fill(values, gaps)
            mean = mean + std * shift
        total = _squares(values) + lacking
        total[total == 0] = degrees
        values /= np.sqrt(total)
        return cls(mean, std * np.sqrt(total / degrees), values, lacking / total, counts)

    def correlation(self, indices: Array) -> Array:
        """The sample correlation of every site with these."""
        block = self.patterns.T @ self.patterns[:, indices]
        block[indices, np.arange(len(indices))] = 1
        return block


def _leading_patterns(values: Array, count: int) -> tuple[Array, Array]:
    """The largest eigenvalues of valuesᵀ values, descending, and its eigenvectors times their roots."""
    wide = values.shape[1] > len(values)
    eigenvalues, vectors = np.linalg.eigh(values @ values.T if wide else values.T @ values)
    eigenvalues, vectors = np.maximum(eigenvalues[::-1][:count], 0), vectors[:, ::-1][:, :count]
    return eigenvalues, values.T @ vectors if wide else vectors * np.sqrt(eigenvalues)


def _squares(values: Array) -> Array:
    return np.einsum("ij,ij->j", values, values)


def _fill(values: Array, gaps: Array) -> tuple[Array, Array]:
    """Fill the gaps of standardized values in place, by EM steps of probabilistic PCA, and centre them.

    Returns the shift of each column, and the summed variance of the errors of its filled values.
    """
    rows, sites = len(values), int(values.any(0).sum())
    known = rows * sites - gaps.sum()
    most = max(1, min(_FILL_PATTERNS, (rows - 1) // _ROWS_PER_PATTERN, sites // _SITES_PER_PATTERN))
    shift, lacking = np.zeros((2, values.shape[1]))
    batches = list(_batches(gaps))
    # From few patterns to many: given them all at once, the later ones would learn the first poor fill.
    for count in [*np.geomspace(1, most, _FILL_STEPS).round().astype(int), *[most] * _SETTLING_STEPS]:
        eigenvalues, loadings = _leading_patterns(values, count)
        rest = _squares(values).sum() - eigenvalues.sum()
        noise = max(rest / max(known - count * rows, _LEAST_FREEDOM * known), _LEAST_NOISE)
        lacking = _predict_gaps(values, gaps, batches, loadings / np.sqrt(rows), noise)
        step = values.mean(0)
        values -= step
        shift += step
    return shift, lacking


def _predict_gaps(
    values: Array, gaps: Array, batches: list[tuple[Array, Array]], loadings: Array, noise: float
) -> Array:
    """Put its expected value in each gap. Returns, for each column, the summed variance of their errors."""
    precision = loadings.T @ loadings + noise * np.eye(loadings.shape[1])
    values[gaps] = 0
    projected, lacking = values @ loadings, noise * gaps.sum(0)
    for batch, columns in batches:
        hidden = loadings[columns]
        gain = np.linalg.solve(precision - hidden.mT @ hidden, hidden.mT)
        values[batch[:, None], columns] = np.einsum("rpg,rp->rg", gain, projected[batch])
        np.add.at(lacking, columns, noise * np.einsum("rpg,rgp->rg", gain, hidden))
    return lacking


def _batches(gaps: Array) -> Iterator[tuple[Array, Array]]:
    """Rows that have equally many gaps, and the columns of each one's gaps."""
    counts = gaps.sum(1)
    for count in np.unique(counts[counts > 0]):
        rows = np.flatnonzero(counts == count)
        for batch in np.array_split(rows, min(len(rows), 1 + len(rows) * count // _BATCH_GAPS)):
            yield batch, np.nonzero(gaps[batch])[1].reshape(len(batch), count)
