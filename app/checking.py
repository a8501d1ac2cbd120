"""`check`: how a problem is read and what looks wrong in it, without solving."""

import json
from typing import Any, Literal

import numpy as np
from pydantic import Field

from secondbest import loading
from secondbest.data.arrays import Floats
from secondbest.data.errors import InputError
from secondbest.data.instance import plausibility
from secondbest.data.labels import Label
from secondbest.data.problem.problem import Problem
from secondbest.data.problem.reading import Entry, Source
from secondbest.data.problem.unit_names import length_word
from secondbest.data.validation import Strict
from secondbest.loading.options import split_keywords, study_options
from secondbest.loading.prices import EVERY_LINK
from secondbest.solvers.engine.assignment import Engine
from secondbest.solvers.lower_level.baseline import engine_for
from secondbest.solvers.results.display import html_table
from secondbest.solvers.results.findings import Validation
from secondbest.solvers.verification import counts
from secondbest.solvers.verification.outcomes import length_unit


class Selection(Strict):
    """The ids of the links that one price, ban or closure selected."""

    what: str
    links: list[Label]


class Check(Strict):
    """What `check` found.

    Attributes:
        format: 1.
        name: The problem's.
        nodes: How many have links.
        links: How many there are.
        closed_links: How many no car may use.
        zones: How many have trips.
        closed_zones: How many of those take no through traffic.
        pairs: How many pairs of zones have trips.
        trips: Their total.
        mean_trip_time: With every trip on its quickest route, on empty roads.
        mean_load: Flow over capacity, with the trips on those routes.
        sources: Each table that was read, with its columns and units.
        notes: What was assumed.
        warnings: What could change the answer.
        classes: Each one's trips over the day.
        periods: The trips of one run of each.
        account: Each column, key, matrix and neighbouring table, with what became of it.
        selections: The links of each price, existing toll, ban and closure.
        validation: How the flows without new tolls fit any counts.

    Examples:
        >>> sb.check("two-arc").trips
        7.0
    """

    format: Literal[1] = 1
    name: str
    nodes: int
    links: int
    closed_links: int
    zones: int
    closed_zones: int
    pairs: int
    trips: float
    mean_trip_time: float
    mean_load: float | None
    sources: list[Source]
    notes: list[str]
    warnings: list[str]
    classes: dict[str, float] = Field(default_factory=dict)
    periods: dict[str, float] = Field(default_factory=dict)
    account: list[Entry] = Field(default_factory=list)
    selections: list[Selection] = Field(default_factory=list)
    validation: Validation | None = None

    def _repr_html_(self) -> str:
        figures = [(name, x) for name, x in self if isinstance(x, int | float) and name != "format"]
        figures += [row for row in self.validation or () if isinstance(row[1], float)]
        lists = {"warning": self.warnings, "assumed": self.notes}
        tables = (html_table([title], ([text] for text in texts)) for title, texts in lists.items())
        return html_table(("figure", "value"), figures, self.name) + "".join(tables)

    def to_json(self) -> str:
        """Return the same fields as JSON."""
        return json.dumps(self.model_dump())


def check(problem: Any, **keywords: Any) -> Check:
    """Read a problem, and report its tables, columns, units and anything implausible.

    Args:
        problem: Anything that `load` takes.
        **keywords: Those of `load`.

    Returns:
        What was read and assumed, and the warnings. No equilibrium is solved, unless the study
        has counts, or needs one to name its links, its routes or its demand.

    Raises:
        InputError: For whatever `solve` would refuse to read.

    Examples:
        >>> found = sb.check("nine-node")
        >>> found.links, found.pairs, found.warnings
        (18, 4, [])
    """
    changes, unknown = split_keywords(keywords)
    if unknown:
        raise InputError(f"check has no use for '{min(unknown)}'")
    opened = loading.open_problem(problem, changes)
    _require_solvable(opened)
    read = opened.problem.at_mean_demand
    free, stated = read.network.free_times, read.stated
    network, demand = stated.network, stated.demand
    trips = read.demand.trips * read.pair_period_weight
    engine, cost = Engine(read), read.costs(free, read.fixed_tolls)
    vehicles = engine.all_or_nothing(cost, read.demand.trips)
    at_most = demand.curve.trips(engine.least_costs(cost)) if demand.curve else None
    flow, zones = read.user_classes.flow(vehicles), np.union1d(demand.origin, demand.destination)
    fit = None
    if read.reading.counts:
        fit = counts.validation(read, engine_for(read, respond=False).solve().vehicles)
    return Check(
        name=read.name,
        nodes=network.road_nodes.size,
        links=network.roads,
        closed_links=int(network.closed.sum()),
        zones=zones.size,
        closed_zones=int(np.isin(zones, network.zone_of[network.tail[: network.roads]]).sum()),
        pairs=np.unique(demand.origin.astype(int) * len(network.nodes) + demand.destination).size,
        trips=trips.sum(),
        mean_trip_time=read.user_classes.count(vehicles)
        @ (free * read.period_weight)
        / trips.sum(),
        mean_load=plausibility.mean_load(read, flow),
        sources=list(read.reading.sources),
        notes=[note for note in read.notes if note != EVERY_LINK],
        validation=fit,
        warnings=counts.poor_fit(fit)
        + plausibility.warnings_at(read, flow, read.demand.trips, settled=False, at_most=at_most),
        classes=_trips_of(stated.classes, demand.driver_class, trips),
        periods=_trips_of(stated.periods, demand.period, read.demand.trips),
        account=list(read.reading.account),
        selections=_selections(stated),
    )


def _selections(problem: Problem) -> list[Selection]:
    """List the user's links in each part of a problem that selects some."""
    network, scheme = problem.network, problem.scheme
    chosen: dict[str, list[int]] = {"tollable": []}
    for price in scheme.prices:
        is_one_link = [price.name] == [str(network.links[a]) for a in price.links]
        what = "tollable" if is_one_link and not price.factors else f"price '{price.name}'"
        if price.factors:
            what += f" per {length_word(length_unit(price, problem))}"
        chosen.setdefault(what, []).extend(price.links)
    if EVERY_LINK in problem.notes:
        del chosen["tollable"]
    chosen |= {f"expansion '{each.name}'": list(each.links) for each in problem.expansions or ()}
    chosen["existing tolls"] = list(scheme.fixed)
    chosen |= {toll.name: list(toll.links) for toll in scheme.existing or ()}
    chosen["closed"] = np.flatnonzero(network.closed).tolist()
    for each in problem.classes or ():
        ban = f"banned for '{each.group or each.name}'"
        chosen[ban] = list(each.banned)
        chosen |= {f"{ban} in '{name}'": list(x) for name, x in (each.banned_in or {}).items()}
    chosen |= {f"closed in '{p.name}'": list(p.closed or ()) for p in problem.periods or ()}
    ids = {what: [network.links[a] for a in x if a < network.roads] for what, x in chosen.items()}
    return [Selection(what=what, links=links) for what, links in ids.items() if links]


def _require_solvable(opened: loading.Opened) -> None:
    """Refuse a study's [solve] table wherever `solve` would, before its first equilibrium."""
    if (options := study_options(opened, {})).given():
        from secondbest.solvers.lower_level.choice import require_applicable
        from secondbest.solvers.methods import registry

        registry.named(options.method)
        require_applicable(opened.problem, options)


def _trips_of(groups: Any, index: Any, trips: Floats) -> dict[str, float]:
    """Add up the trips of each class or period."""
    return {group.name: trips[index == n].sum() for n, group in enumerate(groups or ())}
