import re
import sys
from importlib.metadata import entry_points
from pathlib import Path

import pytest
from support import cli, fake_plugin, process

import oedkit
from oedkit.registry import Registry, installed

OWN_GREEDY = """
import oedkit

class Mine(oedkit.Greedy):
    name = "greedy"

@oedkit.hookimpl
def oedkit_optimizers(): return [Mine]
"""


def test_the_overview_names_everything_on_one_screen(monkeypatch):
    monkeypatch.setenv("COLUMNS", "80")
    bundled = {
        point.name: point.load for point in entry_points(group="oedkit") if point.dist.name == "oedkit"
    }
    monkeypatch.setattr("oedkit.cli.catalogue.installed", lambda: Registry(bundled))
    done = cli("plugins")
    lines = done.stdout.splitlines()
    assert done.exit_code == 0 and len(lines) <= 36 and max(map(len, lines)) <= 80
    assert {entry.name for entry in Registry(bundled).entries} <= set(done.stdout.replace(",", " ").split())
    assert "  matrix                A forward matrix that you bring" in lines
    assert "..." not in done.stdout  # Each bundled description fits its line.


def test_a_name_gives_its_options_with_their_defaults(monkeypatch):
    monkeypatch.setenv("COLUMNS", "80")
    shown = cli("plugins", "heat_final_time", "matrix", "noise").stdout
    for text in ("model heat_final_time", "final_time = 1.0", "forward (required)", "    unit", "[noise]"):
        assert text in shown
    assert "helmholtz" not in shown and "_kit" not in shown and max(map(len, shown.splitlines())) <= 80


@pytest.mark.parametrize(
    ("name", "headings"),
    [
        ("exact", ["factorizer exact", "optimizer exact"]),
        ("wave", ["model wave", "example photoacoustic"]),
        ("goal", ["criterion goal"]),
    ],
)
def test_a_name_gives_all_that_has_it(name, headings):
    assert re.findall(r"^\w+ \S+", cli("plugins", name).stdout, re.MULTILINE) == headings


def test_an_example_gives_its_whole_comment_and_a_slip_a_hint():
    shown = " ".join(cli("plugins", "wall-flux").stdout.split())
    assert "Units are m, s, W and K." in shown and "oedkit init wall-flux DIR" in shown
    assert "Did you mean 'bilaplacian'?" in cli("plugins", "bilaplace").stderr


def test_a_users_plugin_takes_one_line_however_it_is_described(monkeypatch):
    names = ("bare", "wordy", "long_" * 20)
    models = [
        type("Own", (oedkit.MatrixModel,), {"name": name, "__doc__": doc})
        for name, doc in zip(names, (None, "word " * 50, "Short."), strict=True)
    ]
    plugin = type("Plugin", (), {"oedkit_models": oedkit.hookimpl(lambda self: models)})
    monkeypatch.setattr("oedkit.cli.catalogue.installed", lambda: Registry({"own": plugin}))
    monkeypatch.setenv("COLUMNS", "80")
    bare, long, wordy = cli("plugins").stdout.splitlines()[2:5]
    assert (bare, long) == ("  bare", f"  {names[2]}  Short") and wordy.endswith("word ...")


def test_init_copies_what_an_example_needs_and_overwrites_nothing():
    assert cli("init", "heat-room", "mine").exit_code == 0
    assert sorted(path.name for path in Path("mine").iterdir()) == ["candidates.csv", "study.toml"]
    Path("mine/study.toml").write_text("edited")
    assert cli("init", "heat-room", "mine").exit_code == 2
    assert Path("mine/study.toml").read_text() == "edited"


@pytest.mark.parametrize(
    "command",
    [
        ["init", "heat", "x"],
        ["check", "heat"],
        ["plugins", "heat"],
        ["run", "heat"],
        ["run", "a.toml"],
        ["new-plugin", "1a", "x"],
        ["new-plugin", "helmholtz", "x"],
    ],
)
def test_unknown_names_exit_2(command):
    done = cli(*command)
    assert done.exit_code == 2 and command[1] in done.stderr


def test_a_broken_plugin_takes_no_other_down_and_an_empty_one_fails(tmp_path, study):
    site = fake_plugin(fake_plugin(tmp_path / "site", "broken", "import a_missing_package"), "hollow", "")
    done = process("run", study, "--no-figures", path=site)
    assert done.returncode == 0 and "'broken' failed to load" in done.stderr
    done = process("check", "broken", "hollow", "greedy", path=site)
    assert done.returncode == 1 and "6 of 8 checks passed" in done.stdout
    assert "a_missing_package" in done.stdout and "offers nothing to test" in done.stdout


def test_a_clash_names_both_plugins(tmp_path, study):
    site = fake_plugin(tmp_path / "site", "rival", OWN_GREEDY)
    for command in (["run", study], ["plugins"]):
        done = process(*command, path=site)
        assert (
            done.returncode == 2 and "'builtin' and 'rival' both claim the optimizer 'greedy'" in done.stderr
        )


@pytest.mark.parametrize(("old", "new"), [("oedkit_optimizers", "oedkit_optimisers"), ("[Mine]", "[Mine()]")])
def test_a_wrong_hook_is_a_failure_to_load(tmp_path, monkeypatch, old, new):
    monkeypatch.syspath_prepend(fake_plugin(tmp_path, "wrong", OWN_GREEDY.replace(old, new)))
    monkeypatch.delitem(sys.modules, "wrong", raising=False)
    assert "oedkit_optimi" in Registry({"wrong": lambda: __import__("wrong")}).failures["wrong"]
    assert not installed().failures


def test_importing_oedkit_loads_neither_ngsolve_nor_matplotlib():
    code = (
        "import sys; from oedkit import *; print({'ngsolve', 'matplotlib', 'distributed'} & set(sys.modules))"
    )
    assert process("-c", code, command=[sys.executable]).stdout == "set()\n"
