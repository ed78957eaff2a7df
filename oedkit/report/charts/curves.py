"""How good the layouts are: against the number of sensors, on held-out states, by scenario and over time."""

from collections.abc import Callable, Mapping, Sequence
from itertools import cycle
from typing import Any

import attrs
import numpy as np

from oedkit.core.design import Design
from oedkit.report.charts.style import (
    BLUE,
    GREY,
    INK,
    LINES,
    ORANGE,
    PALE,
    RED,
    Figure,
    Trace,
    chart,
    packed,
    text,
)
from oedkit.report.marks import thinned
from oedkit.report.wording import TABLE_DIGITS, quantity, rounded
from oedkit.study.results import Results

_DOTTED = 40  # With more points than this, a line's markers run together.
_BAR, _AROUND_BARS = 34, 90  # Pixels: the height of a bar's row, and of the axis and margins.
_LABEL = 24  # Letters of a scenario's name that leave room for its bars on a phone.
_READING_TICKS = 500  # More would merge into a line.


@attrs.frozen
class Series:
    """A figure for each budget, and how far it may lie below and above."""

    name: str
    colour: str
    values: Mapping[int, float]
    dash: str = "solid"
    spans: Mapping[int, tuple[float, float]] = attrs.field(factory=dict)


@attrs.frozen
class Curves:
    """Series of one quantity, with its value without sensors and its name for an axis."""

    series: Sequence[Series]
    prior: float
    title: str


def _titled(name: str, unit: str) -> str:
    return f"{name} ({unit})" if unit else name


def _measure(results: Results) -> tuple[str, Callable[[float], float]]:
    """An axis title for the criterion in its plainest terms, and what takes a value to them."""
    name = quantity(results)
    if name == "typical error":
        return _titled(name, results.error_unit), lambda value: results.typical_error(value) or 0.0
    if name == "information":
        return "information (nats)", abs
    return f"criterion {results.record['problem']['criterion']}", float


def _best_found(results: Results) -> dict[int, Design]:
    found = attrs.evolve(results, designs=[design for design in results if design.optimizer != "given"])
    return {budget: found.best(budget) for budget in found.budgets}


def _layouts(results: Results, size: Callable[[Design], float]) -> list[Series]:
    """The best layouts found, after the user's if there is one."""
    given = {design.budget: size(design) for design in results if design.optimizer == "given"}
    best = {budget: size(design) for budget, design in _best_found(results).items()}
    return [Series("your layout", RED, given), Series("best found", BLUE, best)]


def criterion_curves(results: Results) -> Curves:
    """The best layouts between random ones and the bound."""
    title, size = _measure(results)
    spreads = {design.budget: design.details["spread"] for design in results if "spread" in design.details}
    medians = {budget: size(spread["median"]) for budget, spread in spreads.items()}
    spans = {budget: (size(spread["min"]), size(spread["max"])) for budget, spread in spreads.items()}
    if drawn := results.record.get("random_layouts"):
        medians.setdefault(drawn["budget"], size(drawn["median"]))
    intact = {loss["budget"]: size(loss["value_none_lost"]) for loss in results.record.get("failures", ())}
    bounds = {
        budget: size(bound) for budget in results.budgets if (bound := results.bound(budget)) is not None
    }
    whose = "your layout, " * (results.featured.optimizer == "given")
    series = [
        Series("random layouts", ORANGE, medians, "dot", spans),
        *_layouts(results, lambda design: size(design.value)),
        Series(f"{whose}none lost", LINES[2], intact, "dashdot"),
        Series("proved bound", INK, bounds, "dash"),
    ]
    return Curves(series, size(results.prior_value), title)


def error_curves(results: Results) -> Curves | None:
    """The typical error, where the criterion is something else."""
    if results.prior_typical_error is None or quantity(results) == "typical error":
        return None
    series = _layouts(results, lambda design: results.typical_error(design) or 0.0)
    return Curves(series, results.prior_typical_error, _titled("typical error", results.error_unit))


