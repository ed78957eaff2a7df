"""What all charts share: a layout, and ways to hand text and arrays to plotly."""

import base64
from collections.abc import Sequence
from typing import Any

import numpy as np

from oedkit.report.view.palette import BLUE, FAINT, GREY, INK

Trace = dict[str, Any]
Figure = dict[str, Any]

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


def text(words: str) -> str:
    """Text that plotly shows as it is, in a label or in a hover template."""
    return words.translate(_ENTITIES)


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
