import json
import signal
import subprocess
import time
from pathlib import Path

import numpy as np
import pytest
from support import COMMAND, cli, fake_plugin, normal, process, walk

import oedkit


def solves(study, changes=None):
    return sum(oedkit.run(study, changes).record["solves"].values())


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"design.budgets": [5], "design.optimizers": ["random"]},
        {"design.require": ["s3"], "design.min_distance": 0.3, "design.total_cost": 7},
        {"noise.relative_variance": 0.1, "noise.correlation": 0.5},
        {"design.criterion": "D"},
    ],
)
def test_later_stages_solve_nothing_again(study, changes):
    assert solves(study) > 0
    assert solves(study, changes) == 0
    assert oedkit.run(study, changes).designs == oedkit.run(study, changes, cache=False).designs


@pytest.mark.parametrize(
    "changes",
    [
        {"model.final_time": 2},
        {"model.maxh": 0.3},
        {"prior.alpha": 0.1},
        {"sensors.radius": 0.05},
    ],
)
def test_what_affects_the_factorization_computes_it_again(study, changes):
    first = oedkit.run(study)
    second = oedkit.run(study, changes)
    assert "factorization" not in second.record["from_cache"] and second.best().value != first.best().value


def test_another_tolerance_computes_the_factorization_again(study):
    first = oedkit.run(study, {"factorizer.tolerance": 1e-10})
    with pytest.warns(oedkit.Notice, match="too coarse"):
        second = oedkit.run(study, {"factorizer.tolerance": 0.1})
    assert "factorization" not in second.record["from_cache"] and second.best().value != first.best().value


def test_the_contents_of_files_are_in_the_key_and_costs_are_not(study):
    solves(study)
    sites = study.with_name("sites.csv")
    sites.write_text(sites.read_text().replace("s0,1", "first,7"))
    assert solves(study) == 0
    sites.write_text(sites.read_text().replace("0.35,", "0.36,"))
    assert solves(study) > 0


PLUGIN = """
import attrs, oedkit

@attrs.frozen
class Scaled(oedkit.MatrixModel):
    name = "scaled"
    def apply(self, s): return FACTOR * oedkit.MatrixModel.apply(self, s)
    def apply_transpose(self, g): return FACTOR * oedkit.MatrixModel.apply_transpose(self, g)

@oedkit.hookimpl
def oedkit_models(): return [Scaled]

FACTOR = """


def matrix_study(rows=300, rank=30, budgets="10", optimizers="'exact'", model="matrix"):
    np.save("F.npy", 30 * normal(rows, rank))
    np.save("C.npy", np.diag(0.9 ** np.arange(rank)))
    Path("hard.toml").write_text(f"""
        model = {{ name = "{model}", forward = "F.npy" }}
        prior = {{ name = "dense", covariance = "C.npy" }}
        noise = {{ std = 1.0 }}
        design = {{ budgets = "{budgets}", optimizers = [{optimizers}] }}
    """)
    return ["run", "hard.toml", "--no-figures", "--out", "out"]


def stored():
    return json.loads(Path("out/results.json").read_text())


def test_a_plugins_code_and_a_matrix_file_are_in_the_key(tmp_path):
    command, values = matrix_study(10, 4, "2", model="scaled"), []
    for factor, rewritten in (("1", False), ("1", False), ("0.01", False), ("0.01", True)):
        if rewritten:
            np.save("F.npy", normal(10, 4))
        assert (
            process(*command, path=fake_plugin(tmp_path / "site", "scaled", PLUGIN + factor)).returncode == 0
        )
        values.append((stored()["designs"][0]["value"], "factorization" in stored()["from_cache"]))
    assert [cached for _, cached in values] == [False, True, False, False]
    assert len({value for value, _ in values}) == 3


@pytest.mark.parametrize(
    "damage", [lambda data: data[:100], lambda data: b"", lambda data: data.replace(b"NUMPY", b"NUMPZ")]
)
def test_damaged_entries_are_computed_again_with_a_notice(study, damage):
    first = oedkit.run(study)
    for entry in Path("cache").iterdir():
        entry.write_bytes(damage(entry.read_bytes()))
    with pytest.warns(oedkit.Notice, match="damaged"):
        assert oedkit.run(study).designs == first.designs
    assert solves(study) == 0


