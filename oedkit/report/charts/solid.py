"""Maps in space."""

from oedkit.report.charts.drawing import Drawing, selection
from oedkit.report.charts.style import packed
from oedkit.report.marks import thinned
from oedkit.study.results import Scene


def solid(scene: Scene) -> Drawing:
    """The nodes as coloured dots."""
    points = scene.field_points
    assert points is not None
    shown = thinned(len(points), 6000)
    trace = {
        "type": "scatter3d",
        "mode": "markers",
        **dict(zip("xyz", map(packed, points[shown].T), strict=True)),
        "marker": {"size": 3, "coloraxis": "coloraxis"},
        "hovertemplate": "<value><extra></extra>",
        "meta": {"paint": "marker.color", "samples": [0, len(shown)]},
    }
    return Drawing([trace], {"scene": {"aspectmode": "data"}}, selection(shown, len(points)))
