"""Toll levels under a sample of demands, as a mixed-integer linear relaxation.

Sections 3.2 and 3.3 of Wang, Gardner and Waller, "Global Optimization Method for Robust Pricing of
Transportation Networks under Uncertain Demand". The paper's chords lie above the convex curves,
which would cut off true equilibria. Here the lines are tangents, so this is a relaxation at any
tolerance.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pyomo.environ as pyo

from secondbest.data.arrays import Floats
from secondbest.data.instance import Instance
from secondbest.data.problem.monotonicity import flow_bounds
from secondbest.data.problem.uncertainty import Scenario
from secondbest.models import blocks
from secondbest.models.roles import Role, declare

_DEEPEST = 8


def build_saa(problem: Instance, scenarios: Sequence[Scenario], tolerance: float) -> blocks.Model:
    """Build [MILP-relaxed]: a level for each price, and any feasible flow in each scenario.

        min  Σ_s weight_s Σ_a T̂ᵃₛ + offset_s,    T̂ ≥ v · t(v),    T̃ ≥ ∫₀ᵛ t

    The symbols are:

        v    `flow`
        T̂   `delay`
        T̃   `area`

    These are in the block `scenario[s]`, with the lines `tangents` and the paper's `cuts` (12). The
    binary variable of each level is `choose`, and the paper's (10) is `excluded`.

    Flows become equilibria only through `add_equilibrium_cut`. The lines miss each curve by at most
    `tolerance` times a link's mean total time.
    """
    scheme = problem.scheme
    model = blocks.new_model(problem, "milp")
    blocks.add_tolls(model)
    model.levels = pyo.Set(
        dimen=2,
        initialize=[
            (p, n)
            for p, levels in zip(model.prices, scheme.choices, strict=True)
            for n in levels.tolist()
        ],
    )
    model.levels_of = pyo.Set(
        model.prices, initialize=lambda m, p: [n for q, n in m.levels if q == p]
    )
    model.choose = pyo.Var(model.levels, within=pyo.Binary)
    declare(Role.LEVEL_CHOICE, model.choose)
    model.one_level = pyo.Constraint(
        model.prices, rule=lambda m, p: sum(m.choose[p, n] for n in m.levels_of[p]) == 1
    )
    model.pricing = pyo.Constraint(
        model.prices,
        rule=lambda m, p: m.price[p] == sum(n * m.choose[p, n] for n in m.levels_of[p]),
    )
    for name, price in model.price.items():
        blocks.scale(1 / model.scaling_factor[price], model.pricing[name])
    if scheme.selective:
        tolled = sum(model.choose[p, n] for p, n in model.levels if n > 0)
        model.few_tolls = pyo.Constraint(expr=tolled <= (scheme.max_tolled or 0))
    model.scenario = pyo.Block(range(len(scenarios)))
    for block, scenario in zip(model.scenario.values(), scenarios, strict=True):
        _add_scenario(block, scenario, tolerance)
    terms = (s.offset + s.weight * model.scenario[n].burden for n, s in enumerate(scenarios))
    model.objective = pyo.Objective(expr=sum(terms))
    unit = model.units.total * sum(scenario.weight for scenario in scenarios)
    model.excluded = pyo.ConstraintList()
    blocks.scale(unit, model.objective)
    return model


def add_equilibrium_cut(model: blocks.Model, scenario: int, flow: Floats) -> None:
    """Add (12): at any tolls, the equilibrium's Beckmann value is at most that of `flow`."""
    problem, block = model.problem, model.scenario[scenario]
    areas, no_tolls = problem.network.cost.integral(flow), np.zeros(flow.size)
    there = float(problem.beckmann(areas, flow, None, no_tolls))
    paid = sum(model.toll[a] * amount for a, amount in blocks.by_link(model, flow).items())
    # The margin is for the rounding in a known equilibrium, which must stay feasible.
    block.cuts.add(block.beckmann <= there * (1 + 1e-9) + paid / problem.value_of_time)


def exclude(model: blocks.Model, prices: Floats) -> None:
    """Add (10), which rules out one vector of levels."""
    chosen = sum(model.choose[p, n] for p, n in zip(model.prices, prices.tolist(), strict=True))
    model.excluded.add(chosen <= prices.size - 1)


