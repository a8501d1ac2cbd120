"""The toll problem with the equilibrium written as one inequality per extreme point."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import pyomo.environ as pyo

from secondbest.data.arrays import Floats
from secondbest.data.instance import Instance
from secondbest.models import blocks
from secondbest.models.policy import add_policy
from secondbest.models.roles import Role, declare


class Point(NamedTuple):
    """Feasible link flows, and the trips that they carry."""

    flow: Floats
    trips: Floats


def build_extreme_points(problem: Instance) -> blocks.Model:
    """Build P-EX without its points yet: the perturbed master of the cutting algorithm.

        min   s(v)ᵀv − Σ ∫₀^t w
        s.t.  (v, t) ∈ V
              (s(v) + β)ᵀ(uⁱ − v) − w(t)ᵀ(dⁱ − t) ≥ −ε    for each point (uⁱ, dⁱ) of `add_cut`

    The symbols are:

        v       `flow`       V       `conservation`
        s       `time`       t       `trips`
        β       `charge`     w       `willingness`
        s + β   `cost`       ε       `relaxation`

    The inequalities of the last line are `cuts`.

    Lawphongpanich and Hearn, "An MPEC approach to second-best toll pricing", sections 3 and 5.
    """
    model = blocks.new_model(problem, "cutting")
    blocks.add_flows(model)
    _add_tolls_and_cuts(model)
    add_policy(model)
    return model


def build_line_search(
    problem: Instance, start: Point, end: Point, cuts: Iterable[Point]
) -> blocks.Model:
    """Build the master with (v, t) held between two points, as in section 6 of the paper.

    (v, t) = `start` + `step` · (`end` − `start`), and the rest is as in the master.
    """
    model = blocks.new_model(problem, "line-search")
    model.step = pyo.Var(bounds=(0, 1), initialize=0.5)
    blocks.add_trips(model)
    blocks.add_link_flows(model)
    model.segment = pyo.ConstraintList()
    moving = (model.flow, model.trips) if problem.elastic else (model.flow,)
    for variables, first, last in zip(moving, start, end, strict=False):
        for variable, a, b in zip(variables.values(), first.tolist(), last.tolist(), strict=True):
            if a == b:
                variable.fix(a)
            else:
                variable.set_value((a + b) / 2, True)
                model.segment.add(variable == a + model.step * (b - a))
    blocks.scale(model.units.flow, model.segment)
    _add_tolls_and_cuts(model)
    for point in cuts:
        add_cut(model, point)
    return model


def add_cut(model: blocks.Model, point: Point) -> None:
    """Require that drivers gain at most `relaxation` by all moving to `point`."""
    used = ((a, flow) for a, flow in blocks.by_link(model, point.flow).items() if flow)
    there: Any = sum(model.cost[a] * flow for a, flow in used)
    if model.problem.elastic:
        there -= sum(model.worth[pair] * float(point.trips[k]) for pair, k in model.pair_at.items())
    model.cuts.add(there - model.outlay >= -model.relaxation)


def _add_tolls_and_cuts(model: blocks.Model) -> None:
    """Add the tolls, the objective and an empty list of cuts.

    With `outlay` = (s(v) + β)ᵀv − w(t)ᵀt and `worth` = w(t) as variables, the cuts are linear.
    """
    blocks.add_tolls(model)
    blocks.add_costs(model)
    outlay = model.cost_paid
    if model.problem.elastic:
        model.worth = pyo.Var(model.pairs, initialize=lambda m, *k: pyo.value(m.willingness[k]))
        model.valuing = pyo.Constraint(
            model.pairs, rule=lambda m, *k: m.worth[k] == m.willingness[k]
        )
        outlay = outlay - sum(model.willingness[k] * model.trips[k] for k in model.pairs)
        blocks.scale(model.units.time, model.worth, model.valuing)
        declare(Role.WILLINGNESS, model.worth)
        declare(Role.DEFINITION, model.valuing)
    model.net_paid = pyo.Expression(expr=outlay)
    model.outlay = pyo.Var(initialize=pyo.value(outlay))
    model.accounting = pyo.Constraint(expr=model.outlay == model.net_paid)
    blocks.add_relaxation(model)
    model.cuts = pyo.ConstraintList()
    blocks.scale(model.units.total, model.outlay, model.accounting, model.cuts)
    declare(Role.NET_PAID, model.outlay)
    declare(Role.DEFINITION, model.accounting)
    declare(Role.CUTS, model.cuts)
    blocks.add_objective(model)
