"""The prices and expansions that a study states, and the tolls that exist."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

from secondbest.data.errors import InputError
from secondbest.data.problem import unit_names
from secondbest.data.problem.expansions import Expansion
from secondbest.data.problem.network import Network
from secondbest.data.problem.problem import Problem
from secondbest.data.problem.tolls import Price
from secondbest.data.schema.decisions import ExpansionSpec, TollsSpec

Select = Callable[[Any], list[int]]


def prices(spec: TollsSpec, problem: Problem, select: Select) -> tuple[Price, ...]:
    """Make a price for each tollable link, and then the shared ones."""
    network = problem.network
    all_prices = list(link_prices(network, select(spec.tollable) if spec.tollable else []))
    for number, stated in enumerate(spec.prices, 1):
        links = select(stated.links)
        price = Price(
            stated.name or _default_name(network, links, number),
            tuple(links),
            lower=stated.min_toll,
            upper=stated.max_toll,
            levels=_tuple(stated.levels),
            classes=_tuple(stated.classes),
            periods=_tuple(stated.periods),
        )
        if stated.per_length:
            price = _per_length(price, stated.per_length, problem)
        all_prices.append(replace(price, once=stated.once, max_per_trip=stated.max_per_trip))
    return tuple(all_prices)


def link_prices(network: Network, links: list[int]) -> tuple[Price, ...]:
    """Make a price for each of these links, named by its id."""
    return tuple(Price(str(network.links[a]), (a,)) for a in links)


def existing_tolls(spec: TollsSpec, select: Select) -> list[Price]:
    """Make the entries of [[tolls.existing]], as prices that stay at their least."""
    return [
        Price(
            f"existing toll {number}",
            tuple(select(toll.links)),
            lower=toll.amount,
            classes=_tuple(toll.classes),
            periods=_tuple(toll.periods),
        )
        for number, toll in enumerate(spec.existing, 1)
    ]


def expansions(
    specs: list[ExpansionSpec], network: Network, select: Select
) -> tuple[Expansion, ...]:
    """Make the entries of [[expansions]]."""
    made = []
    for number, spec in enumerate(specs, 1):
        links = tuple(select(spec.links))
        limits = spec.max_added, _tuple(spec.levels)
        made.append(
            Expansion(
                spec.name or _default_name(network, links, number),
                links,
                spec.cost,
                *limits,
                spec.cost_power,
            )
        )
    return tuple(made)


def _default_name(network: Network, links: Sequence[int], number: int) -> str:
    """Name a price or an expansion by its one link, or else by its number in the study."""
    return str(network.links[links[0]]) if len(links) == 1 else f"group {number}"


def _per_length(price: Price, unit: str | bool, problem: Problem) -> Price:
    """Charge a price by its links' lengths: in a stated unit, or with True as the file has them."""
    lengths, links = problem.network.length, list(price.links)
    if lengths is None:
        raise InputError(f"price '{price.name}' is per length, but not every link has a length")
    if not isinstance(unit, str):
        return replace(price, factors=tuple(lengths[links].tolist()))
    unit = unit_names.required(unit, unit_names.KILOMETRES) or ""
    if (kilometres := problem.reading.links.kilometres) is None:
        raise InputError(
            f"price '{price.name}' is per {unit_names.length_word(unit)}, but the unit of the "
            "links' lengths is not known; state it as length_unit under [network]"
        )
    factors = kilometres[links] / unit_names.KILOMETRES[unit][0]
    return replace(price, factors=tuple(factors.tolist()), length_unit=unit)


def _tuple(items: list[Any] | None) -> tuple[Any, ...] | None:
    """Freeze a list, if there is one."""
    return None if items is None else tuple(items)
