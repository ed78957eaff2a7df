"""The evidence beside the bound, in words: implied readings, restarts, random layouts and simulations."""

import math
from collections.abc import Mapping
from typing import Any

from scipy.special import stdtrit

from oedkit.core.design import PROOF_TOLERANCE, Design
from oedkit.report.quality import WIDE_GAP
from oedkit.report.wording import amounts, quantity, rounded
from oedkit.study.expected import ExpectedReadings, describe
from oedkit.study.results import Results

# A difference counts beyond this quantile of Student's t, which chance passes once in a hundred runs.
_CLEAR = 0.995
# Squared errors are skewed, and fewer draws than this often miss the rare large ones that decide the mean.
_ENOUGH_DRAWS = 50
# Their standard error is then too small, so that only an overwhelming difference counts.
_OVERWHELMING = 0.99999
# A simulated error is shown down to its standard error's first digit, but with at most so many.
_MOST_DIGITS = 4


def implied(results: Results) -> list[str]:
    """The readings that the entered values imply, with a sentence for each kind."""
    return describe([ExpectedReadings(**entry) for entry in results.record.get("expected_readings", ())])


def search(results: Results, design: Design) -> list[str]:
    """Where its bound leaves doubt, what else speaks for the best design found: one paragraph, or none.

    A given layout is set beside random ones in any case.
    """
    if design.blind:
        return []
    gap, sentences = results.gap(design), []
    if gap is None or gap >= WIDE_GAP:
        sentences = [_restarts(results, design), _random(results, design)]
    elif results.featured.optimizer == "given":
        sentences = [_random(results, design)]
    return [" ".join(filter(None, sentences))] if any(sentences) else []


def reconstructions(results: Results) -> list[str]:
    """The errors over many simulated draws. Held-out states, being real, take their place."""
    record = results.record.get("simulation")
    if not record or results.validation or results.featured.blind or not record["budget"]:
        return []
    errors, scale, unit = record["errors"], 1.0, f" {results.error_unit}".rstrip()
    if size := record["truth_size"]:  # It need not be of the prior's size, which the typical error is about.
        scale, unit = 100 / size, "% of it"
    if "given" in errors:
        own, whose, other, rival = errors["given"], " with your layout", errors["optimized"], "the best found"
        lead, doubt = -own["excess"], own["excess_standard_error"]
    else:
        own, whose, other, rival = errors["optimized"], "", errors["random"], "the best random layout"
        lead, doubt = other["excess"], other["excess_standard_error"]
    verdict = _verdict(lead, doubt, record["draws"])
    theirs = _estimate(other, scale) + "%" * bool(size)
    against = f"; with {rival}, {theirs} ({verdict})" if lead else ""
    return [f"{_draws(results, record)}, the error{whose} is {_estimate(own, scale)}{unit}{against}."]


def _verdict(lead: float, doubt: float, draws: int) -> str:
    """On a rival that is behind by `lead`. `doubt` is the standard error of that paired difference."""
    enough = draws >= _ENOUGH_DRAWS
    if abs(lead) > stdtrit(draws - 1, _CLEAR if enough else _OVERWHELMING) * doubt:
        return f"{'worse' if lead > 0 else 'better'} on the same draws"
    return "no clear difference on the same draws" if enough else "too few draws to rank them"


def _restarts(results: Results, design: Design) -> str:
    tied = [d for d in results if d.budget == design.budget and not _beats(design.value, d.value)]
    restarts = sum(d.details.get("restarts", 0) for d in tied)
    agree = sum(d.details.get("restarts_at_best", 0) for d in tied)
    if not restarts:
        return ""
    searches = f"Of {restarts:,} restart{'s' * (restarts > 1)} of the search"
    if not agree:
        return f"{searches}, none reached the best value found."
    return f"{searches}, {agree:,} ended at the best value found."


def _random(results: Results, design: Design) -> str:
    entry = results.record.get("random_layouts")
    # Held-out states have a random layout of their own, whose figure rests on no promise.
    if not entry or entry["budget"] != design.budget or entry["draws"] < 2 or results.validation:
        return ""
    values = list(dict.fromkeys([entry["median"], entry["best"], design.value]))
    spelled = dict(zip(values, amounts(results, *values), strict=True))
    verb = {"typical error": "leaves", "information": "gains"}.get(quantity(results), "has the value")
    sentence = (
        f"A typical random layout {verb} {spelled[entry['median']]}, "
        f"and the best of {entry['draws']:,} {verb} {spelled[entry['best']]}."
    )
    if _beats(entry["best"], design.value):
        return f"{sentence} That beats the search, so try a stronger optimizer, such as `auto`."
    return sentence


def _beats(value: float, other: float) -> bool:
    return value < other - PROOF_TOLERANCE * abs(other)


def _draws(results: Results, record: Mapping[str, Any]) -> str:
    words = f"In {record['draws']} simulated reconstructions"
    words += " of the study's truth" * (record["truth_size"] is not None)
    words += f' in the scenario "{record["scenario"]}"' if "scenario" in record else ""
    words += " with no sensor lost" * ("failures" in results.record)
    return words + (f" ({record['left_out']} more failed)" if record["left_out"] else "")


def _estimate(entry: Mapping[str, float], scale: float) -> str:
    """An error and its standard error, which is rounded up where it lies below the last digit."""
    error, doubt = scale * entry["error"], scale * entry["standard_error"]
    if not error:
        return "0"
    first = math.floor(math.log10(error))
    doubt = float(f"{max(doubt, 10.0 ** (first + 1 - _MOST_DIGITS)):.0e}")
    digits = 1 + first - math.floor(math.log10(doubt))
    return f"{rounded(error, max(digits, 1))} ± {rounded(doubt, 1)}"
