"""Rebuilds the manual's pictures and the notebook's outputs: python docs/pictures.py [NAME]... [--out DIR]"""

import argparse
import base64
import io
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path

import nbformat
from matplotlib import pyplot
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from nbclient import NotebookClient
from PIL import Image

import oedkit
from oedkit import report
from oedkit.registry import installed

DOCS = Path(__file__).resolve().parent
NOTEBOOK = "heat-room.ipynb"
DPI = 100  # Two panels then fill the width of a page on GitHub.

EXAMPLES = {
    entry.name: entry.item
    for entry in installed().entries
    if entry.kind == "example" and (DOCS.parent / "plugins" / entry.plugin).is_dir()
}
run = cache(oedkit.run)


def layout(example: str) -> Figure:
    return report.plot_before_after(run(example))


def panel(plot: Callable[..., Axes], example: str) -> Figure:
    figure = Figure(figsize=(7.5, 5), layout="compressed")
    plot(run(example), ax=figure.subplots())
    return figure


def estimate(example: str, readings: str, start: str | None = None) -> Figure:
    return report.plot_estimate(oedkit.reconstruct(example, EXAMPLES[example].parent / readings, start=start))


PICTURES: dict[str, Callable[[], Figure]] = {
    **{example: partial(layout, example) for example in EXAMPLES},
    "office-plan": partial(panel, report.plot_domain, "office"),
    "office-estimate": partial(estimate, "office", "logger.csv", start="2025-12-24 18:00"),
    "stations-values": partial(panel, report.plot_values, "stations"),
    "stations-estimate": partial(estimate, "stations", "later.csv"),
}


def shrunk(png: bytes) -> bytes:
    """The picture with a palette, at about a third of the bytes. Pillow's default would lose rare colours."""
    image = Image.open(io.BytesIO(png)).convert("RGB").quantize(method=Image.Quantize.MAXCOVERAGE)
    image.save(output := io.BytesIO(), "png", optimize=True)
    return output.getvalue()


def picture(name: str) -> bytes:
    figure = PICTURES[name]()
    figure.savefig(output := io.BytesIO(), format="png", dpi=DPI, bbox_inches="tight")
    pyplot.close(figure)
    return shrunk(output.getvalue())


def executed_notebook() -> bytes:
    notebook = nbformat.read(DOCS / NOTEBOOK, as_version=4)
    NotebookClient(notebook, record_timing=False, coalesce_streams=True).execute()
    notebook.metadata.language_info = {"name": "python"}  # The rest would change with each version of Python.
    for output in (output for cell in notebook.cells for output in cell.get("outputs", ())):
        if png := output.get("data", {}).get("image/png"):
            output.data["image/png"] = base64.b64encode(shrunk(base64.b64decode(png))).decode()
    return (nbformat.writes(notebook) + "\n").encode()


def main() -> None:
    files = {name: (f"pictures/{name}.png", partial(picture, name)) for name in PICTURES}
    files["notebook"] = NOTEBOOK, executed_notebook
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help=f"by default all of: {', '.join(files)}")
    parser.add_argument("--out", type=Path, default=DOCS, help="a folder to write to in place of docs")
    arguments = parser.parse_args()
    if unknown := [name for name in arguments.names if name not in files]:
        parser.error(f"there is no picture {unknown[0]!r}; choose from {', '.join(files)}")
    (arguments.out / "pictures").mkdir(parents=True, exist_ok=True)
    for name in arguments.names or files:
        file, make = files[name]
        print(f"{file}: {(arguments.out / file).write_bytes(make()) / 1000:.0f} kB", flush=True)


if __name__ == "__main__":
    main()
