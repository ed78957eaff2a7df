"""Contracts as named checks, found through the registry and driven by Hypothesis."""

import os
import warnings
from collections import Counter
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import attrs
import numpy as np
from hypothesis import HealthCheck, Phase, given, settings, strategies as st
from hypothesis.errors import Flaky

from oedkit._support.errors import ConvergenceError, InputError, Notice, brief, dropping_notices, unknown_name
from oedkit._support.threads import serial_blas
from oedkit.core.abilities import Abilities
from oedkit.core.model import Model
from oedkit.core.nonlinear import NonlinearModel
from oedkit.core.prior import Prior
from oedkit.core.rows import Rows
from oedkit.inference.experiment import Experiment
from oedkit.registry import Registry, installed
from oedkit.storage.cache import Cache
from oedkit.study.file import load_study
from oedkit.study.study import Study
from oedkit.testing.contracts import CONTRACTS, DEAR, Contract
from oedkit.testing.contracts.common import ContractError, OnScale
from oedkit.testing.convergence import convergence
from oedkit.testing.strategies import HypothesisDraw

# The cases for each check: few enough for every commit, and enough for a search now and then.
_PROFILES = {"quick": 15, "deep": 300}
_FEWER = 5  # A dear check gets so many times fewer.
_CONVERGENCE_SECONDS = 30  # A study's convergence goes as far as is expected to take less.


@attrs.frozen
class Check:
    """One named check. Calling it raises an exception if it fails."""

    id: str
    _run: Callable[[int], str | None]

    def __call__(self, examples: int | None = None) -> str | None:
        """Try this many drawn cases: by default 15, or 300 where OEDKIT_TEST_PROFILE is "deep".

        A check that measures something, as that of a study's convergence does, returns it as text.
        """
        profile = os.environ.get("OEDKIT_TEST_PROFILE", "quick")
        if profile not in _PROFILES:
            raise unknown_name("OEDKIT_TEST_PROFILE", profile, _PROFILES)
        return self._run(examples or _PROFILES[profile])


def checks_for(*subjects: object, prior: Prior | None = None) -> list[Check]:
    """The checks for classes, instances, studies, registered names or plugins; by default for all installed.

    Args:
        *subjects: A class is checked on instances from its `draw_options`. A `Study` has its own model
            checked with its prior, and its convergence.
        prior: With it, instances of models are checked at its mean and its draws, and on its scales.

    Examples:
        >>> from oedkit.testing import checks_for
        >>> checks = checks_for(oedkit.MatrixModel(forward=np.eye(2)))
        >>> checks[0].id
        'MatrixModel-1-adjoint'
        >>> for check in checks:  # One that fails raises an exception.
        ...     check(examples=1)
    """
    registry, checks = installed(), list[Check]()
    if prior is not None and not all(isinstance(each, Model) for each in subjects or [None]):
        raise InputError("`prior` belongs to one unknown, so it goes with instances of models alone")
    counts: Counter[str] = Counter()
    classes = {f"{entry.kind}-{entry.name}": entry.item for entry in registry.entries}
    for subject in subjects or registry.plugins:
        if isinstance(subject, str):
            checks += _of_name(subject, registry)
        elif isinstance(subject, Study):
            checks += _of_study(subject)
        elif isinstance(subject, type):
            label = getattr(subject, "name", subject.__name__)
            while classes.setdefault(label, subject) is not subject:  # A subclass inherits its parent's name.
                label += f"-{subject.__name__}"
            checks += _of_component(subject, label)
        else:  # Numbered, so that two instances of one class are both checked.
            counts[name := type(subject).__name__] += 1
            checks += _of_component(subject, f"{name}-{counts[name]}", prior)
    return list({check.id: check for check in checks}.values())


def parametrize_checks(*subjects: object, prior: Prior | None = None) -> Any:
    """A pytest decorator that passes each check as the argument `check`, under its own test id.

    Args:
        *subjects, prior: As for `checks_for`.

    Examples:
        >>> from oedkit.testing import parametrize_checks
        >>> @parametrize_checks(oedkit.MatrixModel)
        ... def test_the_contracts(check):
        ...     check()
    """
    import pytest

    return pytest.mark.parametrize("check", checks_for(*subjects, prior=prior), ids=lambda check: check.id)


def _of_study(study: Study) -> list[Check]:
    checks = []
    for scenario, _, own in study.weighted():
        label = "-".join(filter(None, ["study", Path(study.name).stem.removeprefix("study"), scenario]))
        parts = _of_component(own.model, f"{label}-model", own.prior) + _of_component(
            own.prior, f"{label}-prior"
        )
        # Nothing but vectors is drawn for them, and a real model is large.
        checks += [Check(part.id, partial(_fewer, part._run)) for part in parts]
        if Abilities(own.model).resolved is not None:
            checks.append(Check(f"{label}-convergence", partial(_converges, own)))
    return checks


