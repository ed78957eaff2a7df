"""Python gives the answer that the commands print."""

from support import cli, small_study

import oedkit
from oedkit import report


def test_the_answer_is_what_run_and_reconstruct_print(tmp_path, monkeypatch):
    monkeypatch.setenv("COLUMNS", "70")
    study, out = small_study(tmp_path), tmp_path / "out"
    printed = cli("run", study, "--out", out, "--no-figures").stdout
    results = oedkit.load(out)
    assert printed.startswith(report.answer(results, 70) + "\nWrote")
    assert "typical error" in report.answer(results)

    (readings := tmp_path / "readings.csv").write_text("index,reading\n0,0.001\n5,0.002\n")
    printed = cli("reconstruct", study, readings, "--out", tmp_path / "estimate", "--no-figures").stdout
    estimate = oedkit.reconstruct(study, readings)
    assert printed.startswith(report.answer(estimate, 70) + "\nWrote")
    assert f"{len(estimate.mean)} parameters from 2 sensors" in str(estimate)
    assert max(len(repr(estimate)), len(repr(results))) < 100
