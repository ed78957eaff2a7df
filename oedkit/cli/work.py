"""What the commands run, evaluate and reconstruct share."""

import os
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import typer

from oedkit.cli.console import progress_display
from oedkit.cluster import connect
from oedkit.core.errors import InputError, listing
from oedkit.optimizers.comparison import format_table
from oedkit.report.conditions import scenario_table
from oedkit.report.output import save
from oedkit.report.summary import answer, learnt, place
from oedkit.study.file import parse_assignment
from oedkit.study.reconstruct import Reconstruction
from oedkit.study.results import Results
from oedkit.validation.heldout import held_out_table

_TABLE_ROWS = 24


def work(
    function: Callable[..., Any],
    arguments: Sequence[Any],
    out: Path,
    changes: list[str] | None,
    no_cache: bool,
    no_figures: bool,
    workers: int | None,
    scheduler: str | None,
) -> None:
    """Call the function, save what it returns, and print the gist."""
    overrides = dict(map(parse_assignment, changes or ()))
    existing = next(path for path in (out.absolute(), *out.absolute().parents) if path.exists())
    if not existing.is_dir() or not os.access(existing, os.W_OK):
        raise InputError(f"cannot write the results to {out}: {existing} is not a writable folder")
    with connect(workers, scheduler) as client, progress_display() as progress:
        results = function(*arguments, overrides, cache=not no_cache, client=client, progress=progress)
        progress("write", 0, 0)
        files = save(results, out, figures=not no_figures)
    if isinstance(results, Results):
        _print_results(results)
    else:
        _print_estimate(results)
    print(f"Wrote to {out}: {listing(path.name for path in files if path.suffix != '.npz')}")
    if isinstance(results, Results) and results.interrupted:
        raise typer.Exit(130)


def _print_estimate(estimate: Reconstruction) -> None:
    record = estimate.record
    for note in record.get("log", ()):
        print(note)
    if estimate.times:
        print(f"{len(estimate.times)} estimates, one for each time: {listing(estimate.times, 3)}.")
    print(f"Readings used: {record['readings']}; missing: {record['missing']}.")
    if approximation := record.get("approximation"):
        print(approximation["statement"])


def _print_results(results: Results) -> None:
    budgets, most = results.budgets, max(_TABLE_ROWS // len(results.optimizers), 2)
    shown = sorted({budgets[round(place)] for place in np.linspace(0, len(budgets) - 1, most)})
    print(format_table(results.table(shown)))
    if len(shown) < len(budgets):
        print(f"({len(shown)} of {len(budgets)} budgets; the report has all)")
    if held_out := [entry for entry in results.validation if entry.budget in shown]:
        print("", format_table(held_out_table(held_out)), sep="\n")
    if line := learnt(results):
        print("", line, sep="\n")
    print("", *answer(results), sep="\n")
    if scenarios := scenario_table(results):
        print("", format_table(scenarios), sep="\n")
    if without := results.featured.details.get("value_without"):
        given = results.featured
        losses = sorted(zip(without, given.sensors, strict=True), reverse=True)[:_TABLE_ROWS]
        rows = [
            [place(results, sensor), f"{value:.6g}", f"{value - given.value:+.3g}"]
            for value, sensor in losses
        ]
        print("", format_table([["sensor", "value without", "increase"], *rows]), sep="\n")
    elif scenarios:
        print()
    if simulated := results.record.get("reconstruction"):
        where = f' in the scenario "{simulated["scenario"]}"' if "scenario" in simulated else ""
        where += " with no sensor lost" if "failures" in results.record else ""
        print(
            f"A simulated reconstruction{where} has the relative error {simulated['optimized_error']:.3f}; "
            f"with the best random design, {simulated['random_error']:.3f}."
        )
    print()
