"""The toll problem with the equilibrium written as a regularised gap of zero."""

import pyomo.environ as pyo

from secondbest.data.instance import Instance
from secondbest.models import blocks
from secondbest.models.policy import add_policy
from secondbest.models.roles import Role, declare


def build_gap(problem: Instance) -> blocks.Model:
    """Build P-Gap: G ≤ ε, where G = max over q ∈ P of (g(p) + π)ᵀ(p − q) − α/2 ‖p − q‖².

    Since −α/2 ‖u‖² = min over λ of λᵀu + ‖λ‖²/2α, the dual of the inner problem is a shortest-path
    problem on costs shifted by λ, and G ≤ ε holds exactly when some λ and ρ satisfy

        Aᵀρ ≤ s(v) + β + λ,    (s(v) + β + λ)ᵀv − bᵀρ + ‖λ‖²/2α ≤ ε.

    With elastic demand, willingness has a shift μ in the same way.

    The symbols are:

        v       `flow`          α       `alpha`
        s       `time`          ε       `relaxation`
        β       `charge`        λ       `cost_shift`
        ρ       `potential`     μ       `worth_shift`
        b       `trips`         G ≤ ε   `regularised_gap`

    The paper's p stands for (v, t), its g for (s, −w), and its π for the tolls.

    Lawphongpanich and Hearn, "An MPEC approach to second-best toll pricing", section 3.
    """
    model = blocks.new_model(problem, "gap")
    units = model.units
    blocks.add_flows(model)
    blocks.add_tolls(model)
    blocks.add_costs(model)
    model.alpha = pyo.Param(initialize=1e-3 * units.time / units.flow, mutable=True)
    model.cost_shift = pyo.Var(model.all_links, initialize=0)
    blocks.add_potentials(model, {a: model.cost[a] + model.cost_shift[a] for a in model.all_links})
    model.potential.setlb(None)  # shifted costs can be negative
    blocks.add_no_shortcut(model)

    worth, shifts = model.potential, list(model.cost_shift.values())
    if problem.elastic:
        model.worth_shift = pyo.Var(model.pairs, initialize=0)
        worth = {k: model.willingness[k] + model.worth_shift[k] for k in model.pairs}
        shifts += model.worth_shift.values()
        model.no_trip_missed = pyo.Constraint(
            model.pairs, rule=lambda m, *k: worth[k] <= m.potential[k]
        )
        blocks.scale(units.time, model.worth_shift, model.no_trip_missed)
        declare(Role.SHIFT, model.worth_shift)
        declare(Role.OPTIMALITY, model.no_trip_missed)

    paid = model.cost_paid + sum(model.cost_shift[a] * model.flow[a] for a in model.all_links)
    least = sum(worth[k] * model.trips[k] for k in model.pairs)
    penalty = sum(shift**2 for shift in shifts) / (2 * model.alpha)
    blocks.add_relaxation(model)
    model.regularised_gap = pyo.Constraint(expr=paid - least + penalty <= model.relaxation)
    blocks.scale(units.time, model.cost_shift)
    blocks.scale(units.total, model.regularised_gap)
    declare(Role.SHIFT, model.cost_shift)
    declare(Role.EQUILIBRIUM, model.regularised_gap)
    blocks.add_objective(model)
    add_policy(model)
    return model
