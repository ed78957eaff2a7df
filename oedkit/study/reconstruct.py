"""From measured readings to an estimate."""

from collections.abc import Mapping, Sequence
from datetime import date
from pathlib import Path
from typing import Any, Literal

import attrs
import numpy as np

from oedkit.core.arrays import Array
from oedkit.core.errors import InputError, blame, notify
from oedkit.core.limits import check_limit
from oedkit.core.model import ForwardModel
from oedkit.core.space import Candidates
from oedkit.inference.posterior import Posterior
from oedkit.inputs.clock import Clock
from oedkit.inputs.layouts import as_layout, locate
from oedkit.inputs.readings import Missing, Reader, Readings
from oedkit.inputs.sources import is_file
from oedkit.storage.cache import Cache
from oedkit.study.extended import experiment_at
from oedkit.study.job import Progress, Source, working
from oedkit.study.nonlinear import nonlinear_estimates
from oedkit.study.plausible import fit_of, notice_implausible
from oedkit.study.results import Scene


@attrs.frozen(eq=False, kw_only=True)
class Reconstruction:
    """The MAP estimate of each parameter, and its standard deviation.

    Where a log gives several estimates, `mean` and `std` have a row for each of the `times`.
    """

    mean: Array
    std: Array
    sensors: tuple[int, ...]
    plausible: bool
    """Whether the readings fit the prior and the noise."""
    names: Sequence[str] | None
    scene: Scene
    record: Mapping[str, Any]
    times: Sequence[str] | None = None
    """The time of each estimate as the log spells it; None for a single estimate."""
    fits: Sequence[Mapping[str, Any]] = ()
    """For each estimate: its `readings`, `missing`, `chi_squared` and `plausible`."""

    @property
    def converged(self) -> bool:
        """Whether every fit of a nonlinear model converged. That of a linear one always does."""
        return self.record.get("converged", True)


def reconstruct(
    study: Source,
    readings: str | Path | Mapping[int | str, Any] | Any,
    overrides: Mapping[str, Any] | None = None,
    *,
    scenario: str | None = None,
    missing: Missing = None,
    baseline: float | str | Path | Mapping[int | str, float] | Any = None,
    layout: Any = None,
    sheet: str | None = None,
    start: float | str | date | None = None,
    time_unit: str | None = None,
    date_order: Literal["dmy", "mdy", "ymd"] | None = None,
    cache: bool | Cache = True,
    client: Any = None,
    progress: Progress | None = None,
) -> Reconstruction:
    """Estimate the unknown from readings: a file, a DataFrame, a Series, or a mapping by sensor.

    NaN marks a gap, and so do the values in `missing`. `baseline`, a number or a table by sensor, is
    subtracted. `layout` says where the sensors are, as for `evaluate`. A log's times map to the model's as
    (time − `start`) / `time_unit`; for a model without times, each row of a log gives an estimate.
    `scenario` names the one of the study's scenarios in which the readings were taken.
    """
    with working(study, overrides, cache, client, progress) as job:
        with blame(job.study.name):
            whole, job.study = job.study, job.study.under(scenario)
        job.inputs += [path for path in whole.files() if path not in job.study.files()]
        model = job.study.model
        job.inputs += [Path(source) for source in (readings, baseline, layout) if is_file(source)]
        movable = type(model).with_candidates is not ForwardModel.with_candidates
        clock = Clock(start=start, time_unit=time_unit, date_order=date_order)
        reader = Reader(model.candidates, model.readings, movable, missing, clock, sheet)
        data = _read(reader, readings, baseline, layout)
        check_limit("dense_entries", 2.0 * len(data.values) * model.space.size, "the log has too many rows")
        read = np.asarray(~np.isnan(data.values).all(0))
        if not read.any():
            raise InputError(f"{readings if is_file(readings) else 'the readings'}: every reading is missing")
        experiment = experiment_at(job, data.candidates)
        search: dict[str, Any] = {}
        with job.stage("posterior"):
            if experiment.nonlinear is None:
                posterior = experiment.posterior(data.sensors, present=read, exact=True)
                mean, std, misfits = _estimates(posterior, data.values[:, read])
            else:
                mean, std, misfits, search = nonlinear_estimates(experiment, data)
        fits = [fit_of(values, misfit) for values, misfit in zip(data.values, misfits.tolist(), strict=True)]
        if search.get("converged", True):  # Otherwise a large misfit need not be the fault of the readings.
            notice_implausible(fits, data.times, ": --baseline subtracts a level, such as the ambient one.")
        if error := float(np.max(experiment.prior_variance.error)):
            notify(f"the prior's variance is estimated, with a standard error of up to {error:.2g}")
        plausible = all(fit["plausible"] for fit in fits)
        record = {key: sum(fit[key] for fit in fits) for key in ("readings", "missing", "chi_squared")}
        record |= {"plausible": plausible, "variance_error": error, **search}
        added = list(range(model.candidates.count, data.candidates.count))
        extras = {"times": data.times, "log": data.notes, "added_sites": added, "scenario": scenario}
        return Reconstruction(
            mean=mean if data.times else mean[0],
            std=std if data.times else std[0],
            sensors=tuple(sensor for sensor, row in zip(data.sensors, read, strict=True) if row.any()),
            plausible=plausible,
            names=model.space.names,
            scene=Scene.of(experiment.model, job.study.unit),
            record={**record, **{key: value for key, value in extras.items() if value}, **job.record()},
            times=data.times,
            fits=fits,
        )


def _read(reader: Reader, source: Any, baseline: Any, layout: Any) -> Readings:
    """The readings less their baseline. They name the sites of a layout that has coordinates."""
    own = reader.candidates
    with blame(layout if is_file(layout) else "the layout"):
        sites = None if layout is None else as_layout(layout, own)
        if isinstance(sites, Candidates):
            indices, candidates = locate(sites, own)
            reader = attrs.evolve(reader, candidates=sites, movable=False)
    data = reader.read(source)
    data = data if baseline is None else reader.less_baseline(data, baseline)
    if not isinstance(sites, Candidates):
        return data
    if data.candidates is not sites:
        raise InputError("the readings have coordinates that the layout lacks")
    return attrs.evolve(data, candidates=candidates, sensors=tuple(indices[i] for i in data.sensors))


def _estimates(posterior: Posterior, values: Array) -> tuple[Array, Array, Array]:
    """The mean, the standard deviation and the misfit for each row. Rows with equal gaps share the work."""
    patterns, kinds = np.unique(~np.isnan(values), axis=0, return_inverse=True)
    found = {}
    for kind, present in enumerate(patterns):
        own = posterior.given_only(present)
        std = np.sqrt(own.variance())
        for row in np.flatnonzero(kinds == kind):
            found[row] = own.mean(values[row, present]), std, own.misfit(values[row, present])
    means, stds, misfits = zip(*(found[row] for row in sorted(found)), strict=True)
    return np.array(means), np.array(stds), np.array(misfits)
