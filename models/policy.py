"""The upper level alone, and the city's policy as constraints that every formulation shares."""

from collections.abc import Iterable, Iterator
from itertools import compress
from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo

from secondbest.data.arrays import Flags, Floats
from secondbest.data.capabilities import Detail
from secondbest.data.errors import InputError
from secondbest.data.instance import Instance
from secondbest.data.problem.policy import Scoped
from secondbest.data.schema.options import Options
from secondbest.models import blocks
from secondbest.models.capacity import add_capacity
from secondbest.models.roles import Role, declare
from secondbest.models.supplied import add_supplied


def build_policy(
    problem: Instance, tolls: Floats | None = None, options: Options | None = None
) -> blocks.Model:
    """Build the upper level alone, with the drivers' answer left to the engine, at any size.

        min  F(p, v(p), t(p), z)    s.t.  l ≤ g(p, v(p), t(p), z) ≤ u

    The symbols are:

        p   `price`     F   `objective`
        v   `flow`      g   the constraints of the policy or the modeller
        t   `trips`     z   the modeller's variables

    No constraint here ties flows to prices: `solve` supplies the equilibrium v(p), t(p). Under
    uncertain demand, F and g are expectations over the scenarios' equilibria; `supplied.py` has the
    way to single scenarios. Given `tolls` stand in for the prices.
    """
    model = blocks.new_model(problem, "policy")
    model.implicit = True
    if problem.uncertainty is None:
        blocks.add_trips(model)
    else:
        model.trips = pyo.Var(model.pairs, bounds=(0, None), initialize=0)
        declare(Role.TRIPS, model.trips)
    if problem.responds or Detail.UNCERTAIN_CURVES in problem.features:
        # What such trips are worth takes more than their number to know, so the engine supplies it.
        model.benefit = pyo.Var(["time", "money"], initialize=0)
        declare(Role.BENEFIT, model.benefit)
    add_capacity(model, tolls)
    blocks.add_link_flows(model)
    blocks.add_tolls(model, tolls)
    blocks.add_payments(model)
    keys = model.class_links
    model.cost = pyo.Expression(keys, rule={k: blocks.link_cost(model, k) for k in keys})
    blocks.add_objective(model)
    model.options = options or Options()
    if tolls is None:
        add_supplied(model, model.options)
    add_policy(model)
    return model


def add_policy(model: blocks.Model) -> None:
    """Set the problem's kind of objective, and add a constraint named after each limit."""
    policy = model.problem.policy
    if model.has_policy or not policy.stated:
        return
    model.has_policy = True
    if model.component("revenue") is None:
        blocks.add_payments(model)
    if policy.objective != "time":
        _set_objective(model)
    _add_revenue_limit(model, "min_revenue", policy.min_revenue, None)
    _add_revenue_limit(model, "max_revenue", None, policy.max_revenue)
    _add_flow_caps(model)
    _add_speed_floors(model)
    _add_cost_rise(model)
    _add_investment_limits(model)


def set_untolled_costs(
    model: blocks.Model, demands: Iterable[tuple[float, Floats, Floats]]
) -> None:
    """Set what `max_cost_rise` is measured from, given each demand's chance, vehicles and trips.

    It takes an equilibrium to know, so `build` and `solve` call this.
    """
    problem, parts = model.problem, list(_parts(model, "max_cost_rise", by_class=True))
    means = np.zeros(len(parts))
    for chance, vehicles, trips in demands:
        time = problem.network.times(problem.user_classes.flow(vehicles))
        paid = problem.costs(time, problem.fixed_tolls) * vehicles
        for n, part in enumerate(parts):
            means[n] += chance * (paid @ part.on_links) / (trips @ part.on_pairs or 1)
    for part, mean in zip(parts, means.tolist(), strict=True):
        model.untolled_mean_cost[part.name] = mean


class _Part(NamedTuple):
    """Some classes and periods: how often each class's link counts in them, and each pair."""

    name: str | None
    on_links: Floats
    on_pairs: Floats


def _parts(model: blocks.Model, limit: Scoped, *, by_class: bool = False) -> Iterator[_Part]:
    """Yield the classes and periods in which a limit holds. A period by itself counts once."""
    problem = model.problem
    user_classes, index = problem.user_classes, problem.period_index
    times: list[tuple[str, Any, Any]] = [("", problem.period_weight, problem.pair_period_weight)]
    if index.stated and problem.policy.by_period(limit):
        names = enumerate(index.names)
        times = [(name, index.period == p, problem.demand.period == p) for p, name in names]
    classes: list[tuple[str, Flags]] = [("", np.ones(user_classes.size, dtype=bool))]
    if by_class and problem.classes:
        classes = [
            (name, np.arange(user_classes.size) == c) for c, name in enumerate(user_classes.names)
        ]
    for class_name, members in classes:
        for period_name, links, pairs in times:
            on_pairs = 1.0 * members[problem.demand.classes] * pairs
            if on_pairs.any():
                name = "/".join(filter(None, (class_name, period_name))) or None
                yield _Part(name, np.outer(members, 1.0 * links).ravel(), on_pairs)


