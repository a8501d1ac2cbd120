"""From a study's tables to a problem. What needs an equilibrium is left to the caller."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from secondbest.data.arrays import Floats, Ints
from secondbest.data.demand import Demand, DemandCurve, ExponentialDemand, LinearDemand
from secondbest.data.errors import InputError
from secondbest.data.labels import key
from secondbest.data.network import Network
from secondbest.data.problem import Problem
from secondbest.data.readers.roads import Roads
from secondbest.data.readers.sources import Files, read_roads
from secondbest.data.readers.trips import Trips, read_trips
from secondbest.data.selection import find_link, per_link, spread
from secondbest.data.study import DemandSpec, Study, TollsSpec, TripsSpec, UncertaintySpec
from secondbest.data.tolls import Price, TollScheme
from secondbest.data.uncertainty import Factors, Scenarios, Uncertainty


def assemble(
    study: Study, folder: Path, links: Any = None, trips: Any = None, nodes: Any = None
) -> Problem:
    """The study's problem, with its fixed tolls but no prices. The arguments replace its files."""
    spec = study.network
    if links is None:
        if (spec.file is None) == (spec.links is None):
            raise InputError(f"{study.name}: [network] takes either 'file' or 'links'")
        links = spec.links if spec.file is None else Files.at(_path(folder, spec.file))
    if nodes is None and spec.nodes:
        nodes = _path(folder, spec.nodes)
    roads = read_roads(links, nodes, spec)

    def read(source: TripsSpec, needed: tuple[str, ...] = ("trips",)) -> Trips:
        if source.file and source.trips is not None:
            raise InputError(f"{study.name}: give either 'file' or 'trips', not both")
        own = _path(folder, source.file) if source.file else source.trips
        if source is study.demand and trips is not None:
            own = trips
        elif own is None:
            if source is not study.demand or not isinstance(links, Files):
                raise InputError(f"{study.name}: no trips are given; add 'file' or 'trips'")
            own = links.trips()
        return read_trips(own, source, roads, needed)

    if study.uncertainty and study.uncertainty.scenarios:
        if study.demand != DemandSpec() or trips is not None:
            raise InputError("scenarios bring their own trips; drop [demand] or the scenarios")
        demand, uncertainty, zones = _scenarios(study.uncertainty, read, roads)
    else:
        demand, zones = _demand(study.demand, read, roads)
        uncertainty = _factors(study.uncertainty)
    network = roads.closing(zones) if spec.close_zones else roads.network
    if spec.interactions:
        entries = [
            (i.slope, find_link(network, i.link), find_link(network, i.on))
            for i in spec.interactions
        ]
        slopes, rows, columns = zip(*entries, strict=True)
        matrix = sparse.csr_array((slopes, (rows, columns)), shape=(network.size, network.size))
        network = replace(network, interactions=matrix)
    return Problem(
        network,
        demand,
        TollScheme(fixed=per_link(network, study.tolls.fixed, "fixed toll")),
        value_of_time=study.drivers.value_of_time,
        weights=spread(per_link(network, study.objective.weights, "weight"), np.ones(network.size)),
        count_tolls=study.objective.count_tolls,
        band=_bands(study, roads, demand),
        uncertainty=uncertainty,
        measure=study.objective.measure,
        name=study.name or "problem",
        notes=tuple(dict.fromkeys(roads.notes)),
    )


def prices(
    spec: TollsSpec, network: Network, select: Callable[[Any], list[int]]
) -> tuple[Price, ...]:
    """A price for each tollable link, and then the shared ones."""
    found = list(own_prices(network, select(spec.tollable) if spec.tollable else []))
    for number, price in enumerate(spec.prices, 1):
        links, factors = select(price.links), None
        name = price.name or (
            str(network.links[links[0]]) if len(links) == 1 else f"group {number}"
        )
        if price.per_length:
            if network.length is None:
                raise InputError(f"price '{name}' is per length, but not every link has a length")
            factors = tuple(network.length[links].tolist())
        levels = None if price.levels is None else tuple(price.levels)
        found.append(Price(name, tuple(links), factors, price.min_toll, price.max_toll, levels))
    return tuple(found)


def own_prices(network: Network, links: list[int]) -> tuple[Price, ...]:
    return tuple(Price(str(network.links[a]), (a,)) for a in links)


def _path(folder: Path, name: str) -> Path:
    # Studies travel between systems, and Windows users type backslashes.
    return folder / name.replace("\\", "/")


def _pairs(codes: Ints, roads: Roads) -> tuple[Ints, Ints]:
    return np.divmod(codes, len(roads.network.nodes))


def _demand(spec: DemandSpec, read: Callable[..., Trips], roads: Roads) -> tuple[Demand, Ints]:
    curve: DemandCurve | None = None
    if spec.decay and spec.elastic != "exponential":
        raise InputError("'decay' under [demand] needs elastic = \"exponential\"")
    if spec.elastic == "linear" and spec.elastic_seed is None:
        table = read(spec, ("intercept", "slope"))
        curve = LinearDemand(table.values["intercept"], table.values["slope"] / spec.scale)
    elif spec.elastic == "exponential":
        table = read(spec, ("trips",) if spec.decay else ("trips", "decay"))
        decay = table.values.get("decay", np.array(spec.decay))
        curve = ExponentialDemand(table.values["trips"] * spec.scale, decay)
    else:
        table = read(spec)
    trips = curve.trips(0.0) if curve else table.values["trips"] * spec.scale
    return Demand(*_pairs(table.pairs, roads), trips, curve), table.zones


def _scenarios(
    spec: UncertaintySpec, read: Callable[..., Trips], roads: Roads
) -> tuple[Demand, Uncertainty | None, Ints]:
    if spec.model_fields_set != {"scenarios"}:
        raise InputError("[uncertainty] takes either scenarios or a distribution, not both")
    tables = [read(scenario) for scenario in spec.scenarios]
    pairs = np.unique(np.concatenate([table.pairs for table in tables]))
    trips = np.zeros((len(tables), pairs.size))
    for row, table, scenario in zip(trips, tables, spec.scenarios, strict=True):
        row[np.searchsorted(pairs, table.pairs)] = table.values["trips"] * scenario.scale
    scenarios = Scenarios(trips, np.array([scenario.weight for scenario in spec.scenarios]))
    demand = Demand(*_pairs(pairs, roads), scenarios.weights @ trips)
    return demand, scenarios, np.unique(np.concatenate([table.zones for table in tables]))


def _factors(spec: UncertaintySpec | None) -> Uncertainty | None:
    if spec is None:
        return None
    distribution = spec.distribution or ("discrete" if spec.values else None)
    if distribution is None:
        raise InputError("[uncertainty] needs scenarios, values or a distribution")
    return Factors(distribution, tuple(spec.values), tuple(spec.weights), spec.spread, spec.common)


def _bands(study: Study, roads: Roads, demand: Demand) -> Floats | None:
    drivers = study.drivers
    if drivers.band is None and not drivers.bands:
        return None
    own: dict[int, float] = {}
    for entry in drivers.bands:
        origin, destination = (
            roads.zones.get(key(z), -1) for z in (entry.origin, entry.destination)
        )
        pair = np.flatnonzero((demand.origin == origin) & (demand.destination == destination))
        if not pair.size or pair[0] in own:
            cause = "twice" if pair.size else "but there are no such trips"
            raise InputError(f"a band is given for {entry.origin} to {entry.destination} {cause}")
        own[int(pair[0])] = entry.band
    return spread(own, np.full(demand.size, drivers.band or 0.0))
