"""Assembles a problem from a study's tables. What needs an equilibrium is left to the caller."""

import os
import re
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from secondbest.data import limits
from secondbest.data.arrays import Floats, Ints
from secondbest.data.assembly import accounting, origins, projects
from secondbest.data.assembly.areas import Area
from secondbest.data.assembly.closures import Closures
from secondbest.data.assembly.counts import read_counts
from secondbest.data.assembly.link_variants import LinkVariants
from secondbest.data.assembly.selection import find_link, per_link, select_links, spread
from secondbest.data.assembly.stated_classes import (
    driver_class,
    response_of,
    stated_classes,
    use_of,
    uses_in,
)
from secondbest.data.assembly.surcharges import shared_weights, warn_of_file_tolls, weights_by_class
from secondbest.data.assembly.tolls import Select, existing_tolls
from secondbest.data.assembly.trip_tables import (
    Slice,
    TripTables,
    demand_of,
    has_own_table,
    with_tables_by_class,
)
from secondbest.data.errors import InputError, collecting_warnings, counted, warn
from secondbest.data.files import named_path
from secondbest.data.geometry.systems import DEGREES
from secondbest.data.instance.turns import with_turns
from secondbest.data.labels import Label, key
from secondbest.data.problem import Problem
from secondbest.data.problem.classes import DriverClass
from secondbest.data.problem.consistency import closed_to
from secondbest.data.problem.demand import Demand
from secondbest.data.problem.network import Network
from secondbest.data.problem.periods import Period
from secondbest.data.problem.reading import Reading
from secondbest.data.problem.tolls import TollScheme
from secondbest.data.readers import aequilibrae, neighbours
from secondbest.data.readers.account import columns_of
from secondbest.data.readers.columns import ZONES
from secondbest.data.readers.groups import Groups
from secondbest.data.readers.pairs import Trips, match, named_nodes
from secondbest.data.readers.roads import Roads
from secondbest.data.readers.sheets import read_table
from secondbest.data.readers.sources import Files, keys_of, read_roads
from secondbest.data.readers.trips import TripRows
from secondbest.data.readers.turns import read_turns
from secondbest.data.readers.zone_layers import tie_zones
from secondbest.data.readers.zones import closing, likely_centroids
from secondbest.data.schema.drivers import DriversSpec, PeriodSpec, ResponseSpec
from secondbest.data.schema.inputs import NetworkSpec, TableSpec
from secondbest.data.schema.study import Study

# These keys of [drivers] hold for any classes that the files have.
_ROUTE_CHOICE = {"logit": None, "routes": None}


