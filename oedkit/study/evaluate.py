"""Score a layout that the user already has."""

import time
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import attrs

from oedkit.core.arrays import Array
from oedkit.core.constraints import Constraints, quota_groups
from oedkit.core.errors import InfeasibleError, blame, notify
from oedkit.core.settings import name_of
from oedkit.core.space import Candidates
from oedkit.inputs.layouts import as_layout, locate, with_names
from oedkit.optimizers.auto import Auto
from oedkit.optimizers.compare import compare, resolve_optimizers
from oedkit.optimizers.comparison import Comparison
from oedkit.storage.cache import Cache
from oedkit.study.breakdown import breakdown
from oedkit.study.expected import show_expected
from oedkit.study.extended import cases_of
from oedkit.study.job import Progress, Source, state_problem, working
from oedkit.study.promises import check_layout, with_history_only
from oedkit.study.results import Results
from oedkit.study.simulate import with_simulations


def evaluate(
    study: Source,
    layout: str | Path | Sequence[int | str] | Array,
    overrides: Mapping[str, Any] | None = None,
    *,
    variable: str | None = None,
    sheet: str | None = None,
    missing: float | Sequence[float] | None = None,
    cache: bool | Cache = True,
    client: Any = None,
    progress: Progress | None = None,
) -> Results:
    """Score a layout beside the best design of its size: a table, names or indices, or coordinates.

    The layout is the design whose optimizer is "given". Sites that are no candidates are appended
    to the candidate list, and the optimizers may not use them. `variable`, `sheet` and `missing`
    say how to read the layout's file.
    """
    with working(study, overrides, cache, client, progress) as job:
        job.inputs += [Path(layout)] if isinstance(layout, str | Path) else []
        own = job.study.model.candidates
        constraints = job.study.design.constraints(job.study.model)
        with blame(layout if isinstance(layout, str | Path) else "the layout"):
            sensors, candidates, names = _resolve(
                layout, own, variable=variable, sheet=sheet, missing=missing
            )
            job.study.design.check_failures(len(sensors), "its")
            cases = cases_of(job, candidates)
        added, model = range(own.count, candidates.count), cases[0].experiment.model
        constraints = attrs.evolve(
            constraints,
            candidates=candidates,
            forbid=[*constraints.forbid, *added],
            groups=quota_groups(model, constraints.quotas or ()) if added else constraints.groups,
        )
        if broken := attrs.evolve(constraints, forbid=sorted(set(constraints.forbid) - set(added))).violation(
            sensors
        ):
            notify(f"the layout breaks a constraint of the study: {broken}")
        constraints = with_history_only(cases, constraints)
        try:
            constraints.feasible(len(sensors))
        except InfeasibleError as error:
            notify(f"{error}. The layout is compared with designs that ignore the constraints.")
            constraints = Constraints(candidates, forbid=added if len(sensors) <= own.count else ())

        stated = state_problem(job, cases, constraints)
        problem, expected = stated.problem, show_expected(stated, len(sensors), sensors)
        with job.stage("optimize"):
            optimizers = [
                item
                for item in resolve_optimizers(job.study.design.optimizers)
                if constraints.kinds <= item.honours
            ]
            if not {"auto", "exact"} & set(map(name_of, optimizers)):
                optimizers.append(Auto())
            found = compare(problem, len(sensors), optimizers, **job.options())
            started = time.perf_counter()
            without = [problem.value(other for other in sensors if other != sensor) for sensor in sensors]
            given = attrs.evolve(problem.design(sensors, value_without=without), optimizer="given")
            bound = None if constraints.violation(sensors) else found.bound(given.budget)
            bound = None if bound is None else min(bound, given.value)
            given = attrs.evolve(given, lower_bound=bound, seconds=time.perf_counter() - started)
        together = Comparison([given, *found], found.prior_value, interrupted=found.interrupted)
        together, validation = check_layout(job, stated, together, sensors)
        together, details = breakdown(job, stated, together)
        results = job.results(stated, together, **expected, **validation, **details, added_sites=list(added))
        results = attrs.evolve(results, scene=results.scene.calling(names))
        return with_simulations(job, stated, results, pictures=False)


def _resolve(
    layout: Any, own: Candidates, **reading: Any
) -> tuple[list[int], Candidates, Sequence[str] | None]:
    """The layout's ascending indices, the candidates with any new sites appended, and the names to show."""
    layout = as_layout(layout, own, **reading)
    if not isinstance(layout, Candidates):
        return sorted(own.indices(layout)), own, own.names
    sensors, candidates = locate(layout, own)
    return sorted(sensors), candidates, with_names(candidates, own, sensors, layout.names).names
