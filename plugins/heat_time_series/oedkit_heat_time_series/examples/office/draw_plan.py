"""Draws the floor plan, in metres, and writes it to plan.step. Faces become regions, and edges boundaries."""

from netgen import occ

WALLS = [(7.9, 0, 0.2, 2.6), (7.9, 3.6, 0.2, 1.6), (7.9, 6.2, 0.2, 1.8), (8.1, 4.3, 3.9, 0.2)]
ROOMS = {"open_plan": (0, 0, 8, 8), "meeting": (8, 0, 4, 4.4), "kitchen": (8, 4.4, 4, 3.6)}
WINDOWS = [(1, 3), (4.5, 7), (9, 11)]  # From x to x, in the south wall.


def rectangle(x: float, y: float, width: float, depth: float) -> occ.TopoDS_Shape:
    return occ.MoveTo(x, y).Rectangle(width, depth).Face()


partitions = occ.Glue([rectangle(*wall) for wall in WALLS])  # The gaps between them are open doors.
partitions.faces.name = "partitions"
rooms = [rectangle(*outline) - partitions for outline in ROOMS.values()]
for name, room in zip(ROOMS, rooms, strict=True):
    room.faces.name = name
windows = [occ.Segment((start, 0, 0), (end, 0, 0)) for start, end in WINDOWS]
plan = occ.Glue([*rooms, partitions, *windows])

for edge in plan.edges:
    x, y = edge.center.x, edge.center.y
    if min(x, y) < 1e-6:  # The west and the south face outdoors.
        edge.name = "windows" if any(start < x < end for start, end in WINDOWS) else "facade"

plan.WriteStep("plan.step")
