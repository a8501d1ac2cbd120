"""Which table holds the trips of each class in each period, and the demand that they make up."""

import json
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from secondbest.data import limits
from secondbest.data.arrays import Floats, Ints
from secondbest.data.errors import InputError, warn
from secondbest.data.files import named_path
from secondbest.data.problem.demand import Demand, DemandCurve, ExponentialDemand, LinearDemand
from secondbest.data.problem.reading import Entry
from secondbest.data.problem.uncertainty import Factors, Scenarios, Uncertainty
from secondbest.data.readers.groups import CLASS, PERIOD, Groups, mentions
from secondbest.data.readers.pairs import Trips
from secondbest.data.readers.roads import Roads
from secondbest.data.readers.sources import Files
from secondbest.data.readers.trips import LongTables, TripRows, read_trips
from secondbest.data.schema.drivers import PartSpec, UncertaintySpec
from secondbest.data.schema.inputs import DemandSpec, TripsSpec
from secondbest.data.schema.study import Study

# Shares such as three times 0.33 are meant to make up the whole.
SHARE_TOLERANCE = 0.0101
_WHICH_TABLE = {"file", "trips", "sheet", "matrix", "mapping", "columns", "layer", "where"}
_TABLE_KEYS = {*_WHICH_TABLE, "codes", "encoding", "decimal", "repeated"}


@dataclass
class Slice:
    """The trips of one class in one period: for each scenario, its rows, their spec and a factor.

    `tables` are those rows once they are matched to the network.
    """

    driver_class: int
    period: int
    rows: list[TripRows]
    specs: list[TripsSpec]
    scales: list[float]
    tables: Sequence[Trips] = ()


class TripTables:
    """Reads each table once, however many classes and periods take a share of it.

    `links` is where the network came from, and `trips` replaces the file of [demand].
    """

    def __init__(self, study: Study, folder: Path, roads: Roads, links: Any, trips: Any) -> None:
        self._study, self._folder, self._roads = study, folder, roads
        self._links, self._trips = links, trips
        self._bases, self._needed = _bases(study, trips), _needed_columns(study.demand)
        responses = (study.response, *(each.response for each in study.classes))
        self._chooses_mode = any(each and each.mode_sensitivity for each in responses)
        self.read: dict[str, TripRows] = {}
        self._long_tables, self._beside = LongTables(), list[Entry]()

    def slices(self, classes: Sequence[tuple[PartSpec | None, float]]) -> list[Slice]:
        """Read the trips of each class in each period.

        `classes` come with their shares. One of None stands for all drivers.
        """
        periods: Sequence[PartSpec | None] = self._study.periods or [None]
        slices = len(classes) * len(periods)
        limits.require_within(slices, limits.SLICES, "classes × periods", "use fewer")
        cases = list(product(enumerate(classes), enumerate(periods)))
        tables = [
            self._specs(driver_class, period) for (_, (driver_class, _)), (_, period) in cases
        ]
        named = (
            spec.columns.get(role)
            for _, specs in tables
            for spec in specs
            for role in ("trips", "car_share")
        )
        columns = tuple(sorted(set(filter(None, named))))
        all_slices, pairs, loaded = [], 0, defaultdict[tuple[int, int], float](float)
        for ((c, (driver_class, share)), (p, period)), (keys, specs) in zip(
            cases, tables, strict=True
        ):
            scale = share * np.prod([part.scale for part in (driver_class, period) if part])
            rows = [self._rows(spec, keys, columns) for spec in specs]
            all_slices.append(Slice(c, p, rows, specs, [scale * spec.scale for spec in specs]))
            pairs += max(table.pair_count for table in rows)
            if specs[0].where or mentions(self._bases[0], CLASS):
                loaded[p, id(rows[0])] += share
        if (least := min(loaded.values(), default=1)) < 1 - SHARE_TOLERANCE:
            warn(
                f"a class loads only {least:.0%} of the trips that are picked for it, since it "
                "also has a 'share'; drop that to load them all"
            )
        # Asked here too, since building the arrays of so many pairs would take a minute.
        _require_few_pairs(pairs)
        return all_slices

    def account(self) -> list[Entry]:
        """Account for the tables that were read, for their rows, and for others beside them."""
        meant = {
            name: values
            for name, values in self._study.demand.where.items()
            if not any(word in value for word in (CLASS, PERIOD) for value in values)
        }
        entries = [entry for rows in self.read.values() for entry in rows.account]
        # A matrix has no columns to speak for its file.
        files = [Path(rows.source.name) for rows in self.read.values() if not rows.account]
        entries += [Entry(str(f.parent), "file", f.name, "used") for f in files if f.suffix]
        return [*entries, *self._long_tables.rows_left(meant), *self._beside]

    def _specs(
        self, driver_class: PartSpec | None, period: PartSpec | None
    ) -> tuple[dict[str, Any], list[TripsSpec]]:
        """Return the own keys of a class in a period, and its table in each scenario."""
        keys = _table_keys(driver_class, period)
        response = getattr(driver_class, "response", None) or self._study.response
        if isinstance(response.car_share, str):
            keys["columns"] = keys.get("columns", {}) | {"car_share": response.car_share}
        case = driver_class.name if driver_class else None, period.name if period else None
        return keys, [Groups.filled(_over(base, keys), case) for base in self._bases]

    def _rows(self, spec: TripsSpec, keys: dict[str, Any], columns: tuple[str, ...]) -> TripRows:
        """Read a table's rows, or return those that were already read."""
        key = json.dumps(spec.model_dump(include=_TABLE_KEYS), default=str)
        if key not in self.read:
            source, roads = self._source(spec, keys), self._roads
            self.read[key] = read_trips(
                source,
                spec,
                roads.zone_names,
                self._needed,
                roads.notes,
                self._long_tables,
                columns,
                self._chooses_mode,
            )
        return self.read[key]

    def _source(self, spec: TripsSpec, keys: dict[str, Any]) -> Any:
        """Find the file or the data that holds a table of trips."""
        name = self._study.name
        if spec.file and spec.trips is not None:
            raise InputError(f"{name}: give either 'file' or 'trips', not both")
        if self._trips is not None and not keys.keys() & {"file", "trips"}:
            return self._trips
        if spec.file or spec.trips is not None:
            return named_path(self._folder, spec.file) if spec.file else spec.trips
        if not (isinstance(spec, DemandSpec) and isinstance(self._links, Files)):
            raise InputError(f"{name}: no trips are given; add 'file' or 'trips'")
        table = self._links.trips()
        self._beside += self._links.further_trips(table)
        return table