def assemble(
    study: Study,
    folder: Path,
    links: Any = None,
    trips: Any = None,
    nodes: Any = None,
    turns: Any = None,
    tollable: Any = None,
) -> Problem:
    """Read the study's problem, with its existing tolls but no prices.

    The arguments after `folder` replace the study's keys.
    """
    spec, drivers = study.network, study.drivers
    limits.require_within(len(study.periods), limits.PERIODS, "periods", "use fewer")
    if links is None and (spec.file is None) == (spec.links is None):
        raise InputError(f"{study.name}: [network] takes either 'file' or 'links'")
    nodes, turns = _source(nodes, spec.nodes, folder), _source(turns, spec.turns, folder)

    def links_of(case_spec: NetworkSpec) -> Any:
        if links is not None:
            return links
        return (
            case_spec.links
            if case_spec.file is None
            else Files.at(named_path(folder, case_spec.file))
        )

    names = (parts[0].name if parts else None for parts in (study.classes, study.periods))
    files = links_of(Groups.filled(spec, (next(names), next(names))))
    with collecting_warnings() as warnings:
        if isinstance(files, Files) and aequilibrae.is_project(files.network):
            study, trips = projects.completed(study, folder, files.network, trips)
        study = with_tables_by_class(study)
        uses, unit = _uses(study, trips), study.units.time
        variants = LinkVariants(
            study, lambda case_spec: read_roads(links_of(case_spec), nodes, case_spec, uses, unit)
        )
        roads = _completed(variants.roads, spec, folder)
        stated = stated_classes(study, roads)
        groups = Groups(
            {s.spec.name: use_of(s.spec) for s in stated}, [p.name for p in study.periods]
        )
        tables = TripTables(study, folder, roads, files, trips)
        slices = tables.slices([(each.spec, each.share) for each in stated] or [(None, 1.0)])
        rows, by_class = list(tables.read.values()), weights_by_class(spec, stated, slices)
        _compare_periods(roads, rows)
        weights = shared_weights(spec, roads, rows, by_class)
        if variants.has_existing_tolls:
            weights["toll_weight"] = None
        warn_of_file_tolls(study, roads, stated, weights["toll_weight"])
        surcharge = roads.surcharge(weights["toll_weight"], weights["distance_weight"] or 0.0)
        network, zones, likely = _zoned(roads, rows, spec, surcharge)
        closures = Closures()
        closures.add(variants.closed(groups))
        if turns is not False and not (isinstance(turns, list) and not turns):
            ends = {int(node) for each in rows for node in named_nodes(each, zones)}
            network, avoided = with_turns(network, read_turns(turns, roads, spec, groups), ends)
            closures.add(avoided)
        read = (*roads.sources, *(each.source for each in rows))
        reading = Reading(read, (), likely, roads.reference, roads.facts, study.description)
        select = partial(select_links, network, reading, folder=folder, with_excess=_no_excess)
        classes = tuple(
            driver_class(each, roads, network, weights, in_its_file, select, closures)
            for each, in_its_file in zip(stated, by_class, strict=True)
        )
        periods = tuple(_period(p, network.size, select, variants, closures) for p in study.periods)
        _match(slices, network, zones, classes, periods, study.demand.drop_unroutable, roads.notes)
        origins.divide_trips(
            slices,
            stated,
            network,
            zones,
            lambda file: Area(named_path(folder, file), network, roads.facts),
        )
        fixed, existing = variants.tolls() if weights["toll_weight"] is None else ({}, [])
        fixed |= per_link(network, study.tolls.fixed, "fixed toll")
        existing += existing_tolls(study.tolls, select)
        link_weights = per_link(network, study.objective.weights, "weight")
        response = response_of(study.response) or None
        _warn_of_unused_keys(study, classes)
        counts = read_counts(study, variants, roads)
        beside = neighbours.files_beside(files.network) if isinstance(files, Files) else []
        account = accounting.settled([*roads.account, *tables.account(), *beside], study, tollable)
    demand, uncertainty = demand_of(study, slices, len(network.nodes), bool(classes))
    # A report is forwarded, and has no need of the folders on this machine.
    for place in {f"{Path(source.name).parent}{os.sep}" for source in read} - {f".{os.sep}"}:
        warnings = [warning.replace(place, "") for warning in warnings]
    return Problem(
        _with_interactions(network, spec),
        demand,
        TollScheme(fixed=fixed, existing=tuple(existing) or None),
        value_of_time=drivers.value_of_time if isinstance(drivers.value_of_time, float) else 1.0,
        weights=spread(link_weights, np.ones(network.size)),
        count_tolls=study.objective.count_tolls,
        band=_bands(study, zones, demand),
        uncertainty=uncertainty,
        measure=study.objective.measure,
        name=study.name or "problem",
        notes=tuple(dict.fromkeys(roads.notes)),
        reading=replace(reading, warnings=tuple(warnings), account=account, counts=counts),
        classes=classes or None,
        periods=periods or None,
        response=response,
        appraisal=study.appraisal,
        cvar=study.objective.cvar,
        units=study.units.model_copy(update={"time": roads.time_unit if roads.timed else None}),
    )


def _source(given: Any, stated: Any, folder: Path) -> Any:
    """Find a table that [network] names by a file or by keys, unless another is `given`."""
    if given is not None:
        return given
    if isinstance(stated, TableSpec) and not (stated := stated.file):
        raise InputError("a table of keys for the nodes, zones or turns needs a 'file'")
    return named_path(folder, stated) if isinstance(stated, str) else stated


def _completed(roads: Roads, spec: NetworkSpec, folder: Path) -> Roads:
    """Close the links that [network] lists, and tie on any zones that it has a file for."""
    network, table = roads.network, roads.table
    if spec.closed:
        shut = select_links(network, Reading(links=roads.facts), spec.closed, folder, _no_excess)
        roads = replace(roads, network=(network := network.without(shut)))
    laneless = (np.array(table.words("lanes")) == "0") & ~network.closed & ~roads.connector
    if laneless.any():
        warn(
            f"{table.where(int(laneless.argmax()))}: {counted(int(laneless.sum()), 'link')} with "
            f"no lanes, taken to be open; to close such links, set closed = "
            '"lanes=0" under [network]'
        )
    if spec.zones is not None:
        zones = read_table(
            _source(None, spec.zones, folder), keys_of(spec.zones, spec), ZONES, "zones"
        )
        crs = roads.facts.crs or (DEGREES if network.geographic else None)
        tie_zones(zones, network, roads.zones, crs, roads.notes)
        roads.sources.append(zones.described("zones", "table"))
        roads.account += columns_of(zones)
    return roads


def _uses(study: Study, trips: Any) -> list[str] | None:
    """List the uses that classes go by, or None if the network's folder is to say."""
    names_trips = study.demand.model_fields_set & {
        "file",
        "trips",
        "columns",
        "matrix",
        "sheet",
        "where",
    }
    scenarios = study.uncertainty and study.uncertainty.scenarios
    is_stated = (
        names_trips
        or scenarios
        or study.classes
        or study.drivers.model_copy(update=_ROUTE_CHOICE) != DriversSpec()
    )
    by_period = any(map(has_own_table, study.periods))
    return uses_in(study) if is_stated or by_period or trips is not None else None


def _warn_of_unused_keys(study: Study, classes: tuple[DriverClass, ...]) -> None:
    """Warn where the classes' own keys leave [response] or a period's value of time unused."""
    own_values = list(dict.fromkeys(c.group or c.name for c in classes if c.value_of_time))
    if own_values and any(period.value_of_time for period in study.periods):
        warn(
            "a period's value_of_time does not apply to the classes that have their own "
            f"({', '.join(own_values[:5])})"
        )
    own_responses = classes and all(each.response is not None for each in classes)
    if own_responses and study.response != ResponseSpec():
        warn("every class has its own response, so [response] is not used")


