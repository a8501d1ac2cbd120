"""All the equilibria at given tolls, as a polyhedron, and the best or worst of them.

Both builders take one known equilibrium x̄. Between two equilibria the flow of a link with a curved
cost cannot differ, so times are affine on the set even with BPR costs: t(x) = t(x̄) + α(x − x̄).
"""

from collections import defaultdict
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyomo.environ as pyo

from secondbest.data.arrays import Floats, Ints
from secondbest.data.instance import Instance
from secondbest.data.labels import Label
from secondbest.data.problem.monotonicity import flat_directions, pinned_links
from secondbest.models import blocks
from secondbest.models.commodities import on_links
from secondbest.models.ncp import add_destination_flows


def build_equilibrium_set(
    problem: Instance, tolls: Floats, flow: Floats, trips: Floats, sense: Any = pyo.minimize
) -> blocks.Model:
    """Build S(y) as in Theorem 6, with the objective to minimise or maximise over it.

        Λvᵠ = dᵠ,   v ≥ 0,   Λᵀπᵠ ≤ t(x) + y/θ,   (α + αᵀ)(x − x̄) = 0,
        (t(x̄) + y/θ)ᵀx + x̄ᵀα(x − x̄) = Σ dᵀπ

    The symbols are:

        x       `flow`                 x̄, y   the arguments `flow` and `tolls`
        vᵠ      `destination_flow`     α       the slopes of `time`
        dᵠ      `trips`                θ       the value of time
        πᵠ      `potential`

    The last equation is `no_gap`.

    Ban, Lu, Ferris and Liu, "Risk-Averse Second-Best Toll Pricing", section 5.2.
    """
    model = blocks.new_model(problem, "equilibrium-set")
    add_destination_flows(model, trips)
    model.conservation = pyo.Constraint(model.sources, rule=lambda m, q, n: m.surplus[q, n] == 0)
    known = blocks.by_link(model, flow)
    shift = {a: model.flow[a] - known[a] for a in model.all_links}
    _add_flatness(model, shift)
    delay = _delays(model, shift)
    cost = blocks.by_link(model, problem.costs(problem.network.times(flow), tolls))
    blocks.add_potentials(model, {a: cost[a] + delay[a] for a in model.all_links}, towards=True)
    blocks.add_no_shortcut(model)
    paid = sum(cost[a] * model.flow[a] + known[a] * delay[a] for a in model.all_links)
    least = sum(model.trips[o, q] * model.potential[q, o] for o, q in model.pairs)
    model.no_gap = pyo.Constraint(expr=paid <= least)
    blocks.scale(model.units.flow, model.conservation)
    blocks.scale(model.units.total, model.no_gap)
    _add_objective(model, tolls, flow, trips, shift, delay, sense)
    return model


@dataclass(frozen=True)
class Face:
    """One equilibrium, and by destination position the links on which flow might move.

    These are links on shortest routes, with the flow that the destination has on each.
    """

    tolls: Floats
    flow: Floats
    trips: Floats
    movable: dict[int, tuple[Ints, Floats]]
    benefits: Floats | None = None


def build_face(problem: Instance, face: Face, sense: Any = pyo.minimize) -> blocks.Model:
    """Build the same set in shifts from x̄, which is small enough for real networks.

    A flow in one equilibrium is complementary to the reduced costs of every other, so only links on
    shortest routes at x̄ can move. If no shift changes a time, potentials are not needed at all.
    """
    network = problem.network
    model = blocks.new_model(problem, "face")
    groups = {
        network.nodes[q]: on_links(problem, q, links, {}) for q, (links, _) in face.movable.items()
    }
    # Rounding can put a flow a little above all the trips, and no shift must still be allowed.
    known = {
        (network.nodes[q], network.links[a]): (
            -float(amount),
            max(float(face.trips[problem.demand.destination == q].sum() - amount), 0.0),
        )
        for q, (links, amounts) in face.movable.items()
        for a, amount in zip(links, amounts, strict=True)
    }
    model.destination_shift = pyo.Var(list(known), bounds=known, initialize=0)
    model.conservation = pyo.Constraint(
        [(q, node) for q, group in groups.items() for node in group.nodes],
        rule=lambda m, q, node: groups[q].outflow(m.destination_shift, node) == 0,
    )
    on_link = defaultdict(list)
    for (_, link), part in model.destination_shift.items():
        on_link[link].append(part)
    model.shift = pyo.Var(
        [link for link in model.all_links if link in on_link],
        bounds=lambda _, a: (sum(p.lb for p in on_link[a]), sum(p.ub for p in on_link[a])),
        initialize=0,
    )
    model.aggregation = pyo.Constraint(
        list(on_link), rule=lambda m, a: m.shift[a] == sum(on_link[a])
    )
    shift = {a: model.shift[a] if a in on_link else 0.0 for a in model.all_links}
    _add_flatness(model, shift)
    delay = dict.fromkeys(model.all_links, 0.0)
    if times_can_vary(problem):
        delay = _delays(model, shift)
        _add_route_choice(model, face, delay)
    blocks.scale(model.units.flow, model.destination_shift, model.shift)
    blocks.scale(model.units.flow, model.conservation, model.aggregation)
    _add_objective(model, face.tolls, face.flow, face.trips, shift, delay, sense)
    return model


