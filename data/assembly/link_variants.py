"""The link table as each class and period reads it, where its keys or its hours differ."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import product

import numpy as np

from secondbest.data.errors import InputError, warn
from secondbest.data.instance.turns import Case
from secondbest.data.problem.costs import PowerCost, spliced
from secondbest.data.problem.tolls import Price
from secondbest.data.readers.groups import CLASS, PERIOD, Groups, mentions
from secondbest.data.readers.roads import Roads
from secondbest.data.schema.inputs import NetworkSpec
from secondbest.data.schema.study import Study


class LinkVariants:
    """Reads the links once for each case that differs, and joins the readings.

    Attributes:
        roads: The network on which a link is open if it is open in any case.
        has_existing_tolls: Whether the file's tolls are money that is charged today.
    """

    def __init__(self, study: Study, read: Callable[[NetworkSpec], Roads]) -> None:
        spec, hours = study.network, {period.name: period.hours for period in study.periods}
        groups = Groups({each.name: each.name for each in study.classes}, list(hours))
        self._by_class, self._by_period = (
            mentions(spec, CLASS),
            any(hours.values()) or mentions(spec, PERIOD),
        )
        self._variants: dict[Case, Roads] = {}
        distinct: dict[tuple[str, float | None], Roads] = {}
        for case in groups.cases(spec, by_period=self._by_period):
            case_spec = groups.filled(spec, case)
            if case_hours := hours.get(case[1] or ""):
                case_spec = case_spec.model_copy(update={"period_hours": case_hours})
            if (
                name := (
                    repr(
                        (
                            case_spec.file,
                            case_spec.sheet,
                            case_spec.layer,
                            case_spec.columns,
                            case_spec.where,
                        )
                    ),
                    case_hours,
                )
            ) not in distinct:
                distinct[name] = read(case_spec)
            self._variants[case] = distinct[name]
        self.roads = _joined(list(distinct.values()))
        first, *others = (np.nan_to_num(each.table.signed("toll")) for each in distinct.values())
        self._tolls_differ = any(not np.array_equal(first, other) for other in others)
        by_name = any(word in spec.columns.get("toll", "") for word in (CLASS, PERIOD))
        self.has_existing_tolls = spec.existing_tolls or by_name or self._tolls_differ
        if self.has_existing_tolls and spec.toll_weight:
            raise InputError(
                "the link file's tolls are existing tolls, which drivers weigh by their values of "
                "time; drop toll_weight"
            )
        _warn_of_hours(study, self.roads)

    def cost_in(self, period: str) -> PowerCost | None:
        """Return a period's own cost function, or None if all periods have the network's."""
        readings = [roads for (_, name), roads in self._variants.items() if name in (period, None)]
        _require_one_cost(readings)
        return _cost_where_open([*readings, self.roads]) if self._by_period else None

    def roads_in(self, period: str) -> Roads:
        """Return the links as they were read for a period."""
        return next(roads for (_, name), roads in self._variants.items() if name in (period, None))

    def closed(self, groups: Groups) -> dict[Case, set[int]]:
        """List the links that are closed to each class in each period that differs."""
        _require_one_cost([] if self._by_period else list(self._variants.values()))
        closed = {}
        periods: Sequence[str | None] = groups.periods if self._by_period else [None]
        names: Sequence[str | None] = list(groups.uses)
        for name, period in product(names or [None], periods):
            roads = self._variants[name if self._by_class else None, period]
            barred = roads.access.by_use.get(groups.uses.get(name or "", ""), False)
            closed[name, period] = set(np.flatnonzero(roads.network.closed | barred).tolist())
        return closed

    def tolls(self) -> tuple[dict[int, float], list[Price]]:
        """Return the file's tolls: by link if they hold for all, and else one set for each case."""
        if not self._tolls_differ:
            return {a: toll for a, toll in enumerate(self.roads.tolls.tolist()) if toll}, []
        by_case = []
        for (name, period), roads in self._variants.items():
            if links := np.flatnonzero(roads.tolls).tolist():
                label = " ".join(filter(None, ("the file's tolls", name, period)))
                toll = Price(label, tuple(links), tuple(roads.tolls[links].tolist()), lower=1.0)
                only = [None if each is None else (each,) for each in (name, period)]
                by_case.append(replace(toll, classes=only[0], periods=only[1]))
        return {}, by_case


def _joined(variants: list[Roads]) -> Roads:
    """Make one network of several readings of the same links."""
    first, *others = variants
    if not others:
        return first
    for other in others:
        ours, theirs = first.network, other.network
        same_ends = all(map(np.array_equal, ours.ends, theirs.ends)) and ours.nodes == theirs.nodes
        if ours.links != theirs.links or not same_ends:
            raise InputError(
                f"{other.table.source}: every class and period needs the same links, in the same "
                'order; to shut some, name a column as in columns = { closed = "shut_{period}" }'
            )
        lengths = [each.table.amounts("length") for each in (first, other)]
        if not np.array_equal(lengths[0], lengths[1], equal_nan=True):
            raise InputError(f"{other.table.source}: a length cannot differ by class or period")
    closed = np.all([each.network.closed for each in variants], axis=0)
    return replace(
        first,
        network=replace(first.network, cost=_cost_where_open(variants), closed=closed),
        notes=[note for each in variants for note in each.notes],
        account=[entry for each in variants for entry in each.account],
    )


def _cost_where_open(variants: list[Roads]) -> PowerCost:
    """Give each link its cost in the first reading that has it open. A closed one has none."""
    cost, lacking = _cost(variants[0]), variants[0].network.closed
    for roads in variants[1:]:
        if (links := np.flatnonzero(lacking & ~roads.network.closed)).size:
            cost, lacking = (
                spliced(cost, links, _cost(roads), links),
                lacking & roads.network.closed,
            )
    return cost


def _cost(roads: Roads) -> PowerCost:
    """Return the cost function of a network that was read."""
    assert isinstance(roads.network.cost, PowerCost)
    return roads.network.cost


def _require_one_cost(by_class: list[Roads]) -> None:
    """Refuse classes that would take different times on a link at the same flow."""
    for roads, flow in product(by_class[1:], (0.0, 1.0, 1e4)):
        flows = np.full(roads.network.size, flow)
        same = np.isclose(_cost(roads).time(flows), _cost_where_open(by_class).time(flows))
        if not (same | roads.network.closed).all():
            raise InputError(
                f"{roads.table.source}: all classes share a link's time and capacity, so {CLASS} "
                "can name only a column of tolls, closures or allowed uses"
            )


def _warn_of_hours(study: Study, roads: Roads) -> None:
    """Warn where a period's capacity_factor seems to stand for its hours."""
    has_queues = np.any(getattr(roads.network.cost, "akcelik_term", 0))
    for period in study.periods:
        factor = 1.0 if isinstance(period.capacity_factor, dict) else period.capacity_factor
        if factor > 1 and factor == period.hours:
            warn(f"period '{period.name}': both 'hours' and 'capacity_factor' multiply capacities")
        elif factor > 1 and has_queues and not period.hours:
            warn(
                f"period '{period.name}': capacity_factor does not lengthen the T of Akçelik's "
                f"function; if it lasts {factor:g} hours, write hours = {factor:g} in its place"
            )