def _compare_periods(roads: Roads, rows: list[TripRows]) -> None:
    """Warn if the headers give trips per day and capacities per hour, or the reverse."""

    def period(unit: str) -> str | None:
        daily = re.search(r"(?i)day|daily|vpd", unit)
        return "day" if daily else re.search(r"(?i)\b(h|hr|hour|vph|vphpl)\b", unit) and "hour"

    ours = period(roads.table.units.get("capacity", ""))
    for source in (table.source for table in rows):
        if ours and (theirs := period(source.units.get("trips", ""))) and theirs != ours:
            warn(
                f"{source.name}: trips are per {theirs}, but capacities per {ours}; reconcile "
                "them with 'period_hours' under [network] or 'scale' under [demand]"
            )


def _zoned(
    roads: Roads, rows: list[TripRows], spec: NetworkSpec, surcharge: Floats
) -> tuple[Network, dict[str, int], tuple[Label, ...]]:
    """Attach the zones. Returns the network, each zone's node, and likely centroids left open."""
    network = replace(roads.network, surcharge=surcharge)
    with_trips = set().union(*(table.zones_with_trips for table in rows))
    network, zones = roads.zones.attach(network, with_trips, spec.close_zones, roads.notes)
    named = np.unique(np.concatenate([named_nodes(table, zones) for table in rows]))
    if spec.close_zones and not roads.zones.listed:
        network = closing(network, named)
    if spec.close_zones is not None or roads.zones.settled:
        return network, zones, ()
    nodes = np.array(list(zones.values())) if roads.zones.listed else named
    return network, zones, likely_centroids(network, nodes, roads.connector)


def _match(
    slices: list[Slice],
    network: Network,
    zones: dict[str, int],
    classes: tuple[DriverClass, ...],
    periods: tuple[Period, ...],
    drop: bool,
    notes: list[str],
) -> None:
    """Match each slice's rows to the network. What is closed to it decides what is dropped."""
    matched: dict[tuple[int, tuple[int, ...]], Trips] = {}
    for part in slices:
        user_class = classes[part.driver_class] if classes else None
        banned = closed_to(user_class, periods[part.period] if periods else None) if drop else ()
        for rows, spec in zip(part.rows, part.specs, strict=True):
            if (id(rows), banned) not in matched:
                summed, roads = spec.repeated == "sum", network.without(banned)
                matched[id(rows), banned] = match(
                    rows, roads, zones, summed=summed, drop=drop, notes=notes
                )
        part.tables = [matched[id(rows), banned] for rows in part.rows]


def _period(
    spec: PeriodSpec, links: int, select: Select, variants: LinkVariants, closures: Closures
) -> Period:
    """Make a period, with its capacity factor spread over the links. A factor of zero closes."""
    closed = {*closures.of(None, spec.name), *(select(spec.closed) if spec.closed else ())}
    factor: Any = spec.capacity_factor
    if isinstance(spec.capacity_factor, dict):
        factor = np.ones(links)
        for names, share in spec.capacity_factor.items():
            factor[select(names)] = share
        closed |= set(np.flatnonzero(factor == 0).tolist())
        factor[factor == 0] = 1
    closed_and_cost = tuple(sorted(closed)) or None, variants.cost_in(spec.name)
    return Period(spec.name, spec.weight, factor, spec.value_of_time, *closed_and_cost)


def _no_excess(_: float) -> Ints:
    """Refuse `excess=`, which cannot be resolved while the network is being read."""
    raise InputError(
        "excess= selects links by their traffic, so it cannot be used in a key that changes the "
        "traffic, such as a closure or a ban"
    )


def _with_interactions(network: Network, spec: NetworkSpec) -> Network:
    """Add the study's interactions between links to the network."""
    if not spec.interactions:
        return network
    entries = [
        (i.slope, find_link(network, i.link), find_link(network, i.on)) for i in spec.interactions
    ]
    slopes, slowed, slowing = zip(*entries, strict=True)
    matrix = sparse.csr_array((slopes, (slowed, slowing)), shape=(network.size, network.size))
    return replace(network, interactions=matrix)


def _bands(study: Study, zones: dict[str, int], demand: Demand) -> Floats | None:
    """Return each OD pair's indifference band, or None for rational drivers."""
    drivers = study.drivers
    if drivers.band is None and not drivers.bands:
        return None
    by_pair: dict[int, float] = {}
    for entry in drivers.bands:
        origin, destination = (zones.get(key(z), -1) for z in (entry.origin, entry.destination))
        pair = np.flatnonzero((demand.origin == origin) & (demand.destination == destination))
        if not pair.size or pair[0] in by_pair:
            cause = "twice" if pair.size else "but there are no such trips"
            raise InputError(f"a band is given for {entry.origin} to {entry.destination} {cause}")
        by_pair[int(pair[0])] = entry.band
    return spread(by_pair, np.full(demand.size, drivers.band or 0.0))
