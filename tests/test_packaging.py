"""The built wheel, and a plugin from `new-plugin`, each installed by pip."""

import re
import sys
from pathlib import Path

import pytest
from support import ROOT, cli, pip_install, process

import oedkit


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    return pip_install(ROOT, tmp_path_factory.mktemp("site"))


def test_the_wheel_holds_the_core_and_the_plugins_only(site):
    names = {path.name for path in site.iterdir()}
    assert all(name.startswith("oedkit") for name in names - {"bin"})
    code = "import oedkit, oedkit_helmholtz as h; print(oedkit.__file__, h.__file__)"
    assert process("-c", code, command=[sys.executable], path=site).stdout.count(str(site)) == 2


def test_the_wheel_has_every_file_of_the_packages(site):
    for package in (ROOT / "oedkit", *ROOT.glob("plugins/*/oedkit_*")):
        own, built = (
            {path.relative_to(folder) for path in folder.rglob("*") if "__pycache__" not in path.parts}
            for folder in (package, site / package.name)
        )
        assert own == built


def test_an_example_runs_from_the_wheel(site):
    """tests/report/test_examples.py runs them all."""
    done = process(
        "run", "heat-room", "--out", "out", "--set=model.maxh=0.15", "--set=design.budgets=2", path=site
    )
    assert done.returncode == 0, done.stderr
    results = oedkit.load("out")
    assert results.bound(2) <= results.best().value < results.prior_value


def test_a_new_plugin_works_and_the_tutorial_turns_it_into_another_pde(tmp_path):
    assert cli("new-plugin", "fin", "fin").exit_code == 0
    assert cli("new-plugin", "fin", "fin").exit_code == 2
    tutorial = (ROOT / "docs/tutorial.md").read_text(encoding="utf-8")
    edits = re.findall(r"`(fin/\S+)`:\n\n```\w+\n(.*?)```", tutorial, re.DOTALL)
    assert len(edits) == 3
    for stage, files in enumerate(([], edits)):
        for name, text in files:
            assert Path(name).is_file()
            Path(name).write_text(text, encoding="utf-8")
        site = pip_install(tmp_path / "fin", tmp_path / f"site{stage}")
        assert "model fin" in process("plugins", "fin", path=site).stdout
        checked = process("check", "fin", "--examples=2", path=site)  # Its own tests try the usual number.
        assert re.search(r"\n(\d\d) of \1 checks passed", checked.stdout)
        assert process("run", "fin", "--no-figures", path=site).returncode == 0
        tests = process("-m", "pytest", "fin", command=[sys.executable], path=site)
        assert "10 passed" in tests.stdout, tests.stdout
