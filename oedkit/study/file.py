"""Study files."""

import copy
import shutil
import tomllib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import attrs

from oedkit.core.errors import InputError, blame, brief, collecting_notices, listing, unknown
from oedkit.core.limits import Limits, current_limits
from oedkit.core.settings import checked_options, option_fields, options_of, structure
from oedkit.inference.noise import Noise
from oedkit.inputs.text import read_text
from oedkit.models.sensors import Sensors
from oedkit.registry import installed
from oedkit.storage.archive import check_format
from oedkit.study.scenario import PARTS, Scenario
from oedkit.study.study import Plan, Study, Truth, check_unit, has_other_unit

TABLES = {"sensors": Sensors, "noise": Noise, "design": Plan, "truth": Truth, "limits": Limits}
_KEYS = ("format", "seed", "model", "prior", "factorizer", "optimizers", "criteria", "scenarios", *TABLES)
# Setting one of these from outside the file replaces the file's choice among them.
_ALTERNATIVES = {
    "noise": ("std", "relative_variance", "covariance"),
    "sensors": ("file", "points", "spacing"),
    "design": ("budgets", "target"),
}
# The keys that go when such a choice is replaced, since they mean nothing without it.
_DEPENDENT = {"spacing": ("region", "surface", "margin"), "file": ("variable", "sheet", "missing")}


def load_study(source: str | Path | Mapping[str, Any], overrides: Mapping[str, Any] | None = None) -> Study:
    """Read and check a study: a TOML file, an example's name, or the tables themselves.

    `overrides` maps dotted keys such as "model.maxh" to values; None removes a key.
    """
    with collecting_notices() as notices:
        study = _read(source, overrides or {})
        study.check()
    study.notices.extend(notices)
    return study


def _read(source: str | Path | Mapping[str, Any], overrides: Mapping[str, Any]) -> Study:
    if isinstance(source, Mapping):
        tables, folder, name = copy.deepcopy(dict(source)), Path(), "study"
    else:
        path = _find(source)
        tables, folder, name = _parse(path), path.parent, str(source)
    with blame(name):
        for key, value in overrides.items():
            _override(tables, key, value, overrides)
        return _build(tables, folder, name)


def parse_assignment(text: str) -> tuple[str, Any]:
    """KEY=VALUE from the command line. VALUE is TOML, or else a bare string; an empty one removes the key."""
    key, equals, value = (part.strip() for part in text.partition("="))
    if not equals or not key:
        raise InputError(f"--set takes KEY=VALUE, such as model.maxh=0.05; got {brief(text)}")
    try:
        parsed = tomllib.loads(f"value = {value}")["value"]
    except (ValueError, RecursionError):
        parsed = value or None
    # As elsewhere in a shell, a file that is in the current folder is that one.
    return key, str(Path(parsed).resolve()) if _is_file(Path(), parsed) else parsed


def copy_example(name: str, folder: Path) -> list[Path]:
    """Copy an example as study.toml, with the files that it names or its folder holds. Overwrites nothing."""
    path = installed().get("example", name)
    named = {text: path.parent / text for text in _values(_parse(path)) if _is_file(path.parent, text)}
    if path.parts[-2:] == (name, "study.toml"):
        named |= {file.name: file for file in sorted(path.parent.iterdir()) if file.is_file()}
    copies = {folder / target: origin for target, origin in {"study.toml": path, **named}.items()}
    if present := [target for target in copies if target.exists()]:
        raise InputError(f"refusing to overwrite {listing(present)}; choose another folder")
    for target, origin in copies.items():
        target.parent.mkdir(parents=True, exist_ok=True)
        shutil.copyfile(origin, target)
    return list(copies)


def _is_file(folder: Path, value: object) -> bool:
    try:
        return isinstance(value, str) and "." in value and (folder / value).is_file()
    except OSError:  # Too long for a file's name, as a formula may be.
        return False


def _values(value: Any) -> Iterator[Any]:
    if not isinstance(value, dict | list):
        yield value
        return
    for item in value.values() if isinstance(value, dict) else value:
        yield from _values(item)


