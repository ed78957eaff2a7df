"""Makes readings.csv: a leak of 2.6 g/s at point_12 under the west wind, on a finer mesh than the study's."""

from pathlib import Path

import numpy as np

import oedkit

SENSORS = [[45, 25], [85, 25], [15, 45], [55, 55], [95, 55], [85, 75], [25, 85], [55, 85]]

if __name__ == "__main__":
    study = oedkit.load_study("study.toml", {"sensors.points": SENSORS, "model.maxh": 2.0}).under("west")
    assert isinstance(study.model, oedkit.ForwardModel)
    exact = study.model.forward(2.6 * np.eye(30)[12]).reshape(len(SENSORS), -1)
    read = exact + 0.005 * np.random.default_rng(0).standard_normal(exact.shape)
    lines = [",".join(["x", "y", *study.model.readings])]
    lines += [
        ",".join(f"{n + 0:g}" for n in (*site, *row.round(3)))
        for site, row in zip(SENSORS, read, strict=True)
    ]
    Path("readings.csv").write_text("\n".join(lines) + "\n", encoding="utf-8")
