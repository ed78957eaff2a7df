"""What the commands run, evaluate and reconstruct share."""

import os
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import typer

from oedkit.cli.answer import print_answer, print_files
from oedkit.cli.console import progress_display
from oedkit.cluster import connect
from oedkit.core.errors import InputError
from oedkit.report.files.output import save
from oedkit.study.file import parse_assignment
from oedkit.study.results import Results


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
    print_answer(results)
    print_files(results, out, files)
    if isinstance(results, Results) and results.interrupted:
        raise typer.Exit(130)
