"""What changes on the ground: the distance that is driven, and the traffic at each cordon."""

from typing import Any

import numpy as np

from secondbest.data.arrays import Flags, Floats
from secondbest.data.instance import Instance
from secondbest.solvers.lower_level.assessment import Assessment
from secondbest.solvers.results.findings import Change, CordonOutcome

# The columns that may name a road, the likeliest first.
_NAMES = ("name", "roadname", "streetname", "linkname", "street", "stname", "road", "ref")


def road_names(problem: Instance) -> list[str] | None:
    """List each link's name, if the link file has a column of names."""
    columns, roads = problem.reading.links.columns, problem.stated_network.roads
    names = (columns[header] for header in _NAMES if len(columns.get(header, ())) == roads)
    return next((list(cells) for cells in names if any(cells)), None)


def fields(problem: Instance, now: Assessment, before: Assessment) -> dict[str, Any]:
    """Collect the result's fields on the distance driven and on the cordons."""
    facts, network = problem.reading.links, problem.stated_network
    vehicles, spent = (
        np.array([problem.by_road(problem.user_classes.count(each)) for each in both])
        for both in (
            (before.state.vehicles, now.state.vehicles),
            (before.time_spent(problem), now.time_spent(problem)),
        )
    )
    is_road = ~np.isin(np.arange(network.roads), facts.connectors)
    length = None if network.length is None else network.length[: network.roads]
    factor, unit = _distance_measure(problem)

    def distance(links: Flags) -> Change | None:
        return (
            None
            if length is None or not links.any()
            else _change(vehicles @ (factor * length * links))
        )

    def speed(links: Flags) -> Change | None:
        if length is None or not (times := spent @ links).all():
            return None
        return _change(facts.speed_factor * vehicles @ (length * links) / times)

    cordons = [
        CordonOutcome(
            name=cordon.name,
            outline=[ring.tolist() for ring in cordon.rings],
            entering=_change(vehicles @ cordon.into),
            distance_inside=distance(cordon.within & is_road),
            speed_inside=speed(cordon.within & is_road),
            speed_around=speed(cordon.around & is_road),
        )
        for cordon in problem.reading.cordons
        if cordon.into.size == network.roads
    ]
    return {
        "distance": distance(np.ones(network.roads, bool)),
        "distance_unit": unit,
        "cordons": cordons,
    }


def _distance_measure(problem: Instance) -> tuple[float, str | None]:
    """Return the factor from the links' lengths to miles or kilometres, and that unit, if known."""
    facts, length = problem.reading.links, problem.stated_network.length
    if facts.kilometres is None or length is None or not length.any():
        return 1.0, None
    unit, kilometres = facts.distance_unit
    return float(facts.kilometres.sum() / length.sum()) / kilometres, unit


def _change(both: Floats) -> Change:
    """Wrap a figure before and after."""
    return Change(before=both[0], after=both[1])