def _set_objective(model: blocks.Model) -> None:
    """Replace the objective of travel time by welfare or revenue."""
    problem, kind = model.problem, model.problem.policy.objective
    if not getattr(model.component("objective"), "active", False):
        raise InputError(f"this model has an objective of its own; drop '{kind}'")
    if kind == "revenue":
        model.objective.set_value(model.revenue - (model.investment if problem.expansions else 0))
    else:
        model.objective.set_value(blocks.expression_of(model, problem.objective_of(kind)))
    model.objective.set_sense(pyo.maximize if kind == "revenue" else pyo.minimize)
    blocks.scale(
        problem.money_per_time * model.units.total * problem.period_weight.mean(), model.objective
    )


def _add_revenue_limit(
    model: blocks.Model, name: Scoped, least: float | None, most: float | None
) -> None:
    """Add a floor or a cap on revenue, over the day or in each period."""
    if least is None and most is None:
        return
    problem, rows = model.problem, {}
    for part in _parts(model, name):
        revenue = model.revenue
        if part.name:
            counts = part.on_links / problem.user_classes.for_each_class(problem.period_weight)
            revenue = _weighted(counts, blocks.payments(model).values())
        rows[part.name] = (least, revenue, most)
    _add_rows(model, name, rows)
    _scale(model.component(name), least or most or 0, problem.money_per_time * model.units.total)


def _add_flow_caps(model: blocks.Model) -> None:
    """Add `max_flow`, in each period or over the day."""
    problem, index = model.problem, model.problem.period_index
    caps = {problem.network.links[a]: cap for a, cap in problem.policy.max_flow.items()}
    flows = {link: model.flow[link] for link in caps}
    if index.stated and not problem.policy.by_period("max_flow"):
        stated, copies = problem.stated, list(model.flow.values())
        caps = {stated.network.links[a]: cap for a, cap in stated.policy.max_flow.items()}
        flows = {
            link: _weighted(index.weights, (copies[n] for n in index.position[:, a]))
            for link, a in zip(caps, stated.policy.max_flow, strict=True)
        }
    if caps:
        _add_rows(model, "max_flow", {link: flows[link] <= cap for link, cap in caps.items()})
    for link, cap in caps.items():
        _scale(model.max_flow[link], cap, model.units.flow)


def _add_speed_floors(model: blocks.Model) -> None:
    """Add `min_speed`."""
    policy, network = model.problem.policy, model.problem.network
    if floors := {network.links[a]: speed for a, speed in policy.min_speed.items()}:
        length = blocks.by_link(model, policy.speed_factor * np.array(network.length))
        rows = {a: (floor, length[a] / model.time[a], None) for a, floor in floors.items()}
        _add_rows(model, "min_speed", rows)
        for link, floor in floors.items():
            blocks.scale(floor, model.min_speed[link])


def _add_cost_rise(model: blocks.Model) -> None:
    """Add `max_cost_rise`, which limits each class's mean cost against that without tolls."""
    if (most := model.problem.policy.max_cost_rise) is None:
        return
    parts, vehicles = list(_parts(model, "max_cost_rise", by_class=True)), blocks.vehicles_of(model)
    names = [[part.name for part in parts]] if parts[0].name else []
    model.untolled_mean_cost = pyo.Param(*names, initialize=1.0, mutable=True)
    paid, rows = [blocks.link_cost(model, k) * vehicles[k] for k in model.class_links], {}
    for name, on_links, on_pairs in parts:
        mean_cost = _weighted(on_links, paid) / _weighted(on_pairs, model.trips.values())
        rows[name] = mean_cost / model.untolled_mean_cost[name] - 1 <= most
    _add_rows(model, "max_cost_rise", rows)
    _scale(model.max_cost_rise, most, 1.0)


def _add_investment_limits(model: blocks.Model) -> None:
    """Add `max_investment`, and `self_financing`, by which the revenue covers the investment."""
    policy, money = model.problem.policy, model.problem.money_per_time * model.units.total
    if policy.max_investment is not None:
        model.max_investment = pyo.Constraint(expr=model.investment <= policy.max_investment)
        _scale(model.max_investment, policy.max_investment, money)
    if policy.self_financing:
        model.self_financing = pyo.Constraint(expr=(0, model.revenue - model.investment, None))
        blocks.scale(money, model.self_financing)


def _weighted(weights: Floats, terms: Iterable[Any]) -> Any:
    """Write a weighted sum, leaving out the terms of weight zero."""
    pairs = compress(zip(weights.tolist(), terms, strict=True), weights)
    return sum(weight * term for weight, term in pairs)


def _add_rows(model: blocks.Model, name: str, rows: dict[Any, Any]) -> None:
    """Add constraints under a name. A single one under the key None gets no index."""
    single = list(rows) == [None]
    rule = pyo.Constraint(expr=rows[None]) if single else pyo.Constraint(list(rows), rule=rows)
    model.add_component(name, rule)


def _scale(row: Any, limit: float, typical: float) -> None:
    """Scale a constraint by its limit, unless that is next to nothing."""
    blocks.scale(max(limit, 1e-2 * typical), row)
