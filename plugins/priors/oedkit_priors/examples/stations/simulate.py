"""Makes up the files of this example: daily ozone, in µg/m³, at 36 stations in a region of 200 × 140 km."""

from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np
from scipy.spatial.distance import cdist

import oedkit

PAST, LATER = 365, 30  # Days in the history, and after most stations have closed.
PERMANENT = ["S01", "S04", "S07", "S12", "S19", "S26"]
KEPT = ["S02", "S16", "S18", "S29", "S30", "S33"]

rng = np.random.default_rng(0)
city = rng.normal([55, 85], 13, (10, 2))
lattice = np.mgrid[15:200:34, 14:140:28].reshape(2, -1).T + rng.uniform(-10, 10, (30, 2))
country = lattice[np.argsort(cdist(lattice, [[55, 85]])[:, 0])[4:]]
points = np.vstack([city, country]).round(1)
names = [f"S{number:02}" for number in range(1, len(points) + 1)]
urban = np.arange(len(points)) < len(city)

# Weather that nearby stations share, traffic that only the city has, and a little that is each station's own.
scaled = cdist(points, points) / 90
covariance = (
    14**2 * (1 + scaled) * np.exp(-scaled) + 6**2 * np.outer(urban, urban) + 2**2 * np.eye(len(points))
)
states = rng.standard_normal((PAST + LATER, len(points))) @ np.linalg.cholesky(covariance).T
for day in range(1, len(states)):  # Today resembles yesterday.
    states[day] = 0.6 * states[day - 1] + 0.8 * states[day]
ozone = states + np.where(urban, 62, 75)

measured = ozone + rng.normal(0, 1, ozone.shape)
measured[:PAST][rng.random((PAST, len(points))) < 0.02] = np.nan
measured[:90, 20] = measured[200:260, 7] = np.nan  # One station opened late, and one was rebuilt.
measured[PAST + 11, names.index(KEPT[-1])] = np.nan


def write(file: str, header: Sequence[str], rows: Iterable[Iterable[object]]) -> None:
    Path(file).write_text(
        "".join(",".join(map(str, row)) + "\n" for row in (header, *rows)), encoding="utf-8"
    )


def days(values: oedkit.Array, first: int) -> list[list[object]]:
    dates = np.datetime64("2025-01-01") + first + np.arange(len(values))
    cells = np.where(np.isnan(values), "", np.char.mod("%.0f", values))
    return [[date, *row] for date, row in zip(dates, cells, strict=True)]


if __name__ == "__main__":
    write("stations.csv", ["name", "x", "y"], zip(names, *points.T, strict=True))
    write("history.csv", ["date", *names], days(measured[:PAST], 0))
    write("later.csv", ["date", *KEPT], days(measured[PAST:, [names.index(name) for name in KEPT]], PAST))
    write("permanent.csv", ["name"], [[name] for name in PERMANENT])
