"""What all charts share: colours, a layout, and ways to hand text and arrays to plotly."""

import base64
from collections.abc import Sequence
from itertools import cycle
from typing import Any

import numpy as np

from oedkit.core.space import Candidates

Trace = dict[str, Any]
Figure = dict[str, Any]

INK, GREY, FAINT, GROUND = "#1c2430", "#566070", "#e3e7ec", "#eceef1"
BLUE, RED, ORANGE = "#1565c0", "#d81b60", "#ef6c00"
LINES = (BLUE, ORANGE, "#2e7d32", "#8e24aa", "#00838f", "#6d4c41")
# YlGnBu, YlOrBr and PuOr of Cynthia Brewer's ColorBrewer. None has a sensor's red; two print in grey.
COOL = ("#ffffd9", "#edf8b1", "#c7e9b4", "#7fcdbb", "#41b6c4", "#1d91c0", "#225ea8", "#253494")
WARM = ("#ffffe5", "#fff7bc", "#fee391", "#fec44f", "#fe9929", "#ec7014", "#cc4c02", "#8c2d04")
DIVERGING = (
    "#542788",
    "#8073ac",
    "#b2abd2",
    "#d8daeb",
    "#f7f7f7",
    "#fee0b6",
    "#fdb863",
    "#e08214",
    "#b35806",
)
GLASS, PALE = "#9fb0c4", "#b4bcc6"
# Plotly's symbol, a glyph like it for the key, and a colour. Only the first four symbols exist in 3D.
_MARKS = (
    ("circle", "●", RED),
    ("square", "■", "#ef6c00"),
    ("diamond", "◆", "#8e24aa"),
    ("cross", "✚", "#b71c1c"),
    ("circle", "●", "#212121"),
    ("square", "■", "#795548"),
    ("diamond", "◆", "#f9a825"),
)

ARROWS, ARROW_LENGTH = 80, 0.08  # As many as stay apart, and the longest as a part of the scene.
MOST_CANDIDATES = 1_500  # More dots would veil the field.
MOST_BARS = 100  # More would be thinner than the gaps between them.
STACKED_BELOW = 0.3  # Maps lower than this part of their width are larger one above the other.

AXIS = {
    "gridcolor": FAINT,
    "linecolor": GREY,
    "ticks": "outside",
    "zeroline": False,
    "exponentformat": "e",
    "minexponent": 6,
}
LAYOUT = {
    "font": {"family": "system-ui, sans-serif", "size": 12, "color": INK},
    "hoverlabel": {"bgcolor": "white", "bordercolor": GREY, "font": {"color": INK}, "namelength": -1},
    "modebar": {"bgcolor": "rgba(255,255,255,0.8)", "color": GREY, "activecolor": BLUE},
}

# What begins a tag, an entity or a %{template} in plotly's labels.
_ENTITIES = {ord(letter): f"&#{ord(letter)};" for letter in "<>&%$"}


def marks_by_kind(candidates: Candidates) -> dict[str, tuple[str, str, str]]:
    """The symbol, the glyph and the colour of each kind of sensor."""
    return dict(zip(candidates.of_each_kind(), cycle(_MARKS)))


def text(words: str) -> str:
    """Text that plotly shows as it is, in a label or in a hover template."""
    return words.translate(_ENTITIES)


def titled(name: str, unit: str) -> str:
    return f"{name} ({unit})" if unit else name


def packed(values: Any, dtype: str = "f8") -> dict[str, str]:
    """An array as plotly's typed array: shorter than a list, and it may hold NaN."""
    array = np.ascontiguousarray(values, dtype=f"<{dtype}")
    shape = {"shape": ",".join(map(str, array.shape))} if array.ndim > 1 else {}
    return {"dtype": dtype, "bdata": base64.b64encode(array.tobytes()).decode(), **shape}


def axis(title: str, **options: Any) -> dict[str, Any]:
    return {**AXIS, "title": {"text": text(title), "standoff": 8}, **options}


def chart(traces: Sequence[Trace], x_title: str, y_title: str, **layout: Any) -> Figure:
    """A figure with its legend on top. The keys of `xaxis` and `yaxis` are added to the usual ones."""
    axes = {
        key: axis(title, automargin=True, **layout.pop(key, {}))
        for key, title in (("xaxis", x_title), ("yaxis", y_title))
    }
    frame = {
        "margin": {"l": 50, "r": 12, "t": 28, "b": 44},
        "legend": {"orientation": "h", "x": 0, "y": 1.02, "yanchor": "bottom", "traceorder": "normal"},
    }
    return {"data": list(traces), "layout": {**LAYOUT, **frame, **axes, **layout}}