def held_out_curves(results: Results) -> Curves | None:
    """The promise beside the error on held-out states, with its standard error."""
    if not (entries := results.validation):
        return None
    rooted = results.held_out_error(1) is not None

    def size(square: float) -> float:
        return (results.held_out_error(square) or 0.0) if rooted else square

    def sizes(key: str) -> dict[int, float]:
        return {one.budget: size(getattr(one, key)) for one in entries if getattr(one, key) is not None}

    spans = {e.budget: (size(e.value - e.standard_error), size(e.value + e.standard_error)) for e in entries}
    series = [
        Series("random, held out", ORANGE, sizes("random_value"), "dot"),
        Series("held out", RED, sizes("value"), spans=spans),
        Series("best found, held out", LINES[3], sizes("optimized_value")),
        Series("promised", BLUE, sizes("promised"), "dash"),
    ]
    title = _titled("typical error", results.error_unit) if rooted else "squared error"
    return Curves(series, size(entries[0].prior_value), title)


def optimizer_curves(results: Results) -> Curves | None:
    """Each optimizer's layouts, where there are several."""
    if len(results.optimizers) < 2:
        return None
    title, size = _measure(results)
    series = [
        Series(name, colour, {d.budget: size(d.value) for d in results if d.optimizer == name})
        for name, colour in zip(results.optimizers, cycle(LINES))
    ]
    return Curves(series, size(results.prior_value), title)


def all_curves(results: Results) -> Curves:
    """For a single chart: the criterion, with each optimizer where there are several, and held-out errors."""
    main, own, held = criterion_curves(results), optimizer_curves(results), held_out_curves(results)
    series = list(main.series)
    if (
        len(searches := [one for one in (own.series if own else ()) if one.name not in ("given", "random")])
        > 1
    ):
        place = [one.name for one in series].index("best found")
        colours = cycle(colour for colour in LINES if colour != ORANGE)
        series[place : place + 1] = [attrs.evolve(one, colour=next(colours)) for one in searches]
    if held and held.title == main.title:
        series += [attrs.evolve(one, colour=GREY) for one in held.series if one.name == "held out"]
    return attrs.evolve(main, series=[one for one in series if one.values])


def compared(results: Results, curves: Curves | None) -> Figure | None:
    """Lines against the number of sensors, or bars where there is only one number."""
    if curves is None:
        return None
    series, prior, title = [one for one in curves.series if one.values], curves.prior, curves.title
    if len({budget for one in series for budget in one.values}) == 1:
        return _bars(series, prior, title)
    traces = [_line(one) for one in series]
    traces.append(_line(Series("no sensors", GREY, {0: prior})) | {"mode": "markers"})
    layout: dict[str, Any] = {"hovermode": "x unified", "yaxis": {"rangemode": "tozero"}}
    if (knee := results.knee) is not None:
        line = {"type": "line", "x0": knee, "x1": knee, "yref": "paper", "y0": 0, "y1": 1, "layer": "below"}
        note = {
            "x": knee,
            "yref": "paper",
            "y": 0,
            "yanchor": "bottom",
            "showarrow": False,
            "bgcolor": "white",
        }
        side = "left" if knee < results.budgets[-1] / 2 else "right"
        layout["shapes"] = [{**line, "line": {"color": PALE, "width": 2}}]
        layout["annotations"] = [{**note, "xanchor": side, "text": "more stop paying"}]
    whole = {"dtick": 1} if results.budgets[-1] <= 10 else {}
    return chart(traces, "sensors", title, xaxis=whole, **layout)


def _line(series: Series) -> Trace:
    budgets = sorted(series.values)
    return {
        "type": "scatter",
        "mode": "markers" if len(budgets) == 1 else "lines+markers" if len(budgets) <= _DOTTED else "lines",
        "name": text(series.name),
        "x": budgets,
        "y": [series.values[budget] for budget in budgets],
        "line": {
            "color": series.colour,
            "dash": series.dash,
            "width": 2.5 if series.dash == "solid" else 1.5,
        },
        "marker": {"size": 7 if series.dash == "solid" or len(budgets) == 1 else 4},
        "error_y": _whiskers([(series, budget) for budget in budgets], series.colour),
        "hovertemplate": "%{y:.4~g}",
    }


def _whiskers(points: Sequence[tuple[Series, int]], colour: str) -> dict[str, Any]:
    """Plotly's error bars for the spans at these budgets of these series."""
    reach = [np.sort(one.spans.get(budget, [np.nan] * 2)) - one.values[budget] for one, budget in points]
    below, above = map(packed, np.abs(reach).T)
    return {"array": above, "arrayminus": below, "color": colour, "thickness": 1, "width": 3}