def _find(source: str | Path) -> Path:
    path = Path(source)
    for file in (path, path / "study.toml"):
        if file.is_file():
            return file
    if path.suffix or len(path.parts) > 1:
        raise InputError(f"{source}: no such study file")
    return installed().get("example", str(source))


def _parse(path: Path) -> dict[str, Any]:
    text = read_text(path)
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        hint = " In a path, write / for \\." if "\\" in text else ""
        raise InputError(f"{path}: not valid TOML: {error}.{hint}") from None


def _override(tables: dict[str, Any], key: str, value: Any, overrides: Mapping[str, Any]) -> None:
    *parents, last = key.split(".")
    table = tables
    if parents[:1] == ["scenarios"]:
        named = {str(entry.get("name")): entry for entry in _scenario_tables(tables)}
        if len(parents) < 2 or parents[1] not in named:
            raise InputError(f"cannot set {key}: write scenarios.NAME.KEY. The names are: {listing(named)}")
        table, parents = named[parents[1]], parents[2:]
    for parent in parents:
        if not isinstance(table := table.setdefault(parent, {}), dict):
            raise InputError(f"cannot set {key}: {parent} is not a table")
    group = _ALTERNATIVES.get(".".join(parents), ())
    if value is None:
        if table.pop(last, None) is None:
            raise InputError(f"cannot remove {key}: the study does not set it")
        return
    replaced = [other for other in group if other != last and other in table] if last in group else []
    for other in [*replaced, *(key for choice in replaced for key in _DEPENDENT.get(choice, ()))]:
        if ".".join([*parents, other]) not in overrides:
            table.pop(other, None)
    table[last] = value


def _scenario_tables(tables: Mapping[str, Any]) -> list[dict[str, Any]]:
    entries = tables.get("scenarios", [])
    if not isinstance(entries, list | tuple) or not all(isinstance(entry, dict) for entry in entries):
        raise InputError("scenarios must be a list of tables, each written [[scenarios]]")
    return list(entries)


def _changed(part: str, table: Mapping[str, Any], changes: Any) -> dict[str, Any]:
    """A table of the study with a scenario's keys. Another model or prior starts from an empty one."""
    if not isinstance(changes, dict):
        raise InputError(f"{part} must be a table, as in {part}.KEY = VALUE")
    if changes.get("name", table.get("name")) != table.get("name"):
        return changes
    group = _ALTERNATIVES.get(part, ())
    replaced = group if any(key in changes for key in group) else ()
    return _merged({key: value for key, value in table.items() if key not in replaced}, changes)


def _merged(old: Any, new: Any) -> Any:
    if not (isinstance(old, dict) and isinstance(new, dict)):
        return new
    return old | {key: _merged(old.get(key), value) for key, value in new.items()}


def _take_unit(model_class: type, table: dict[str, Any]) -> str:
    """The unknown's `unit`, which is taken out of [model] unless the model has an option for it."""
    if has_other_unit(model_class):
        return ""
    own = [field.alias for field in option_fields(model_class) if field.alias != "sensors"]
    with blame("[model]"):
        if stray := [key for key in table if key not in ("name", "unit", *own)]:
            raise unknown("key", stray[0], dict.fromkeys([*own, "unit"]))
        check_unit(unit := table.get("unit", "") if "unit" in own else table.pop("unit", ""))
    return str(unit)