def _add_scenario(block: Any, scenario: Scenario, tolerance: float) -> None:
    """Fill one scenario's block with its flows, its tangents and its two totals."""
    model = block.model()
    problem, network, units = model.problem, model.problem.network, model.units
    blocks.add_flows(block, scenario.trips)
    low, high = _reachable_flows(problem, scenario)
    for link, a in model.link_at.items():
        if not block.flow[link].fixed:
            block.flow[link].bounds = float(low[a]), float(high[a])
    error = tolerance * float(scenario.untolled @ network.times(scenario.untolled)) / network.size
    block.delay, block.area = pyo.Var(model.all_links), pyo.Var(model.all_links)
    block.tangents, block.cuts = pyo.ConstraintList(), pyo.ConstraintList()
    for link, a in model.link_at.items():
        curves = {
            "delay": lambda x, a=a: x * network.cost.time(x, a),
            "area": lambda x, a=a: network.cost.integral(x, a),
        }
        for name, curve in curves.items():
            for slope, intercept in tangents(curve, low[a], high[a], error):
                block.tangents.add(
                    block.component(name)[link] >= slope * block.flow[link] + intercept
                )

    payments = _add_payments(block, low, high)
    surcharge, weight = (blocks.by_link(model, v) for v in (network.surcharge, problem.weights))
    block.beckmann = pyo.Expression(
        expr=sum(
            block.area[a] + surcharge[a] * block.flow[a] + payments[a] for a in model.all_links
        )
    )
    block.burden = pyo.Expression(
        expr=sum(
            weight[a] * (block.delay[a] + float(problem.count_tolls) * payments[a])
            for a in model.all_links
        )
    )
    blocks.scale(units.total, block.delay, block.area, block.tangents, block.cuts)


def _add_payments(block: Any, low: Floats, high: Floats) -> dict[Any, Any]:
    """Write toll × flow by link, in time, with the flow split among the levels."""
    model = block.model()
    problem, ids = model.problem, model.problem.network.links
    factors = {
        (price.name, ids[a]): factor for price in problem.scheme.prices for a, factor in price.terms
    }
    block.charged = pyo.Var([(p, a, n) for p, a in factors for n in model.levels_of[p]])
    block.splitting = pyo.ConstraintList()
    payments = {
        a: toll * block.flow[a] for a, toll in blocks.by_link(model, problem.fixed_tolls).items()
    }
    for (price, link), factor in factors.items():
        parts = {n: block.charged[price, link, n] for n in model.levels_of[price]}
        a = model.link_at[link]
        block.splitting.add(sum(parts.values()) == block.flow[link])
        for level, part in parts.items():
            block.splitting.add(part >= float(low[a]) * model.choose[price, level])
            block.splitting.add(part <= float(high[a]) * model.choose[price, level])
            payments[link] = payments[link] + factor * level * part
    blocks.scale(model.units.flow, block.charged, block.splitting)
    return {link: paid / problem.value_of_time for link, paid in payments.items()}


def _reachable_flows(problem: Instance, scenario: Scenario) -> tuple[Floats, Floats]:
    """Bound the flows of every tolled equilibrium x, which gives the big-Ms.

    With τ the added tolls, (t(x) − t(x⁰))ᵀ(x − x⁰) ≤ τᵀ(x⁰ − x), and bounds on x bound the right
    side.
    """
    highest = problem.scheme.most
    added, flow = problem.decisions.matrix @ highest / problem.value_of_time, scenario.untolled
    margin, low = 1e-8 * float(flow @ problem.network.times(flow)), np.zeros(flow.size)
    for _ in range(8):
        allowance = float(added @ (flow - low)) + margin
        low, high = flow_bounds(problem.network, flow, allowance, float(scenario.trips.sum()))
    return low, high


def tangents(
    curve: Callable[[Any], Any], low: float, high: float, error: float
) -> list[tuple[float, float]]:
    """Find lines under a convex curve, as slopes and intercepts, within `error` on [low, high]."""

    def line(x: float) -> tuple[float, float]:
        """Return the tangent at x, by a complex step."""
        slope = float(np.imag(curve(complex(x, 1e-30)))) / 1e-30
        return slope, float(curve(x)) - slope * x

    def between(
        left: tuple[float, float], right: tuple[float, float], depth: int
    ) -> list[tuple[float, float]]:
        """List the further tangents that are needed between these two."""
        if depth == _DEEPEST or right[0] <= left[0]:
            return []
        corner = float(np.clip((left[1] - right[1]) / (right[0] - left[0]), low, high))
        if curve(corner) - (left[0] * corner + left[1]) <= error:
            return []
        middle = line(corner)
        return [*between(left, middle, depth + 1), middle, *between(middle, right, depth + 1)]

    first, last = line(float(low)), line(float(high))
    return [first, *between(first, last, 0), last]
