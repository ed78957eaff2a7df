"""Matplotlib artists that adapt to the figure's size and to the turn of a 3D view. Import this late."""

from collections.abc import Sequence
from itertools import product
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.patheffects import withStroke
from matplotlib.transforms import Bbox
from mpl_toolkits.mplot3d import Axes3D  # type: ignore[import-untyped]
from mpl_toolkits.mplot3d.proj3d import proj_transform  # type: ignore[import-untyped]

from oedkit.core.arrays import Array
from oedkit.report.charts.style import INK

# Lengths are in points.
_FONT = 9
_LETTER = 0.66 * _FONT  # The mean width of a bold letter.
_MARKER = 6.5  # A marker's radius, with its rim.
_AROUND_BOX = [[-12, -28], [36, 22]]  # For the labels and the title: left and below, right and above.
_SIDES = np.array([(1, 0), (-1, 0), (0, 1), (0, -1), (1, 1), (-1, 1), (1, -1), (-1, -1)])
_OUTSIDE = 0.5  # Reaching out of the axes is this bad, beside covering a marker or a label.


class SnugAxes(Axes3D):
    """3D axes that their box fills. Matplotlib's own are a square with room for every turn of it."""

    def apply_aspect(self, position: Any = None) -> None:
        corners = np.array(list(product(self.get_xlim(), self.get_ylim(), self.get_zlim())))
        flat = _projected(self, corners)
        self.viewLim.set_points(np.array([flat.min(0), flat.max(0)]))
        room, page = position or self.get_position(original=True), self.figure.bbox
        snug = room.shrunk_to_aspect(self.viewLim.height / self.viewLim.width, room, page.height / page.width)
        in_layout = self.get_in_layout()
        self.set_position(snug.anchored("C", room), which="active")
        self.set_in_layout(in_layout)

    def get_default_bbox_extra_artists(self) -> list[Artist]:
        """None, since the place of a 3D artist is known only once it is drawn."""
        return []

    def get_tightbbox(self, *arguments: Any, **options: Any) -> Bbox:
        """The box with a fixed margin for its labels, and the legend."""
        self.apply_aspect()
        box = Bbox(self.bbox.get_points() + np.array(_AROUND_BOX) * self.figure.dpi / 72)
        return Bbox.union([box, legend.get_window_extent()]) if (legend := self.get_legend()) else box


class Labels(Artist):
    """Texts beside points, clear of each other. They find their places just before they are drawn."""

    zorder = 9

    def __init__(self, ax: Any, points: Array, texts: Sequence[str]) -> None:
        super().__init__()
        self.ax, self.points = ax, points
        style = {"fontsize": _FONT, "fontweight": "bold", "color": INK, "ha": "center", "va": "center"}
        style |= {"path_effects": [withStroke(linewidth=2.5, foreground="white")], "parse_math": False}
        style |= {"textcoords": "offset points", "annotation_clip": False, "zorder": self.zorder + 1}
        self.notes = [ax.annotate(text, (0, 0), (0, 0), in_layout=False, **style) for text in texts]
        self.set_in_layout(False)
        ax.add_artist(self)

    def draw(self, renderer: Any) -> None:
        ax = self.ax
        flat = _projected(ax, self.points) if self.points.shape[1] == 3 else self.points
        pixels = renderer.points_to_pixels(1)
        anchors, frame = ax.transData.transform(flat) / pixels, ax.bbox.get_points() / pixels
        taken = [np.array([anchor - _MARKER, anchor + _MARKER]) for anchor in anchors]
        for note, point, anchor in zip(self.notes, flat, anchors, strict=True):
            half = np.array([_LETTER * len(note.get_text()), _FONT]) / 2 + 1
            offsets = _SIDES * (half + _MARKER / np.linalg.norm(_SIDES, axis=1, keepdims=True))
            boxes = anchor + offsets[:, None] + np.array([-half, half])
            covered = _overlaps(boxes, np.array(taken)) - _OUTSIDE * _overlaps(boxes, frame[None])
            best = covered.round().argmin()
            note.xy, note.xyann = tuple(point), tuple(offsets[best])
            note.set_visible(
                bool((frame[0] - _MARKER <= anchor).all() & (anchor <= frame[1] + _MARKER).all())
            )
            taken.append(boxes[best])


def _projected(ax: Any, points: Array) -> Array:
    return np.column_stack(proj_transform(*points.T, ax.get_proj())[:2])


def _overlaps(boxes: Array, others: Array) -> Array:
    """The area that each box shares with the others. A box is its lowest corner and its highest."""
    sides = np.minimum(boxes[:, None, 1], others[:, 1]) - np.maximum(boxes[:, None, 0], others[:, 0])
    return np.asarray(sides.clip(min=0).prod(2).sum(1))