def _build(tables: dict[str, Any], folder: Path, name: str) -> Study:
    check_format(name, tables.get("format", 1))
    for key, table in tables.items():
        if key not in _KEYS:
            raise unknown("table or key", key, _KEYS)
        if key not in ("format", "seed", "scenarios") and not isinstance(table, dict):
            raise InputError(f"{key} must be a table, written [{key}]")
    if type(seed := tables.get("seed", 0)) is not int or seed < 0:
        raise InputError(f"seed must be a whole number of at least 0, got {brief(seed)}")

    def build(title: str, cls: type, table: Any, **supplied: Any) -> Any:
        with blame(f"[{title}]"):
            if not isinstance(table, dict):
                raise InputError("must be a table")
            return structure(cls, table, folder, **supplied)

    def named(
        kind: str, source: Mapping[str, Any], default: str | None = None
    ) -> tuple[type, dict[str, Any]]:
        table = dict(source.get(kind, {}))
        with blame(f"[{kind}]"):
            if not isinstance(chosen := table.pop("name", default), str):
                known = listing(entry.name for entry in installed().entries if entry.kind == kind)
                raise InputError(f"`name` must say which {kind} to use: {known}")
            return installed().get(kind, chosen), table

    def configured(kind: str, title: str, items: list[Any]) -> list[Any]:
        """Each name as an instance with its options. Tables from Python may hold instances already."""
        options, names = tables.get(title, {}), [item for item in items if isinstance(item, str)]
        with blame("[design]"):
            classes = {chosen: installed().get(kind, chosen) for chosen in names}
        with blame(f"[{title}]"):
            classes |= {chosen: installed().get(kind, chosen) for chosen in options}
        built = {key: build(f"{title}.{key}", cls, options.get(key, {})) for key, cls in classes.items()}
        return [built[item] if isinstance(item, str) else item for item in items]

    def model_and_prior(source: Mapping[str, Any], model: Any = None) -> tuple[Any, Any]:
        (model_class, model_table), (prior_class, prior_table) = (
            named("model", source),
            named("prior", source),
        )
        with blame("[prior]"):  # Before the mesh is made, which may take a while.
            checked_options(prior_class, prior_table, folder, {"space"})
        supplied = {}
        sensors = next((field for field in option_fields(model_class) if field.alias == "sensors"), None)
        if "sensors" in tables and sensors is None:
            raise InputError("[sensors]: this model brings its own candidates; remove the table")
        if sensors is not None and ("sensors" in tables or sensors.default is not None):
            supplied["sensors"] = build("sensors", Sensors, tables.get("sensors", {}))
        if model is None:
            model = build("model", model_class, model_table, **supplied)
        with blame("[model]"):
            space = model.space
        return model, build("prior", prior_class, prior_table, space=space)

    def scenario(entry: dict[str, Any], model: Any) -> Scenario:
        with blame(f"scenario {brief(entry['name'])}" if "name" in entry else "[[scenarios]]"):
            if "sensors" in entry:
                raise InputError("all scenarios must have the same candidates, so none can change [sensors]")
            if stray := [key for key in entry if key not in ("name", "weight", *PARTS)]:
                raise unknown("key", stray[0], ("name", "weight", *PARTS))
            plain = Scenario(entry.get("name", ""), weight=entry.get("weight", 1.0))
            own = {key: _changed(key, tables.get(key, {}), entry[key]) for key in PARTS if key in entry}
            if "model" in own and _take_unit(named("model", own)[0], own["model"]) not in ("", unit):
                raise InputError("all scenarios have the same unknown, so its `unit` belongs in [model]")
            parts = {"noise": build("noise", Noise, own["noise"])} if "noise" in own else {}
            if "model" in own or "prior" in own:
                parts["model"], parts["prior"] = model_and_prior(
                    tables | own, None if "model" in own else model
                )
            return attrs.evolve(plain, **parts)

    limits = build("limits", Limits, options_of(current_limits()) | tables.get("limits", {}))
    with limits.applied():
        noise, plan, truth = (
            build(key, TABLES[key], tables.get(key, {})) for key in ("noise", "design", "truth")
        )
        listed = [plan.optimizers] if isinstance(plan.optimizers, str) else plan.optimizers
        optimizers = configured("optimizer", "optimizers", listed)
        [criterion] = configured("criterion", "criteria", [plan.criterion])
        factorizer = (
            build("factorizer", *named("factorizer", tables, "randomized"))
            if "factorizer" in tables
            else None
        )
        unit = _take_unit(named("model", tables)[0], tables["model"])
        model, prior = model_and_prior(tables)
        scenarios = [scenario(entry, model) for entry in _scenario_tables(tables)]
        plan = attrs.evolve(plan, optimizers=optimizers, criterion=criterion)
    return Study(
        model,
        prior,
        noise,
        plan,
        factorizer=factorizer,
        scenarios=scenarios,
        truth=truth,
        limits=limits,
        seed=seed,
        name=name,
        unit=unit,
    )
