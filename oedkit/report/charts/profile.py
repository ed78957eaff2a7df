"""An unknown as a curve along x, or along its index where it has no coordinates."""

import numpy as np

from oedkit.report.charts.drawing import Drawing, selection
from oedkit.report.charts.sensors import MOST_NAMES
from oedkit.report.charts.style import Trace, axis, packed, text
from oedkit.report.view.palette import BLUE, MOST_BARS
from oedkit.study.results import Scene

_POINTS = 4_000  # Several to a pixel.
_MARGIN = 0.04  # Of the line, so that markers at its ends are whole.
_BESIDE_BARS = 0.7  # Room for half a bar, but not for a tick that no unknown has.
_SHAPE = 0.5  # A curve needs less height than a map.


def profile(scene: Scene, count: int) -> Drawing:
    """The values of `count` nodes. The sensors, if they lie along the same line, sit at its foot."""
    points = scene.field_points if scene.dimension == 1 else None
    along = np.arange(count) if points is None else points[:, 0]
    shown = np.argsort(along)[np.unique(np.linspace(0, count - 1, _POINTS).round().astype(int))]
    trace: Trace = {"type": "scatter", "mode": "lines", "line": {"color": BLUE}, "fill": "tozeroy"}
    if points is None and count <= MOST_BARS:
        trace = {"type": "bar", "marker": {"color": BLUE}}
    x = axis("unknown" if points is None else "x", automargin=True)
    room = _BESIDE_BARS if points is None else _MARGIN * (scene.extent or 1)
    ends = np.append(
        along, [] if points is None or scene.candidates.points is None else scene.candidates.points
    )
    x["range"] = [float(ends.min() - room), float(ends.max() + room)]
    where = "unknown %{x}" if points is None else f"x = %{{x:.{max(scene.decimals, 0)}~f}}"
    if points is None and count <= MOST_NAMES:
        x["tickvals"] = shown.tolist()
    if scene.names:
        trace["hovertext"], where = [text(scene.names[node]) for node in shown], "%{hovertext}"
        if "tickvals" in x:
            x["ticktext"] = trace["hovertext"]
    trace |= {
        "x": packed(along[shown]),
        "hovertemplate": f"<value><br>{where}<extra></extra>",
        "meta": {"paint": "y", "samples": [0, len(shown)]},
    }
    layout = {"xaxis": x, "yaxis": axis("", automargin=True)}
    return Drawing([trace], layout, selection(shown, count), shape=_SHAPE)
