"""The hooks by which a plugin registers things. They do nothing else."""

from collections.abc import Iterable
from pathlib import Path

import pluggy

hookspec = pluggy.HookspecMarker("oedkit")
hookimpl = pluggy.HookimplMarker("oedkit")


def examples_beside(module_file: str) -> list[Path]:
    """The study files, and the folders with a study.toml, in the folder `examples` beside a `__file__`."""
    folder = Path(module_file).parent / "examples"
    return sorted([*folder.glob("*.toml"), *(study.parent for study in folder.glob("*/study.toml"))])


class Hooks:
    """A plugin implements any of these as a function marked with `@oedkit.hookimpl`."""

    @hookspec
    def oedkit_models(self) -> Iterable[type]:
        """Subclasses of `ForwardModel`."""
        return ()

    @hookspec
    def oedkit_priors(self) -> Iterable[type]:
        """Subclasses of `Prior`."""
        return ()

    @hookspec
    def oedkit_factorizers(self) -> Iterable[type]:
        """Subclasses of `LowRankFactorizer`."""
        return ()

    @hookspec
    def oedkit_optimizers(self) -> Iterable[type]:
        """Subclasses of `DesignOptimizer`."""
        return ()

    @hookspec
    def oedkit_criteria(self) -> Iterable[type]:
        """Subclasses of `Criterion`."""
        return ()

    @hookspec
    def oedkit_examples(self) -> Iterable[Path]:
        """Study files, or folders with a study.toml. Each is named by its stem."""
        return ()
