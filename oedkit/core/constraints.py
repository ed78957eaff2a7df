"""What real sites impose on a design."""

from bisect import bisect_left
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any, Self

import attrs
import numpy as np

from oedkit._support.arrays import Array
from oedkit._support.caps import Cap, Caps
from oedkit._support.errors import InfeasibleError, InputError, blame, listing, notify, unknown_name
from oedkit._support.options import Configurable, option
from oedkit._support.packing import UndecidedError, pack
from oedkit._support.spacing import Spacing, site_numbers
from oedkit._support.sphere import chord
from oedkit.core.candidates import Candidates
from oedkit.core.model import Model

# Plugins declare this set as what they honour, so it must never grow.
KINDS = frozenset({"require", "forbid", "min_distance", "total_cost"})
CAP_KINDS = frozenset({"one_per_site", "quotas"})
# A distance or a sum of costs that meets its limit on paper must not fail by round-off.
_LEEWAY = 1e-9


def _named(kinds: Iterable[str]) -> str:
    return " and ".join(f"`{kind}`" for kind in sorted(kinds))


def _column_groups(candidates: Candidates) -> dict[str, list[int]]:
    groups: dict[str, list[int]] = {}
    for index, name in enumerate(candidates.groups or ()):
        if name:
            groups.setdefault(name, []).append(index)
    return groups


def quota_groups(model: Model, names: Iterable[str]) -> dict[str, list[int]]:
    """The candidates that each name stands for: a group of the model's candidates, or else a region."""
    column, found = _column_groups(model.candidates), {}
    for name in map(str, names):
        try:
            inside = np.flatnonzero(model.in_region(name)).tolist()
        except InputError as error:
            if name not in column:
                no_group = unknown_name("group", name, column) if column else "the candidates have no groups."
                raise InputError(f"quotas: {no_group} As a region: {error}") from None
            inside = column[name]
        found[name] = column.get(name, inside)
        if found[name] != inside:
            notify(
                f"quotas: {name!r} is both a group and a region, with different candidates. The quota counts "
                "the group; rename the group to count the region.",
                code="quota-ambiguous",
            )
    return found


