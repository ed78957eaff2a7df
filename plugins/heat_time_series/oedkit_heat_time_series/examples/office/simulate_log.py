"""Makes up logger.csv: what six loggers would export after a week with a known source of heat."""

from datetime import datetime, timedelta
from pathlib import Path

import numpy as np

import oedkit

SOURCE = "2 + 8 * exp(-((x - 5)**2 + (y - 6)**2) / 4.5)"  # W/m³: standby loads, and a row of computers.
LOGGERS = ["desk_B2", "desk_B4", "desk_D2", "desk_D4", "meeting_2", "kitchen_6"]
START = datetime(2025, 12, 24, 18)
HOURS = np.arange(1, 169)

if __name__ == "__main__":
    # A finer mesh than the study's, so that the estimate meets the error of its own.
    model = oedkit.load_study("study.toml", {"model.maxh": 0.2, "model.times": 3600.0 * HOURS}).model
    assert isinstance(model, oedkit.ForwardModel)
    exact = model.offset + model.forward(oedkit.parameter_values(SOURCE, "the source", model.space))
    by_name = dict(zip(model.candidates.names or (), exact.reshape(-1, len(HOURS)), strict=True))
    readings = np.column_stack([by_name[name] for name in LOGGERS])
    readings += np.random.default_rng(0).normal(0, 0.15, readings.shape)

    cells = np.char.mod("%.1f", readings)
    cells[(HOURS > 60) & (HOURS < 110), LOGGERS.index("meeting_2")] = ""  # A flat battery.
    lines = ["Simulated export, in °C", ",".join(["Timestamp", *LOGGERS])]
    for hour, row in zip(HOURS.tolist(), cells, strict=True):
        lines.append(",".join([f"{START + timedelta(hours=hour):%Y-%m-%d %H:%M}", *row]))
    Path("logger.csv").write_text("\n".join([*lines, ""]), encoding="utf-8")
