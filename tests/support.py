"""What several test modules use. The dense formulas here share no code with the package."""

import os
import re
import subprocess
import sys
from itertools import combinations, permutations
from pathlib import Path

import numpy as np
from oedkit_priors import Dense
from typer.testing import CliRunner

import oedkit
from oedkit.cli import app

ROOT = Path(__file__).resolve().parents[1]
COMMAND = [sys.executable, "-m", "oedkit"]


def dense_posterior(F, covariance, noise, rows):
    """The posterior covariance and the gain matrix, from the textbook formula."""
    A = F[rows]
    gain = np.linalg.solve(A @ covariance @ A.T + noise[np.ix_(rows, rows)], A @ covariance).T
    return covariance - gain @ A @ covariance, gain


def dense_value(F, covariance, noise, rows, gram=None):
    """tr(gram · posterior covariance), or without `gram` minus the information gain."""
    if gram is not None:
        return np.trace(gram @ dense_posterior(F, covariance, noise, rows)[0])
    own = noise[np.ix_(rows, rows)]
    return (np.linalg.slogdet(own)[1] - np.linalg.slogdet(F[rows] @ covariance @ F[rows].T + own)[1]) / 2


def rows_of(sensors, q):
    return np.array([q * sensor + row for sensor in sensors for row in range(q)], dtype=int)


def experiment(F, covariance=None, noise=None, mean=0.0, **options):
    model = oedkit.MatrixModel(forward=F, **options)
    covariance = np.eye(F.shape[1]) if covariance is None else covariance
    prior = Dense(model.space, covariance=covariance, mean=mean)
    return oedkit.Experiment(model, prior, noise or oedkit.Noise(std=0.3))


def normal(*shape, seed=0):
    return np.random.default_rng([seed, *shape]).standard_normal(shape)


def walk(size=3, **methods):
    """The prior of a random walk, as a user would write it, with these methods added or replaced."""
    own = {
        "latent_size": size,
        "apply_factor": lambda self, x: x.cumsum(0),
        "apply_factor_transpose": lambda self, x: x[::-1].cumsum(0)[::-1],
    }
    return type("Walk", (oedkit.Prior,), own | methods)(oedkit.ParameterSpace(size))


def feasible(constraints, budget):
    every = combinations(range(constraints.candidates.count), budget)
    return [design for design in every if not constraints.violation(design)]


def optimum(problem, budget):
    return min(map(problem.value, feasible(problem.constraints, budget)))


def hard_problem(size=300, rank=30):
    """Precise sensors with no structure: no tree closes on this."""
    return oedkit.TraceProblem(30 * normal(rank, size), np.diag(0.9 ** np.arange(rank)))


def small_study(folder):
    grid = [(x, y) for y in (0.1, 0.4, 0.6, 0.9) for x in (0.1, 0.35, 0.65, 0.9)]
    lines = [f"{x},{y},s{i},{1 + i % 3}" for i, (x, y) in enumerate(grid)]
    (folder / "sites.csv").write_text("\n".join(["x,y,name,cost", *lines]))
    (folder / "study.toml").write_text("""
        [model]
        name = "heat_final_time"
        mesh = "square"
        maxh = 0.2
        diffusivity = "0.1 + x*y"
        [sensors]
        file = "sites.csv"
        [prior]
        name = "bilaplacian"
        alpha = 0.05
        mean = "1 + x"
        [noise]
        std = 0.05
        [design]
        budgets = "1..3"
        optimizers = ["auto", "greedy"]
    """)
    return folder / "study.toml"


def cli(*arguments):
    """The command line, in this process."""
    return CliRunner().invoke(app, [str(argument) for argument in arguments], catch_exceptions=False)


_FIGURE = re.compile(r"(?<![\w.])-?\d+(?:\.(\d+))?(?![\w.]\w|\w)(%?)")


def is_quoted(quote, output):
    """Whether the output has this text, in which lines may break anywhere and "..." stands for anything.

    Meshes differ between platforms, so a figure may be off by 2%, and a rounded one by 1 in its last place.
    """
    quote, output = (" ".join(text.split()) for text in (quote, output))
    pieces, figures, end = [], list(_FIGURE.finditer(quote)), 0
    for figure in figures:
        pieces += [re.escape(quote[end : figure.start()]), r"(-?\d+(?:\.\d+)?)" + figure[2]]
        end = figure.end()
    pattern = "".join([*pieces, re.escape(quote[end:])]).replace(re.escape("..."), ".*?")

    def is_near(figure, found):
        said = float(figure[0].rstrip("%"))
        last_place = 10.0 ** -len(figure[1] or "") if figure[1] or figure[2] else 0
        return abs(float(found) - said) <= 0.02 * abs(said) + last_place

    return any(all(map(is_near, figures, match.groups())) for match in re.finditer(pattern, output))


def process(*arguments, path=None, command=COMMAND):
    """The command line in a process of its own, with `path` ahead of the installed packages."""
    environment = os.environ | ({"PYTHONPATH": str(path)} if path else {})
    words = [*command, *map(str, arguments)]
    return subprocess.run(words, capture_output=True, encoding="utf-8", env=environment, timeout=600)


def pip_install(source, target):
    pip = [sys.executable, "-m", "pip", "install", "--no-deps", "--no-index", "--no-build-isolation"]
    done = process("--target", target, source, command=pip)
    assert done.returncode == 0, done.stderr
    return target


def fake_plugin(folder, name, code):
    """An installed-looking distribution in `folder`, which then goes on the path."""
    (info := folder / f"{name}-1.dist-info").mkdir(parents=True, exist_ok=True)
    (info / "METADATA").write_text(f"Metadata-Version: 2.1\nName: {name}\nVersion: 1\n")
    (info / "entry_points.txt").write_text(f"[oedkit]\n{name} = {name}\n")
    (folder / f"{name}.py").write_text(code)
    return folder


def rates(errors):
    """The orders of convergence between errors at halved steps."""
    return np.log2(np.array(errors[:-1]) / errors[1:])


def box_mesh(cells, dimension=2):
    """The unit square or cube in equal simplices, with the regions "west" and "east" and two named sides."""
    from oedkit import fem

    shape = (cells + 1,) * dimension
    points = np.indices(shape).reshape(dimension, -1).T / cells
    corners = np.indices((cells,) * dimension).reshape(dimension, -1).T
    paths = [
        np.cumsum([[0] * dimension, *axes], axis=0) for axes in permutations(np.eye(dimension, dtype=int))
    ]
    simplices = np.vstack([np.ravel_multi_index((corners[:, None] + path).T, shape).T for path in paths])
    west = points[simplices, 0].mean(1) < 0.5
    facets = fem.Mesh.from_cells(points, simplices).facets_on()
    sides = {name: facets[(points[facets, 0] == x).all(1)] for name, x in (("left", 0), ("right", 1))}
    regions = {"west": np.flatnonzero(west), "east": np.flatnonzero(~west)}
    return fem.Mesh.from_cells(points, simplices, regions, sides)


def scattered(dimension, count=60):
    return oedkit.Sensors(points=np.random.default_rng(0).random((count, dimension)))
