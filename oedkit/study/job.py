"""What run, evaluate and reconstruct share: timing, progress, notices and the record."""

import time
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeAlias, cast

import attrs
import numpy as np

from oedkit._support.errors import InputError, blame, code_of, collecting_notices, notify
from oedkit._support.options import name_of, written_doc
from oedkit._support.threads import serial_blas
from oedkit.core.abilities import Abilities
from oedkit.core.criterion import Criterion
from oedkit.core.factorization import Factorization
from oedkit.design.optimizers.comparison import Comparison
from oedkit.inference.experiment import Experiment
from oedkit.inputs.times import model_times
from oedkit.storage.cache import Cache
from oedkit.storage.fingerprint import versions
from oedkit.study.cases import Case, Stated
from oedkit.study.file import load_study
from oedkit.study.forecast import forecast
from oedkit.study.nonlinear import design_approximation
from oedkit.study.outcomes import has_outcome, outcomes
from oedkit.study.record import JobRecord, ProblemEntry, RunRecord, SubjectEntry
from oedkit.study.results import Results, Scene
from oedkit.study.study import Study
from oedkit.study.typical import typical_errors

Source: TypeAlias = Study | str | Path | Mapping[str, Any]
Progress: TypeAlias = Callable[[str, int, int], None]
"""Hears a stage's name, and how many of how many parts are done; the total is 0 where unknown."""


class Job:
    """One piece of work on a study."""

    def __init__(
        self, cache: bool | Cache, client: Any, progress: Progress | None, notices: list[str]
    ) -> None:
        self.cache = cache if isinstance(cache, Cache) else Cache.default() if cache else Cache(None)
        self.client, self.progress = client, progress or (lambda *_: None)
        self._notices, self._hits = notices, self.cache.hits.copy()
        self._seconds: dict[str, float] = {}
        self._solves: list[tuple[Counter[str], Counter[str]]] = []
        """Each model's count of solves, and what that was before this job."""
        self.inputs: list[Path] = []
        """Files that were read besides the study's own, and that no output may replace."""
        self.study: Study
        self.given: Study
        """The study as it was written, for the record."""

    @contextmanager
    def stage(self, name: str) -> Iterator[None]:
        """Announce and time a stage."""
        self.progress(name, 0, 0)
        started = time.perf_counter()
        yield
        self._seconds[name] = self._seconds.get(name, 0.0) + time.perf_counter() - started

    def experiment(self, study: Study | None = None, /, **changes: Any) -> Experiment:
        """The experiment of the job's study or of one scenario's, with some of its parts replaced."""
        study = study or self.study
        parts = {key: getattr(study, key) for key in ("model", "prior", "noise", "factorizer")} | changes
        shared: dict[str, Any] = {"seed": self.study.seed, "cache": self.cache, "client": self.client}
        experiment = Experiment(**parts, **shared, nuisance=study.design.nuisance, uncertain=study.uncertain)
        solves = experiment.model.solves
        if not any(
            solves is known for known, _ in self._solves
        ):  # A further experiment on one model counts on.
            self._solves.append((solves, solves.copy()))
        return experiment

    def withdraw_notices(self, *codes: str) -> None:
        """Take the notices with these codes off the record, once what they were about has been replaced."""
        self._notices[:] = [notice for notice in self._notices if code_of(notice) not in codes]

    def options(self) -> dict[str, Any]:
        """The keyword arguments of `compare`."""
        shared = {"seed": self.study.seed, "cache": self.cache, "client": self.client}
        shared["bounds"] = self.study.design.bounds
        return {**shared, "progress": lambda done, total: self.progress("optimize", done, total)}

    def record(self) -> JobRecord:
        """How the work was done."""
        solves: Counter[str] = Counter()
        for now, before in self._solves:
            solves.update({kind: count - before[kind] for kind, count in now.items()})
        notices = list(dict.fromkeys([*self.study.notices, *self._notices]))
        return {
            "name": self.study.name,
            "study": self.given.settings(),
            "subject": _subject(self.given.model),
            "inputs": [str(path.resolve()) for path in (*self.given.files(), *self.inputs)],
            "versions": versions(),
            "seconds": self._seconds,
            "solves": dict(solves),
            "from_cache": dict(self.cache.hits - self._hits),
            "notices": [*map(str, notices)],
            "notice_codes": [*map(code_of, notices)],
        }

    def results(self, stated: Stated, found: Comparison, **more: Any) -> Results:
        """Add the fields and the record to the designs."""
        experiment = stated.leading.experiment
        with self.stage("fields"):
            fields = {sensors: stated.variance(sensors) for sensors in {d.sensors for d in found}}
            scene = Scene.of(experiment.model, self.study.unit, self.study.units)
            criterion = self.study.design.resolved_criterion()
            errors = maps = None
            if has_outcome(self.study):
                maps, more["outcome"] = outcomes(self.study, stated, found)
            else:
                errors, more["typical_error"] = typical_errors(criterion, stated, found)
        summary = _summary(stated, criterion)
        for *_, study in self.study.weighted():
            more |= design_approximation(study)
        if self.study.scenarios or stated.failures:
            summary |= {"combine": stated.how, "failures": stated.failures}
        if learnt := experiment.prior.learnt:
            more["learnt"] = dict(learnt)
        results = Results(
            **attrs.asdict(found, recurse=False),
            reconstructions={},
            record=cast(RunRecord, {"problem": summary, **more}),
            scene=scene,
            spectrum=_widest(stated).spectrum,
            prior_variance=stated.prior_variance(),
            variances=np.array([fields[design.sensors] for design in found]),
            typical_errors=errors,
            outcome_fields=maps,
        )
        for each in {case.name: case.experiment for case in stated.cases}.values():
            each.vet_sensors([*results.featured.sensors, *results.recommended.sensors])
        return attrs.evolve(results, record={**results.record, **self.record()})