def _fewer(run: Callable[[int], str | None], examples: int) -> str | None:
    return run(max(examples // _FEWER, 1))


def _converges(study: Study, examples: int) -> str:
    """The readings of a draw from the prior must settle, and the study's own lie within the noise of that."""
    resolutions = Abilities(study.model).resolved()
    with study.limits.applied(), serial_blas(), dropping_notices():
        levels = next((n + 1 for n in (2, 1) if resolutions.seconds(1, 2**n, 2**n) < _CONVERGENCE_SECONDS), 0)
        if not levels:
            return (
                "not measured: a finer model would take too long. `testing.convergence` runs it regardless."
            )
        found = convergence(study.model, prior=study.prior, levels=levels)
        experiment = Experiment(
            study.model, study.prior, study.noise, study.factorizer, cache=Cache.default()
        )
        noise = experiment.noise_of(np.arange(study.model.shape[0]))
    std = np.sqrt(noise.std**2 + (noise.U**2).sum(1))
    misses = np.abs(found.readings[-1] - found.readings[0]) / std
    ratio, worst = float(np.sqrt(np.mean(misses**2))), Rows.of(study.model).candidate[misses.argmax()]
    words = (
        f"{found}\nThe study's readings differ from the finest by {ratio:,.2f} times the noise, and by up to "
        f"{misses.max():,.2f} times for {study.model.candidates.described([worst])}."
    )
    if ratio > 1 and not study.uncertain.mesh:
        remedy = (
            "They do not settle: is a sensor at a singular place?"
            if found.order <= 0
            else "Refine the model."
        )
        raise ContractError(f"the mesh or the time step is too coarse. {remedy}\n{words}")
    return words


def _of_name(name: str, registry: Registry) -> list[Check]:
    if name in registry.failures:
        return [_failing(f"plugin-{name}-loads", registry.failures[name])]
    entries = [entry for entry in registry.entries if name in (entry.name, entry.plugin)]
    if not entries and name not in registry.plugins:
        raise unknown_name(
            "plugin or component", name, sorted({*registry.plugins, *(e.name for e in registry.entries)})
        )
    checks = []
    for entry in entries:
        label = f"{entry.kind}-{entry.name}"
        if clash := registry.clash(entry.kind, entry.name):
            checks.append(_failing(f"{label}-unique", clash))
        elif entry.kind == "example":
            checks.append(Check(f"{label}-loads", partial(_load, entry.item)))
        else:
            checks += _of_component(entry.item, label)
    return checks or [
        _failing(f"plugin-{name}-registers", "the plugin offers nothing to test: its hooks return nothing")
    ]


def _of_component(subject: object, label: str, prior: Prior | None = None) -> list[Check]:
    cls = subject if isinstance(subject, type) else type(subject)
    contracts = [contract for base, own in CONTRACTS.items() if issubclass(cls, base) for contract in own]
    if not contracts:
        raise InputError(f"{brief(subject)} is no model, prior, factorizer, optimizer or criterion")
    if prior is not None and isinstance(subject, Model):
        if prior.space.size != subject.space.size:
            raise InputError(
                f"the prior has {prior.space.size} parameters, and the model {subject.space.size}"
            )
        subject = OnScale(subject, prior)
    return [Check(f"{label}-{each.__name__}", partial(_search, each, subject)) for each in contracts]


def _load(path: Any, examples: int) -> None:
    load_study(path)


def _failing(name: str, message: str) -> Check:
    def fail(examples: int) -> None:
        raise ContractError(message)

    return Check(name, fail)


def _search(contract: Contract, subject: object, examples: int) -> None:
    @settings(
        max_examples=max(examples // _FEWER, 1) if contract in DEAR else examples,
        derandomize=True,
        database=None,
        deadline=None,
        phases=[Phase.generate, Phase.shrink],
        report_multiple_bugs=False,
        suppress_health_check=list(HealthCheck),
    )
    @given(st.data())
    def holds(data: st.DataObject) -> None:
        contract(subject, HypothesisDraw(data.draw))

    # Drawn meshes are coarse on purpose, and no contract is about accuracy.
    with serial_blas(), warnings.catch_warnings(action="ignore", category=Notice):
        try:
            holds()
        except Flaky as error:  # Hypothesis's own words are about its replay.
            first = getattr(error, "exceptions", [error])[0]
            raise ContractError(
                "the same case ended differently when it was tried again, so something keeps a state between "
                f"calls, or draws unseeded numbers. Once it ended so: {first}"
            ) from error
        except Exception as error:
            if not isinstance(error, ContractError) and (hint := _hint(subject, error)):
                error.args = (f"{error} {hint}",)
            raise


def _hint(subject: object, error: Exception) -> str:
    """What to do if the check, and not the subject, is at fault."""
    if isinstance(subject, type) and hasattr(subject, "drawn_dimensions"):
        return (
            "If the model does not exist for the drawn settings, say what may be drawn: by the class "
            "attributes `drawn_dimensions = (2,)`, `drawn_boundaries` and `drawn_unknowns`, or in "
            "`draw_options`."
        )
    if isinstance(subject, NonlinearModel) and isinstance(error, ConvergenceError | InputError):
        return "It was tried near 0.5. To try it on its own scales, use `checks_for(model, prior=prior)`."
    return ""