def has_own_table(part: PartSpec) -> bool:
    """Say whether a class or period names trips of its own."""
    return bool(part.model_fields_set & {*_WHICH_TABLE, "column"})


def with_tables_by_class(study: Study) -> Study:
    """Where {class} gives each class a table of its own, keep them from dividing one by shares."""
    scenarios = study.uncertainty.scenarios if study.uncertainty else []
    if not any(mentions(table, CLASS) for table in (study.demand, *scenarios, *study.periods)):
        return study
    # A class that states its scale takes no share.
    classes = [spec.model_copy(update={"scale": spec.scale}) for spec in study.classes]
    return study.model_copy(update={"classes": classes})


def demand_of(
    study: Study, slices: list[Slice], nodes: int, by_class: bool
) -> tuple[Demand, Uncertainty | None]:
    """Join the slices into the demand and its uncertainty.

    Over the scenarios, a slice has every pair that any of them lists.
    """
    pairs = [reduce(np.union1d, (table.pairs for table in each.tables)) for each in slices]
    sizes = list(map(len, pairs))
    _require_few_pairs(sum(sizes))
    codes = np.concatenate(pairs)
    classes, periods = np.repeat([(s.driver_class, s.period) for s in slices], sizes, axis=0).T
    groups = classes if by_class else None, periods if study.periods else None
    car_share = _car_shares(slices, pairs)

    def column(role: str, scenario: int = 0, power: int = 0) -> Floats:
        """Join a column of every slice, each times that `power` of the slice's factor."""
        parts = [np.zeros(size) for size in sizes]
        for part, known, each in zip(parts, pairs, slices, strict=True):
            table, scale = each.tables[scenario], each.scales[scenario]
            values = table.values[role]
            part[np.searchsorted(known, table.pairs)] = (
                values / scale if power < 0 else values * scale**power
            )
        return np.concatenate(parts)

    spec, ends = study.uncertainty, np.divmod(codes, nodes)
    if spec and spec.scenarios:
        trips = [column("trips", n, 1) for n in range(len(spec.scenarios))]
        scenarios = Scenarios(np.array(trips), np.array([each.weight for each in spec.scenarios]))
        mean, rate = scenarios.weights @ trips, study.demand.decay
        shared_curve = ExponentialDemand(mean, np.array(rate)) if rate else None
        return Demand(*ends, mean, shared_curve, *groups, car_share), scenarios
    curve: DemandCurve | None = None
    if "intercept" in (roles := slices[0].tables[0].values):
        curve = LinearDemand(column("intercept"), column("slope", power=-1))
    elif study.demand.elastic == "exponential":
        decay = column("decay") if "decay" in roles else np.array(study.demand.decay)
        curve = ExponentialDemand(column("trips", power=1), decay)
    demand = Demand(
        *ends, curve.trips(0.0) if curve else column("trips", power=1), curve, *groups, car_share
    )
    # A busy day between two zones is one for all classes.
    shared = (
        np.unique(periods * nodes**2 + codes, return_inverse=True)[1] if spec and by_class else None
    )
    return demand, _factors(spec, shared)