def _subject(model: Any) -> SubjectEntry:
    """The model in its own words."""
    declared, summary = Abilities(model), written_doc(type(model)).partition("\n\n")[0]
    return {
        "model": " ".join(summary.split()),
        "unknown": declared.unknown,
        "reads": dict(declared.reads or {}),
    }


def _widest(stated: Stated) -> Factorization:
    return max((case.experiment.factorization for case in stated.cases), key=lambda each: each.rank)


def _summary(stated: Stated, criterion: Criterion) -> ProblemEntry:
    """The record's `problem`. Of several cases it gives the largest rank and the worst errors."""
    model, experiments = stated.leading.experiment.model, [case.experiment for case in stated.cases]
    summary: ProblemEntry = {
        "parameters": model.space.size,
        "candidates": model.candidates.count,
        "rank": _widest(stated).rank,
        "prior_value": stated.problem.prior_value,
        "criterion": name_of(criterion),
        "meaning": Abilities(criterion).meaning,
        "rows_per_sensor": stated.problem.rows_per_sensor,
        "factorization_error": max(each.factorization.error for each in experiments),
        "factorization_converged": all(each.factorization.converged for each in experiments),
        "prior_value_error": stated.problem.prior_error,
        "variance_error": max(float(np.max(each.prior_variance.error)) for each in experiments),
    }
    if (times := model_times(model.readings)) is not None:
        summary["reading_times"] = times.tolist()
    return summary


@contextmanager
def working(
    source: Source,
    overrides: Mapping[str, Any] | None,
    cache: bool | Cache,
    client: Any,
    progress: Progress | None,
) -> Iterator[Job]:
    """Load and check the study, and work under its limits."""
    with collecting_notices() as notices:
        job = Job(cache, client, progress, notices)
        with job.stage("setup"), job.cache.applied():
            if isinstance(source, Study):
                if overrides:
                    raise TypeError("overrides apply to study files; use attrs.evolve on a Study")
                source.check()
            job.given = source if isinstance(source, Study) else load_study(source, overrides)
            job.study = job.given.joined()
        with job.study.limits.applied(), serial_blas():
            yield job


def factorize(job: Job, cases: Sequence[Case]) -> None:
    """Factor each case, side by side where there are workers."""
    with blame(job.study.name), job.stage("factorize"):
        forecast([case.experiment for case in cases], local=job.client is None)
        for case in {case.name: case for case in reversed(cases)}.values():  # A scenario's first sample.
            case.experiment.vet()
        if len(cases) > 1:
            for case in cases:
                case.experiment.start_factorization()
        for case in cases:
            _ = case.experiment.factorization


def find_doubt(job: Job, experiment: Experiment) -> None:
    """Work out what the doubted values add to the readings, as a stage of its own."""
    if experiment.uncertain:
        with blame(job.study.name), job.stage("doubt"):
            _ = experiment.doubt


def state_problem(job: Job, cases: Sequence[Case], constraints: Any) -> Stated:
    """Factor, and state the study's criterion under these constraints."""
    factorize(job, cases)
    for case in cases:
        find_doubt(job, case.experiment)
    with blame(job.study.name), job.stage("criterion"):
        plan = job.study.design
        if plan.combine == "worst" and len(cases) > 1 and not job.study.scenarios:
            notify(
                'combine = "worst" concerns scenarios, and there are none: `samples` are averaged.',
                code="option-idle",
            )
        criterion = plan.resolved_criterion()
        parts = [case.experiment.problem(criterion, **constraints.rules()) for case in cases]
        stated = Stated(cases, parts, "worst" if plan.combine == "worst" else "mean", plan.failures)
        if (cause := Abilities(stated.problem).if_blind) and stated.problem.blind:
            raise InputError(cause)
        return stated