def times_can_vary(problem: Instance) -> bool:
    """Say whether link times may differ between equilibria, which takes asymmetric slopes."""
    network = problem.network
    if network.interactions is None:
        return False
    slopes = network.jacobian(np.zeros(network.size))
    return bool((abs(slopes @ flat_directions(network)) > 1e-9 * abs(slopes).max()).any())


def _add_flatness(model: blocks.Model, shift: dict[Label, Any]) -> None:
    """Require (α + αᵀ)(x − x̄) = 0, and no shift on a link whose cost is curved."""
    network = model.problem.network
    pinned = pinned_links(network)
    rows = [shift[network.links[a]] for a in np.flatnonzero(pinned)]
    if network.interactions is not None:
        slopes = network.jacobian(np.zeros(network.size)).toarray()
        both = (slopes + slopes.T) * ~pinned
        rows += [_combine(model, row / abs(row).max(), shift) for row in both if row.any()]
    model.flatness = pyo.ConstraintList()
    for row in rows:
        if not pyo.is_constant(row):
            model.flatness.add(row == 0)
    blocks.scale(model.units.flow, model.flatness)


def _delays(model: blocks.Model, shift: dict[Label, Any]) -> dict[Label, Any]:
    """Write α(x − x̄) by link."""
    network = model.problem.network
    if network.interactions is None:
        return dict.fromkeys(model.all_links, 0.0)
    slopes = network.jacobian(np.zeros(network.size)).toarray() * ~pinned_links(network)
    return {link: _combine(model, slopes[a], shift) for link, a in model.link_at.items()}


def _combine(model: blocks.Model, row: Floats, shift: dict[Label, Any]) -> Any:
    """Write a row's product with the shifts."""
    links = model.problem.network.links
    return sum(float(row[a]) * shift[links[a]] for a in np.flatnonzero(row))


def _add_route_choice(model: blocks.Model, face: Face, delay: dict[Label, Any]) -> None:
    """Add potentials at the shifted times, under which the known flows stay shortest."""
    problem, network = model.problem, model.problem.network
    cost = blocks.by_link(model, problem.costs(network.times(face.flow), face.tolls))
    blocks.add_commodities(model, towards=True)
    blocks.add_potentials(model, {a: cost[a] + delay[a] for a in model.all_links}, towards=True)
    blocks.add_no_shortcut(model)
    known, trips = blocks.by_link(model, face.flow), face.trips.tolist()
    paid = sum((cost[a] + delay[a]) * known[a] for a in model.all_links)
    least = sum(trips[k] * model.potential[q, o] for (o, q), k in model.pair_at.items())
    model.no_gap = pyo.Constraint(expr=paid <= least)
    blocks.scale(model.units.total, model.no_gap)
    if (curve := problem.demand.curve) is not None:
        worth = curve.willingness(face.trips).tolist()
        for (origin, destination), k in model.pair_at.items():
            model.potential[destination, origin].bounds = worth[k], worth[k] if trips[k] else None


def _add_objective(
    model: blocks.Model,
    tolls: Floats,
    flow: Floats,
    trips: Floats,
    shift: dict[Label, Any],
    delay: dict[Label, Any],
    sense: Any,
) -> None:
    """Add the objective, expanded around x̄. It is linear unless weights meet varying times."""
    problem = model.problem
    slope = blocks.by_link(model, problem.objective.gradient(tolls, flow))
    # With equal weights the quadratic term is (x − x̄)ᵀα(x − x̄), which is zero on the set.
    extra = blocks.by_link(model, problem.weights - np.median(problem.weights))
    change = sum(slope[a] * shift[a] for a in model.all_links)
    change += sum(extra[a] * shift[a] * delay[a] for a in model.all_links if extra[a])
    model.objective = pyo.Objective(
        expr=problem.objective(tolls, flow, trips) + change, sense=sense
    )
    blocks.scale(model.units.total, model.objective)