def _car_shares(slices: list[Slice], pairs: list[Ints]) -> Floats | None:
    """Join the slices' columns of car shares, with NaN where there is none."""
    parts = [np.full(known.size, np.nan) for known in pairs]
    for part, known, each in zip(parts, pairs, slices, strict=True):
        for table in each.tables:
            if "car_share" in table.values:
                part[np.searchsorted(known, table.pairs)] = table.values["car_share"]
    shares = np.concatenate(parts)
    return None if np.isnan(shares).all() else shares


def _require_few_pairs(pairs: int) -> None:
    """Refuse more OD pairs than fit in memory."""
    limits.require_within(pairs, limits.PAIRS, "OD pairs", "merge small zones, or classes")


def _bases(study: Study, trips: Any) -> Sequence[TripsSpec]:
    """List the tables that classes and periods divide: [demand], or each scenario."""
    if not (study.uncertainty and study.uncertainty.scenarios):
        return [study.demand]
    of_all = study.demand.model_dump(include={"drop_unroutable", "elastic_seed", "decay", "ignore"})
    of_all["elastic"] = "exponential" if study.demand.decay else None
    if study.demand != DemandSpec(**of_all) or trips is not None:
        raise InputError(
            "scenarios bring their own trips, so [demand] can give only a 'decay' or an "
            "'elastic_seed' for all of them; drop the rest, or the scenarios"
        )
    if study.uncertainty.model_fields_set != {"scenarios"}:
        raise InputError("[uncertainty] takes either scenarios or a distribution, not both")
    if any(part.file or part.trips for part in (*study.classes, *study.periods)):
        raise InputError("scenarios bring their own trips, so a class or period can name no file")
    return study.uncertainty.scenarios


def _table_keys(driver_class: PartSpec | None, period: PartSpec | None) -> dict[str, Any]:
    """Merge a class's and a period's keys, as where one names a file and the other a matrix."""
    keys: dict[str, Any] = {}
    for part in filter(None, (period, driver_class)):
        stated = part.model_dump(include=_TABLE_KEYS, exclude_unset=True)
        if part.column:
            stated["columns"] = part.columns | {"trips": part.column}
        where = keys.pop("where", {}) | stated.pop("where", {})
        sources = stated.keys() & {"file", "trips"} and keys.keys() & {"file", "trips"}
        if period and (both := sources or stated.keys() & keys.keys() & _WHICH_TABLE):
            raise InputError(
                f"class '{part.name}' and period '{period.name}' both give '{min(both)}'; give it "
                "in the class alone, where {period} stands for the period's name"
            )
        keys |= stated | ({"where": where} if where else {})
    return keys


def _over(base: TripsSpec, keys: dict[str, Any]) -> TripsSpec:
    """Lay these keys over a table's. What [demand] says of its file does not hold for another."""
    if keys.keys() & {"file", "trips"} and (base.file or base.trips is not None):
        base = base.model_copy(update=TripsSpec().model_dump(include={*_WHICH_TABLE, "codes"}))
    merged = {name: getattr(base, name) | keys.get(name, {}) for name in ("columns", "where")}
    return base.model_copy(update=keys | merged)


def _needed_columns(spec: DemandSpec) -> tuple[str, ...]:
    """List the columns that a trip table needs for this kind of demand."""
    if spec.decay and spec.elastic != "exponential":
        raise InputError("'decay' under [demand] needs elastic = \"exponential\"")
    if spec.elastic == "linear" and spec.elastic_seed is None:
        return "intercept", "slope"
    return ("trips", "decay") if spec.elastic == "exponential" and not spec.decay else ("trips",)


def _factors(spec: UncertaintySpec | None, group: Ints | None) -> Uncertainty | None:
    """Make the random factors that [uncertainty] states."""
    if spec is None:
        return None
    distribution = spec.distribution or ("discrete" if spec.values else None)
    if distribution is None:
        raise InputError("[uncertainty] needs scenarios, values or a distribution")
    values, weights = tuple(spec.values), tuple(spec.weights)
    return Factors(distribution, values, weights, spec.spread, spec.common, group)
