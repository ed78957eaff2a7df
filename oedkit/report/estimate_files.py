"""The files of an estimate."""

from collections.abc import Sequence
from typing import Any

from oedkit.inputs.numbers import DECIMAL
from oedkit.inputs.tables import to_csv
from oedkit.report.columns import parameter_columns
from oedkit.report.vtk import unknown_vtu
from oedkit.study.reconstruct import Reconstruction


def estimate_files(estimate: Reconstruction, figures: bool) -> dict[str, bytes]:
    points = estimate.scene.coordinates
    columns = parameter_columns(estimate.scene, estimate.mean.shape[-1])
    if estimate.times:
        files = _series_files(estimate, estimate.times, columns)
    else:
        columns |= {"mean": estimate.mean.tolist(), "std": estimate.std.tolist()}
        files = {"estimate.csv": to_csv(list(columns), zip(*columns.values(), strict=True))}
    if points is not None and not estimate.times:
        files["estimate.vtu"] = unknown_vtu(estimate.scene, {"mean": estimate.mean, "std": estimate.std})
    if figures:
        from oedkit.report.figures import estimate_figure

        files["estimate.png"] = estimate_figure(estimate)
    return files


def _series_files(estimate: Reconstruction, times: Sequence[str], sites: dict[str, Any]) -> dict[str, bytes]:
    """The estimates of a log one below the other, and how well each fits its readings."""
    # A negative number is no formula, and must not get the apostrophe that such text gets.
    labels = [float(time) if time.startswith("-") and DECIMAL.fullmatch(time) else time for time in times]
    rows = (
        (time, *row)
        for time, mean, std in zip(labels, estimate.mean, estimate.std, strict=True)
        for row in zip(*sites.values(), mean.tolist(), std.tolist(), strict=True)
    )
    fits = ([time, *fit.values()] for time, fit in zip(labels, estimate.fits, strict=True))
    return {
        "estimate.csv": to_csv(["time", *sites, "mean", "std"], rows),
        "fit.csv": to_csv(["time", *estimate.fits[0]], fits),
    }
