"""Tolls that a user gives: by link, by the name of a price, or as a result."""

import os
from typing import Any

import numpy as np

from secondbest.data.arrays import Floats
from secondbest.data.assembly import selection
from secondbest.data.errors import InputError, suggestion
from secondbest.data.instance import Instance
from secondbest.data.labels import key
from secondbest.solvers.results.result import Result


def link_tolls(problem: Instance, tolls: Any) -> Floats:
    """Read tolls by class and link from text such as '12=3.9', a mapping, or a result."""
    network = problem.stated_network
    if isinstance(tolls := _loaded(tolls), Result):
        return with_expansions(problem, _of_result(problem, tolls), _built_in(tolls))
    if not isinstance(tolls, str) and not hasattr(tolls, "items"):
        raise InputError("tolls must be text such as '12=3.9,5:6=2', a mapping, or a result")
    shared = {price.name for price in problem.scheme.prices} - network.link_position.keys()
    amounts, entries = named_prices(problem, tolls), selection.entries(tolls)
    for name in (key(name) for name, _ in entries if key(name) not in amounts):
        if (
            ":" not in name
            and name not in network.link_position
            and (hint := suggestion(name, shared))
        ):
            raise InputError(f"there is no link or price '{name}'{hint}")
    by_link = selection.per_link(network, [e for e in entries if key(e[0]) not in amounts], "toll")
    prices = np.array([amounts.get(price.name, 0.0) for price in problem.scheme.prices])
    added = problem.decisions.matrix @ prices if amounts else 0.0
    by_link = problem.period_index.in_each(by_link)
    existing = problem.user_classes.rows(problem.fixed_tolls)
    return np.concatenate([selection.spread(by_link, row) for row in existing]) + added


def with_expansions(problem: Instance, tolls: Floats, added: Any) -> Floats:
    """Put added capacity into tolls, from a mapping by name or text such as 'bridge=500'."""
    capacity = problem.capacity
    amounts = dict(zip(capacity.names, capacity.added(tolls).tolist(), strict=True))
    for name, value in selection.entries(added):
        if (name := key(name)) not in amounts:
            hint = suggestion(name, capacity.names) or "; [[expansions]] in the study names them"
            raise InputError(f"'{problem.name}' has no expansion '{name}'{hint}")
        amounts[name] = selection.amount(value, f"the capacity added by '{name}'")
    return capacity.tolls_with(tolls, np.array(list(amounts.values())))


def _built_in(result: Result) -> dict[str, float]:
    """Return the capacity that a result adds, by the name of each expansion that it builds."""
    return {each.name: each.added for each in result.built}


def named_prices(problem: Instance, tolls: Any) -> dict[str, float]:
    """Pick the given tolls that name a price. A name that is also a link's id means the link."""
    names = {p.name for p in problem.scheme.prices} - problem.stated_network.link_position.keys()
    if isinstance(tolls := _loaded(tolls), Result):
        capped = zip(
            problem.scheme.prices, _charges_by_the_trip(problem, tolls).tolist(), strict=True
        )
        return {price.name: amount for price, amount in capped if amount}
    if not hasattr(tolls, "items") and not isinstance(tolls, str):
        return {}
    amounts: dict[str, float] = {}
    for name, value in selection.entries(tolls):
        if (name := key(name)) in amounts:
            raise InputError(f"price '{name}' is given two values")
        if name in names:
            amounts[name] = selection.amount(value, f"price '{name}'")
    return amounts


def _of_result(problem: Instance, result: Result) -> Floats:
    """Take a result's tolls. Those that differ by class or period need the same ones here."""
    network, index = problem.stated_network, problem.period_index
    nodes, (tail, head) = network.nodes, network.ends
    ours = [(network.links[a], nodes[tail[a]], nodes[head[a]]) for a in range(network.roads)]
    if ours != [(link.id, link.tail, link.head) for link in result.links]:
        raise InputError(f"the result for '{result.name}' has other links than '{problem.name}'")
    by_period = [period.links for period in result.periods or ()] or [result.links]
    usual = [[link.toll for link in links] for links in by_period]
    posted = np.array([user_class.tolls or usual for user_class in result.classes or ()] or [usual])
    names = problem.user_classes.names, index.names
    for axis, (kind, groups) in enumerate(
        (("classes", result.classes), ("periods", result.periods))
    ):
        if not np.ptp(posted, axis=axis).any():
            posted = posted.take([0], axis=axis)
        elif [group.name for group in groups or ()] != names[axis]:
            raise InputError(
                f"the result for '{result.name}' has other {kind} than '{problem.name}'"
            )
    tolls = np.zeros((problem.user_classes.size, problem.network.size))
    tolls[:, index.position[:, : network.roads]] = posted
    prices, decisions = _charges_by_the_trip(problem, result), problem.decisions
    # A result shows such a charge on its links, but a trip pays it on a ledger link.
    by_link = (tolls.ravel() - decisions.posted @ prices).clip(0)
    return by_link + decisions.matrix @ prices + problem.user_classes.for_each_class(decisions.caps)


def _charges_by_the_trip(problem: Instance, result: Result) -> Floats:
    """Return by price of the problem the result's amount, if it is charged by the trip."""
    ours = {price.name: n for n, price in enumerate(problem.scheme.prices) if price.capped}
    prices = np.zeros(problem.scheme.size)
    for price in result.named_prices:
        if (price.once or price.max_per_trip) and price.amount:
            if price.name not in ours:
                raise InputError(
                    f"the result for '{result.name}' charges '{price.name}' by the trip, but "
                    f"'{problem.name}' has no such price"
                )
            prices[ours[price.name]] = price.amount
    return prices


def _loaded(tolls: Any) -> Any:
    """Open the result that a path names. Anything else is returned as it is."""
    if isinstance(tolls, os.PathLike) or (isinstance(tolls, str) and _names_a_result(tolls)):
        return Result.load(str(tolls).removeprefix("@"))
    return tolls


def _names_a_result(text: str) -> bool:
    """Say whether a text is the path of a saved result."""
    return text.lower().endswith(".json") or (bool(text) and os.path.isdir(text))  # noqa: PTH112