def _bars(series: Sequence[Series], prior: float, title: str) -> Figure:
    [budget] = series[0].values
    series = [Series("no sensors", PALE, {budget: prior}), *series]
    values = [one.values[budget] for one in series]
    trace = _bar_trace(values, [PALE if one.colour == INK else one.colour for one in series])
    trace["error_x"] = _whiskers([(one, budget) for one in series], INK)
    return _bar_chart([trace], [one.name for one in series], title, showlegend=False)


def _bar_trace(values: Sequence[float], colour: str | Sequence[str]) -> Trace:
    return {
        "type": "bar",
        "orientation": "h",
        "x": list(values),
        "text": [rounded(value, TABLE_DIGITS) for value in values],
        "insidetextanchor": "start",
        "marker": {"color": colour},
        "cliponaxis": False,
        "hovertemplate": "%{x:.4~g}<extra></extra>",
    }


def _bar_chart(traces: Sequence[Trace], names: Sequence[str], title: str, **layout: Any) -> Figure:
    labels = [text(name if len(name) <= _LABEL else f"{name[: _LABEL - 1]}…") for name in names]
    rows = {
        "tickvals": list(range(len(names))),
        "ticktext": labels,
        "autorange": "reversed",
        "fixedrange": True,
    }
    height = _AROUND_BARS + round(_BAR * len(names) * (1 + len(traces)) / 2)
    return chart(traces, title, "", yaxis=rows | {"showgrid": False}, height=height, **layout)


def scenario_chart(results: Results, design: Design) -> Figure | None:
    """A layout in each scenario, between no sensors and the best layout for that scenario alone."""
    entries = [entry for entry in results.record.get("scenarios", ()) if entry["budget"] == design.budget]
    if not entries:
        return None
    title, size = _measure(results)
    bars = (
        ("no sensors", "prior_value", PALE),
        ("your layout" if design.optimizer == "given" else "this layout", "value", RED),
        ("best for it", "own_best", BLUE),
    )
    traces = [
        _bar_trace([size(entry[key]) for entry in entries], colour) | {"name": name}
        for name, key, colour in bars
    ]
    return _bar_chart(traces, [entry["name"] for entry in entries], title)


def time_chart(results: Results, design: Design) -> Figure | None:
    """The standard deviation in each of the unknown's intervals, above the times of the readings."""
    scene = results.scene
    if scene.intervals is None:
        return None

    def steps(name: str, variances: Any, **line: Any) -> Trace:
        std = np.sqrt(variances.clip(min=0)).tolist()
        style = {"type": "scatter", "mode": "lines", "line": {"shape": "hv", **line}, "name": text(name)}
        return {
            **style,
            "x": np.asarray(scene.intervals).tolist(),
            "y": [*std, std[-1]],
            "hovertemplate": "%{y:.3~g}",
        }

    before, after = (scene.split(each).sum(2) for each in (results.prior_variance, results.variance(design)))
    traces = [steps("before", before.mean(1), color=GREY, dash="dash")]
    if scene.names and len(scene.names) <= len(LINES):
        named = zip(scene.names, after.T, LINES, strict=False)
        traces += [steps(f"after: {name}", own, color=colour) for name, own, colour in named]
    else:
        traces.append(steps("after", after.mean(1), color=BLUE))
    if times := results.record["problem"].get("reading_times"):
        shown = [times[index] for index in thinned(len(times), _READING_TICKS)]
        ticks = {"symbol": "line-ns-open", "size": 14, "color": RED, "line": {"width": 2}}
        rug = {"type": "scatter", "mode": "markers", "name": "readings", "marker": ticks, "hoverinfo": "x"}
        traces.append({**rug, "x": shown, "y": [0] * len(shown)})
    title = _titled("standard deviation", scene.unit)
    return chart(traces, "time", title, yaxis={"rangemode": "tozero"}, hovermode="x unified")


def spectrum_chart(results: Results) -> Figure:
    """The singular values that were kept."""
    series = Series("singular value", BLUE, dict(enumerate(results.spectrum.tolist(), 1)))
    scale = {"type": "log" if results.spectrum.any() else "linear"}
    return chart(
        [_line(series)] if series.values else [], "index", "singular value", yaxis=scale, showlegend=False
    )
