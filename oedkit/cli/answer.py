"""What run, evaluate and reconstruct print: the answer first, and all of it on about one screen."""

import re
import shutil
import textwrap
from collections.abc import Sequence
from pathlib import Path

from oedkit.core.errors import listing
from oedkit.optimizers.comparison import format_table
from oedkit.report import estimate_words
from oedkit.report.conditions import scenario_table
from oedkit.report.overview import budget_table, comparison, loss_table, telling_budgets
from oedkit.report.summary import answer, learnt
from oedkit.report.wording import count, quantity
from oedkit.study.reconstruct import Reconstruction
from oedkit.study.results import Results

# Longer lines are hard to follow, however wide the terminal.
_WIDEST = 100
# The rows of a table that leave room for the answer. The files have all of them.
_BUDGET_ROWS, _SENSOR_ROWS = 4, 10
# A line must not end within a point's coordinates, nor between an error and what follows it.
_UNBROKEN = re.compile(r"\([-+.,\de ]+\)|(?: ± |±)[-+.,\de]+ ")


def say(*paragraphs: str) -> None:
    """Print each paragraph, wrapped to the terminal."""
    width = min(shutil.get_terminal_size((_WIDEST, 0)).columns, _WIDEST)
    for paragraph in paragraphs:
        held = _UNBROKEN.sub(lambda match: match[0].replace(" ", "\0"), paragraph)
        lines = textwrap.fill(
            held, width, subsequent_indent="  ", break_long_words=False, break_on_hyphens=False
        )
        print(lines.replace("\0", " "))


def print_results(results: Results) -> None:
    """The answer, and then what it was chosen from."""
    say(*answer(results))
    if len(results.budgets) > 1 and not results.question and not results.featured.blind:
        _print_table(budget_table(results, telling_budgets(results, _BUDGET_ROWS)))
    _print_table(scenario_table(results))
    _print_start(loss_table(results), "losses.csv")
    print()
    if lines := comparison(results):
        say(
            f"The optimizers, by {quantity(results)}, with ties counted as best:",
            *(f"  {line}" for line in lines),
        )
    if line := learnt(results):
        say(line)


def print_estimate(estimate: Reconstruction) -> None:
    """The answer, its parts and its sensors, and then what it rests on."""
    say(*estimate_words.answer(estimate))
    _print_start(estimate_words.totals_table(estimate), "totals.csv")
    _print_start(estimate_words.sensors_table(estimate), "residuals.csv")
    print()
    say(*estimate_words.basis(estimate))


def print_files(results: Results | Reconstruction, folder: Path, files: Sequence[Path]) -> None:
    """What was written, and which layout is in which file."""
    say(f"Wrote to {folder}: {listing(path.name for path in files if path.suffix != '.npz')}")
    if not isinstance(results, Results):
        return
    featured = f"sensors.csv holds the layout of {count(results.featured.budget)}"
    if results.featured.optimizer == "given":
        say("sensors.csv holds your layout, and designs.csv those that were found.")
    elif results.knee is not None:
        say(f"{featured}, and sensors-knee.csv that of {results.knee}.")
    elif len(results.budgets) > 1:
        say(f"{featured}, and designs.csv those of every budget.")


def _print_start(rows: list[list[str]], file: str) -> None:
    _print_table(rows[: 1 + _SENSOR_ROWS])
    if (more := len(rows) - 1 - _SENSOR_ROWS) > 0:
        say(f"{file} has the other {more}.")


def _print_table(rows: list[list[str]]) -> None:
    if rows:
        print("", format_table(rows), sep="\n")