def test_one_flipped_bit_is_noticed(study):
    oedkit.run(study)
    [entry] = Path("cache").glob("factorization-*")
    data = bytearray(entry.read_bytes())
    data[len(data) // 2] ^= 1
    entry.write_bytes(data)
    with pytest.warns(oedkit.Notice, match="damaged"):
        assert solves(study) > 0


def test_a_cache_that_cannot_be_written_costs_no_result(study):
    Path("cache").write_text("a file in the way")
    done = cli("run", study, "--no-figures")
    assert done.exit_code == 0 and "cannot write to the cache" in done.stderr


def test_no_cache_leaves_none(study):
    assert cli("run", study, "--no-figures", "--no-cache").exit_code == 0
    assert not Path("cache").exists()


def start(command, **options):
    return subprocess.Popen(
        [*COMMAND, *command], stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL, **options
    )


def wait_for(pattern, count, running):
    deadline = time.monotonic() + 120
    while len(list(Path("cache").glob(pattern))) < count:
        assert running.poll() is None and time.monotonic() < deadline
        time.sleep(0.01)


def test_a_killed_run_resumes_and_leaves_earlier_results_whole(study):
    oedkit.save(earlier := oedkit.run(study, cache=False), "out", figures=False)
    command = matrix_study(budgets="2..9", optimizers="'exchange'")
    command += ["--set", "optimizers.exchange.restarts=60"]
    with start(command) as running:
        wait_for("design-*.npz", 2, running)
        running.kill()
    assert oedkit.load("out").designs == earlier.designs
    assert process(*command).returncode == 0
    resumed = oedkit.load("out")
    assert 2 <= resumed.record["from_cache"]["design"] < 8 and resumed.record["from_cache"]["factorization"]
    assert (
        resumed.designs == oedkit.run("hard.toml", {"optimizers.exchange.restarts": 60}, cache=False).designs
    )


def test_ctrl_c_gives_the_best_design_and_a_bound():
    command = matrix_study(optimizers="'greedy', 'exact'")
    with start(command, preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)) as running:
        wait_for("design-*.npz", 1, running)
        time.sleep(1)
        running.send_signal(signal.SIGINT)
        assert running.wait(60) == 130
    greedy, exact = stored()["designs"]
    assert stored()["interrupted"] and not exact["proved_optimal"]
    assert 0 < exact["lower_bound"] < exact["value"] <= greedy["value"]
    assert len(list(Path("cache").glob("design-*"))) == 1


def test_runs_at_once_share_a_cache_and_a_folder(study):
    runs = [
        start(["run", study, "--out", "out", "--no-figures", f"--set=design.budgets={k}"]) for k in (2, 3, 4)
    ]
    assert [running.wait(120) for running in runs] == [0, 0, 0]
    results = oedkit.load("out")
    [budget] = results.budgets
    assert results.designs == oedkit.run(study, {"design.budgets": budget}).designs
    assert len(Path("out/sensors.csv").read_text().splitlines()) == budget + 1
    assert len(list(Path("out").glob("arrays-*"))) == 1


class Scaled(oedkit.Prior):
    def __init__(self, space, scale):
        super().__init__(space)
        self.scale = scale

    latent_size = 4

    def apply_factor(self, latent):
        return self.scale * latent

    apply_factor_transpose = apply_factor


def test_state_that_no_option_declares_is_never_served_from_the_cache(monkeypatch):
    monkeypatch.setattr("oedkit.storage.fingerprint.code_hash", lambda package: "as if installed")
    model = oedkit.MatrixModel(forward=normal(6, 4))
    for scale in (1, 2):
        study = oedkit.Study(model, Scaled(model.space, scale), oedkit.Noise(std=1), oedkit.Plan(budgets=1))
        assert oedkit.run(study).prior_value == pytest.approx(4 * scale**2)


def test_classes_of_one_name_that_a_function_made_share_no_entry():
    def least_variance(std):
        scaled = lambda self, block: std * block  # noqa: E731
        prior = walk(apply_factor=scaled, apply_factor_transpose=scaled)
        model = oedkit.MatrixModel(forward=np.eye(3))
        study = oedkit.Study(model, prior, oedkit.Noise(std=1.0), oedkit.Plan(budgets=3))
        return oedkit.run(study).featured.value

    assert [least_variance(1.0), least_variance(2.0)] == pytest.approx([3 / 2, 3 * 4 / 5])