@attrs.frozen(eq=False)
class Constraints(Configurable):
    """The rules that a design must meet, besides having exactly as many sensors as its budget.

    Examples:
        >>> rules = oedkit.Constraints(oedkit.Candidates(3, points=[[0], [1], [3]]), min_distance=2)
        >>> bool(rules.violation([0, 1])), bool(rules.violation([0, 2]))
        (True, False)
    """

    candidates: Candidates
    require: Sequence[int | str] = option(
        (),
        doc="Candidates that every design has, by name or index from 0. They count towards costs and quotas.",
    )
    forbid: Sequence[int | str] = option((), doc="Candidates that no design has, by name or index.")
    min_distance: float = option(
        0.0,
        doc="The least distance between two sensors. Those at one point that differ in kind or angle, like "
        "a rosette's gauges, are exempt. Near the most that fit, the search for any design gives up "
        "after a minute, or at once above a million close pairs.",
        at_least=0,
    )
    total_cost: float | None = option(None, doc="The most that the sensors may cost together.", at_least=0)
    one_per_site: bool = option(
        False, doc="At most one of the candidates at a point: within 1e-6 of the extent of all candidates."
    )
    quotas: Mapping[str, int] | None = option(None, doc="The most sensors from each group.", at_least=0)
    groups: Mapping[str, Sequence[int | str]] | None = option(
        None, doc="Groups for `quotas` besides the candidates' own, by their members. They may overlap."
    )

    @classmethod
    def on(cls, model: Model, **rules: Any) -> Self:
        """Constraints on a model's candidates, whose quotas may also name its regions."""
        if isinstance(quotas := rules.get("quotas"), Mapping) and isinstance(
            given := rules.get("groups") or {}, Mapping
        ):
            rules["groups"] = {**given, **quota_groups(model, (name for name in quotas if name not in given))}
        return cls(model.candidates, **rules)

    def __attrs_post_init__(self) -> None:
        if self.one_per_site and self.candidates.points is None:
            raise InputError("one_per_site needs the candidates' coordinates")
        if self.min_distance and self.candidates.points is None:
            raise InputError("min_distance needs the candidates' coordinates")
        if self.total_cost is not None and (self.candidates.costs is None or self.candidates.costs.min() < 0):
            raise InputError("total_cost needs a `cost` column in the candidates' file, with none negative")
        if problem := self.violation(self.required):
            raise InfeasibleError(f"`require` clashes with another constraint: {problem}")

    @cached_property
    def required(self) -> Array:
        """The indices of the required candidates."""
        indices = np.unique(np.array(self.candidates.indices(self.require), dtype=int))
        indices.flags.writeable = False  # All searches share it.
        return indices

    @cached_property
    def allowed(self) -> Array:
        """For each candidate, whether it is not forbidden."""
        mask = np.ones(self.candidates.count, dtype=bool)
        mask[list(self.candidates.indices(self.forbid))] = False
        mask.flags.writeable = False
        return mask

    @property
    def kinds(self) -> frozenset[str]:
        """The names of the constraints that are in use."""
        used = {
            "require": len(self.require),
            "forbid": len(self.forbid),
            "min_distance": self.min_distance,
            "total_cost": self.total_cost is not None,
            "one_per_site": self.one_per_site,
            "quotas": self.quotas,
        }
        return frozenset(name for name, on in used.items() if on)

    @property
    def coupling(self) -> frozenset[str]:
        """Those of `kinds` under which one sensor can rule out another."""
        return self.kinds - {"require", "forbid"}

    @cached_property
    def caps(self) -> Caps:
        """`quotas` and `one_per_site` as limits on sets of candidates."""
        return Caps(self.candidates.count, [*self._quota_caps(), *self._site_caps()])

    def rules(self) -> dict[str, Any]:
        """The keyword arguments that state these constraints to `Experiment.problem`."""
        return attrs.asdict(self, recurse=False, filter=lambda field, _: field.name != "candidates")

    def too_close(self, sensor: int) -> Array:
        """The other candidates that `min_distance` rules out beside this one."""
        return self._spacing.too_close(sensor) if self.min_distance else np.zeros(0, dtype=int)

    def addable(self, chosen: Iterable[int], budget: int, among: Array | None = None) -> Array:
        """For each candidate, whether it may join `chosen` and leave the money to fill the budget."""
        chosen = list(chosen)
        mask = self.allowed.copy() if among is None else self.allowed & among
        mask[chosen] = False
        for sensor in chosen if self.min_distance else ():
            mask[self.too_close(sensor)] = False
        if self.caps:
            mask &= self.caps.open_to(chosen)
        if self.total_cost is not None and (missing := budget - len(chosen)) > 0:
            cheapest = np.sort(self._costs[mask])[:missing]
            left = self._money - self._costs[chosen].sum()
            mask &= (self._costs <= left - cheapest[:-1].sum()) & (cheapest.sum() <= left)
        return mask

    def swappable(self, chosen: Array, leaving: Array) -> Array:
        """For each sensor in `leaving` (rows), which candidates may take its place in `chosen`."""
        free = self.allowed.copy()
        free[chosen] = False
        mask = np.tile(free, (len(leaving), 1))
        if self.min_distance:
            near = np.bincount(np.concatenate([self.too_close(s) for s in chosen]), minlength=len(free))
            for row, sensor in zip(mask, leaving, strict=True):
                row &= near == np.bincount(self.too_close(sensor), minlength=len(free))
        if self.caps:
            mask &= self.caps.open_without(chosen, leaving)
        if self.total_cost is not None:
            mask &= self._costs <= self._money - self._costs[chosen].sum() + self._costs[leaving, None]
        return mask

    def violation(self, sensors: Iterable[int]) -> str | None:
        """In words, the first rule that these sensors break; None if they break none."""
        chosen, label = {int(sensor) for sensor in sensors}, self.candidates.label
        if missing := set(self.required.tolist()) - chosen:
            return f"`require` asks for {listing(map(label, sorted(missing)))}"
        if forbidden := [label(sensor) for sensor in sorted(chosen) if not self.allowed[sensor]]:
            return f"`forbid` rules out {listing(forbidden)}"
        for sensor in sorted(chosen) if self.min_distance else ():
            if near := chosen.intersection(self.too_close(sensor).tolist()):
                return f"{label(sensor)} and {label(min(near))} are closer than `min_distance`"
        if self.caps and (cap := self.caps.exceeded(sorted(chosen))):
            return f"{listing(map(label, sorted(chosen.intersection(cap.members.tolist()))))} {cap.rule}"
        if self.total_cost is not None and (cost := self._costs[sorted(chosen)].sum()) > self._money:
            return f"the cost of {cost:g} is above `total_cost` = {self.total_cost:g}"
        return None

    def fill(self, budget: int, order: Array) -> Array | None:
        """The design that takes each candidate in `order` that still fits; None at a dead end."""
        chosen = self.required.tolist()
        while len(chosen) < budget:
            order = order[self.addable(chosen, budget)[order]]
            if not len(order):
                return None
            coupled = self.min_distance or self.caps or self.total_cost is not None
            chosen.extend(order[: 1 if coupled else budget - len(chosen)])
        return np.array(chosen, dtype=int)

    def feasible(self, budget: int) -> Array:
        """Some design of this budget, or an `InfeasibleError` that says which constraints clash."""
        count = self.candidates.count
        if not 0 <= budget <= count:
            raise InfeasibleError(f"budget {budget} is out of range: there are {count} candidates")
        if budget < len(self.required):
            raise InfeasibleError(f"budget {budget} clashes with `require`, which lists {len(self.required)}")
        if (design := self._find(budget)) is not None:
            return design
        clash = self
        for kind in sorted(self.kinds):  # Leave out each constraint that the clash does not need.
            default: dict[str, Any] = {kind: attrs.fields_dict(Constraints)[kind].default}
            looser = attrs.evolve(clash, **default)
            clash = looser if looser.fits(budget) is False else clash
        cause = f"budget {budget} clashes with {_named(clash.kinds)}: no {budget} candidates meet them all"
        if self.caps and not self.min_distance:  # With distances, the largest budget is too hard to find.
            least = len(self.required)
            most = least + bisect_left(range(least + 1, budget), True, key=lambda k: self.fits(k) is False)
            cause += f". The constraints leave room for at most {most}."
        raise InfeasibleError(cause)

    def fits(self, budget: int) -> bool | None:
        """Whether some design of this budget is feasible; None where a search could not tell."""
        try:
            return budget >= len(self.required) and self._find(budget) is not None
        except UndecidedError:
            return None

    def _find(self, budget: int) -> Array | None:
        if budget not in self._found:
            order = np.arange(self.candidates.count)
            if self.total_cost is not None:
                order = np.argsort(self._costs, kind="stable")
            design = self.fill(budget, order)
            # Cheapest first settles the question, unless distances or caps make it a packing problem.
            packing = design is None and (self.min_distance or self.caps)
            self._found[budget] = self._pack(budget) if packing else design
        return self._found[budget]

    def _pack(self, budget: int) -> Array | None:
        try:
            return pack(self, budget, self._spacing if self.min_distance else None, self._money)
        except UndecidedError:
            raise UndecidedError(
                f"a search neither found nor ruled out {budget} sites that keep {_named(self.coupling)}. "
                f"Lower the budget{' or the distance' * bool(self.min_distance)}, or list fewer candidates."
            ) from None

    def _quota_caps(self) -> Iterator[Cap]:
        if not self.quotas:
            return
        groups = {**_column_groups(self.candidates), **(self.groups or {})}
        for name, limit in self.quotas.items():
            with blame("quotas"):
                if name not in groups:
                    raise unknown_name("group", str(name), map(str, groups))
                members = np.unique(np.array(self.candidates.indices(groups[name]), dtype=int))
            yield Cap(members, limit, f"count towards {name!r}, where `quotas` allows {limit}")

    def _site_caps(self) -> Iterator[Cap]:
        if self.one_per_site:
            sites = site_numbers(self.candidates)
            for members in np.split(np.argsort(sites, kind="stable"), np.bincount(sites).cumsum()[:-1]):
                yield Cap(members, 1, "are at one point, against `one_per_site`")

    @property
    def _costs(self) -> Any:
        return self.candidates.costs

    @property
    def _money(self) -> float:
        return (self.total_cost or 0) * (1 + _LEEWAY)

    @cached_property
    def _spacing(self) -> Spacing:
        # Chords are in the same order as great-circle distances, so a tree can work with them.
        straight = chord(self.min_distance) if self.candidates.geographic else self.min_distance
        return Spacing(self.candidates, straight * (1 - _LEEWAY))

    @cached_property
    def _found(self) -> dict[int, Array | None]:
        return {}
