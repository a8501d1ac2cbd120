"""Checks that the parts of a problem fit together, and that all its trips have a route."""

from collections.abc import Iterator, Sequence
from itertools import product
from weakref import WeakKeyDictionary, ref

import numpy as np

from secondbest.data import limits
from secondbest.data.arrays import Ints, one_each
from secondbest.data.errors import InputError
from secondbest.data.problem import routability
from secondbest.data.problem.classes import DriverClass
from secondbest.data.problem.costs import is_standard
from secondbest.data.problem.demand import Demand
from secondbest.data.problem.network import Network
from secondbest.data.problem.periods import Period
from secondbest.data.problem.policy import Policy
from secondbest.data.problem.tolls import TollScheme

Classes = tuple[DriverClass, ...] | None
Periods = tuple[Period, ...] | None

# What a demand last had its routes on. Every changed copy of a problem is
# checked, and on a region this spares a second for each change that leaves the traffic alone.
_routed: WeakKeyDictionary[Demand, tuple[ref[Network], Classes, Periods]] = WeakKeyDictionary()


def require_valid_classes(classes: Classes, network: Network) -> None:
    """Refuse classes that share a name, or whose surcharges do not fit the network."""
    if len({user_class.name for user_class in classes or ()}) < len(classes or ()):
        raise InputError("two classes have the same name")
    for user_class in classes or ():
        if user_class.surcharge is not None:
            what = f"the surcharge of class '{user_class.name}'"
            one_each(user_class.surcharge, network.size, what)


def require_valid_periods(periods: Periods, network: Network) -> None:
    """Refuse a period whose own cost function or closures do not fit the network."""
    for period in periods or ():
        if not all(0 <= link < network.size for link in period.closed or ()):
            raise InputError(f"period '{period.name}' closes a link that the network lacks")
        if period.cost is not None:
            one_each(period.cost.free, network.roads, f"the cost of period '{period.name}'")
            if not (is_standard(period.cost) and is_standard(network.cost)):
                raise InputError(
                    f"period '{period.name}' has a cost function of its own, which cannot be "
                    "combined with a user-defined subclass of Cost"
                )


def require_known_groups(
    classes: Classes,
    periods: Periods,
    demand: Demand,
    scheme: TollScheme,
    policy: Policy,
) -> None:
    """Refuse trips, prices and limits that name a class or a period which the problem lacks."""
    for kind, groups, index in (
        ("class", classes, demand.driver_class),
        ("period", periods, demand.period),
    ):
        if (groups is None) != (index is None) or (
            index is not None and index.max() >= len(groups or ())
        ):
            raise InputError(f"each OD pair needs a {kind} if, and only if, the problem has some")
    period_names = [period.name for period in periods or ()]
    if len(set(period_names)) < len(period_names):
        raise InputError("two periods have the same name")
    class_names = [c.name for c in classes or ()]
    class_names += dict.fromkeys(c.group for c in classes or () if c.group)
    for user_class in classes or ():
        whose = f"class '{user_class.name}'"
        _require_known(list(user_class.banned_in or ()), period_names, "period", whose)
    for price in (*scheme.prices, *(scheme.existing or ())):
        if price.classes or price.periods:
            _require_known(price.classes, class_names, "class", f"price '{price.name}'")
            _require_known(price.periods, period_names, "period", f"price '{price.name}'")
    _require_known(list(policy.min_speed_in or ()), period_names, "period", "min_speed")


def require_routes(
    name: str, network: Network, demand: Demand, classes: Classes, periods: Periods
) -> None:
    """Refuse a demand in which some trips cannot reach their destination."""
    last = _routed.get(demand)
    if last and last[0]() is network and last[1] is classes and last[2] is periods:
        return
    nodes, ends = len(network.nodes), (demand.origin, demand.destination)
    if min(end.min() for end in ends) < 0 or max(end.max() for end in ends) >= nodes:
        raise InputError("OD pairs must hold positions in the network's list of nodes")
    limits.require_within(
        len(demand.groups) * nodes, limits.TREE_NODES, "origins × nodes", "merge small zones"
    )
    for roads, pairs, whose in _networks_in_use(network, demand, classes, periods):
        origin, destination = demand.origin[pairs], demand.destination[pairs]
        if (lost := routability.unroutable(roads, origin, destination)).any():
            finding = routability.explained(roads, origin, destination, demand.trips[pairs], lost)
            raise InputError(f"{name}: {whose}{finding}; --drop-unroutable leaves them out")
    _routed[demand] = ref(network), classes, periods


def closed_to(user_class: DriverClass | None, period: Period | None) -> tuple[int, ...]:
    """List the links that a class may not use in a period, beside those closed to all traffic."""
    banned = user_class.banned if user_class else ()
    if period is None:
        return banned
    then = (user_class and user_class.banned_in) or {}
    return (*banned, *then.get(period.name, ()), *(period.closed or ()))


def _networks_in_use(
    network: Network, demand: Demand, classes: Classes, periods: Periods
) -> Iterator[tuple[Network, Ints | slice, str]]:
    """Yield each set of open links, the pairs that use it sorted by origin, and whose it is."""
    if demand.driver_class is None and demand.period is None:
        yield network, slice(None), ""
        return
    cases = list(product(classes or [None], periods or [None]))
    case_of_pair = demand.classes * len(periods or [None]) + (
        demand.period if periods and demand.period is not None else 0
    )
    alike: dict[tuple[int, ...], list[int]] = {}
    for number, case in enumerate(cases):
        alike.setdefault(closed_to(*case), []).append(number)
    for closed, members in alike.items():
        pairs = np.flatnonzero(np.isin(case_of_pair, members))
        pairs = pairs[np.argsort(demand.origin[pairs], kind="stable")]
        if pairs.size:
            yield network.without(closed), pairs, _whose(*cases[members[0]]) if closed else ""


def _whose(user_class: DriverClass | None, period: Period | None) -> str:
    """Write a clause on whose bans and which period's closures were applied."""
    bans = ""
    if user_class and (user_class.banned or user_class.banned_in):
        bans = f"with the links banned for '{user_class.name}' closed, "
    if period and closed_to(user_class, period) != closed_to(user_class, None):
        return f"in the period '{period.name}', {bans}"
    return bans


def _require_known(
    names: Sequence[str] | None, known: Sequence[str], kind: str, where: str
) -> None:
    """Refuse a name that is none of the known classes or periods."""
    for name in names or ():
        if name not in known:
            listed = f"they are {', '.join(known)}" if known else "the study has none"
            raise InputError(f"{where} names the {kind} '{name}', but {listed}")
