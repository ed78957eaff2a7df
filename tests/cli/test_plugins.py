import sys
from pathlib import Path

import pytest
from support import cli, fake_plugin, process

from oedkit.registry import Registry, installed

OWN_GREEDY = """
import oedkit

class Mine(oedkit.Greedy):
    name = "greedy"

@oedkit.hookimpl
def oedkit_optimizers(): return [Mine]
"""


def test_plugins_lists_options_with_their_defaults():
    done = cli("plugins")
    assert done.exit_code == 0
    for text in (
        "model heat_final_time",
        "final_time = 1.0",
        "forward (required)",
        "example heat-room",
        "[noise]",
    ):
        assert text in done.stdout
    assert "helmholtz" not in cli("plugins", "bilaplacian").stdout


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
    assert done.returncode == 1 and "2 of 4 checks passed" in done.stdout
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
